"""The summary of per-cell scores that tables hold and box plots draw."""

import numpy as np

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def score_columns(prefix: str) -> list[str]:
    """Name the mean and the quantiles, such as `ecc_mean`."""
    return [f"{prefix}_{name}" for name in ("mean", *_QUANTILES)]


def describe_scores(scores: np.ndarray, prefix: str = "ecc") -> dict[str, float]:
    """Give the mean and the quantiles; NaN if there are no scores."""
    scores = scores if len(scores) else np.full(1, np.nan)
    values = [scores.mean(dtype=np.float64), *np.quantile(scores, list(_QUANTILES.values()))]
    return dict(zip(score_columns(prefix), map(float, values), strict=True))
