"""The steps of ClustAssess in order. Each tries its settings, and hands one of them to the next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering.community import Method
from .._core.matrices import Matrix
from .._core.messages import counted
from .._expression.ranking import N_GENES
from .._graphs.build import GraphKind, Recipe, components_by_k, count_components
from .._graphs.search import Neighbors, Search, find_neighbors
from .comparisons import (
    OWN,
    Embed,
    Setting,
    SharedTrials,
    Trial,
    compare_features,
    compare_graphs,
    compare_methods,
    enough_neighbors,
    graph_setting,
    mean_ecc,
    neighbors_name,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    setting_name,
    stable_ks,
    try_algorithms,
    try_genes,
    try_graphs,
)
from .ensemble import Consensus, Ensemble, Sweep, summarise
from .resolutions import match_resolution

CONNECTIVITY_NEIGHBORS = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)
PIPELINE_NEIGHBORS = (10, 15, 20, 30)
PIPELINE_KINDS: tuple[GraphKind, ...] = ("umap", "snn")

# One stray edge between two cell types can stop "auto" from pruning, and leave each cell hundreds of edges.
_SEURATS_PRUNE = 1 / 15


@dataclass(frozen=True)
class Start:
    """What the first step gets. Without `points`, and without a step that makes them, the graph stays."""

    name: str  # of the coordinates
    points: Matrix | None
    search: Search
    recipe: Recipe
    adjacency: sparse.csr_matrix | None
    follows_recipe: bool = True  # or else the stored graph is of a kind that we do not build


class GeneSets(NamedTuple):
    """The sets of genes to try."""

    sizes: dict[str, list[int]]  # of each set that can be chosen
    besides: dict[str, int]  # the lengths of sets that are only compared with the choice, at its size
    embed: Embed
    n_own: int  # 0 if it is not known


class Choice(NamedTuple):
    """A row of the table `choices`."""

    step: str
    setting: str
    ecc: float
    runner_up: str
    runner_up_ecc: float


class Tried(NamedTuple):
    """A setting of a step, and all the runs on its graph."""

    step: str
    setting: str
    is_chosen: bool
    ensemble: Ensemble


class Ending(NamedTuple):
    """The last step's sweep, and the runs that stand for the whole pipeline."""

    sweep: Sweep
    stable_ks: list[int]
    resolution: float
    consensus: Consensus
    ensemble: Ensemble


