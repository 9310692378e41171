"""Some of the cells as an object of their own, and the coordinates to cluster them in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import checks
from .._core.labels import Labels, encode, expand, label_name
from .._core.matrices import Matrix
from .._core.messages import argument, warn
from .._errors import InputTypeError, InputValueError
from .._expression.pca import n_signal_components
from .._expression.ranking import highly_variable, unmarked
from .._graphs.build import GraphRecipe
from .._graphs.fit import segregation
from .._graphs.search import SearchSettings, find_neighbors
from .._runs.threads import Threads
from . import hints, read
from .covariates import possible_samples
from .genes import RAW, Genes, note_on_fresh_genes
from .source import (
    MAX_COLUMNS_WITHOUT_PCA,
    N_PCS,
    Request,
    Source,
    StoredGraph,
    find_source,
    new_graph_source,
    pca_coordinates,
)

_MIN_CELLS = 10
_N_GENES = 1000
_MIN_PCS = 3
_TESTED_CELLS = 2000
_MORE_SEGREGATED = 0.1  # without an integration, a new PCA adds up to about 0.05


@dataclass(frozen=True)
class Restriction:
    """A column of labels, some of its values, and the mask of the cells that have one of those."""

    column: str
    values: list[str]
    labels: Labels
    cells: np.ndarray

    def expanded(self, values: Any) -> Any:
        """Spread columns of the chosen cells over all cells. The others keep their labels, and score NaN."""
        if isinstance(values, dict):
            return {name: self.expanded(column) for name, column in values.items()}
        if not isinstance(values, pd.Categorical):
            return expand(values, self.cells)
        names = list(self.labels.names)
        start = min(map(names.index, self.values))  # the new labels take the place of the first old one
        later = [name for name in names[start:] if name not in self.values]
        categories = pd.Index([*names[:start], *values.categories, *later], dtype=object)
        codes = np.append(categories.get_indexer(names), -1)[self.labels.codes]
        codes[self.cells] = start + values.codes.astype(int)
        return pd.Categorical.from_codes(codes, categories)


def nested_prefix(values: Sequence[str]) -> str:
    """Give the start of every subcluster's label, as scanpy spells it. Without values there is none."""
    return f"{'-'.join(values)}," if values else ""


def read_restriction(adata: AnnData, restrict_to: Any) -> Restriction:
    """Check a pair of a column and one or more of its values."""
    if not isinstance(restrict_to, tuple | list) or len(restrict_to) != 2:
        raise InputTypeError(
            '`restrict_to` must be a column of obs and some of its values, as in ("cell_type", ["T cell"]); '
            f"got {restrict_to!r}."
        )
    column, wanted = restrict_to
    labels = encode(read.labels(adata, column, "restrict_to"), "`restrict_to`")
    values = list(dict.fromkeys(map(label_name, checks.several("restrict_to", wanted))))
    if unknown := [value for value in values if value not in labels.names]:
        raise InputValueError(
            f"`restrict_to`: no cell has {unknown[0]!r} in {column!r}. Found: {checks.listing(labels.names)}."
        )
    prefix = nested_prefix(values)
    for name in labels.names:
        if name.startswith(prefix) and name.removeprefix(prefix).isdecimal():
            raise InputValueError(f"`restrict_to`: {column!r} already has a label {name!r}. Rename it first.")
    cells = np.append(np.isin(labels.names, values), False)[labels.codes]
    if (n_cells := np.count_nonzero(cells)) < _MIN_CELLS:
        raise InputValueError(
            f"`restrict_to` chooses {n_cells} cells, and clustering needs at least {_MIN_CELLS}."
        )
    return Restriction(column, values, labels, cells)


def take_subset(
    adata: AnnData,
    restriction: Restriction,
    request: Request,
    genes: Genes | None,
    samples: Mapping[str, Labels],
    threads: Threads,
) -> tuple[AnnData, Source]:
    """Copy the chosen cells with the values of `genes`, and choose their coordinates.

    They get a PCA of their own, unless that would ignore an argument, or could undo an integration of the
    `samples` that the user has named.
    """
    cells = restriction.cells
    subset = _copy_cells(adata, cells, genes)
    if request.asks_for_new_pca and not request.names_graph:
        return subset, _new_pca_source(subset, genes.layer if genes else None, request, threads)
    of_whole = replace(request, labels=restriction.column, n_pcs=request.n_pcs if request.use_rep else None)
    whole = find_source(adata, of_whole, threads)
    if request.use_rep is not None or request.names_graph:
        return subset, _inherited_source(subset, cells, whole)

    if genes is None or len(genes.var) <= MAX_COLUMNS_WITHOUT_PCA:
        reason = "there are too few genes for one"
    elif not whole.is_plain_pca:
        reason = "it could undo an integration"
    else:
        source = _new_pca_source(subset, genes.layer, request, threads)
        if not samples:
            _hint_at_samples(adata, restriction, source, whole, threads)
        if (column := _newly_separated(samples, source.points, whole, cells, threads)) is None:
            return subset, source
        reason = f'it would separate them by obs["{column}"], as if an integration were undone'
    note = f"These cells got no PCA of their own, since {reason}."
    return subset, _inherited_source(subset, cells, whole).with_note(note)


