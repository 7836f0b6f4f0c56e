"""Decisions that minimise risk: weights, hedges, plans and policies."""
