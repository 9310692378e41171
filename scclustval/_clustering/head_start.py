"""Leiden takes as long to compile as all other kernels together. So a spare core can start on it early."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from .._core import Threads, awaits_compilation
from .algorithms import contract, optimise, split_and_merge
from .graph import build_problem
from .scratch import Workspace

_compilers: list[subprocess.Popen[bytes]] = []


@contextmanager
def head_start(threads: Threads) -> Iterator[None]:
    """Let another process fill the cache. If that fails, this one compiles as usual."""
    if threads.count > 1 and awaits_compilation(split_and_merge):
        command = [sys.executable, "-P", "-c", f"from {__name__} import rehearse; rehearse()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        _compilers.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
    try:
        yield
    finally:
        while _compilers:
            with _compilers.pop() as compiler:
                compiler.kill()


def wait_for_kernels() -> None:
    """Do not start on what another process has nearly finished."""
    for compiler in _compilers:
        compiler.wait()


def rehearse() -> None:
    """Cluster two cells."""
    gc.disable()
    problem, workspace = build_problem(sparse.csr_matrix(1 - np.eye(2)), "modularity"), Workspace()
    labels = optimise(problem, "leiden", resolution=1.0, seed=0, n_iterations=1, workspace=workspace)
    contract(problem, labels, workspace)
