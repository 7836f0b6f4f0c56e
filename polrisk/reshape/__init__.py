"""Other tables and trees made from a tree: reduced, cut, unrolled or joined."""
