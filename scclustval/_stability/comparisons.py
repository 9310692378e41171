"""Sets of genes, graphs and algorithms side by side: their trials, and the tables of those."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering.algorithms import Openings
from .._clustering.community import Method
from .._core import checks
from .._core.digests import digest
from .._core.labels import describe_scores, score_columns
from .._core.matrices import Matrix
from .._core.messages import progress_bar
from .._expression.ranking import BUILT_IN_SETS, N_GENES
from .._graphs.build import Recipe
from .._graphs.search import Neighbors, Search, find_neighbors
from .._runs.runner import Runner
from ..metrics._element_centric import ecs
from .ensemble import Consensus, Ensemble, choose_resolutions, open_ensemble, summarise

OWN = "your own"  # the set of genes, or the kind of graph, where it is the user's and none of ours

_ALGORITHMS = {"leiden": "Leiden", "louvain": "Louvain", "louvain_refined": "refined Louvain", "slm": "SLM"}


def setting_name(setting: Mapping[Any, Any]) -> str:
    """Name a setting by the columns of its step."""
    if "feature_set" in setting:
        return genes_name(setting["feature_set"], f"{setting['step']:,}")
    if "algorithm" in setting:
        return _ALGORITHMS.get(setting["algorithm"], setting["algorithm"])
    if setting["kind"] == OWN:
        return f"{OWN} graph"
    return f"{neighbors_name(setting['n_neighbors'])} ({setting['kind']})"


def neighbors_name(n_neighbors: int) -> str:
    """Name a setting of the step on connectivity."""
    return f"{n_neighbors} neighbours"


def with_names(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column `setting` to a step's table. Embeddings are named if there are several."""
    names = pd.Series([setting_name(row) for row in table.to_dict("records")], table.index, dtype=object)
    if "embedding" in table and table["embedding"].nunique() > 1:
        names += " in " + table["embedding"].astype(object)
    return table.assign(setting=names)


def genes_name(feature_set: str, size: str) -> str:
    """Name the top of a set of genes."""
    if feature_set == OWN:
        return f"{OWN} genes" if size == "0" else f"{OWN} {size} genes"
    return (
        f"{size} {feature_set} genes" if feature_set in BUILT_IN_SETS else f'{size} genes of "{feature_set}"'
    )


COMPARISON_RESOLUTIONS = (0.3, 0.6, 1.0)
PIPELINE_RESOLUTIONS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0)
ECC_PRECISION = 0.02  # how close a setting's mean ECC comes to that of all seeds

_FIRST_SEEDS, _MORE_SEEDS = 10, 4  # with fewer at first, a rarer partition too often goes unseen
_STANDARD_ERRORS = 3.3  # fit within the precision

Setting: TypeAlias = dict[str, Any]  # the columns that name it in a table


class Trial(NamedTuple):
    """One setting, and its runs. The ensemble may hold more."""

    setting: Setting
    ensemble: Ensemble
    runs: pd.DataFrame


