"""Decisions that minimise nested risk."""
