"""Labels of any type as integer codes, with one rule for alignment and missing values; and uses of codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from natsort import index_natsorted
from scipy import sparse

from .._errors import InputValueError
from .messages import warn

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


class Labels(NamedTuple):
    """A code for each cell (-1 where the label is missing), and the name of each code."""

    codes: np.ndarray
    names: np.ndarray


def label_name(value: Any) -> str:
    """Spell a label. Integers keep their spelling after a missing value has made them floats."""
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def encode(labels: Any, name: str) -> Labels:
    """Code the labels in use, in the order of their categories or else in natural order."""
    shape = labels.shape if hasattr(labels, "shape") else np.shape(labels)
    if len(shape) != 1 or shape[0] == 0:
        given = repr(labels) if shape == () else f"shape {shape}"
        raise InputValueError(f"{name} must be a vector with one label per cell, but got {given}.")
    if (counted := _encode_small_integers(labels)) is not None:
        return counted
    series = pd.Series(labels.astype(object) if getattr(labels, "dtype", None) == np.float16 else labels)
    codes, values = pd.factorize(series)
    if values.dtype.kind == "f" and np.isinf(values.to_numpy(dtype=float)).any():
        raise InputValueError(f"{name} holds infinite labels. Use NaN for a cell without a label.")
    names = _names(values)
    if isinstance(values, pd.CategoricalIndex):
        order = np.argsort(values.codes)
    else:
        order = np.argsort(values) if values.dtype.kind in "iuf" else np.array(index_natsorted(names), int)
    rank = np.full(len(names) + 1, -1, dtype=np.int32)
    rank[order] = np.arange(len(names))
    return Labels(rank[codes], names[order])


def encode_together(inputs: Mapping[str, Any]) -> tuple[list[Labels], np.ndarray]:
    """Code several labelings over the cells that all of them label, and return the mask of those cells."""
    encoded = {name: encode(labels, name) for name, labels in align(inputs).items()}
    labelled = labelled_by_all({name: labels.codes >= 0 for name, labels in encoded.items()})
    return [restrict(labels, labelled) for labels in encoded.values()], labelled


def align(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Put all pandas objects in the order of the first one."""
    indexed = {name: data for name, data in inputs.items() if isinstance(data, pd.Series | pd.DataFrame)}
    aligned = dict(inputs)
    first = next(iter(indexed), "")
    for name, data in indexed.items():
        index = indexed[first].index
        if data.index.equals(index):
            continue
        are_unique = data.index.is_unique and index.is_unique
        if not (are_unique and len(data) == len(index) and data.index.isin(index).all()):
            raise InputValueError(
                f"{first} ({len(index):,} cells) and {name} ({len(data):,} cells) cannot be aligned: each "
                "index must name the same cells, once each. Subset both, or pass arrays to match by position."
            )
        aligned[name] = data.reindex(index)
    return aligned


def labelled_by_all(masks: Mapping[str, np.ndarray]) -> np.ndarray:
    """Intersect the masks of the cells that each input labels, and warn of the cells that are left out."""
    check_lengths({name: len(mask) for name, mask in masks.items()})
    labelled = np.logical_and.reduce(list(masks.values()))
    report_missing(labelled)
    return labelled


def check_lengths(lengths: Mapping[str, int]) -> None:
    (first, expected), *others = lengths.items()
    for name, length in others:
        if length != expected:
            raise InputValueError(
                f"{first} has {expected:,} cells but {name} has {length:,}. They must match."
            )


def report_missing(labelled: np.ndarray) -> None:
    if not labelled.any():
        raise InputValueError("Every cell has a missing label, so there is nothing to score.")
    if count := np.count_nonzero(~labelled):
        warn(f"{count:,} of {len(labelled):,} cells have a missing label. They are left out and score NaN.")


def restrict(labels: Labels, cells: np.ndarray) -> Labels:
    """Keep the cells of a mask, and drop the names that fall out of use."""
    if cells.all():
        return labels
    used, codes = np.unique(np.append(-1, labels.codes[cells]), return_inverse=True)
    return Labels(codes[1:].astype(np.int32) - 1, labels.names[used[1:]])


