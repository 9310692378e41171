"""Many measures of agreement between two clusterings, side by side."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, contingency, encode_together
from ._jscore import jscore_parts


def compare(truth: Any, pred: Any, *, average_method: str = "arithmetic") -> pd.Series:
    """Compute eleven measures of agreement between classes and clusters.

    Parameters
    ----------
    truth, pred
        Each cell's class and cluster. Series are aligned by their index, and cells with a missing
        label are left out.
    average_method
        How NMI and AMI average the two entropies, as in scikit-learn. With the default, NMI equals the
        V-measure. The J-score paper uses `"geometric"`.

    Returns
    -------
    `jscore`, the mean `ecs`, `ari`, `ri`, `nmi`, `ami`, `v_measure` and `f_score`, for which higher is
    better; and the distances `vi` (in nats), `nvi` (VI over the joint entropy) and `h_score` (the share of
    cells outside their class's main cluster).
    """
    checks.choice("average_method", average_method, ("arithmetic", "geometric", "min", "max"))
    (classes, clusters), _ = encode_together({"`truth`": truth, "`pred`": pred})
    return compare_codes(classes.codes, clusters.codes, average_method)


def compare_codes(truth: np.ndarray, pred: np.ndarray, average_method: str = "arithmetic") -> pd.Series:
    """Compare two vectors of codes, each using every code from 0 up."""
    # Imported here so that worker processes, which load this package, start quickly.
    from scipy.stats import entropy
    from sklearn import metrics

    table, n_cells = contingency(truth, pred), len(truth)
    f1 = 2 * table.jaccard / (1 + table.jaccard)
    joint = entropy(table.counts)
    vi = max(2 * joint - entropy(table.row_sizes) - entropy(table.column_sizes), 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # many clusters are no mistake
        measures = {
            "jscore": jscore_parts(table).value,
            "ecs": table.counts @ table.ecs / n_cells,
            "ari": metrics.adjusted_rand_score(truth, pred),
            "ri": metrics.rand_score(truth, pred),
            "nmi": metrics.normalized_mutual_info_score(truth, pred, average_method=average_method),
            "ami": metrics.adjusted_mutual_info_score(truth, pred, average_method=average_method),
            "v_measure": metrics.v_measure_score(truth, pred),
            "vi": vi,
            "nvi": vi / joint if joint else 0,
            "f_score": table.row_sizes @ f1[table.best_per_row(f1)] / n_cells,
            "h_score": 1 - table.counts[table.best_per_row(table.counts)].sum() / n_cells,
        }
    return pd.Series(measures, dtype=np.float64)
