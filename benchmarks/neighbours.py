"""The neighbour search beside the fastest libraries, each tuned until it finds as many true neighbours."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

import anndata as ad
import numpy as np
from common import main
from sklearn.neighbors import NearestNeighbors

import scclustval as ccv
from scclustval._graphs.search import SearchSettings, find_neighbors
from scclustval._runs.threads import Threads

N_NEIGHBORS, N_CHECKED, RECALL = 32, 1000, 0.95


class Contest:
    """Some cells, and the true neighbours of a sample. Each entry gives its seconds and its neighbours."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = np.ascontiguousarray(points[np.random.default_rng(0).permutation(len(points))], "f4")
        exact = NearestNeighbors(n_neighbors=N_NEIGHBORS, algorithm="brute").fit(self.points)
        self.true = exact.kneighbors(self.points[:N_CHECKED], return_distance=False)

    def recall(self, indices: np.ndarray) -> float:
        """Give the share of the true neighbours that were found."""
        return (self.true[:, :, None] == indices[:N_CHECKED, None, :N_NEIGHBORS]).any(axis=2).mean()

    def ours(self) -> tuple[float, np.ndarray]:
        """Count the choice of the effort too, and the exact distances."""
        start = time.perf_counter()
        indices = find_neighbors(self.points, N_NEIGHBORS, SearchSettings(exact=False), Threads()).indices
        return time.perf_counter() - start, indices

    def faiss(self) -> tuple[float, np.ndarray]:
        """Search an inverted file."""
        import faiss

        start, n_groups = time.perf_counter(), int(2 * len(self.points) ** 0.5)
        index = faiss.index_factory(self.points.shape[1], f"IVF{n_groups},Flat")
        index.train(self.points[: 40 * n_groups])
        index.add(self.points)

        def search(queries: np.ndarray, effort: int) -> np.ndarray:
            index.nprobe = effort
            return index.search(queries, N_NEIGHBORS)[1]

        return self._tuned(time.perf_counter() - start, search, range(1, n_groups))

    def hnswlib(self) -> tuple[float, np.ndarray]:
        """Walk a layered graph."""
        import hnswlib

        start, index = time.perf_counter(), hnswlib.Index("l2", self.points.shape[1])
        index.init_index(len(self.points), ef_construction=60)
        index.add_items(self.points)

        def search(queries: np.ndarray, effort: int) -> np.ndarray:
            index.set_ef(effort)
            return index.knn_query(queries, N_NEIGHBORS)[0]

        return self._tuned(time.perf_counter() - start, search, range(N_NEIGHBORS, 1000, 4))

    def pynndescent(self) -> tuple[float, np.ndarray]:
        """Take the fewest rounds that are enough."""
        from pynndescent import NNDescent

        for n_rounds in (1, 2, 3, 5, 8, 20):
            start = time.perf_counter()
            index = NNDescent(self.points, n_neighbors=N_NEIGHBORS, n_iters=n_rounds, n_jobs=-1)
            taken, indices = time.perf_counter() - start, index.neighbor_graph[0]
            if self.recall(indices) >= RECALL:
                break
        return taken, indices

    def _tuned(
        self, built_in: float, search: Callable[[np.ndarray, int], np.ndarray], efforts: Iterable[int]
    ) -> tuple[float, np.ndarray]:
        """Search with the least effort that is enough. The time to find that is not counted."""
        checked = self.points[:N_CHECKED]
        effort = next(effort for effort in efforts if self.recall(search(checked, effort)) >= RECALL)
        start = time.perf_counter()
        indices = search(self.points, effort)
        return built_in + time.perf_counter() - start, indices


def race(name: str, points: np.ndarray) -> None:
    contest, rehearsal = Contest(points), Contest(points[:8000])
    print(name)
    for entry in (Contest.ours, Contest.faiss, Contest.hnswlib, Contest.pynndescent):
        entry(rehearsal)  # compiles
        taken, indices = entry(contest)
        print(f"  {entry.__name__}: {taken:.1f} s, recall {contest.recall(indices):.3f}", flush=True)


def real(data: Path) -> None:
    race("60,000 cells by cytometry", ad.read_h5ad(data / "large" / "spectre_flow_bm.h5ad").X)


def simulated() -> None:
    race("300,000 hard cells", ccv.datasets.simulate(300_000, hard=True).X)


if __name__ == "__main__":
    main(__doc__, real=real, simulated=simulated)
