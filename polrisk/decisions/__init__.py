"""Decisions that minimise risk."""
