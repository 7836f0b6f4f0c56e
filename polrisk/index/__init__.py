"""From a table to a checked index: which rows are siblings, and at which stage."""
