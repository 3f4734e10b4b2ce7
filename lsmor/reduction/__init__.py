"""Balancing, projection, the reduced model and its file."""
