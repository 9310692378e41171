"""The summary and the methods of each step of ClustAssess, when it is run alone.

Each names what the pipeline would choose. The first sentence of a summary is its headline.
"""

import json
import statistics
from collections.abc import Iterator

import pandas as pd

from .._core.messages import counted, spelled
from .._stability.comparisons import (
    STABLE_ECC,
    STABLE_RUNS,
    STABLE_SEEDS,
    enough_neighbors,
    mean_ecc,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    stable_ks,
    with_names,
)
from . import papers
from .entry import Entry
from .methods import ECC, algorithm, algorithms, each_count, graph_of, quoted, resolutions, stored_graph
from .vocabulary import cluster_names

NOT_THE_TRUEST = "The most consistent settings are not thereby the truest."

_ECC_SCALE = "The ECC is the consistency across seeds: 1 if every seed gives the same clusters."
_ONE_SEED = "One seed cannot show how consistent the clusters are. Raise `n_seeds`."


def feature_stability_summary(entry: Entry) -> Iterator[str]:
    yield from _ranking_summary(entry["by_step"], _gene_ranking(entry))
    for column in json.loads(entry["fields"]).get("var", []):
        yield f'To go on with those genes, pass mask_var="{column}" to sc.pp.pca.'


def feature_stability_methods(entry: Entry) -> Iterator[str]:
    params = entry.params
    sets = f"Sets of {each_count(entry['by_step']['step'], 'gene')} ({quoted(params['feature_sets'])})"
    if params["embedding"] == "pca":
        coordinates = counted(params["n_pcs"], "principal component")
    else:
        coordinates = f'coordinates by the function "{params["embedding"]}"'
    yield f"{sets} were each reduced to {coordinates} and {graph_of(params['kind'], params['n_neighbors'])}."
    yield f"They were compared by {_consistency(entry)}."
    yield from _ranking_methods(entry["by_step"], _gene_ranking(entry))


def knn_connectivity_summary(entry: Entry) -> Iterator[str]:
    for embedding, rows in entry["components"].groupby("embedding", sort=False):
        enough = enough_neighbors(rows)
        pieces = counted(round(rows["n_components"][rows["n_neighbors"] == enough].median()), "piece")
        yield f"Take at least {counted(enough, 'neighbour')} in {embedding}. The graph is then in {pieces}."
    yield "Each piece that is not joined to the others has to be a cluster of its own."


def knn_connectivity_methods(entry: Entry) -> Iterator[str]:
    by_embedding = entry["components"].groupby("embedding", sort=False)
    enough = [f'{counted(enough_neighbors(rows), "neighbour")} in "{name}"' for name, rows in by_embedding]
    yield f"Connected components were counted in graphs {_neighbors(entry)} ({papers.CLUSTASSESS.short})."
    yield f"Their number levelled off at {spelled(enough)}."


def graph_stability_summary(entry: Entry) -> Iterator[str]:
    yield from _ranking_summary(entry["by_graph"], rank_graphs(entry["by_graph"]))
    yield "ccv.pp.graph builds a graph of any kind and number of neighbours."


def graph_stability_methods(entry: Entry) -> Iterator[str]:
    kinds = ", ".join(entry.params["kinds"])
    yield f"Graphs ({kinds}) {_neighbors(entry)}, were compared by {_consistency(entry)}."
    yield from _ranking_methods(entry["by_graph"], rank_graphs(entry["by_graph"]))


def method_stability_summary(entry: Entry) -> Iterator[str]:
    yield from _ranking_summary(entry["by_resolution"], rank_algorithms(entry["by_resolution"]))
    if len(entry["agreement"]):
        ecs = entry["agreement"]["ecs"].mean()
        yield f"Where two algorithms find as many clusters, their mean similarity (ECS) is {ecs:.2f}."


def method_stability_methods(entry: Entry) -> Iterator[str]:
    yield (
        f"The {ECC} across {seeds(entry)} was compared between {algorithms(entry.params['algorithms'])}, "
        f"at {resolutions(entry['runs']['resolution'])} on {stored_graph(entry)}."
    )
    yield from _ranking_methods(entry["by_resolution"], rank_algorithms(entry["by_resolution"]))


def resolution_stability_summary(entry: Entry) -> Iterator[str]:
    if entry.params["n_seeds"] < 2:
        yield _ONE_SEED
        return
    resolution_k = entry["resolution_k"]
    stable = [k for k in stable_numbers(entry) if k > 1]
    if stable:
        k = statistics.median_low(stable)
        resolution = resolution_k[resolution_k["k"] == k].nlargest(1, "frequency")["resolution"].item()
        ecc = entry["by_k"].set_index("k")["ecc_mean"][k]
        subject = f"The middle one, {k}," if len(stable) > 1 else "It"
        yield f"Stable numbers of clusters: {spelled([str(k) for k in stable], len(stable))}."
        yield f"{subject} has an ECC of {ecc:.2f}, and comes most often from resolution {resolution:g}."
        yield f'ccv.get.clustering(adata, {k}, "{entry.key}") gives its labels.'
    else:
        yield "No number of clusters above one is stable across seeds."
    yield f"A number is stable if many runs give it, with an ECC of {STABLE_ECC} or more. {_ECC_SCALE}"


