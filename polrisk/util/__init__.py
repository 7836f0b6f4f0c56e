"""Shared tools that know nothing of risk."""
