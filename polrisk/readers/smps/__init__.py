"""Stochastic programmes in the SMPS format."""
