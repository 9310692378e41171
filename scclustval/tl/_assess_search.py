"""`assess(search=True)`: the source is chosen by trials, and not read."""

from typing import Any, NamedTuple

import pandas as pd
from anndata import AnnData

from .._anndata import N_PCS, Genes, Request, Source, new_graph_source, pca_coordinates, stored_coordinates
from .._core import checks
from .._errors import InputValueError
from .._expression import gene_rankings
from .._graphs import Recipe
from .._stability import SEARCH_NEIGHBORS, ComparisonRuns, choose_genes, choose_graph


class Searched(NamedTuple):
    """The source that won, and what to store about the search."""

    source: Source
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def search_source(
    adata: AnnData, request: Request, planned: ComparisonRuns, of_subset: Source | None
) -> Searched:
    """Choose the genes, unless `use_rep` or an integration fixes the coordinates, and then the graph."""
    if request.names_graph:
        raise InputValueError(
            "`search=True` chooses the graph, so it takes neither `neighbors_key` nor `obsp`."
        )
    sizes = checks.neighborhood_sizes(request.n_neighbors, SEARCH_NEIGHBORS, adata.n_obs)
    summary: dict[str, Any] = {}
    tables = {}
    if of_subset and of_subset.coordinates and of_subset.coordinates.genes is None:
        coordinates = of_subset.coordinates
    elif request.use_rep is not None:
        coordinates = stored_coordinates(adata, request.use_rep, request.n_pcs)
    else:
        threads, n_pcs = planned.runner.threads, checks.integer("n_pcs", request.n_pcs or N_PCS, minimum=1)
        genes = Genes(
            adata, request.layer, request.mask_var, progress=threads.progress, n_jobs=threads.n_jobs
        )
        recipe = Recipe(request.n_neighbors or min(Recipe.n_neighbors, adata.n_obs))
        best = choose_genes(
            genes.expression, gene_rankings(genes.expression, genes.var, None), n_pcs, recipe, planned
        )
        coordinates = pca_coordinates(genes, best.columns, genes.expression.pca(best.columns, n_pcs))
        summary |= {"feature_set": best.feature_set, "n_features": len(best.columns)}
        tables["by_step"] = best.by_step
    recipe, tables["by_graph"] = choose_graph(request.use_rep or "pca", coordinates.points, sizes, planned)
    summary |= {"n_neighbors": recipe.n_neighbors, "kind": recipe.kind}
    return Searched(new_graph_source(coordinates, recipe), summary, tables)
