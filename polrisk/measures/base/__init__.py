"""What measures are made from: their base classes, parameters and combinations."""
