"""Neighbour search, and the graphs built from it."""
