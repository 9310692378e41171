"""Sets of genes, graphs and algorithms side by side: their trials, and the tables of those."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

import pandas as pd
from scipy import sparse

from .._clustering import Method, Openings
from .._core import Matrix, describe_scores, progress_bar, score_columns
from .._expression import N_GENES
from .._graphs import Neighbors, Recipe, Search, find_neighbors
from ..metrics import ecs
from .ensemble import Consensus
from .sweep import summarise
from .trials import Setting, Trial, Trials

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
