"""One interface to every way of finding communities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse

from .._core import checks
from .._core.labels import encode, number_by_size
from .._errors import InputValueError
from .._runs.runner import Run
from .algorithms import ALGORITHMS, AlgorithmName, Openings, contract, optimise, quality, wait_for_kernels
from .steps import GraphWorkspace, build_problem

Objective: TypeAlias = Literal["modularity", "cpm"]
Flavor: TypeAlias = Literal["numba", "igraph", "leidenalg"]
Algorithm: TypeAlias = AlgorithmName | Callable[[sparse.csr_matrix, float, int], Any]

# Raise this whenever a seed would give other labels than before, so that old runs are not reused.
KERNEL_REVISION = 1


@dataclass(frozen=True)
class Method:
    """Everything that defines a clustering, except the graph, the resolution and the seed."""

    algorithm: Algorithm = "leiden"
    objective: Objective = "modularity"
    n_iterations: int = 2
    flavor: Flavor = "numba"
    use_weights: bool = True

    def __post_init__(self) -> None:
        checks.choice("objective", self.objective, get_args(Objective))
        checks.choice("flavor", self.flavor, get_args(Flavor))
        if self.n_iterations != -1:
            checks.integer("n_iterations", self.n_iterations, minimum=1)
        if not callable(self.algorithm):
            checks.choice("algorithm", self.algorithm, ALGORITHMS)
        if self.flavor != "numba" and self.algorithm != "leiden":
            raise InputValueError(
                f"`flavor={self.flavor!r}` runs only Leiden, but `algorithm` is {self.name!r}. "
                'Use flavor="numba".'
            )

    @property
    def name(self) -> str:
        if isinstance(self.algorithm, str):
            return self.algorithm
        return getattr(self.algorithm, "__name__", type(self.algorithm).__name__)

    @property
    def params(self) -> dict[str, Any]:
        """The settings as plain values."""
        return {
            "algorithm": self.name,
            "objective": self.objective,
            "n_iterations": int(self.n_iterations),
            "flavor": self.flavor,
            "use_weights": bool(self.use_weights),
        }

    @property
    def identity(self) -> str:
        """A string that differs whenever the labels might."""
        return f"{self.params} {KERNEL_REVISION if self.flavor == 'numba' else version(self.flavor)}"

    def resolution_unit(self, adjacency: sparse.csr_matrix) -> float:
        """Find the resolution that acts as 1 does for modularity. For CPM it is the graph's density."""
        if self.objective == "modularity":
            return 1.0
        total = adjacency.data.sum(dtype=np.float64) if self.use_weights else adjacency.nnz
        return float(f"{total / adjacency.shape[0] ** 2:.2g}")


class Clusterer:
    """A graph made ready, once, for any number of runs from any number of threads."""

    def __init__(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> None:
        wait_for_kernels()
        self._adjacency = adjacency if method.use_weights else adjacency.sign()
        self._method = method
        self._openings = openings
        self._problem = build_problem(self._adjacency, method.objective)
        self._workspace = GraphWorkspace()
        if method.flavor != "numba":
            from . import libraries

            self._library_leiden = partial(
                libraries.leiden, libraries.build_graph(self._adjacency, method.flavor)
            )

    def __call__(self, resolution: float, seed: int) -> Run:
        """Cluster once."""
        labels = number_by_size(self._find(resolution, seed))
        return Run(labels, quality(self._problem, labels, resolution))

    def sweep(self, resolutions: Sequence[float], seed: int, finest: float) -> list[Run]:
        """Cluster once at `finest`, and then only regroup those pieces at each resolution.

        That costs little more than one run. Libraries and functions get a whole run for each resolution.
        """
        method = self._method
        if callable(method.algorithm) or method.flavor != "numba":
            return [self(resolution, seed) for resolution in resolutions]
        pieces = number_by_size(self._find(finest, seed)).astype(np.intp)
        problem = contract(self._problem, pieces, self._workspace)
        runs = []
        for resolution in resolutions:
            labels = optimise(
                problem, method.algorithm, resolution, seed, method.n_iterations, self._workspace
            )
            runs.append(Run(number_by_size(labels.take(pieces)), quality(problem, labels, resolution)))
        return runs

    def _find(self, resolution: float, seed: int) -> np.ndarray:
        algorithm, n_iterations = self._method.algorithm, self._method.n_iterations
        if callable(algorithm):
            return self._checked(algorithm(self._adjacency.copy(), resolution, seed))
        if self._method.flavor != "numba":
            return np.array(self._library_leiden(self._method.objective, resolution, seed, n_iterations))
        return optimise(
            self._problem, algorithm, resolution, seed, n_iterations, self._workspace, self._openings
        )

    def _checked(self, labels: Any) -> np.ndarray:
        codes = encode(labels, "The result of `algorithm`").codes
        n_cells = self._adjacency.shape[0]
        if len(codes) != n_cells or codes.min() < 0:
            raise InputValueError(
                f"`algorithm` must return a label for each of the {n_cells:,} cells, but it returned "
                f"{len(codes):,} values, {np.count_nonzero(codes < 0):,} of them missing."
            )
        return codes
