"""What a single step of ClustAssess found, in words. Each names what the pipeline would choose."""

from collections.abc import Iterator

import pandas as pd

from .._anndata.results import Stored
from .._core.messages import counted, spelled
from .._stability.comparisons import (
    STABLE_ECC,
    enough_neighbors,
    mean_ecc,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    stable_ks,
)
from .._text.stability import NOT_THE_TRUEST
from .._text.vocabulary import cluster_names

_ECC = "The ECC is the consistency across seeds: 1 if every seed gives the same clusters."
_ONE_SEED = "One seed cannot show how consistent the clusters are. Raise `n_seeds`."


def _preferred(table: pd.DataFrame, ranking: list[str]) -> Iterator[str]:
    if (ecc := mean_ecc(table)).isna().all():
        yield _ONE_SEED
        return
    yield f"The preferred setting is {ranking[0]}, with a mean ECC of {ecc[ranking[0]]:.2f}."
    if len(ranking) > 1:
        yield f"The runner-up is {ranking[1]}, with {ecc[ranking[1]]:.2f}."
        yield (
            f"The mean ECC runs from {ecc.min():.2f} for {ecc.idxmin()} to {ecc.max():.2f} for "
            f"{ecc.idxmax()}."
        )
    yield f"{_ECC} {NOT_THE_TRUEST}"


def feature_stability(stored: Stored) -> Iterator[str]:
    """Name the best set of genes."""
    yield from _preferred(stored["by_step"], rank_genes(stored["by_step"], stored["incremental"]))
    if (column := f"{stored.key}_genes") in stored.adata.var:
        yield f'To go on with those genes, pass mask_var="{column}" to sc.pp.pca.'


def graph_stability(stored: Stored) -> Iterator[str]:
    """Name the best graph."""
    yield from _preferred(stored["by_graph"], rank_graphs(stored["by_graph"]))
    yield "ccv.pp.graph builds a graph of any kind and number of neighbours."


def method_stability(stored: Stored) -> Iterator[str]:
    """Name the best algorithm, and say how well they agree."""
    yield from _preferred(stored["by_resolution"], rank_algorithms(stored["by_resolution"]))
    if len(agreement := stored["agreement"]):
        yield (
            "Where two algorithms find as many clusters, "
            f"their mean similarity (ECS) is {agreement['ecs'].mean():.2f}."
        )


def knn_connectivity(stored: Stored) -> Iterator[str]:
    """Say how many neighbours each embedding needs."""
    for embedding, rows in stored["components"].groupby("embedding", sort=False):
        enough = enough_neighbors(rows)
        pieces = counted(round(rows["n_components"][rows["n_neighbors"] == enough].median()), "piece")
        yield f"Take at least {enough} neighbours in {embedding}. The graph is then in {pieces}."
    yield "Each piece that is not joined to the others has to be a cluster of its own."


def resolution_stability(stored: Stored) -> Iterator[str]:
    """List the stable numbers of clusters."""
    by_k, resolution_k = stored["by_k"], stored["resolution_k"]
    if stored.params["n_seeds"] < 2:
        yield _ONE_SEED
        return
    stable = [k for k in stable_ks(by_k, resolution_k, stored.params["n_seeds"]) if k > 1]
    if not stable:
        yield "No number of clusters above one is stable across seeds."
    else:
        yield f"Stable numbers of clusters: {spelled([str(k) for k in stable], len(stable))}."
        finest = resolution_k[resolution_k["k"] == stable[-1]].nlargest(1, "frequency")["resolution"].item()
        ecc = by_k.set_index("k")["ecc_mean"][stable[-1]]
        yield f"The finest has an ECC of {ecc:.2f}, and comes most often from resolution {finest:g}."
        yield f'ccv.get.clustering(adata, {stable[-1]}, "{stored.key}") gives its labels.'
    yield f"A number is stable if many runs give it, with an ECC of {STABLE_ECC} or more. {_ECC}"


def seed_stability(stored: Stored) -> Iterator[str]:
    """Give the ECC, and name the clusters that change with the seed."""
    if stored.params["n_seeds"] < 2:
        yield _ONE_SEED
        return
    clusters = stored["clusters"]
    found = f"{counted(len(clusters), 'cluster')} at resolution {stored.params['resolution']:g}"
    yield f"The mean ECC of the {found} is {stored['mean']:.2f}."
    if weak := list(clusters["cluster"][clusters["ecc_mean"] < STABLE_ECC]):
        yield f"It is under {STABLE_ECC} in {cluster_names(weak)}."
    yield f'{_ECC} The labels are in obs["{stored.key}_labels"].'