def _newly_separated(
    samples: Mapping[str, Labels], points: Matrix, whole: Source, cells: np.ndarray, threads: Threads
) -> str | None:
    """Name a column that the old graph mixes, and the new coordinates of some of its cells do not."""
    if not samples:
        return None
    tested = np.random.default_rng(0).permutation(np.count_nonzero(cells))[:_TESTED_CELLS]

    def graph_of(points: Matrix, metric: str) -> sparse.csr_matrix:
        n_neighbors = min(GraphRecipe.n_neighbors, len(tested))
        return find_neighbors(points[tested], n_neighbors, SearchSettings(metric), threads).matrix()

    if whole.recipe is None:
        positions = np.flatnonzero(cells)[tested]
        old = whole.adjacency[positions][:, positions]
    else:
        old = graph_of(whole.points[cells], whole.metric)
    new = graph_of(points, "euclidean")
    for column, labels in samples.items():
        codes = labels.codes[cells][tested]
        if segregation(new, codes) > segregation(old, codes) + _MORE_SEGREGATED:
            return column
    return None


def _copy_cells(adata: AnnData, cells: np.ndarray, genes: Genes | None) -> AnnData:
    ours = [name for name in adata.obs if isinstance(name, str) and hints.result_with_column(adata, name)]
    obs, var = adata.obs[cells].drop(columns=ours), adata.var.copy()
    if genes is None:
        return AnnData(obs=obs, var=var)
    values = genes.expression.rows.take(cells)
    if genes.layer == RAW:
        return AnnData(obs=obs, var=var, raw={"X": values, "var": genes.var})
    if genes.layer is None:
        return AnnData(values, obs=obs, var=var)
    return AnnData(obs=obs, var=var, layers={genes.layer: values})


def _new_pca_source(subset: AnnData, layer: str | None, request: Request, threads: Threads) -> Source:
    """Choose genes among these cells, and keep the components that stand out from noise."""
    genes = Genes(subset, layer, request.mask_var, threads)
    columns = highly_variable(genes.expression, genes.var)
    if request.mask_var is None:
        columns = columns[~genes.var.index[columns].isin(subset.var_names[unmarked(subset.var)])]
    columns = columns[:_N_GENES]
    points = genes.expression.pca(columns, request.n_pcs or N_PCS)
    if request.n_pcs is None:
        points = points[:, : max(n_signal_components(points, len(columns)), _MIN_PCS)].copy()
    pca = pca_coordinates(genes, columns, points)
    pca = replace(pca, description=f"{points.shape[1]} components of {pca.description}")
    recipe = GraphRecipe(min(request.n_neighbors or GraphRecipe.n_neighbors, subset.n_obs))
    note = note_on_fresh_genes(subset, genes.var.index[columns]) if request.mask_var is None else ""
    return new_graph_source(pca, recipe).with_note(note)


def _inherited_source(subset: AnnData, cells: np.ndarray, whole: Source) -> Source:
    """Keep the coordinates of the whole object, and also its edges if we cannot build such a graph."""
    assert whole.coordinates is not None
    coordinates = replace(whole.coordinates, points=whole.points[cells], genes=None, values=None)
    if whole.recipe is not None:
        recipe = replace(whole.recipe, n_neighbors=min(whole.recipe.n_neighbors, subset.n_obs))
        return new_graph_source(coordinates, recipe, whole.metric)
    assert whole.graph is not None
    subset.obsp[whole.graph.key] = whole.adjacency[cells][:, cells]
    return replace(whole, coordinates=coordinates, graph=StoredGraph(subset, whole.graph.key))


def _hint_at_samples(
    adata: AnnData, restriction: Restriction, new: Source, whole: Source, threads: Threads
) -> None:
    """Finer cell types and samples look alike here, so only the user can say which a column holds."""
    columns = possible_samples(adata, [restriction.column])
    if column := _newly_separated(columns, new.points, whole, restriction.cells, threads):
        warn(
            f'The new PCA of these cells separates them by obs["{column}"] more than your coordinates do. '
            f"That is fine if it holds cell types. If it holds samples, pass "
            f"{argument('batch_key', column)}, so that an integration is not undone."
        )