def resolution_stability_methods(entry: Entry) -> Iterator[str]:
    yield (
        f"The {ECC} of {algorithm(entry)} on {stored_graph(entry)} was measured across {seeds(entry)} at "
        f"{resolutions(entry['runs']['resolution'])}."
    )
    ecc = entry["by_resolution"]["ecc_mean"]
    if ecc.notna().all():
        yield f"Its mean ranged from {ecc.min():.2f} to {ecc.max():.2f}."
        yield stable_partitions(entry)


def seed_stability_summary(entry: Entry) -> Iterator[str]:
    if entry.params["n_seeds"] < 2:
        yield _ONE_SEED
        return
    clusters = entry["clusters"]
    clustering = f"{counted(len(clusters), 'cluster')} at resolution {entry.params['resolution']:g}"
    yield f"The mean ECC of the {clustering} is {entry['mean']:.2f}."
    if unstable := list(clusters["cluster"][clusters["ecc_mean"] < STABLE_ECC]):
        yield f"It is under {STABLE_ECC} in {cluster_names(unstable)}."
    yield f'{_ECC_SCALE} The labels are in obs["{entry.key}_labels"].'


def seed_stability_methods(entry: Entry) -> Iterator[str]:
    yield (
        f"Across {seeds(entry)} of {algorithm(entry)} at {resolutions(entry.params['resolution'])} on "
        f"{stored_graph(entry)}, the mean {ECC} was {entry['mean']:.2f}."
    )


def seeds(entry: Entry) -> str:
    return counted(entry.params["n_seeds"], "random seed")


def stable_numbers(entry: Entry) -> list[int]:
    """List the stable numbers of clusters of a sweep, as the result has marked them if it has."""
    by_k = entry["by_k"]
    if "stable" in by_k:
        return by_k["k"][by_k["stable"]].tolist()
    return stable_ks(by_k, entry["resolution_k"], entry.params["n_seeds"])


def stable_partitions(entry: Entry) -> str:
    """Write the sentence of the methods on the stable numbers of clusters, and the rule behind them."""
    ks, n_seeds = stable_numbers(entry), entry.params["n_seeds"]
    subject = f"Partitions into {each_count(ks, 'cluster')} were" if ks else "No partition was"
    if entry.has_earlier_rules:
        rule, share = "stable", min(STABLE_RUNS / n_seeds, 1)
    else:
        rule = f"stable by the limits of ClustAssess ({papers.CLUSTASSESS.short})"
        share = STABLE_RUNS / max(STABLE_SEEDS, n_seeds)
    return (
        f"{subject} {rule}: a mean consistency of at least {STABLE_ECC}, and shares of the seeds that add up "
        f"to at least {share:.0%} over the resolutions."
    )


def _gene_ranking(entry: Entry) -> list[str]:
    """Rank the sets of genes. If the result says what size it took, that comes first."""
    sizes = with_names(entry["by_step"]).groupby("setting")["step"].first()
    ranking = rank_genes(entry["by_step"], entry["incremental"])
    return sorted(ranking, key=lambda setting: sizes[setting] != entry.entry.get("n_features"))


def _ranking_summary(table: pd.DataFrame, ranking: list[str]) -> Iterator[str]:
    ecc = mean_ecc(table)
    if ecc.isna().all():
        yield _ONE_SEED
        return
    yield f"The preferred setting is {ranking[0]}, with a mean ECC of {ecc[ranking[0]]:.2f}."
    if len(ranking) > 1:
        yield f"The runner-up is {ranking[1]}, with {ecc[ranking[1]]:.2f}."
        lowest, highest = ecc.idxmin(), ecc.idxmax()
        yield f"The mean ECC runs from {ecc[lowest]:.2f} for {lowest} to {ecc[highest]:.2f} for {highest}."
    yield f"{_ECC_SCALE} {NOT_THE_TRUEST}"


def _ranking_methods(table: pd.DataFrame, ranking: list[str]) -> Iterator[str]:
    ecc = mean_ecc(table)
    if ecc.notna().all():
        yield (
            f"The mean consistency ranged from {ecc.min():.2f} to {ecc.max():.2f}, and was "
            f"{ecc[ranking[0]]:.2f} for the preferred setting, {ranking[0]}."
        )


def _consistency(entry: Entry) -> str:
    runs = f"{seeds(entry)} at {resolutions(entry.params['resolutions'])}"
    return f"the {ECC} of {algorithm(entry)} across {runs}"


def _neighbors(entry: Entry) -> str:
    """Say how the compared graphs were built, in words that follow "graphs"."""
    params = entry.params
    distances = f"{params['metric']} distances in {quoted(params['use_rep'])}"
    return f"with {each_count(params['n_neighbors'], 'neighbour')}, from {distances}"
