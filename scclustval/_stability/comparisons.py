"""The same sweep on several graphs or with several algorithms, side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd
from scipy import sparse

from .._clustering import Method, Openings
from .._core import Matrix, checks, describe_scores, progress_bar, score_columns
from .._graphs import Recipe, Search, find_neighbors
from .._runs import Runner
from ..metrics import ecs
from .ensemble import Consensus, open_ensemble
from .sweep import choose_resolutions, summarise

COMPARISON_RESOLUTIONS = (0.3, 0.6, 1.0)


class Comparison(NamedTuple):
    """Tables, and a consensus under each name in their column `column`."""

    tables: dict[str, pd.DataFrame]
    consensuses: dict[str, Consensus]
    resolutions: list[float]


@dataclass(frozen=True)
class ComparisonRuns:
    """The runs that every configuration of a comparison gets."""

    resolutions: list[float] | None  # None leaves them to `scaled_to`
    seeds: Sequence[int]
    method: Method
    runner: Runner
    ecs_threshold: float = 1.0

    def __post_init__(self) -> None:
        checks.proportion("ecs_threshold", self.ecs_threshold)

    @property
    def params(self) -> dict[str, Any]:
        """The settings as plain values, but for the resolutions, which a `Comparison` has."""
        runs = {"n_seeds": len(self.seeds), "random_state": self.seeds[0]}
        return runs | {"ecs_threshold": self.ecs_threshold} | self.method.params

    def scaled_to(self, adjacency: sparse.csr_matrix) -> "ComparisonRuns":
        """Fix the default resolutions by a graph. In a comparison the first does, for all."""
        resolutions = choose_resolutions(self.resolutions, self.method, adjacency, COMPARISON_RESOLUTIONS)
        return replace(self, resolutions=resolutions)

    def run(
        self, adjacency: sparse.csr_matrix, description: str
    ) -> tuple[pd.DataFrame, dict[float, Consensus]]:
        """Return the runs on one graph, and the consensus at each resolution."""
        with open_ensemble(
            adjacency, self.method, self.runner, ecs_threshold=self.ecs_threshold, description=description
        ) as ensemble:
            runs = ensemble.run(self.resolutions or (), self.seeds)
        return runs, ensemble.group(runs, "resolution")


def column_name(*parts: Any) -> str:
    """Join parts into a name that can be saved, whatever they contain."""
    return "_".join(quote(str(part), safe=" +-()") for part in parts)


def _row(configuration: Mapping[str, Any], consensus: Consensus) -> dict[str, Any]:
    return {
        **configuration,
        "k": consensus.k,
        **consensus.statistics,
        "column": column_name(*configuration.values()),
    }


def compare_features(
    lengths: Mapping[str, int],
    sizes: Sequence[int] | None,
    embed: Callable[[str, list[int]], Iterable[Matrix]],
    recipe: Recipe,
    search: Search,
    planned: ComparisonRuns,
) -> Comparison:
    """Cluster each feature set at each size; `embed` gives the coordinates of a set at its sizes."""
    sets = {name: _steps(length, sizes) for name, length in lengths.items()}
    threads, by_step, incremental, consensuses = planned.runner.threads, [], [], {}
    with progress_bar("Feature sets", sum(map(len, sets.values())), show=threads.progress) as bar:
        for name, steps in sets.items():
            found = {}
            for step, points in zip(steps, embed(name, steps), strict=True):
                neighbors = find_neighbors(points, recipe.n_neighbors, search, threads)
                adjacency = recipe.build(neighbors).adjacency
                planned = planned.scaled_to(adjacency)
                _, found[step] = planned.run(adjacency, f"{step} {name}")
                for resolution, consensus in found[step].items():
                    by_step.append(
                        _row({"feature_set": name, "step": step, "resolution": resolution}, consensus)
                    )
                    consensuses[by_step[-1]["column"]] = consensus
                bar.update()
            for (smaller, larger), resolution in product(pairwise(steps), planned.resolutions or ()):
                scores = ecs(found[smaller][resolution].labels, found[larger][resolution].labels)
                place = {
                    "feature_set": name,
                    "previous_step": smaller,
                    "step": larger,
                    "resolution": resolution,
                }
                incremental.append(place | describe_scores(scores, "ecs"))
    columns = ["feature_set", "previous_step", "step", "resolution", *score_columns("ecs")]
    return Comparison(
        {"by_step": pd.DataFrame(by_step), "incremental": pd.DataFrame(incremental, columns=columns)},
        consensuses,
        planned.resolutions or [],
    )


def _steps(length: int, sizes: Sequence[int] | None) -> list[int]:
    sizes = sizes or [-(-min(length, 2000) * quarter // 4) for quarter in range(1, 5)]
    return sorted({min(size, length) for size in sizes})


def compare_graphs(
    embeddings: Iterable[tuple[str, Matrix]],
    recipes: Sequence[Recipe],
    search: Search,
    planned: ComparisonRuns,
) -> Comparison:
    """Cluster each recipe's graph of each embedding, searching each embedding once."""
    threads, all_runs, by_graph, consensuses = planned.runner.threads, [], [], {}
    for name, points in embeddings:
        neighbors = find_neighbors(points, max(recipe.n_neighbors for recipe in recipes), search, threads)
        with progress_bar(f"Graphs of {name}", len(recipes), show=threads.progress) as bar:
            for recipe in recipes:
                configuration = {"embedding": name, "kind": recipe.kind, "n_neighbors": recipe.n_neighbors}
                adjacency = recipe.build(neighbors).adjacency
                planned = planned.scaled_to(adjacency)
                runs, found = planned.run(adjacency, f"{recipe.kind} {recipe.n_neighbors}")
                all_runs.append(_labelled(runs, configuration))
                for resolution, consensus in found.items():
                    by_graph.append(_row(configuration | {"resolution": resolution}, consensus))
                    consensuses[by_graph[-1]["column"]] = consensus
                bar.update()
    return Comparison(
        {"runs": pd.concat(all_runs), "by_graph": pd.DataFrame(by_graph)},
        consensuses,
        planned.resolutions or [],
    )


def compare_methods(
    adjacency: sparse.csr_matrix,
    methods: Mapping[str, Method],
    resolutions: Sequence[float],
    seeds: Sequence[int],
    runner: Runner,
    ecs_threshold: float,
) -> Comparison:
    """Sweep with each method, and compare their representatives wherever two found the same k."""
    sweeps, openings = {}, Openings()
    for name, method in methods.items():
        with open_ensemble(
            adjacency, method, runner, ecs_threshold=ecs_threshold, description=name, openings=openings
        ) as ensemble:
            sweeps[name] = summarise(ensemble, ensemble.run(resolutions, seeds))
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
    return Comparison(
        tables | {"agreement": pd.DataFrame(agreement, columns=["k", "a", "b", "ecs"])},
        consensuses,
        list(resolutions),
    )


def _labelled(table: pd.DataFrame, constants: Mapping[str, Any]) -> pd.DataFrame:
    return table.assign(**constants)[[*constants, *table.columns]]
