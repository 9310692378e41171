"""Some of the cells as an object of their own, and the coordinates to cluster them in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import checks
from .._core.labels import Labels, encode, label_name
from .._core.matrices import Matrix
from .._core.messages import argument, warn
from .._errors import InputTypeError, InputValueError
from .._expression.pca import n_signal_components
from .._expression.ranking import highly_variable
from .._graphs.build import Recipe
from .._graphs.fit import segregation
from .._graphs.search import Search, find_neighbors
from .._runs.threads import Threads
from . import hints, read
from .covariates import Annotations, possible_samples, read_covariates
from .genes import RAW, Genes, best_genes
from .source import N_PCS, Request, Source, StoredGraph, find_source, new_graph_source, pca_coordinates

_MIN_CELLS = 10


def nested_prefix(values: Sequence[str]) -> str:
    """Give the start of every nested label, as scanpy spells it. Without a restriction there is none."""
    return f"{'-'.join(values)}," if values else ""


@dataclass(frozen=True)
class Restriction:
    """A column of labels, some of its values, and the mask of the cells that have one of those."""

    column: str
    values: list[str]
    labels: Labels
    cells: np.ndarray

    def nested(self, own: pd.Categorical) -> pd.Categorical:
        """Give the chosen cells their new labels, in the place of their old ones. The others keep theirs."""
        names = list(self.labels.names)
        place = min(map(names.index, self.values))
        later = [name for name in names[place:] if name not in self.values]
        categories = pd.Index([*names[:place], *own.categories, *later], dtype=object)
        codes = np.append(categories.get_indexer(names), -1)[self.labels.codes]
        codes[self.cells] = place + own.codes.astype(int)
        return pd.Categorical.from_codes(codes, categories)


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
    if taken := [
        name for name in labels.names if name.startswith(prefix) and name[len(prefix) :].isdecimal()
    ]:
        raise InputValueError(f"`restrict_to`: {column!r} already has a label {taken[0]!r}. Rename it first.")
    cells = np.append(np.isin(labels.names, values), False)[labels.codes]
    if (n_cells := np.count_nonzero(cells)) < _MIN_CELLS:
        raise InputValueError(
            f"`restrict_to` chooses {n_cells} cells, and clustering needs at least {_MIN_CELLS}."
        )
    return Restriction(column, values, labels, cells)


_TESTED_CELLS = 2000
_MORE_SEGREGATED = 0.1  # without an integration, a new PCA adds up to about 0.05


def newly_separated(
    samples: Mapping[str, Labels], points: Matrix, whole: Source, cells: np.ndarray, threads: Threads
) -> str | None:
    """Name a column that the old graph mixes, and the new coordinates of some of its cells do not."""
    if not samples:
        return None
    tested = np.random.default_rng(0).permutation(np.count_nonzero(cells))[:_TESTED_CELLS]

    def graph_of(points: Matrix, metric: str) -> sparse.csr_matrix:
        n_neighbors = min(Recipe.n_neighbors, len(tested))
        return find_neighbors(points[tested], n_neighbors, Search(metric), threads).matrix()

    if whole.recipe is None:
        positions = np.flatnonzero(cells)[tested]
        old = whole.adjacency[positions][:, positions]
    else:
        old = graph_of(whole.points[cells], whole.metric)
    new = graph_of(points, "euclidean")
    for column, labels in samples.items():
        before, after = (segregation(graph, labels.codes[cells][tested]) for graph in (old, new))
        if after > before + _MORE_SEGREGATED:
            return column
    return None


_N_GENES, _MIN_PCS = 1000, 3


class Subset(NamedTuple):
    """The chosen cells, their source, and the place of the one matrix of values that they keep."""

    adata: AnnData
    source: Source
    layer: str | None


def take_subset(
    adata: AnnData, restriction: Restriction, request: Request, named: Annotations, threads: Threads
) -> Subset:
    """Copy the chosen cells, and choose their coordinates."""
    genes = best_genes(adata, request.layer or request.counts_layer, threads)
    subset = _with_values(adata, restriction.cells, genes)
    source = _choose_source(adata, subset, restriction, genes, request, named, threads)
    return Subset(subset, source, genes.layer if genes else None)


def _choose_source(
    adata: AnnData,
    subset: AnnData,
    restriction: Restriction,
    genes: Genes | None,
    request: Request,
    named: Annotations,
    threads: Threads,
) -> Source:
    """Give the cells a PCA of their own, unless that could undo an integration or ignore an argument."""
    if request.starts_from_genes and not request.names_graph:
        return _own_source(subset, genes.layer if genes else None, request, threads)
    parent = replace(request, labels=restriction.column, n_pcs=request.n_pcs if request.use_rep else None)
    whole = find_source(adata, parent, threads)
    if request.use_rep is not None or request.names_graph:
        return _inherited_source(subset, restriction.cells, whole, "")
    if genes is None or len(genes.var) <= read.MAX_COLUMNS_WITHOUT_PCA:
        reason = "there are too few genes for one"
    elif not whole.is_plain_pca:
        reason = "it could undo an integration"
    else:
        own = _own_source(subset, genes.layer, request, threads)
        if (batches := read_covariates(adata, named).batches) is None:
            _hint_at_samples(adata, restriction, own, whole, threads)
            return own
        column = ", ".join(named.batch_keys)
        if newly_separated({column: batches}, own.points, whole, restriction.cells, threads) is None:
            return own
        reason = f'it would separate them by obs["{column}"], as if an integration were undone'
    note = f" These cells got no PCA of their own, since {reason}."
    return _inherited_source(subset, restriction.cells, whole, note)


def _with_values(adata: AnnData, cells: np.ndarray, genes: Genes | None) -> AnnData:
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


def _recipe(recipe: Recipe, n_cells: int) -> Recipe:
    return replace(recipe, n_neighbors=min(recipe.n_neighbors, n_cells))


def _own_source(subset: AnnData, layer: str | None, request: Request, threads: Threads) -> Source:
    """Choose genes among these cells, and keep the components that stand out from noise."""
    genes = Genes(subset, layer, request.mask_var, threads)
    columns = highly_variable(genes.expression, genes.var)[:_N_GENES]
    points = genes.expression.pca(columns, request.n_pcs or N_PCS)
    if request.n_pcs is None:
        points = points[:, : max(n_signal_components(points, len(columns)), _MIN_PCS)].copy()
    coordinates = pca_coordinates(genes, columns, points)
    coordinates = replace(
        coordinates, description=f"{points.shape[1]} components of {coordinates.description}"
    )
    return new_graph_source(
        coordinates, _recipe(Recipe(request.n_neighbors or Recipe.n_neighbors), len(points))
    )


def _inherited_source(subset: AnnData, cells: np.ndarray, whole: Source, note: str) -> Source:
    """Keep the coordinates of the whole object, and also its edges if we cannot build such a graph."""
    assert whole.coordinates is not None
    parent = whole.coordinates
    coordinates = replace(parent, points=whole.points[cells], genes=None, values=None)
    if whole.recipe is not None:
        built = new_graph_source(coordinates, _recipe(whole.recipe, subset.n_obs), whole.metric)
        return replace(built, sentence=built.sentence + note)
    assert whole.graph is not None
    subset.obsp[whole.graph.key] = whole.adjacency[cells][:, cells]
    return Source(
        coordinates, whole.metric, StoredGraph(subset, whole.graph.key), None, whole.sentence + note
    )


def _hint_at_samples(
    adata: AnnData, restriction: Restriction, own: Source, whole: Source, threads: Threads
) -> None:
    """Finer cell types and samples look alike here, so only the user can say which a column holds."""
    columns = possible_samples(adata, [restriction.column])
    if column := newly_separated(columns, own.points, whole, restriction.cells, threads):
        warn(
            f'The new PCA of these cells separates them by obs["{column}"] more than your coordinates do. '
            f"That is fine if it holds cell types. If it holds samples, pass "
            f"{argument('batch_key', column)}, so that an integration is not undone."
        )
