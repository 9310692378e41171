"""Rank genes, in a way that suits the kind of values."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks
from .._core.matrices import to_dense
from .._errors import InputKeyError, InputTypeError, InputValueError
from .values import Expression

N_GENES = 2000  # that a PCA is usually made from
BUILT_IN_SETS = VARIABLE, ABUNDANT = "highly variable", "most abundant"

_N_BINS = 20
_DISPERSION_COLUMNS = "dispersions_norm", "variances_norm", "residual_variances", "vst.variance.standardized"
_FLAG_COLUMNS = ("highly_variable", "vst.variable")


def highly_variable(expression: Expression, var: pd.DataFrame) -> np.ndarray:
    """Rank by Seurat's normalised dispersion. Scaled values have lost it, so `var` is asked."""
    if expression.scale.kind != "scaled":
        return _ranked(expression, _normalised_dispersions(expression))
    recorded = _recorded_dispersions(var)
    flags = next((var[name].to_numpy() == 1 for name in _FLAG_COLUMNS if name in var), None)
    order = _ranked(expression, _shared_variance(expression) if recorded is None else recorded)
    return order[flags[order]] if flags is not None and flags[order].any() else order


def as_recorded(expression: Expression, var: pd.DataFrame) -> np.ndarray:
    """Rank as `sc.pp.highly_variable_genes` did, as far as `var` records it."""
    recorded = _recorded_dispersions(var)
    order = highly_variable(expression, var) if recorded is None else _ranked(expression, recorded)
    for column, sign in (("highly_variable_rank", 1), ("highly_variable_nbatches", -1)):  # the last leads
        if column in var:
            order = order[np.argsort(sign * var[column].to_numpy(np.float64)[order], kind="stable")]
    return order


def unmarked(var: pd.DataFrame) -> np.ndarray:
    """Mark the genes whose stored rank shows that they were taken out of `highly_variable` afterwards."""
    if not {"highly_variable", "highly_variable_rank"} <= set(var.columns):
        return np.zeros(len(var), bool)
    ranks, is_marked = var["highly_variable_rank"].astype(np.float64), var["highly_variable"].isin([True])
    if "highly_variable_nbatches" not in var:
        return (ranks.notna() & ~is_marked).to_numpy()
    # With batches, genes that were never marked have ranks too.
    last_marked = ranks.where(is_marked).groupby(var["highly_variable_nbatches"].to_numpy()).transform("max")
    return ((ranks < last_marked) & ~is_marked).to_numpy()


def gene_rankings(
    expression: Expression,
    var: pd.DataFrame,
    feature_sets: Mapping[str, Sequence[str]] | None,
    rank_variable: Callable[[Expression, pd.DataFrame], np.ndarray] = highly_variable,
) -> dict[str, np.ndarray]:
    """Turn named lists of genes into column numbers. By default, rank by dispersion and by mean."""
    if feature_sets is None:
        rankings = {VARIABLE: rank_variable(expression, var)}
        means = _unscaled_means(expression, var)
        return rankings if means is None else rankings | {ABUNDANT: _ranked(expression, means)}
    if not isinstance(feature_sets, Mapping) or not feature_sets:
        raise InputTypeError('`feature_sets` must map names to ranked genes, as in {"markers": ["CD3E", …]}.')
    if not var.index.is_unique:
        raise InputValueError("Some genes share a name. Run adata.var_names_make_unique() first.")
    rankings = {}
    for name, genes in feature_sets.items():
        listed = pd.Index(checks.several(f"feature_sets[{name!r}]", genes))
        rankings[str(name)] = columns = var.index.get_indexer(listed)
        if (columns < 0).any():
            raise InputKeyError(
                f"`feature_sets[{name!r}]` has unknown genes: {checks.listing(listed[columns < 0])}."
            )
    return rankings


def _recorded_dispersions(var: pd.DataFrame) -> pd.Series | None:
    return next((var[name] for name in _DISPERSION_COLUMNS if name in var), None)


def _unscaled_means(expression: Expression, var: pd.DataFrame) -> Any:
    """Scaled values have lost the means. `sc.pp.scale` records them, but `regress_out` has left none."""
    if expression.scale.kind != "scaled":
        return expression.mean_and_deviation[0]
    return next((var[name] for name in ("mean", "means") if name in var and (var[name] >= 0).all()), None)


def _normalised_dispersions(expression: Expression) -> np.ndarray:
    """Score each gene's log variance-to-mean ratio against those of like means, as scanpy's "seurat" does."""
    mean, deviation = expression.describe_genes(expression.unlogged)
    ratios = deviation**2 / np.maximum(mean, 1e-12)
    dispersions = pd.Series(np.log(np.where(ratios > 0, ratios, np.nan)))
    bins = dispersions.groupby(pd.cut(np.log1p(mean), _N_BINS, labels=False))
    scores = (dispersions - bins.transform("mean")) / bins.transform("std")
    return scores.mask(bins.transform("count") == 1, 1.0).to_numpy()


def _shared_variance(expression: Expression) -> np.ndarray:
    """Rank by variance. Where scaling made that equal, take the part that the leading components explain."""
    _, deviation = expression.mean_and_deviation
    low, high = np.quantile(deviation[deviation > 0] if deviation.any() else 1, [0.5, 0.99])
    if high > 1.05 * low:
        return deviation
    from sklearn.utils.extmath import randomized_svd

    step = math.ceil(expression.n_cells / 3000)
    sample = np.concatenate([to_dense(values[::step]) for values in expression.blocks("Genes")])
    centred = sample - sample.mean(axis=0)
    _, singular_values, axes = randomized_svd(centred, min(10, *sample.shape), random_state=0)
    return singular_values**2 @ axes**2 / len(sample)


def _ranked(expression: Expression, scores: Any) -> np.ndarray:
    """Order the genes that vary. Rounding keeps the order of ties the same for float32 and float64."""
    _, deviation = expression.mean_and_deviation
    order = np.argsort(-np.round(np.asarray(scores, np.float64), 5), kind="stable")
    if not (deviation > 0).any():
        raise InputValueError("Every gene is constant across the cells, so there is nothing to cluster.")
    return order[deviation[order] > 0]
