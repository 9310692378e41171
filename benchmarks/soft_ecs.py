"""ECS of soft memberships and of hierarchies."""

import numpy as np
from common import Usage, compare, in_fresh_process, main, seconds
from scipy.cluster.hierarchy import linkage

import scclustval as ccv


def memberships(n_cells: int) -> np.ndarray:
    return np.random.default_rng(0).dirichlet(np.full(20, 0.2), size=(2, n_cells))


def dense_solve(a: np.ndarray, b: np.ndarray, alpha: float = 0.9) -> np.ndarray:
    first, second = (
        (1 - alpha) * np.linalg.inv(np.eye(len(m)) - alpha * m @ (m / m.sum(0)).T) for m in (a, b)
    )
    return 1 - np.abs(first - second).sum(axis=1) / (2 * alpha)


def speed() -> None:
    a, b = memberships(5000)
    print(f"largest difference {np.abs(ccv.metrics.ecs(a, b) - dense_solve(a, b)).max():.1e}")
    compare(
        "5,000 cells",
        seconds(lambda: ccv.metrics.ecs(a, b), 5),
        "dense solve",
        seconds(lambda: dense_solve(a, b)),
    )


def measure(form: str, n_cells: int) -> str:
    for size in (100, n_cells):  # the first pass loads the kernels
        a, b = memberships(size)
        if form == "hierarchies":
            a, b = (ccv.metrics.Hierarchy(linkage(points, "average")) for points in (a, b))
        with Usage() as usage:
            ccv.metrics.ecs(a, b, progress=False)
    return f"{form}, {n_cells:,} cells: {usage.seconds:.1f} s, {usage.added_mb:.0f} MB added"


def memory() -> None:
    print(in_fresh_process(measure, "memberships", 50_000))
    print(in_fresh_process(measure, "hierarchies", 10_000))


if __name__ == "__main__":
    main(__doc__, speed=speed, memory=memory)
