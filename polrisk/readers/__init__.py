"""Trees from files."""