class Trials:
    """Every setting gets all seeds at the same resolutions. The first graph scales the default ones."""

    def __init__(
        self,
        resolutions: list[float] | None,
        seeds: Sequence[int],
        method: Method,
        runner: Runner,
        ecs_threshold: float = 1.0,
    ) -> None:
        self.resolutions, self.seeds, self.method, self.runner = resolutions or [], seeds, method, runner
        self.ecs_threshold = checks.proportion("ecs_threshold", ecs_threshold)

    @property
    def params(self) -> dict[str, Any]:
        """The settings as plain values."""
        runs = {"resolutions": self.resolutions, "n_seeds": len(self.seeds), "random_state": self.seeds[0]}
        return runs | {"ecs_threshold": self.ecs_threshold} | self.method.params

    def run(
        self,
        setting: Setting,
        adjacency: sparse.csr_matrix,
        method: Method | None = None,
        openings: Openings | None = None,
    ) -> Trial:
        """Cluster one setting's graph."""
        self._scale_to(adjacency)
        with self.open(adjacency, method or self.method, openings) as ensemble:
            return Trial(setting, ensemble, self._cluster(ensemble))

    def open(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> AbstractContextManager[Ensemble]:
        """Provide the ensemble of a graph."""
        return open_ensemble(
            adjacency, method, self.runner, ecs_threshold=self.ecs_threshold, openings=openings
        )

    def _scale_to(self, adjacency: sparse.csr_matrix) -> None:
        self.resolutions = self.resolutions or choose_resolutions(
            None, self.method, adjacency, COMPARISON_RESOLUTIONS
        )

    def _cluster(self, ensemble: Ensemble) -> pd.DataFrame:
        return ensemble.run(self.resolutions, self.seeds)


class SharedTrials(Trials):
    """The trials of a pipeline. Equal graphs share their runs, and seeds are added only while in doubt.

    For `survival`, each setting also gets one run at every resolution of the `reach`.
    """

    def __init__(
        self,
        resolutions: list[float] | None,
        seeds: Sequence[int],
        method: Method,
        runner: Runner,
        *,
        survival: bool,
    ) -> None:
        super().__init__(resolutions, seeds, method, runner)
        self.sweep, self._survival = self.resolutions, survival
        self._ensembles: dict[tuple[str, Method], Ensemble] = {}

    @property
    def reach(self) -> list[float]:
        """The resolutions of the last step, and one beyond: a denser graph needs it for fine clusters."""
        return [*self.sweep, 1.5 * self.sweep[-1]]

    def open(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> AbstractContextManager[Ensemble]:
        """Provide the ensemble of a graph, with all runs that it has had."""
        key = digest(adjacency.indptr, adjacency.indices, adjacency.data), method
        earlier = self._ensembles.setdefault(key, Ensemble(self.runner.threads))
        return open_ensemble(adjacency, method, self.runner, openings=openings, earlier=earlier)

    def centre_on(self, resolution: float, adjacency: sparse.csr_matrix) -> None:
        """Compare the settings at the user's resolution, and add that to the sweep."""
        self._scale_to(adjacency)
        self.resolutions, self.sweep = [resolution], sorted({*self.sweep, resolution})

    def settle(self, ensemble: Ensemble, resolutions: Sequence[float], n_averaged: int) -> pd.DataFrame:
        """Add seeds at each resolution until a mean of `n_averaged` such ECCs is precise enough."""
        allowed = ECC_PRECISION / _STANDARD_ERRORS * np.sqrt(n_averaged)
        settled, in_doubt, n_seeds = [], list(resolutions), _FIRST_SEEDS
        while in_doubt:
            runs, in_doubt = ensemble.run(in_doubt, self.seeds[:n_seeds]), []
            share_left = 1 - n_seeds / len(self.seeds)
            for resolution, own in runs.groupby("resolution"):
                if share_left > 0 and ensemble.ecc_error(own) * np.sqrt(share_left) > allowed:
                    in_doubt.append(resolution)
                else:
                    settled.append(own)
            n_seeds += _MORE_SEEDS
        return pd.concat(settled).sort_values(["resolution", "seed"], ignore_index=True)

    def _scale_to(self, adjacency: sparse.csr_matrix) -> None:
        super()._scale_to(adjacency)
        self.sweep = self.sweep or choose_resolutions(None, self.method, adjacency, PIPELINE_RESOLUTIONS)

    def _cluster(self, ensemble: Ensemble) -> pd.DataFrame:
        if self._survival:
            ensemble.run(self.reach, self.seeds[:1])
        return self.settle(ensemble, self.resolutions, len(self.resolutions))


Embed: TypeAlias = Callable[[str, list[int]], Iterable[Matrix]]  # a set's coordinates at each of its sizes


class Comparison(NamedTuple):
    """Tables, and a consensus under each name in their column `column`."""

    tables: dict[str, pd.DataFrame]
    consensuses: dict[str, Consensus]


def column_name(*parts: Any) -> str:
    """Join parts into a name that can be saved, whatever they contain."""
    return "_".join(quote(str(part), safe=" +-()") for part in parts)


def set_sizes(length: int, sizes: Sequence[int] | None) -> list[int]:
    """Cut the sizes to the length of a list of genes. By default, take quarters of up to 2,000."""
    sizes = sizes or [-(-min(length, N_GENES) * quarter // 4) for quarter in range(1, 5)]
    return sorted({min(size, length) for size in sizes})


def try_genes(
    sizes: Mapping[str, list[int]], embed: Embed, recipe: Recipe, search: Search, trials: Trials
) -> Iterator[Trial]:
    """Cluster each set of genes at each of its sizes."""
    threads = trials.runner.threads
    with progress_bar("Sets of genes", sum(map(len, sizes.values())), show=threads.progress) as bar:
        for name, steps in sizes.items():
            for step, points in zip(steps, embed(name, steps), strict=True):
                adjacency = recipe.build(
                    find_neighbors(points, recipe.n_neighbors, search, threads)
                ).adjacency
                yield trials.run({"feature_set": name, "step": step}, adjacency)
                bar.update()


def graph_setting(embedding: str, kind: str, n_neighbors: int) -> Setting:
    """Name a graph in a table."""
    return {"embedding": embedding, "kind": kind, "n_neighbors": n_neighbors}


def try_graphs(name: str, neighbors: Neighbors, recipes: Sequence[Recipe], trials: Trials) -> Iterator[Trial]:
    """Cluster each recipe's graph of one embedding."""
    with progress_bar(f"Graphs of {name}", len(recipes), show=trials.runner.threads.progress) as bar:
        for recipe in recipes:
            setting = graph_setting(name, recipe.kind, recipe.n_neighbors)
            yield trials.run(setting, recipe.build(neighbors).adjacency)
            bar.update()


def named_methods(methods: Sequence[Method]) -> dict[str, Method]:
    """Name each algorithm, numbering functions that share a name."""
    names = [method.name for method in methods]
    return {
        method.name if names.count(method.name) == 1 else f"{method.name} {position}": method
        for position, method in enumerate(methods)
    }


def try_algorithms(
    adjacency: sparse.csr_matrix, methods: Mapping[str, Method], trials: Trials
) -> Iterator[Trial]:
    """Cluster one graph with each method."""
    openings = Openings()
    with progress_bar("Algorithms", len(methods), show=trials.runner.threads.progress) as bar:
        for name, method in methods.items():
            yield trials.run({"algorithm": name}, adjacency, method, openings)
            bar.update()


def compare_features(trials: Iterable[Trial]) -> Comparison:
    """Describe each size of each set, and compare it with the size before."""
    by_step, _, consensuses = _by_resolution(trials)
    incremental = {}
    for _, rows in by_step.groupby(["feature_set", "resolution"], sort=False):
        for smaller, larger in pairwise(rows.itertuples()):
            scores = ecs(consensuses[smaller.column].labels, consensuses[larger.column].labels)
            place = larger.feature_set, smaller.step, larger.step, larger.resolution
            incremental[larger.Index] = [*place, *describe_scores(scores, "ecs").values()]
    columns = ["feature_set", "previous_step", "step", "resolution", *score_columns("ecs")]
    table = pd.DataFrame([incremental[row] for row in sorted(incremental)], columns=columns)
    return Comparison({"by_step": by_step, "incremental": table}, consensuses)


def compare_graphs(trials: Iterable[Trial]) -> Comparison:
    """Describe each graph."""
    by_graph, runs, consensuses = _by_resolution(trials)
    return Comparison({"runs": runs, "by_graph": by_graph}, consensuses)


def _by_resolution(trials: Iterable[Trial]) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Consensus]]:
    """Give a row for each setting and resolution, all the runs, and each row's consensus."""
    rows, all_runs, consensuses = [], [], {}
    for setting, ensemble, runs in trials:
        all_runs.append(_labelled(runs, setting))
        for resolution, found in ensemble.group(runs, "resolution").items():
            column = column_name(*setting.values(), resolution)
            rows.append(
                setting | {"resolution": resolution, "k": found.k, **found.statistics, "column": column}
            )
            consensuses[column] = found
    return pd.DataFrame(rows), pd.concat(all_runs), consensuses


def compare_methods(trials: Iterable[Trial]) -> Comparison:
    """Describe each algorithm's sweep, and compare the representatives wherever two found the same k."""
    sweeps = {setting["algorithm"]: summarise(ensemble, runs) for setting, ensemble, runs in trials}
    tables = {
        table: pd.concat(
            [_labelled(sweep.tables[table], {"algorithm": name}) for name, sweep in sweeps.items()]
        )
        for table in next(iter(sweeps.values())).tables
    }
    consensuses = {
        column_name(name, k): found for name, sweep in sweeps.items() for k, found in sweep.by_k.items()
    }
    tables["by_k"]["column"] = list(consensuses)
    agreement = [
        (k, a, b, ecs(sweeps[a].by_k[k].labels, sweeps[b].by_k[k].labels).mean())
        for a, b in combinations(sweeps, 2)
        for k in sorted(sweeps[a].by_k.keys() & sweeps[b].by_k.keys())
    ]
    tables["agreement"] = pd.DataFrame(agreement, columns=["k", "a", "b", "ecs"])
    return Comparison(tables, consensuses)


def _labelled(table: pd.DataFrame, constants: Mapping[str, Any]) -> pd.DataFrame:
    return table.assign(**constants)[[*constants, *table.columns]]


STABLE_ECC, STABLE_RUNS = 0.9, 30
CLEARLY_HIGHER = 2 * ECC_PRECISION  # more than the errors of two estimates


def mean_ecc(table: pd.DataFrame) -> pd.Series:
    """Average each setting's ECC over the resolutions."""
    return with_names(table).groupby("setting", sort=False)["ecc_mean"].mean()


def rank_genes(by_step: pd.DataFrame, incremental: pd.DataFrame) -> list[str]:
    """Rank the sizes of each set as ClustAssess does, and then the sets by their best sizes."""
    table = _scored(by_step.merge(incremental, "left", ["feature_set", "step", "resolution"]))
    by_set = {(sizes := _rank_sizes(rows))[0]: sizes for _, rows in table.groupby("feature_set", sort=False)}
    return [size for best in _first_unless_beaten(table, list(by_set)) for size in by_set[best]]


def _rank_sizes(rows: pd.DataFrame) -> list[str]:
    """Prefer sizes in the upper half for both ECC and ECS, and then the steadiest over the resolutions."""
    ecs = rows.groupby("resolution")["ecs_median"].bfill().fillna(0)  # the smallest size takes the next one's
    by_size = rows.assign(ecs=ecs, total=rows["ecc_median"] + ecs).groupby("setting", sort=False)
    sizes = by_size[["ecc_median", "ecs"]].median().assign(mean=by_size["ecc_mean"].mean())
    sizes["spread"] = by_size["total"].quantile(0.75) - by_size["total"].quantile(0.25)
    half = len(sizes) // 2 + 1
    upper = sizes.nlargest(half, ["ecc_median", "mean"]).index.intersection(
        sizes.nlargest(half, ["ecs", "mean"]).index
    )
    return _by_spread(sizes, sizes.index.isin(upper))


def rank_graphs(by_graph: pd.DataFrame) -> list[str]:
    """Prefer graphs in the top quarter for median ECC, and of those the one whose cells differ least."""
    graphs = _scored(by_graph).groupby("setting", sort=False).mean(numeric_only=True)
    graphs = graphs.assign(spread=graphs["ecc_q75"] - graphs["ecc_q25"], mean=graphs["ecc_mean"])
    return _by_spread(graphs, graphs["ecc_median"] >= graphs["ecc_median"].quantile(0.75))


def rank_algorithms(by_resolution: pd.DataFrame) -> list[str]:
    """Keep the first, unless another is clearly more consistent."""
    table = _scored(by_resolution)
    return _first_unless_beaten(table, list(table["setting"].unique()))


def enough_neighbors(components: pd.DataFrame) -> int:
    """Find the fewest neighbours at which the next size joins no more pieces of the graph."""
    counts = components.groupby("n_neighbors")["n_components"].median()
    levelled = (fewer for fewer, more in pairwise(counts.index) if counts[more] >= counts[fewer])
    return int(next(levelled, counts.index[-1]))


def stable_ks(by_k: pd.DataFrame, resolution_k: pd.DataFrame, n_seeds: int) -> list[int]:
    """List the numbers of clusters with a high ECC that are found often enough, had every seed been run."""
    n_runs = (resolution_k.groupby("k")["frequency"].sum() * n_seeds).round()
    is_frequent = by_k["k"].map(n_runs) >= min(STABLE_RUNS, n_seeds)
    return by_k["k"][is_frequent & (by_k["ecc_mean"] >= STABLE_ECC)].tolist()


def _scored(table: pd.DataFrame) -> pd.DataFrame:
    """Name the settings. A single cluster is consistent for no good reason, and scores 0."""
    scores = table.filter(regex="^ec[cs]_").astype(float).mul(table["k"] > 1, axis=0)
    return with_names(table.assign(**scores))


def _by_spread(settings: pd.DataFrame, is_eligible: Sequence[bool]) -> list[str]:
    """Put the eligible ones first, by their spread. The mean ECC settles a tie, and orders the rest."""
    keys = settings.assign(spread=settings["spread"].round(6).where(is_eligible))
    return keys.sort_values(["spread", "mean"], ascending=[True, False], kind="stable").index.tolist()


def _first_unless_beaten(table: pd.DataFrame, settings: list[str]) -> list[str]:
    ecc = table.groupby("setting")["ecc_mean"].mean()[settings]
    ecc.iloc[0] += CLEARLY_HIGHER
    return ecc.sort_values(ascending=False, kind="stable").index.tolist()
