"""Settings side by side: the trials of genes, graphs and algorithms, their names, and their ranking."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from .._core.messages import progress_bar
from .._expression.ranking import BUILT_IN_SETS
from .._graphs.build import GraphRecipe
from .._graphs.search import Neighbors
from .._runs.runner import Runner
from ..metrics._element_centric import ecs
from .ensemble import Consensus, Ensemble, choose_resolutions, summarise

OWN = "your own"  # the set of genes, or the kind of graph, where it is the user's and none of ours

COMPARISON_RESOLUTIONS = (0.3, 0.6, 1.0)
PIPELINE_RESOLUTIONS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0)
ECC_PRECISION = 0.02  # how close a setting's mean ECC comes to that of all seeds
CLEARLY_HIGHER = 2 * ECC_PRECISION  # more than the errors of two estimates
ROUGH_PRECISION = 0.04  # for a setting that cannot be chosen
STABLE_ECC = 0.9
STABLE_RUNS, STABLE_SEEDS = 30, 100  # ClustAssess asks for so many runs, of so many seeds a resolution

# With fewer seeds, a rarer partition too often goes unseen. That matters less in a mean of several ECCs.
_FIRST_SEEDS, _FIRST_SEEDS_OF_SEVERAL = 10, 8
_MORE_SEEDS = 4
_STANDARD_ERRORS = 3.3  # fit within the precision
_ALGORITHMS = {"leiden": "Leiden", "louvain": "Louvain", "louvain_refined": "refined Louvain", "slm": "SLM"}

Setting: TypeAlias = dict[str, Any]  # the columns that name it in a table


class Variant(NamedTuple):
    """A setting, and what to cluster for it. Without a `method`, it gets that of the trials."""

    setting: Setting
    adjacency: sparse.csr_matrix
    method: Method | None = None
    openings: Openings | None = None


class Trial(NamedTuple):
    """A setting and its runs. The ensemble may hold more."""

    setting: Setting
    ensemble: Ensemble
    runs: pd.DataFrame


class Trials:
    """Clusters every setting at the same `resolutions`. The first graph scales the default ones.

    With `saves_runs`, equal graphs share their runs, and seeds are added only while the ECC is in doubt.
    For `survival`, each setting also gets one run at every resolution of the `reach`.
    """

    def __init__(
        self,
        resolutions: list[float] | None,
        seeds: Sequence[int],
        method: Method,
        runner: Runner,
        *,
        ecs_threshold: float = 1.0,
        saves_runs: bool = False,
        survival: bool = False,
    ) -> None:
        self.resolutions = resolutions or []
        self.sweep = resolutions or []  # the resolutions of a pipeline's last step
        self.seeds = seeds
        self.method = method
        self.runner = runner
        self._ecs_threshold = checks.proportion("ecs_threshold", ecs_threshold)
        self._saves_runs = saves_runs
        self._survival = survival
        self._ensembles: dict[tuple[str, Method], Ensemble] = {}

    @property
    def reach(self) -> list[float]:
        """The sweep, and one resolution beyond: a denser graph needs it for fine clusters."""
        return [*self.sweep, 1.5 * self.sweep[-1]]

    def run(
        self, variants: Iterable[Variant], total: int, description: str, precision: float = ECC_PRECISION
    ) -> Iterator[Trial]:
        """Cluster the variants in turn, so that only one of their graphs need be in memory."""
        with progress_bar(description, total, show=self.runner.threads.progress) as bar:
            for setting, adjacency, method, openings in variants:
                self._scale_defaults(adjacency)
                with self.open(adjacency, method or self.method, openings) as ensemble:
                    if self._survival:
                        ensemble.run(self.reach, self.seeds[:1])
                    runs = self.run_seeds(ensemble, self.resolutions, precision)
                yield Trial(setting, ensemble, runs)
                bar.update()

    def open(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> AbstractContextManager[Ensemble]:
        """Provide the ensemble of a graph, with the runs that were saved for it."""
        ensemble = Ensemble(self.runner.threads, self._ecs_threshold)
        if self._saves_runs:
            graph = digest(adjacency.indptr, adjacency.indices, adjacency.data)
            ensemble = self._ensembles.setdefault((graph, method), ensemble)
        return ensemble.open(adjacency, method, self.runner, openings=openings)

    def run_seeds(
        self, ensemble: Ensemble, resolutions: Sequence[float], precision: float = ECC_PRECISION
    ) -> pd.DataFrame:
        """Run all seeds, or with `saves_runs` enough for a precise mean ECC of these resolutions.

        Further seeds go to the resolution that is most in doubt.
        """
        if not self._saves_runs:
            return ensemble.run(resolutions, self.seeds)

        def error_of(runs: pd.DataFrame) -> float:
            share_left = 1 - len(runs) / len(self.seeds)
            return ensemble.ecc_error(runs) * np.sqrt(share_left) if share_left else 0.0

        n_first = _FIRST_SEEDS if len(resolutions) == 1 else _FIRST_SEEDS_OF_SEVERAL
        runs = dict(list(ensemble.run(resolutions, self.seeds[:n_first]).groupby("resolution")))
        errors = pd.Series({resolution: error_of(runs[resolution]) for resolution in runs})
        while _STANDARD_ERRORS * np.linalg.norm(errors) / len(errors) > precision:
            in_doubt = errors.idxmax()
            runs[in_doubt] = ensemble.run([in_doubt], self.seeds[: len(runs[in_doubt]) + _MORE_SEEDS])
            errors[in_doubt] = error_of(runs[in_doubt])
        return pd.concat(runs.values(), ignore_index=True)

    def centre_on(self, resolution: float, adjacency: sparse.csr_matrix) -> None:
        """Compare the settings at the user's resolution, and add that to the sweep."""
        self._scale_defaults(adjacency)
        self.resolutions = [resolution]
        self.sweep = sorted({*self.sweep, resolution})

    def _scale_defaults(self, adjacency: sparse.csr_matrix) -> None:
        if not self.resolutions:
            self.resolutions = choose_resolutions(None, self.method, adjacency, COMPARISON_RESOLUTIONS)
            self.sweep = choose_resolutions(None, self.method, adjacency, PIPELINE_RESOLUTIONS)


