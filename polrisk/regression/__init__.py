"""Risk along simulated paths, by regression on their state from the last stage to the first."""
