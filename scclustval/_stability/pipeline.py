"""The steps of ClustAssess in order, and ours on the number of components."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, tee
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering.community import Method
from .._core.matrices import Matrix, to_dense
from .._core.messages import counted
from .._expression.pca import are_ordered
from .._expression.ranking import N_GENES
from .._graphs.build import GraphKind, GraphRecipe, components_by_k, count_components
from .._graphs.search import Neighbors, SearchSettings, find_neighbors
from .._runs.threads import Threads
from .comparisons import (
    ECC_PRECISION,
    OWN,
    ROUGH_PRECISION,
    Setting,
    Trial,
    Trials,
    Variant,
    algorithm_tables,
    algorithm_variants,
    describe_trials,
    enough_neighbors,
    graph_variants,
    incremental_table,
    mean_ecc,
    neighbors_name,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    setting_name,
    stable_ks,
)
from .ensemble import Consensus, Ensemble, Sweep, summarise
from .resolutions import match_resolution

CONNECTIVITY_NEIGHBORS = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)
PIPELINE_NEIGHBORS = (10, 15, 20, 30)
PIPELINE_KINDS: tuple[GraphKind, ...] = ("umap", "snn")
SHARES_OF_COMPONENTS = (1 / 3, 2 / 3, 5 / 3)

# One stray edge between two cell types can stop "auto" from pruning, and leave each cell hundreds of edges.
_SEURATS_PRUNE = 1 / 15

_YOURS = "your setting"
_ONLY_ONE = "the only one that was tried"

Embedded: TypeAlias = Iterable[tuple[Setting, Matrix]]  # settings, and the coordinates that each gives


class GeneSets(NamedTuple):
    """The sets of genes to try."""

    sizes: dict[str, list[int]]  # of each set that can be chosen
    besides: Callable[
        [int], dict[str, list[int]]
    ]  # the sets that are only compared with a choice of this size
    embed: Callable[[dict[str, list[int]]], Embedded]  # takes sets and their sizes
    n_users_genes: int  # 0 if it is not known


@dataclass
class Pipeline:
    """The settings so far, and the records of the steps.

    Each `_compare` step tries alternatives to these settings and records them, but changes none.
    `choose_source` and `choose_clustering` go on with each step's winner. `test_clusters` never does.
    """

    trials: Trials
    gene_sets: GeneSets | None  # None skips the step on genes
    graph_sizes: Sequence[int]  # if empty, the steps on the graph are skipped
    graph_kinds: Sequence[GraphKind]
    embedding: str  # the name of the points
    points: Matrix | None
    n_pcs: int | None  # how many columns of any coordinates are used; None for all
    all_components: Matrix | None  # the points and any further columns; None skips the step on components
    search: SearchSettings
    recipe: GraphRecipe
    adjacency: sparse.csr_matrix | None
    follows_recipe: bool  # or else the stored graph is of a kind that we do not build
    skipped: dict[str, str]  # the reason for each step that is not done

    # These are set if the genes, or the graph, were chosen.
    genes: Setting | None = None
    neighbors: Neighbors | None = None
    prune: float | None = None

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    choices: list[dict[str, Any]] = field(default_factory=list)
    tried: list[tuple[str, str, bool, Ensemble]] = field(default_factory=list)  # step, setting, is chosen

    # What the last step ends with. The consensus stands for the whole pipeline.
    method: Method = field(init=False)
    ensemble: Ensemble = field(init=False)
    sweep: Sweep = field(init=False)
    stable_ks: list[int] = field(init=False)
    resolution: float = field(init=False)
    consensus: Consensus = field(init=False)

    @property
    def summary(self) -> dict[str, Any]:
        """The chosen genes and graph, as values to store."""
        summary: dict[str, Any] = {}
        if self.genes:
            summary |= {"feature_set": self.genes["feature_set"], "n_features": self.genes["step"]}
        if self.neighbors is not None:
            summary |= {"n_neighbors": self.recipe.n_neighbors, "kind": self.recipe.kind}
        if self.prune is not None:
            summary["prune"] = self.prune
        return summary

    def choose_source(self, *, varies_components: bool = False) -> None:
        """Choose the genes and then the graph, as far as the data allows."""
        sizes, kinds = self.graph_sizes, self.graph_kinds
        if sizes:  # the genes get the graph that is most like the user's, among those that will be tried
            closest_size = min(sizes, key=lambda size: abs(size - self.recipe.n_neighbors))
            self.recipe = _recipe(closest_size, self.recipe.kind if self.recipe.kind in kinds else kinds[0])
        if self.gene_sets:
            self.genes, self.all_components = self._compare_genes(self.gene_sets)
            self.points = _leading(self.all_components, self.n_pcs)
        if varies_components:
            self._compare_components()
        if sizes:
            recipes = [_recipe(size, kind) for kind in kinds for size in sizes]
            self._adopt_graph(*self._compare_graphs(recipes))

    def choose_clustering(self, methods: Mapping[str, Method]) -> None:
        """Choose the algorithm, and then the middle stable number of clusters."""
        self.method = self._compare_algorithms(methods)
        ks = self._compare_resolutions()
        self.resolution = float(_resolutions_giving(self.sweep, ks[0])[0])
        self.consensus = self.sweep.by_k[ks[0]]
        if ks[0] not in self.stable_ks:
            reason = "the commonest, since none is stable"
        elif ks[1:2] and ks[1] in self.stable_ks:
            reason = "the middle one of the stable numbers"
        else:
            reason = "the only stable number"
        ecc = self._ecc_by_k(ks)
        self._record("resolution", list(ecc), ecc, reason)

    def test_clusters(
        self, codes: np.ndarray, recorded_resolution: float | None, methods: Mapping[str, Method]
    ) -> None:
        """Find the resolution that gives the user's clusters, and change one setting at a time."""
        trials, recipe = self.trials, self.recipe
        if self.adjacency is None:
            self.adjacency = self._graph_of(self.points)
        unit = trials.method.resolution_unit(self.adjacency)
        with trials.open(self.adjacency, trials.method) as ensemble:
            match = match_resolution(ensemble, codes, recorded_resolution, unit, trials.seeds[0])
        self.resolution = match.resolution
        trials.centre_on(self.resolution, self.adjacency)

        if self.gene_sets:
            baseline = {"feature_set": OWN, "step": self.gene_sets.n_users_genes}
            self._compare_genes(self.gene_sets, baseline)
        self._compare_components(self.adjacency)
        if self.graph_sizes:
            users_kind = recipe.kind if self.follows_recipe else OWN
            baseline = {"embedding": self.embedding, "kind": users_kind, "n_neighbors": recipe.n_neighbors}
            recipes = [replace(recipe, n_neighbors=size) for size in self.graph_sizes]
            recipes = [resized for resized in recipes if resized != recipe]
            recipes += [_recipe(recipe.n_neighbors, kind) for kind in self.graph_kinds if kind != users_kind]
            self._compare_graphs(recipes, baseline)
        self.method = self._compare_algorithms(methods, baseline={"algorithm": next(iter(methods))})

        ks = self._compare_resolutions(baseline=self.resolution)
        runs = self.sweep.tables["runs"]
        self.consensus = self.ensemble.consensus(runs[runs["resolution"] == self.resolution])
        ecc = {f"resolution {self.resolution:g}": self.consensus.statistics["ecc_mean"]}
        ecc |= self._ecc_by_k(k for k in ks if k != self.consensus.k)
        self._record("resolution", list(ecc), ecc, "the closest to your clusters")

    def _compare_genes(self, sets: GeneSets, baseline: Setting | None = None) -> tuple[Setting, Matrix]:
        """Try each set of genes at each size. Return the winner and its coordinates."""
        embedded, candidates = tee(sets.embed(sets.sizes))
        trials = self._try_genes(embedded, sets.sizes, baseline, can_win=not baseline)
        ranking = rank_genes(**_gene_tables(trials))
        if baseline:
            winner, points = baseline, self.points
        else:
            winner, points = next(pair for pair in candidates if setting_name(pair[0]) == ranking[0])
        if len(sets.sizes.get(winner["feature_set"], ())) > 1:
            reason = "the steadiest of the more consistent sizes, or the smaller in a tie"
        else:
            reason = _why_first_or_beaten(winner["feature_set"], list(sets.sizes))

        besides = sets.besides(winner["step"] or N_GENES)
        trials += self._try_genes(sets.embed(besides), besides, None, can_win=False)
        self.tables |= _gene_tables(trials)
        self._decide("genes", trials, self.tables["by_step"], ranking, baseline, reason)
        return winner, points

    def _compare_components(self, users_graph: sparse.csr_matrix | None = None) -> None:
        """Try fewer and more of the leading columns. The number in use always stays."""
        if self.points is None or self.all_components is None:
            return
        n_pcs, n_available = self.points.shape[1], self.all_components.shape[1]
        counts = {min(round(share * n_pcs), n_available) for share in SHARES_OF_COMPONENTS} - {0, 1, n_pcs}
        if not counts:
            self.skipped["components"] = "there are too few"
            return
        if not are_ordered(to_dense(self.points)):
            self.skipped["components"] = "the columns of the coordinates are in no order of importance"
            return

        in_use = {"n_pcs": n_pcs}
        graph = self._graph_of(self.points) if users_graph is None else users_graph
        others = (
            Variant({"n_pcs": n}, self._graph_of(_leading(self.all_components, n))) for n in sorted(counts)
        )
        trials = self._try([Variant(in_use, graph)], 1, "Components", can_win=users_graph is None)
        trials += self._try(others, len(counts), "Components", can_win=False)
        table = self.tables["by_components"] = describe_trials(trials)[0].drop(columns="column")
        reason = "kept, since the others are only compared" if users_graph is None else _YOURS
        self._decide("components", trials, table, [setting_name(in_use)], None, reason)

    def _compare_graphs(
        self, recipes: Sequence[GraphRecipe], baseline: Setting | None = None
    ) -> tuple[GraphRecipe, Neighbors]:
        """Count the pieces of the graph, and then try the recipes. Return the winner, and the one search."""
        sizes = sorted({*self.graph_sizes, self.recipe.n_neighbors})
        neighbors = find_neighbors(self.points, sizes[-1], self.search, self.trials.runner.threads)

        ks = sorted({*sizes, *(size for size in CONNECTIVITY_NEIGHBORS if size < sizes[-1])})
        place = {"embedding": self.embedding, "seed": self.trials.seeds[0], "n_neighbors": ks}
        self.tables["components"] = pd.DataFrame(place | {"n_components": components_by_k(neighbors, ks)})
        enough = enough_neighbors(self.tables["components"])
        ranking = [neighbors_name(size) for size in ks if size >= enough]
        if baseline:
            ranking.insert(0, neighbors_name(baseline["n_neighbors"]))
        reason = _YOURS if baseline else "the next size joins no more pieces of the graph"
        self._record("connectivity", ranking, {}, reason)

        variants = graph_variants(self.embedding, neighbors, recipes)
        trials = self._try(
            variants, len(recipes), f"Graphs of {self.embedding}", baseline, can_win=not baseline
        )
        by_graph, _, _ = describe_trials(trials)
        self.tables["by_graph"] = by_graph.drop(columns="column")
        ranking = rank_graphs(by_graph[by_graph["n_neighbors"] >= enough])
        reason = "of the most consistent, the one whose cells differ least" if ranking[1:] else _ONLY_ONE
        winner = self._decide("graph", trials, by_graph, ranking, baseline, reason)
        recipe = self.recipe if baseline else _recipe(winner["n_neighbors"], winner["kind"])
        return recipe, neighbors

    def _compare_algorithms(self, methods: Mapping[str, Method], baseline: Setting | None = None) -> Method:
        """Try each algorithm, and return the winner. The first is the one that earlier steps have used."""
        trials = self._try(
            algorithm_variants(self.adjacency, methods), len(methods), "Algorithms", can_win=not baseline
        )
        tables, _ = algorithm_tables(trials)
        self.tables["agreement"] = tables.pop("agreement")
        self.tables |= {f"algorithm_{name}": table for name, table in tables.items()}
        by_resolution = tables["by_resolution"]
        ranking = rank_algorithms(by_resolution)
        reason = _why_first_or_beaten(ranking[0], [setting_name(trial.setting) for trial in trials])
        winner = self._decide("algorithm", trials, by_resolution, ranking, baseline, reason)
        return methods[winner["algorithm"]]

    def _compare_resolutions(self, baseline: float | None = None) -> list[int]:
        """Sweep the resolutions, and rank the numbers of clusters.

        The resolutions that the result will rest on get all seeds, until those no longer change.
        """
        seeds = self.trials.seeds
        with self.trials.open(self.adjacency, self.method) as self.ensemble:
            each = [self.trials.run_seeds(self.ensemble, [resolution]) for resolution in self.trials.sweep]
            runs = pd.concat(each, ignore_index=True)
            while True:
                sweep = summarise(self.ensemble, runs)
                stable = stable_ks(sweep.tables["by_k"], sweep.tables["resolution_k"], len(seeds))
                ks = _rank_ks(sweep, stable)
                needed = _resolutions_giving(sweep, ks[0]) if baseline is None else [baseline]
                completed = runs.merge(self.ensemble.run(needed, seeds), "outer")
                if len(completed) == len(runs):
                    break
                runs = completed
        self.sweep = sweep
        self.stable_ks = stable
        self.tables |= sweep.tables | sweep.tree()
        self.tables["by_k"]["stable"] = self.tables["by_k"]["k"].isin(stable)
        return ks

    def _adopt_graph(self, recipe: GraphRecipe, neighbors: Neighbors) -> None:
        """Build the graph, and keep a recipe with which `pp.graph` gives it again."""
        self.adjacency, prune = recipe.build(neighbors)
        self.prune = None if prune is None else max(prune, recipe.min_prune)  # both give the same graph
        self.neighbors = neighbors.nearest(recipe.n_neighbors)
        is_as_connected = count_components(self.adjacency) == count_components(self.neighbors.matrix())
        stored_prune = "auto" if self.prune is None or is_as_connected else self.prune
        self.recipe = GraphRecipe(recipe.n_neighbors, recipe.kind, stored_prune)

    def _graph_of(self, points: Matrix) -> sparse.csr_matrix:
        return build_graph(points, self.recipe, self.search, self.trials.runner.threads)

    def _try_genes(
        self, embedded: Embedded, sizes: Mapping[str, list[int]], baseline: Setting | None, *, can_win: bool
    ) -> list[Trial]:
        variants = (
            Variant(genes, self._graph_of(_leading(points, self.n_pcs))) for genes, points in embedded
        )
        return self._try(variants, sum(map(len, sizes.values())), "Sets of genes", baseline, can_win=can_win)

    def _try(
        self,
        variants: Iterable[Variant],
        total: int,
        description: str,
        baseline: Setting | None = None,
        *,
        can_win: bool,
    ) -> list[Trial]:
        """Cluster the variants. A baseline is the present graph, and comes first."""
        first = [Variant(baseline, self.adjacency)] if baseline else []
        precision = ECC_PRECISION if can_win else ROUGH_PRECISION
        return list(self.trials.run(chain(first, variants), len(first) + total, description, precision))

    def _decide(
        self,
        step: str,
        trials: Sequence[Trial],
        table: pd.DataFrame,
        ranking: list[str],
        baseline: Setting | None,
        reason: str,
    ) -> Setting:
        """Record a step's trials, and return the winner. A baseline always wins."""
        if baseline:
            ranking, reason = [setting_name(baseline), *ranking], _YOURS
        self._record(step, ranking, mean_ecc(table).to_dict(), reason)
        for setting, ensemble, _ in trials:
            name = setting_name(setting)
            self.tried.append((step, name, name == ranking[0], ensemble))
        return next(trial.setting for trial in trials if setting_name(trial.setting) == ranking[0])

    def _record(self, step: str, ranking: Sequence[str], ecc: Mapping[str, float], reason: str) -> None:
        """Add a row to `choices`: the first setting of the ranking, and the next other one."""
        winner = ranking[0]
        runner_up = next((name for name in ranking if name != winner), "")
        row = {"step": step, "setting": winner, "ecc": ecc.get(winner, np.nan)}
        row |= {"runner_up": runner_up, "runner_up_ecc": ecc.get(runner_up, np.nan), "reason": reason}
        self.choices.append(row)

    def _ecc_by_k(self, ks: Iterable[int]) -> dict[str, float]:
        return {counted(k, "cluster"): self.sweep.by_k[k].statistics["ecc_mean"] for k in ks}


