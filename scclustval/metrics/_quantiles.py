"""The summary of per-cell scores that tables hold and box plots draw."""

import numpy as np

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def describe_scores(scores: np.ndarray, prefix: str = "ecc") -> dict[str, float]:
    """Give the mean and the quantiles, under names such as `ecc_mean`."""
    scores = scores if len(scores) else np.full(1, np.nan)
    values = [scores.mean(dtype=np.float64), *np.quantile(scores, list(_QUANTILES.values()))]
    return {
        f"{prefix}_{name}": float(value) for name, value in zip(["mean", *_QUANTILES], values, strict=True)
    }
