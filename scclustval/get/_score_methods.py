"""The sentences of a methods paragraph on graphs, Gram features and scores."""

from collections.abc import Iterator

from .._anndata.results import Stored
from .._core.messages import counted
from . import _citations as papers
from ._method_phrases import (
    ECC,
    algorithm,
    distances,
    graph,
    graph_of,
    hplus,
    quoted,
    resolutions,
    subsamples,
)


def neighbor_graph(stored: Stored) -> Iterator[str]:
    """Say what was built, which other results need not have used."""
    built = graph_of(stored.params["kind"], stored.params["n_neighbors"])
    yield f'From {distances(stored)}, {built} was built and stored as "{stored.key}".'


def gram(stored: Stored) -> Iterator[str]:
    """Count the genes."""
    yield (
        f"Cells were represented by the Gram matrix of {stored['n_features']:,} genes ({papers.GRAM.short})."
    )


def gram_cluster(stored: Stored) -> Iterator[str]:
    """Count the clusters, unless their number was given."""
    verb = "gave" if stored.params.get("n_clusters") is None else "was fitted with"
    clusters = counted(stored["n_clusters"], "cluster")
    yield f"A Gaussian mixture on the Gram matrix ({papers.GRAM.short}) {verb} {clusters}."


def subsample_stability(stored: Stored) -> Iterator[str]:
    """Give the range of the Jaccard indices."""
    params, clusters = stored.params, stored["clusters"]
    yield (
        f"When {subsamples(params['n_subsamples'], params['fraction'])} were clustered with "
        f"{algorithm(stored)} at {resolutions(clusters['resolution'])}, using {graph(stored)}, the clusters "
        f"in {quoted(params['groupby'])} were recovered with Jaccard indices from "
        f"{clusters['jaccard'].min():.2f} to {clusters['jaccard'].max():.2f}."
    )


def pac(stored: Stored) -> Iterator[str]:
    """Give the range that was tried, and the best of it."""
    params, ks = stored.params, stored["pac"]["k"]
    how = {"hierarchical": "hierarchical clustering", "kmeans": "k-means"}.get(params["algorithm"])
    how = f"{how}, using {distances(stored)}" if how else f"{algorithm(stored)}, using {graph(stored)}"
    yield (
        f"The proportion of ambiguous clustering ({papers.PAC.short}) was measured for {ks.min()} to "
        f"{ks.max()} clusters, on {subsamples(params['n_repeats'], params['fraction'])} that were clustered "
        f"with {how}. It favoured {counted(stored['n_clusters'], 'cluster')}."
    )


def discordance(stored: Stored) -> Iterator[str]:
    """Give H+."""
    labels = quoted(stored.params["groupby"])
    yield f"For {labels}, the {hplus(stored)} was {stored['value']:.3f}, from {distances(stored)}."


def score_clusterings(stored: Stored) -> Iterator[str]:
    """Name the clusterings and the scores."""
    truth = stored.params.get("truth")
    also = f", and by their J-score ({papers.JSCORE.short}) against {quoted(truth)}" if truth else ""
    clusterings = f"The clusterings {quoted(stored.params['keys'])}"
    yield f"{clusterings} were compared by their {hplus(stored)} from {distances(stored)}{also}."


def jscore(stored: Stored) -> Iterator[str]:
    """Give the J-score."""
    yield (
        f"The J-score ({papers.JSCORE.short}) of {quoted(stored.params['pred'])} against "
        f"{quoted(stored.params['truth'])} was {stored['value']:.2f}."
    )


def _both(stored: Stored) -> str:
    return quoted([stored.params["a"], stored.params["b"]])


def ecs(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    yield (
        f"The mean element-centric similarity ({papers.ELEMENT_CENTRIC.short}) of {_both(stored)} was "
        f"{stored['mean']:.2f}."
    )


def ecc(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    yield f"The mean {ECC} of {quoted(stored.params['keys'])} was {stored['mean']:.2f}."


def marker_overlap(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    measure = "number of shared genes" if stored.params["measure"] == "count" else "Jaccard index"
    yield (
        f"The top {stored.params['n_genes']} markers of each cell's cluster were compared between "
        f"{_both(stored)} ({papers.CLUSTASSESS.short}). The mean {measure} was {stored['mean']:.2f}."
    )
