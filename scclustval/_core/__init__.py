"""Plumbing that every layer may use: argument checks, compilation, threads and messages."""
