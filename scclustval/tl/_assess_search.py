"""`assess(search=True)`: the source is chosen by trials, and not read."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata import (
    N_PCS,
    Coordinates,
    Genes,
    Request,
    Source,
    new_graph_source,
    pca_coordinates,
    stored_coordinates,
)
from .._core import checks
from .._errors import InputValueError
from .._expression import gene_rankings
from .._graphs import Recipe
from .._stability import SEARCH_NEIGHBORS, ComparisonRuns, choose_genes, choose_graph


@dataclass
class Search:
    """Choose the genes, unless `use_rep` or an integration fixes the coordinates, and then the graph.

    It keeps what is to be stored about its trials.
    """

    planned: ComparisonRuns
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __call__(self, adata: AnnData, request: Request, of_subset: Source | None) -> Source:
        if request.names_graph:
            raise InputValueError(
                "`search=True` chooses the graph, so it takes neither `neighbors_key` nor `obsp`."
            )
        sizes = checks.neighborhood_sizes(request.n_neighbors, SEARCH_NEIGHBORS, adata.n_obs)
        if of_subset and of_subset.coordinates and of_subset.coordinates.genes is None:
            coordinates = of_subset.coordinates
        elif request.use_rep is not None:
            coordinates = stored_coordinates(adata, request.use_rep, request.n_pcs)
        else:
            coordinates = self._choose_genes(adata, request)
        name = request.use_rep or "pca"
        recipe, self.tables["by_graph"] = choose_graph(name, coordinates.points, sizes, self.planned)
        self.summary |= {"n_neighbors": recipe.n_neighbors, "kind": recipe.kind}
        return new_graph_source(coordinates, recipe)

    def _choose_genes(self, adata: AnnData, request: Request) -> Coordinates:
        threads = self.planned.runner.threads
        n_pcs = checks.integer("n_pcs", request.n_pcs or N_PCS, minimum=1)
        genes = Genes(
            adata, request.layer, request.mask_var, progress=threads.progress, n_jobs=threads.n_jobs
        )
        recipe = Recipe(request.n_neighbors or min(Recipe.n_neighbors, adata.n_obs))
        rankings = gene_rankings(genes.expression, genes.var, None)
        best = choose_genes(genes.expression, rankings, n_pcs, recipe, self.planned)
        self.summary |= {"feature_set": best.feature_set, "n_features": len(best.columns)}
        self.tables["by_step"] = best.by_step
        return pca_coordinates(genes, best.columns, genes.expression.pca(best.columns, n_pcs))
