"""Read what `obs` says about the cells: their samples, their condition and their quality."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.labels import Labels, encode, restrict
from .._core.messages import spelled, warn
from .._errors import InputTypeError, InputValueError
from .._evidence.samples import NO_SAMPLE
from .._expression.gene_sets import PROGRAMMES
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS
from . import hints, read

# The shape of a column that no argument names, and that could hold samples.
_MAX_SAMPLES = 200
_MIN_CELLS_PER_SAMPLE = 10


@dataclass(frozen=True)
class Annotations:
    """The arguments that name what is known of the cells and the genes."""

    batch_key: str | Sequence[str] | None = None
    condition_key: str | None = None
    qc_keys: str | Sequence[str] | None = None
    gene_symbols: str | None = None
    gene_sets: Mapping[str, str | Sequence[str]] | None = None

    @property
    def batch_keys(self) -> list[str]:
        """The columns that together make a sample."""
        return [] if self.batch_key is None else checks.several("batch_key", self.batch_key)

    @property
    def quality_keys(self) -> list[str]:
        return [] if self.qc_keys is None else checks.several("qc_keys", self.qc_keys)

    @property
    def columns(self) -> list[str]:
        """All columns of `obs` that are named."""
        return [*self.batch_keys, *filter(None, [self.condition_key]), *self.quality_keys]

    @property
    def params(self) -> dict[str, Any]:
        """The arguments, as parameters to store. Of the sets of genes, only the names are."""
        return {
            "batch_key": self.batch_keys if len(self.batch_keys) > 1 else next(iter(self.batch_keys), None),
            "condition_key": self.condition_key,
            "qc_keys": self.quality_keys or None,
            "gene_symbols": self.gene_symbols,
            "gene_sets": list(self.gene_sets) if self.gene_sets else None,
        }


class Covariates(NamedTuple):
    """The named columns. `quality` has a row for each cell, and maybe no column."""

    batches: Labels | None
    conditions: Labels | None
    quality: pd.DataFrame

    def of(self, cells: np.ndarray) -> "Covariates":
        """Keep the cells of a mask, and the samples and conditions that those have."""
        quality = self.quality[cells].reset_index(drop=True)
        return Covariates(_among(self.batches, cells), _among(self.conditions, cells), quality)


def read_covariates(adata: AnnData, annotations: Annotations) -> Covariates:
    batches = [_read_groups(adata, key, "batch_key", "sample or donor") for key in annotations.batch_keys]
    conditions = None
    if (key := annotations.condition_key) is not None:
        conditions = _read_groups(adata, key, "condition_key", "condition, such as a treatment")
    quality = {}
    for key in annotations.quality_keys:
        dtype = read.labels(adata, key, "qc_keys").dtype
        if (values := read.numbers(adata.obs, key)) is None:
            raise InputTypeError(f"`qc_keys`: {key!r} must hold numbers, but its type is {dtype}.")
        name = measure_name(key, annotations.gene_sets or ())
        quality[name] = np.where(np.isfinite(values), values, np.nan)
    samples = _as_samples(_combined(batches), annotations.batch_keys) if batches else None
    return Covariates(samples, conditions, pd.DataFrame(quality, range(adata.n_obs)))


def measure_name(column: str, gene_sets: Collection[str]) -> str:
    """Name a column of `qc_keys` in tables and sentences, so that it is not taken for anything else there."""
    taken = {TOTAL_COUNTS, "total counts", GENES_DETECTED, MITOCHONDRIAL_SHARE, *PROGRAMMES, *gene_sets}
    return f'obs["{column}"]' if column in taken else column


def possible_samples(adata: AnnData, excluded: Collection[str | None]) -> dict[str, Labels]:
    """Read the columns that are shaped like samples, whatever their names. Ours are left out."""
    columns = {}
    max_samples = min(_MAX_SAMPLES, adata.n_obs / _MIN_CELLS_PER_SAMPLE)
    for name, column in adata.obs.items():
        if isinstance(name, str) and name not in excluded and not hints.result_with_column(adata, name):
            with suppress(TypeError, ValueError):  # lists, or infinite numbers: no labels
                if 1 < column.nunique() <= max_samples:
                    columns[name] = encode(column, name)
    return columns


def are_spots(adata: AnnData) -> bool:
    """Tell whether each row is a spot of several cells, by what Space Ranger records of a slide."""
    slides = adata.uns.get("spatial")
    has_slide = isinstance(slides, Mapping) and any(
        isinstance(slide, Mapping) and "spot_diameter_fullres" in slide.get("scalefactors", ())
        for slide in slides.values()
    )
    return has_slide or {"array_row", "array_col"} <= set(adata.obs)


def _among(labels: Labels | None, cells: np.ndarray) -> Labels | None:
    return restrict(labels, cells) if labels and (labels.codes[cells] >= 0).any() else None


def _read_groups(adata: AnnData, key: str, argument: str, meaning: str) -> Labels:
    groups = encode(read.labels(adata, key, argument), f"`{argument}`")
    if not 0 < len(groups.names) <= max(adata.n_obs // 2, 1):
        raise InputValueError(
            f"`{argument}`: {key!r} has {len(groups.names):,} different values among {adata.n_obs:,} cells. "
            f"Name the column with each cell's {meaning}."
        )
    return groups


def _combined(columns: list[Labels]) -> Labels:
    """Make a label of each combination of values. A cell that lacks one of them has none."""
    if len(columns) == 1:
        return columns[0]
    table = np.column_stack([column.codes for column in columns])
    is_known = (table >= 0).all(axis=1)
    if not is_known.any():
        raise InputValueError("`batch_key`: no cell has a value in all of these columns.")
    combinations, positions = np.unique(table[is_known], axis=0, return_inverse=True)
    codes = np.full(len(table), -1)
    codes[is_known] = positions.ravel()
    names = [
        " / ".join(column.names[code] for column, code in zip(columns, combination, strict=True))
        for combination in combinations
    ]
    return Labels(codes, np.array(names, dtype=object))


def _as_samples(labels: Labels, keys: Sequence[str]) -> Labels:
    """Check a combination of columns, and make one more sample of the cells that have none."""
    codes, names = labels
    if len(names) > max(len(codes) // 2, 1):
        raise InputValueError(
            f"`batch_key`: {spelled([repr(key) for key in keys])} together have {len(names):,} different "
            f"values among {len(codes):,} cells. Name only the columns that tell each cell's sample."
        )
    if not (n_missing := np.count_nonzero(codes < 0)):
        return labels
    warn(
        f"{n_missing:,} of {len(codes):,} cells have no value in `batch_key`. They count as one more sample, "
        "but never as evidence that one sample holds two clusters."
    )
    return Labels(np.where(codes < 0, len(names), codes.astype(np.intp)), np.append(names, NO_SAMPLE))
