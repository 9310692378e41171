"""How work executes: threads, processes, Dask, checkpoints and passes over a matrix. No statistics."""
