"""The public methods by topic: arguments in, lazy queries out."""
