"""The risk measures. Each is one step on a block of parents, and knows nothing of trees."""
