"""A table larger than memory, worked through in pieces on disk."""
