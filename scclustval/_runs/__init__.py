"""How runs execute: jobs, threads, processes, Dask and checkpoints. No statistics."""
