"""How runs execute: jobs, threads, processes, Dask and checkpoints. No statistics."""

from .jobs import GraphJob, Job, Task, grid
from .runner import Directory, Runner, Session

__all__ = ["Directory", "GraphJob", "Job", "Runner", "Session", "Task", "grid"]
