"""H+ against SciPy, at scale, and as a finder of wrong labels."""

from pathlib import Path

import numpy as np
from anndata import AnnData
from common import Usage, compare, in_fresh_process, main, real_sets, seconds
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

import scclustval as ccv


def mixture(n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw ten overlapping Gaussians in 30 dimensions."""
    rng = np.random.default_rng(0)
    centres, labels = rng.normal(0, 0.5, (10, 30)).astype(np.float32), rng.integers(10, size=n_cells)
    return centres[labels] + rng.standard_normal((n_cells, 30), np.float32), labels


def binned() -> None:
    points, labels = mixture(10_000)
    same = pdist(labels[:, None]) == 0  # not timed

    def by_sorting() -> float:
        distances = pdist(points)
        within, between = np.sort(distances[same]), np.sort(distances[~same])
        return np.searchsorted(between, within).mean() / len(between)

    def ours() -> ccv.metrics.HPlus:
        return ccv.metrics.hplus(points, labels, method="binned")

    result = ours()
    print(f"error {abs(result.value - by_sorting()):.1e}, bounds {result.upper - result.lower:.1e} apart")
    compare("binned, 10,000 cells", seconds(ours, 9), "pdist, sort and searchsorted", seconds(by_sorting, 5))


def measure(n_cells: int, whole_tool: bool) -> tuple[float, float, float]:
    for size in (6000, n_cells):  # the first pass loads the kernels
        points, labels = mixture(size)
        adata = AnnData(points, obs={"label": labels})
        with Usage() as usage:
            if whole_tool:
                ccv.tl.hplus(adata, "label", progress=False)
                value = adata.uns["hplus"]["value"]
            else:
                value = ccv.metrics.hplus(points, labels, method="binned", progress=False).value
    return value, usage.seconds, usage.added_mb


def scale() -> None:
    for n_cells, whole_tool in ((50_000, False), (100_000, True), (1_000_000, True)):
        value, time, memory = in_fresh_process(measure, n_cells, whole_tool)
        close = ccv.metrics.hplus(
            *mixture(n_cells), method="sampled", n_pairs=50_000_000, random_state=1, progress=False
        )
        print(
            f"{'tl.hplus' if whole_tool else 'binned'}, {n_cells:,} cells: "
            f"{time:.2f} s, {memory:.0f} MB added, "
            f"{abs(value - close.value):.1e} from an estimate good to {close.upper - close.value:.0e}"
        )


def flipped(data: Path) -> None:
    for name, adata in real_sets(data).items():
        codes, areas = adata.obs["label"].cat.codes.to_numpy(), []
        for seed in range(10):
            rng, k = np.random.default_rng(seed), codes.max() + 1
            wrong = rng.permutation(len(codes)) < 0.05 * len(codes)
            adata.obs["noisy"] = (codes + wrong * rng.integers(1, k, len(codes))) % k
            ccv.tl.hplus(adata, "noisy")
            areas.append(roc_auc_score(wrong, adata.obs["hplus"]))
        print(f"{name}: AUROC {np.mean(areas):.3f} (ten draws, {min(areas):.3f} to {max(areas):.3f})")


if __name__ == "__main__":
    main(__doc__, binned=binned, scale=scale, flipped=flipped)