def build_graph(
    points: Matrix, recipe: GraphRecipe, search: SearchSettings, threads: Threads
) -> sparse.csr_matrix:
    return recipe.build(find_neighbors(points, recipe.n_neighbors, search, threads)).adjacency


def _leading(points: Matrix, n_columns: int | None) -> Matrix:
    return points if n_columns is None else np.ascontiguousarray(to_dense(points[:, :n_columns]))


def _why_first_or_beaten(winner: str, tried: Sequence[str]) -> str:
    if len(tried) == 1:
        return _ONLY_ONE
    return "no other is clearly more consistent" if winner == tried[0] else "clearly more consistent"


def _gene_tables(trials: Sequence[Trial]) -> dict[str, pd.DataFrame]:
    by_step, _, consensuses = describe_trials(trials)
    return {"by_step": by_step.drop(columns="column"), "incremental": incremental_table(by_step, consensuses)}


def _recipe(n_neighbors: int, kind: GraphKind) -> GraphRecipe:
    return GraphRecipe(n_neighbors, kind, min_prune=_SEURATS_PRUNE)


def _rank_ks(sweep: Sweep, stable: Sequence[int]) -> list[int]:
    """Put the stable numbers of clusters first, from the middle, and then the others, from the commonest."""
    stable = [k for k in stable if k > 1] or stable
    from_middle = sorted(stable, key=lambda k: abs(stable.index(k) - (len(stable) - 1) / 2))
    frequency = sweep.tables["resolution_k"].groupby("k")["frequency"].sum()
    return [*from_middle, *frequency.drop(stable).sort_values(ascending=False, kind="stable").index]


def _resolutions_giving(sweep: Sweep, k: int) -> list[float]:
    """List the resolutions that gave k clusters, from the one that did so most often."""
    rows = sweep.tables["resolution_k"].query(f"k == {k}")
    return rows.sort_values("frequency", ascending=False, kind="stable")["resolution"].tolist()