def graph_variants(embedding: str, neighbors: Neighbors, recipes: Iterable[GraphRecipe]) -> Iterator[Variant]:
    for recipe in recipes:
        setting = {"embedding": embedding, "kind": recipe.kind, "n_neighbors": recipe.n_neighbors}
        yield Variant(setting, recipe.build(neighbors).adjacency)


def algorithm_variants(adjacency: sparse.csr_matrix, methods: Mapping[str, Method]) -> Iterator[Variant]:
    openings = Openings()
    for name, method in methods.items():
        yield Variant({"algorithm": name}, adjacency, method, openings)


def describe_trials(trials: Iterable[Trial]) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Consensus]]:
    """Return a row for each setting and resolution, all runs, and the consensus for each row's `column`."""
    rows, all_runs, consensuses = [], [], {}
    for setting, ensemble, runs in trials:
        all_runs.append(_with_setting(runs, setting))
        for resolution, consensus in ensemble.group(runs, "resolution").items():
            column = column_name(*setting.values(), resolution)
            scores = {"resolution": resolution, "k": consensus.k, **consensus.statistics}
            rows.append(setting | scores | {"column": column})
            consensuses[column] = consensus
    return pd.DataFrame(rows), pd.concat(all_runs), consensuses


def incremental_table(by_step: pd.DataFrame, consensuses: Mapping[str, Consensus]) -> pd.DataFrame:
    """Compare the clusters at each size of a set of genes with those at the size before."""
    rows = {}
    for _, sizes in by_step.groupby(["feature_set", "resolution"], sort=False):
        for smaller, larger in pairwise(sizes.itertuples()):
            scores = ecs(consensuses[smaller.column].labels, consensuses[larger.column].labels)
            place = larger.feature_set, smaller.step, larger.step, larger.resolution
            rows[larger.Index] = [*place, *describe_scores(scores, "ecs").values()]
    columns = ["feature_set", "previous_step", "step", "resolution", *score_columns("ecs")]
    return pd.DataFrame([rows[index] for index in sorted(rows)], columns=columns)


def algorithm_tables(trials: Iterable[Trial]) -> tuple[dict[str, pd.DataFrame], dict[str, Consensus]]:
    """Stack the algorithms' sweeps, and compare their representatives wherever two give the same k.

    Also return the consensus of each algorithm and k, in the order of the table `by_k`.
    """
    sweeps = {setting["algorithm"]: summarise(ensemble, runs) for setting, ensemble, runs in trials}
    tables = {}
    for table in next(iter(sweeps.values())).tables:
        parts = [_with_setting(sweep.tables[table], {"algorithm": name}) for name, sweep in sweeps.items()]
        tables[table] = pd.concat(parts)
    agreement = [
        (k, a, b, ecs(sweeps[a].by_k[k].labels, sweeps[b].by_k[k].labels).mean())
        for a, b in combinations(sweeps, 2)
        for k in sorted(sweeps[a].by_k.keys() & sweeps[b].by_k.keys())
    ]
    tables["agreement"] = pd.DataFrame(agreement, columns=["k", "a", "b", "ecs"])
    consensuses = {column_name(name, k): sweep.by_k[k] for name, sweep in sweeps.items() for k in sweep.by_k}
    return tables, consensuses


def setting_name(setting: Mapping[Any, Any]) -> str:
    """Name a setting by the columns of its step."""
    if "feature_set" in setting:
        return genes_name(setting["feature_set"], f"{setting['step']:,}")
    if "n_pcs" in setting:
        return f"{setting['n_pcs']} components"
    if "algorithm" in setting:
        return _ALGORITHMS.get(setting["algorithm"], setting["algorithm"])
    if setting["kind"] == OWN:
        return f"{OWN} graph"
    return f"{neighbors_name(setting['n_neighbors'])} ({setting['kind']})"


