"""Choose the genes and the graph by the highest ECC, as ClustAssess does."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Matrix
from .._expression import Expression
from .._graphs import GraphKind, Recipe, Search
from .comparisons import ComparisonRuns, compare_features, compare_graphs

SEARCH_NEIGHBORS = (10, 15, 20, 30)
_KINDS: tuple[GraphKind, ...] = ("umap", "snn")


class ChosenGenes(NamedTuple):
    """The best top of a ranking, and the table of all that were tried."""

    feature_set: str
    columns: np.ndarray
    by_step: pd.DataFrame


class ChosenGraph(NamedTuple):
    """The best recipe, and the table of all that were tried."""

    recipe: Recipe
    by_graph: pd.DataFrame


def choose_genes(
    expression: Expression,
    rankings: Mapping[str, np.ndarray],
    n_pcs: int,
    recipe: Recipe,
    planned: ComparisonRuns,
) -> ChosenGenes:
    """Try each ranking at four sizes."""

    def embed(name: str, steps: list[int]) -> list[np.ndarray]:
        return expression.pcas(rankings[name], steps, n_pcs)

    lengths, search = (
        {name: len(ranking) for name, ranking in rankings.items()},
        Search(seed=planned.seeds[0]),
    )
    table = compare_features(lengths, None, embed, recipe, search, planned).tables["by_step"]
    name, step = _most_consistent(table, ["feature_set", "step"])
    return ChosenGenes(name, rankings[name][:step], table.drop(columns="column"))


def choose_graph(name: str, points: Matrix, sizes: Sequence[int], planned: ComparisonRuns) -> ChosenGraph:
    """Try umap and SNN graphs with each number of neighbours."""
    recipes = [Recipe(size, kind) for kind in _KINDS for size in sizes]
    table = compare_graphs([(name, points)], recipes, Search(seed=planned.seeds[0]), planned).tables[
        "by_graph"
    ]
    n_neighbors, kind = _most_consistent(table, ["n_neighbors", "kind"])
    return ChosenGraph(Recipe(int(n_neighbors), kind), table.drop(columns="column"))


def _most_consistent(table: pd.DataFrame, configuration: list[str]) -> tuple:
    """Pick the configuration with the highest ECC over the resolutions. One cluster counts as 0."""
    ecc = table["ecc_mean"].where(table["k"] > 1, 0)
    return ecc.groupby([table[name] for name in configuration], sort=False).mean().idxmax()
