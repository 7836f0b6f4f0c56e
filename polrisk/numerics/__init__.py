"""Sorting, searching, differencing and clustering: arrays and functions in, arrays out."""