class Pipeline:
    """The settings so far, and the records of the steps. `keep` makes it hand on the user's own settings."""

    def __init__(self, start: Start, trials: SharedTrials) -> None:
        self.trials, self._start, self._keeps = trials, start, False
        self.points, self.recipe, self.adjacency = start.points, start.recipe, start.adjacency
        self.method = trials.method
        self.genes: Setting | None = None  # these two are set by a step that makes a choice
        self.neighbors: Neighbors | None = None
        self.tables: dict[str, pd.DataFrame] = {}
        self.choices: list[Choice] = []
        self.tried: list[Tried] = []

    def keep(self, codes: np.ndarray, recorded_resolution: float | None) -> None:
        """Find the resolution that gives the user's clusters. Each step will then change one setting."""
        if self.adjacency is None:
            self.adjacency = self.recipe.build(self._find_neighbors(self.recipe.n_neighbors)).adjacency
        unit, first_seed = self.method.resolution_unit(self.adjacency), self.trials.seeds[0]
        with self.trials.open(self.adjacency, self.method) as ensemble:
            match = match_resolution(ensemble, codes, recorded_resolution, unit, first_seed)
        self.trials.centre_on(match.resolution, self.adjacency)
        self._keeps = True

    def start_among(self, sizes: Sequence[int], kinds: Sequence[GraphKind]) -> None:
        """Give the genes the graph that is most like the user's, among those that will be tried."""
        size = min(sizes, key=lambda size: abs(size - self.recipe.n_neighbors))
        kind = self.recipe.kind if self.recipe.kind in kinds else kinds[0]
        self.recipe = _recipe(size, kind)

    def vary_genes(self, sets: GeneSets) -> None:
        """Try each set of genes at each size."""
        coordinates: list[Matrix] = []

        def embed(name: str, sizes: list[int]) -> Iterable[Matrix]:
            for points in sets.embed(name, sizes):
                coordinates.append(points)
                yield points

        own = self._own_trial({"feature_set": OWN, "step": sets.n_own})
        trials = [*own, *try_genes(sets.sizes, embed, self.recipe, self._start.search, self.trials)]
        ranking = rank_genes(**compare_features(trials).tables)
        names = [setting_name(trial.setting) for trial in trials]
        chosen = 0 if self._keeps else names.index(ranking[0])
        size = trials[chosen].setting["step"] or N_GENES
        besides = {name: [min(size, length)] for name, length in sets.besides.items()}
        trials += try_genes(besides, sets.embed, self.recipe, self._start.search, self.trials)

        self.tables |= compare_features(trials).tables
        self.tables["by_step"] = self.tables["by_step"].drop(columns="column")
        self._choose("genes", trials, ranking, self.tables["by_step"])
        if not self._keeps:
            self.genes, self.points = trials[chosen].setting, coordinates[chosen]

    def vary_graph(self, sizes: Sequence[int], kinds: Sequence[GraphKind]) -> None:
        """Count the pieces of the graph, and then try its sizes and kinds, all from one search."""
        recipes, name = self._recipes(sizes, kinds), self._start.name
        sizes = sorted({*sizes, self.recipe.n_neighbors})
        neighbors = self._find_neighbors(sizes[-1])
        enough = self._count_pieces(neighbors, sizes)

        own_kind = self.recipe.kind if self._start.follows_recipe else OWN
        own = self._own_trial(graph_setting(name, own_kind, self.recipe.n_neighbors))
        trials = [*own, *try_graphs(name, neighbors, recipes, self.trials)]
        by_graph = self.tables["by_graph"] = compare_graphs(trials).tables["by_graph"].drop(columns="column")
        eligible = by_graph[by_graph["n_neighbors"] >= enough]
        chosen = self._choose("graph", trials, rank_graphs(eligible), by_graph)
        if not self._keeps:
            size, kind = recipes[chosen].n_neighbors, recipes[chosen].kind
            (self.adjacency, prune), self.neighbors = (
                recipes[chosen].build(neighbors),
                neighbors.nearest(size),
            )
            is_as_connected = count_components(self.adjacency) == count_components(self.neighbors.matrix())
            self.recipe = Recipe(size, kind, "auto" if prune is None or is_as_connected else prune)

    def vary_algorithm(self, methods: Mapping[str, Method]) -> None:
        """Try each algorithm. The first is the one that the steps before have used."""
        trials = list(try_algorithms(self.adjacency, methods, self.trials))
        tables = compare_methods(trials).tables
        tables["by_k"] = tables["by_k"].drop(columns="column")
        self.tables["agreement"] = tables.pop("agreement")
        self.tables |= {f"algorithm_{name}": table for name, table in tables.items()}
        chosen = self._choose(
            "algorithm", trials, rank_algorithms(tables["by_resolution"]), tables["by_resolution"]
        )
        self.method = list(methods.values())[chosen]

    def vary_resolution(self) -> Ending:
        """Sweep the resolutions, and take the finest stable number of clusters, or the user's resolution."""
        with self.trials.open(self.adjacency, self.method) as ensemble:
            sweep, stable = self._sweep(ensemble)
        self.tables |= sweep.tables | sweep.tree()
        self.tables["by_k"]["stable"] = self.tables["by_k"]["k"].isin(stable)

        ks, runs = _rank_ks(sweep, stable), sweep.tables["runs"]
        ecc = {counted(k, "cluster"): sweep.by_k[k].statistics["ecc_mean"] for k in ks}
        resolution, consensus = float(_resolutions_giving(sweep, ks[0])[0]), sweep.by_k[ks[0]]
        if self._keeps:
            resolution = self.trials.resolutions[0]
            consensus = ensemble.consensus(runs[runs["resolution"] == resolution])
            ecc.pop(counted(int(consensus.labels.max()) + 1, "cluster"), None)
            ecc = {f"resolution {resolution:g}": consensus.statistics["ecc_mean"]} | ecc
        self._record("resolution", list(ecc), ecc)
        return Ending(sweep, stable, resolution, consensus, ensemble)

    def _sweep(self, ensemble: Ensemble) -> tuple[Sweep, list[int]]:
        """Give all seeds to the resolutions that the result will rest on, until those no longer change."""
        runs, seeds = self.trials.settle(ensemble, self.trials.sweep, n_averaged=1), self.trials.seeds
        while True:
            sweep = summarise(ensemble, runs)
            stable = stable_ks(sweep.tables["by_k"], sweep.tables["resolution_k"], len(seeds))
            best = _rank_ks(sweep, stable)[0]
            needed = self.trials.resolutions if self._keeps else _resolutions_giving(sweep, best)
            completed = runs.merge(ensemble.run(needed, seeds), "outer")
            if len(completed) == len(runs):
                return sweep, stable
            runs = completed

    def _find_neighbors(self, n_neighbors: int) -> Neighbors:
        return find_neighbors(self.points, n_neighbors, self._start.search, self.trials.runner.threads)

    def _own_trial(self, setting: Setting) -> list[Trial]:
        return [self.trials.run(setting, self.adjacency)] if self._keeps else []

    def _recipes(self, sizes: Sequence[int], kinds: Sequence[GraphKind]) -> list[Recipe]:
        """List every size of every kind, or else those that differ from the user's graph in one respect."""
        if not self._keeps:
            return [_recipe(size, kind) for kind in kinds for size in sizes]
        own = self.recipe
        recipes = [replace(own, n_neighbors=size) for size in sizes if size != own.n_neighbors]
        other_kinds = [kind for kind in kinds if kind != own.kind or not self._start.follows_recipe]
        return [*recipes, *(_recipe(own.n_neighbors, kind) for kind in other_kinds)]

    def _count_pieces(self, neighbors: Neighbors, sizes: Sequence[int]) -> int:
        """Do the step on connectivity, and give the fewest neighbours that a graph should have."""
        ks = sorted({*sizes, *(size for size in CONNECTIVITY_NEIGHBORS if size < sizes[-1])})
        place = {"embedding": self._start.name, "seed": self.trials.seeds[0], "n_neighbors": ks}
        self.tables["components"] = pd.DataFrame(place | {"n_components": components_by_k(neighbors, ks)})
        enough = enough_neighbors(self.tables["components"])
        ranking = [self.recipe.n_neighbors] * self._keeps + ks[ks.index(enough) :]
        self._record("connectivity", [neighbors_name(size) for size in dict.fromkeys(ranking)], {})
        return enough

    def _choose(self, step: str, trials: Sequence[Trial], ranking: list[str], table: pd.DataFrame) -> int:
        """Record a step, and give the position of the trial to go on with. The user's own is the first."""
        names = [setting_name(trial.setting) for trial in trials]
        ranking = list(dict.fromkeys([names[0], *ranking])) if self._keeps else ranking
        self._record(step, ranking, mean_ecc(table).to_dict())
        self.tried += [
            Tried(step, name, name == ranking[0], trial.ensemble)
            for name, trial in zip(names, trials, strict=True)
        ]
        return names.index(ranking[0])

    def _record(self, step: str, ranking: Sequence[str], ecc: Mapping[str, float]) -> None:
        first, second = [*ranking, ""][:2]
        self.choices.append(Choice(step, first, ecc.get(first, np.nan), second, ecc.get(second, np.nan)))


def _recipe(n_neighbors: int, kind: GraphKind) -> Recipe:
    return Recipe(n_neighbors, kind, min_prune=_SEURATS_PRUNE)


def _rank_ks(sweep: Sweep, stable: Sequence[int]) -> list[int]:
    """Put the stable numbers of clusters first, from the finest, and then the others, from the commonest."""
    frequency = sweep.tables["resolution_k"].groupby("k")["frequency"].sum()
    return [*reversed(stable), *frequency.drop(stable).sort_values(ascending=False, kind="stable").index]


def _resolutions_giving(sweep: Sweep, k: int) -> list[float]:
    """List the resolutions that gave k clusters, from the one that did so most often."""
    rows = sweep.tables["resolution_k"].query(f"k == {k}")
    return rows.sort_values("frequency", ascending=False, kind="stable")["resolution"].tolist()
