"""The coordinates and the graph that `assess` works on: the user's, or ones that it makes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import Blueprint, Genes, blueprint, is_counts, read
from .._core import checks, timed
from .._graphs import Recipe
from .._stability import Trial, compare_features, compare_graphs, most_consistent

_N_GENES, _N_PCS = 2000, 30
_SEARCH_NEIGHBORS, _SEARCH_KINDS = (10, 15, 20, 30), ("umap", "snn")


@dataclass
class Setup:
    """How to build graphs, and a record of whatever was made or chosen on the way."""

    plan: Blueprint
    pca: Any = None
    chosen: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@timed("preprocessing")
def default_setup(
    adata: AnnData,
    recorded: dict[str, Any],
    seed: int,
    layer: str | None,
    mask_var: Any,
    progress: bool,
    **given: Any,
) -> Setup:
    """Use the coordinates that the user has. Without any, make a PCA of the variable genes."""
    wants_genes = layer is not None or mask_var is not None
    named = given["use_rep"] or (None if wants_genes else recorded.get("use_rep"))
    if named or given["n_pcs"] == 0 or (not wants_genes and _has_default_coordinates(adata, recorded)):
        return Setup(blueprint(adata, recorded, seed, **given))
    genes = Genes(adata, layer, mask_var, progress=progress)
    columns = genes.highly_variable()[:_N_GENES] if len(genes.var) > _N_GENES else np.arange(len(genes.var))
    n_pcs = checks.integer("n_pcs", given["n_pcs"] or recorded.get("n_pcs") or _N_PCS, minimum=1)
    pca = genes.embed(columns, n_pcs)
    return Setup(blueprint(adata, recorded, seed, pca, **given), pca, tables=_gene_table(genes, columns))


def _has_default_coordinates(adata: AnnData, recorded: dict[str, Any]) -> bool:
    if "X_pca" in adata.obsm:
        return True
    return adata.n_vars <= read.MAX_COLUMNS_WITHOUT_PCA and bool(
        recorded or not is_counts(read.expression(adata))
    )


def searched_setup(adata: AnnData, trial: Trial, layer: str | None, mask_var: Any, **given: Any) -> Setup:
    """Choose the genes, unless `use_rep` fixes the coordinates, and then the graph, by the highest ECC."""
    seed = trial.seeds[0]
    if given["use_rep"] is not None:
        setup = Setup(blueprint(adata, {}, seed, **given))
    else:
        setup = _search_genes(
            adata, Genes(adata, layer, mask_var, progress=trial.runner.threads.progress), trial, given
        )
    sizes = checks.neighborhood_sizes(given["n_neighbors"], _SEARCH_NEIGHBORS, adata.n_obs)
    recipes = [Recipe(size, kind) for kind in _SEARCH_KINDS for size in sizes]
    bases = [(given["use_rep"] or "pca", setup.plan.points)]
    table = compare_graphs(bases, recipes, setup.plan.search, trial).tables["by_graph"]
    best = most_consistent(table, ["n_neighbors", "kind"])
    plan = setup.plan._replace(recipe=Recipe(**best), params=setup.plan.params | best)
    return replace(
        setup,
        plan=plan,
        chosen=setup.chosen | best,
        tables=setup.tables | {"by_graph": table.drop(columns="column")},
    )


def _search_genes(adata: AnnData, genes: Genes, trial: Trial, given: dict[str, Any]) -> Setup:
    n_pcs, rankings = checks.integer("n_pcs", given["n_pcs"] or _N_PCS, minimum=1), genes.rankings(None)
    plan = blueprint(adata, {}, trial.seeds[0], genes.values, **given)

    def embed(name: str, step: int) -> Any:
        return genes.embed(rankings[name][:step], n_pcs)

    lengths = {name: len(ranking) for name, ranking in rankings.items()}
    table = compare_features(lengths, None, embed, plan.recipe, plan.search, trial).tables["by_step"]
    name, step = most_consistent(table, ["feature_set", "step"]).values()
    pca = embed(name, step)
    tables = _gene_table(genes, rankings[name][:step]) | {"by_step": table.drop(columns="column")}
    return Setup(plan._replace(points=pca), pca, {"feature_set": name, "n_features": step}, tables)


def _gene_table(genes: Genes, columns: np.ndarray) -> dict[str, pd.DataFrame]:
    return {"genes": pd.DataFrame({"gene": genes.var.index[columns]})}