def expand(scores: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """Spread the scores of the labelled cells over all cells, with NaN for the rest."""
    if labelled.all():
        return scores
    full = np.full((len(labelled), *scores.shape[1:]), np.nan, scores.dtype)
    full[labelled] = scores
    return full


def number_by_size(codes: np.ndarray) -> np.ndarray:
    """Renumber non-negative codes from the largest cluster down, in the smallest integer type.

    Ties go by first appearance, so equal partitions get equal arrays.
    """
    sizes = np.bincount(codes)
    used = np.flatnonzero(sizes)
    if len(np.unique(sizes[used])) < len(used):
        head = pd.unique(codes[:2000])  # usually meets every cluster; all cells slow `metrics.ecc` by 33%
        used = head if len(head) == len(used) else pd.unique(codes)
    rank = np.empty(len(sizes), dtype=np.min_scalar_type(len(used) - 1))
    rank[used[np.argsort(-sizes[used], kind="stable")]] = np.arange(len(used))
    return rank.take(codes)


def members(codes: np.ndarray) -> Sequence[np.ndarray]:
    """List the cells of each cluster."""
    sizes = np.bincount(codes)
    narrow = codes.astype(np.min_scalar_type(len(sizes)))  # NumPy sorts up to 16 bits in linear time
    return np.split(np.argsort(narrow, kind="stable"), np.cumsum(sizes)[:-1])


def one_hot(codes: np.ndarray) -> sparse.csr_matrix:
    """Mark each cell's cluster in a cell × cluster matrix."""
    ones = np.ones(len(codes), np.float32)
    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return sparse.csr_matrix((ones, codes.astype(np.int32), starts), (len(codes), int(codes.max()) + 1))


def edges_by_cluster(adjacency: sparse.csr_matrix, codes: np.ndarray) -> sparse.csr_matrix:
    """Lead each edge to the cluster of its far end. A row's entries for one cluster are not yet summed."""
    ends = codes.take(adjacency.indices).astype(adjacency.indices.dtype)
    shape = adjacency.shape[0], int(codes.max()) + 1
    return sparse.csr_matrix((adjacency.data, ends, adjacency.indptr), shape)


def sample_keeping_all(
    codes: np.ndarray, size: int, rng: np.random.Generator, at_least: int = 20
) -> np.ndarray:
    """Draw about `size` cells in random order, with a few of every cluster however rare."""
    order = rng.permutation(len(codes))
    chosen = np.arange(len(codes)) < size
    for cells in members(codes[order]):
        chosen[cells[:at_least]] = True
    return order[chosen]


def score_columns(prefix: str) -> list[str]:
    """Name the mean and the quantiles of per-cell scores, such as `ecc_mean`."""
    return [f"{prefix}_{name}" for name in ("mean", *_QUANTILES)]


def describe_scores(scores: np.ndarray, prefix: str = "ecc") -> dict[str, float]:
    """Give the mean and the quantiles; NaN if there are no scores."""
    scores = scores if len(scores) else np.full(1, np.nan)
    values = [scores.mean(dtype=np.float64), *np.quantile(scores, list(_QUANTILES.values()))]
    return dict(zip(score_columns(prefix), map(float, values), strict=True))


def _encode_small_integers(labels: Any) -> Labels | None:
    """Code the commonest inputs by counting. Hashing them makes `metrics.ecc` 86% slower."""
    dtype = getattr(labels, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind != "f":
        codes, categories = pd.Categorical(labels).codes, dtype.categories
    elif isinstance(dtype, np.dtype) and dtype.kind == "i":
        codes, categories = np.asarray(labels), None
    else:
        return None
    if codes.min() < 0 or codes.max() > len(codes):
        return None
    in_use = np.bincount(codes) > 0
    values = np.flatnonzero(in_use) if categories is None else categories[np.flatnonzero(in_use)]
    if not in_use.all():
        codes = (np.cumsum(in_use, dtype=np.int32) - 1).take(codes)
    return Labels(codes if codes.itemsize >= 4 else codes.astype(np.int32), _names(values))


def _names(values: Any) -> np.ndarray:
    return np.array([label_name(value) for value in values], dtype=object)
