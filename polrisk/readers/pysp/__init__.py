"""Scenario trees of PySP and mpi-sppy."""
