"""Algorithms that turn a graph or a matrix into labels."""