def genes_name(feature_set: str, size: str) -> str:
    """Name the top of a set of genes. The user's own may have the size "0", for unknown."""
    if feature_set == OWN:
        return f"{OWN} genes" if size == "0" else f"{OWN} {size} genes"
    if feature_set in BUILT_IN_SETS:
        return f"{size} {feature_set} genes"
    return f'{size} genes of "{feature_set}"'


def neighbors_name(n_neighbors: int) -> str:
    return f"{n_neighbors} neighbours"


def with_names(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column `setting` to a step's table. Embeddings are named if there are several."""
    names = pd.Series([setting_name(row) for row in table.to_dict("records")], table.index, dtype=object)
    if "embedding" in table and table["embedding"].nunique() > 1:
        names += " in " + table["embedding"].astype(object)
    return table.assign(setting=names)


def column_name(*parts: Any) -> str:
    """Join parts into a name that can be saved, whatever they contain."""
    return "_".join(quote(str(part), safe=" +-()") for part in parts)


def named_methods(methods: Sequence[Method]) -> dict[str, Method]:
    """Name each algorithm, numbering functions that share a name."""
    names = [method.name for method in methods]
    return {
        method.name if names.count(method.name) == 1 else f"{method.name} {position}": method
        for position, method in enumerate(methods)
    }


def mean_ecc(table: pd.DataFrame) -> pd.Series:
    """Average each setting's ECC over the resolutions."""
    return with_names(table).groupby("setting", sort=False)["ecc_mean"].mean()


def rank_genes(by_step: pd.DataFrame, incremental: pd.DataFrame) -> list[str]:
    """Rank the sizes of each set as ClustAssess does, and then the sets by their best sizes."""
    table = _scored(by_step.merge(incremental, "left", ["feature_set", "step", "resolution"]))
    by_set = [_rank_sizes(rows) for _, rows in table.groupby("feature_set", sort=False)]
    by_best_size = {sizes[0]: sizes for sizes in by_set}
    return [size for best in _first_unless_beaten(table, list(by_best_size)) for size in by_best_size[best]]


def rank_graphs(by_graph: pd.DataFrame) -> list[str]:
    """Prefer graphs in the top quarter for median ECC, and of those the one whose cells differ least."""
    graphs = _scored(by_graph).groupby("setting", sort=False).mean(numeric_only=True)
    graphs = graphs.assign(spread=graphs["ecc_q75"] - graphs["ecc_q25"], mean=graphs["ecc_mean"])
    graphs = graphs.sort_values("mean", ascending=False, kind="stable")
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
    """List the numbers of clusters with a high ECC that are found often enough, had 100 seeds been run."""
    n_runs = (resolution_k.groupby("k")["frequency"].sum() * max(n_seeds, STABLE_SEEDS)).round()
    is_frequent = by_k["k"].map(n_runs) >= STABLE_RUNS
    return by_k["k"][is_frequent & (by_k["ecc_mean"] >= STABLE_ECC)].tolist()


def _with_setting(table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    return table.assign(**setting)[[*setting, *table.columns]]


def _rank_sizes(rows: pd.DataFrame) -> list[str]:
    """Prefer sizes in the upper half for both ECC and ECS, then the steadiest, and then the smallest."""
    ecs = rows.groupby("resolution")["ecs_median"].bfill().fillna(0)  # the smallest size takes the next one's
    by_size = rows.assign(ecs=ecs, total=rows["ecc_median"] + ecs).groupby("setting", sort=False)
    sizes = by_size[["ecc_median", "ecs"]].median().assign(mean=by_size["ecc_mean"].mean())
    sizes["spread"] = by_size["total"].quantile(0.75) - by_size["total"].quantile(0.25)
    half = len(sizes) // 2 + 1
    has_high_ecc = sizes.index.isin(sizes.nlargest(half, "ecc_median", keep="all").index)
    has_high_ecs = sizes.index.isin(sizes.nlargest(half, "ecs", keep="all").index)
    return _by_spread(sizes, has_high_ecc & has_high_ecs)


def _scored(table: pd.DataFrame) -> pd.DataFrame:
    """Name the settings. A single cluster is consistent for no good reason, and scores 0."""
    scores = table.filter(regex="^ec[cs]_").astype(float).mul(table["k"] > 1, axis=0)
    return with_names(table.assign(**scores))


def _by_spread(settings: pd.DataFrame, is_eligible: Sequence[bool]) -> list[str]:
    """Put the eligible ones first, by their spread. In a tie they keep their order. The rest go by ECC."""
    eligible = settings["spread"][is_eligible].round(6).sort_values(kind="stable").index
    rest = settings["mean"].drop(eligible).sort_values(ascending=False, kind="stable").index
    return [*eligible, *rest]


def _first_unless_beaten(table: pd.DataFrame, settings: list[str]) -> list[str]:
    ecc = table.groupby("setting")["ecc_mean"].mean()[settings]
    ecc.iloc[0] += CLEARLY_HIGHER
    return ecc.sort_values(ascending=False, kind="stable").index.tolist()
