"""Measures of a whole path, which weigh the value at every node and not only the last."""
