"""Choose, among `X`, the layers and `raw`, the matrix that genes are compared in."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from anndata import AnnData

from .._core import Threads, argument, to_dense, warn
from .genes import RAW, Genes

_USUAL_NAME = "counts"
_MIN_LIKENESS, _CLEARLY_LIKER = 0.25, 0.05
_TESTED_GENES = 1000


def best_genes(
    adata: AnnData, layer: str | None, threads: Threads, read: Genes | None = None
) -> Genes | None:
    """Take the named layer, or else the least processed values that `X` can have been made from.

    `read` is a matrix that has been opened already, and need not be read again.
    """

    def genes_in(place: str | None) -> Genes:
        if read and read.layer == place and read.expression.n_genes == read.expression.rows.shape[1]:
            return read
        return Genes(adata, place, None, threads)

    def layers() -> Iterator[Genes]:
        for name in filter(None, adata.layers if adata.n_vars else ()):
            with suppress(ValueError, TypeError):  # such as velocities, which have NaN
                yield genes_in(name)

    if layer is not None:
        return genes_in(layer)
    main = genes_in(None) if adata.X is not None and adata.n_vars else None
    if main and main.expression.scale.is_raw:
        return main
    raw = genes_in(RAW) if adata.raw is not None and adata.raw.X is not None else None
    best_layer, rival = _best_layer(list(layers()), main)
    best = min(filter(None, [main, best_layer, raw]), key=_processing, default=None)
    if best and rival and best is best_layer:
        warn(
            f'Both layers["{best.layer}"] and layers["{rival.layer}"] could be the counts, and the first is '
            f"used. To settle it, pass {argument('counts_layer', best.layer)}, or the other name."
        )
    return best


def _processing(genes: Genes) -> int:
    return genes.expression.scale.processing


def _best_layer(layers: list[Genes], main: Genes | None) -> tuple[Genes | None, Genes | None]:
    """Test the layers against `X`. Also give another that holds other counts, and fits as well."""
    likeness = {genes: _likeness(genes, main) if main else 1.0 for genes in layers}
    related = [genes for genes in layers if likeness[genes] >= _MIN_LIKENESS or genes.layer == _USUAL_NAME]
    if not related:
        return None, None
    least = [genes for genes in related if _processing(genes) == min(map(_processing, related))]
    tied = [
        genes for genes in least if likeness[genes] >= max(map(likeness.__getitem__, least)) - _CLEARLY_LIKER
    ]
    best, *others = sorted(
        tied, key=lambda genes: (genes.layer != _USUAL_NAME, -genes.expression.sample.sum())
    )
    differing = (other for other in others if (other.expression.sample != best.expression.sample).sum())
    return best, next(differing, None) if best.expression.scale.kind == "counts" else None


def _likeness(genes: Genes, main: Genes) -> float:
    """Correlate the two in a sample of cells, by whether a cell is above the gene's mean."""
    step = -(-len(genes.var) // _TESTED_GENES)
    first, second = (to_dense(own.expression.sample[:, ::step]) for own in (genes, main))
    first, second = ((values > values.mean(axis=0)).astype(float) for values in (first, second))
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
