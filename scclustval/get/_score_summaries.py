"""What a score says of one or several clusterings, in words."""

from collections.abc import Iterator

from .._anndata.results import Stored
from .._core.messages import counted, spelled
from .._stability.subsamples import STABLE_JACCARD, UNSTABLE_JACCARD
from .._text.vocabulary import cluster_names

_HPLUS = "H+ is 0 if the clusters are perfectly separated, and about 0.5 for random labels."


def _penalised(stored: Stored) -> str:
    return "penalised H+" if stored.params.get("penalty") else "H+"


def _cells(stored: Stored) -> str:
    return f'The score of each cell is in obs["{stored.key}"].'


def ecs(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    yield (
        f"The mean similarity (ECS) of {stored.params['a']} and {stored.params['b']} is {stored['mean']:.2f}."
    )
    yield f"It is 1 for a cell that both put with the same cells. {_cells(stored)}"


def ecc(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    yield f"The mean consistency (ECC) of {spelled(stored.listed('keys'))} is {stored['mean']:.2f}."
    yield f"It is 1 for a cell that all put with the same cells. {_cells(stored)}"


def marker_overlap(stored: Stored) -> Iterator[str]:
    """Give the mean."""
    params, mean = stored.params, stored["mean"]
    both = f"The top {params['n_genes']} markers of a cell's clusters in {params['a']} and {params['b']}"
    if params["measure"] == "count":
        yield f"{both} have {mean:.1f} genes in common, on average."
    else:
        yield f"{both} have a mean Jaccard index of {mean:.2f}, where 1 means the same genes."
    yield _cells(stored)


def jscore(stored: Stored) -> Iterator[str]:
    """Give the score, and name the split classes and the stray clusters."""
    params, matches = stored.params, stored["matches"]
    yield f"The J-score of {params['pred']} against {params['truth']} is {stored['value']:.2f}."
    yield f"A perfect match gives 1, and random labels give {stored['baseline']:.2f}."
    if split := [f'"{name}"' for name in matches["class"][matches["split"]].unique()]:
        yield f"Split over several clusters: {spelled(split)}."
    if stray := list(matches["cluster"][matches["stray"]].unique()):
        yield f"The best match of no class: {cluster_names(stray)}."


def hplus(stored: Stored) -> Iterator[str]:
    """Give the score, and name the cluster that is least separated."""
    yield f"The {_penalised(stored)} of {stored.params['groupby']} is {stored['value']:.3f}."
    for worst in stored["clusters"].nlargest(1, "hplus_mean").query("hplus_mean > 0").itertuples():
        name, other = cluster_names([worst.cluster]), cluster_names([worst.confused_with])
        yield f"The least separated is {name} ({worst.hplus_mean:.3f}), which overlaps most with {other}."
    yield f"{_HPLUS} {_cells(stored)}"


def score_clusterings(stored: Stored) -> Iterator[str]:
    """Name the best clustering by H+, and by the J-score."""
    scores = stored["scores"]
    for best in scores.dropna(subset="hplus").nsmallest(1, "hplus").itertuples():
        yield (
            f"{best.key} has the lowest {_penalised(stored)}: {best.hplus:.3f}, with {best.metric} distances."
        )
    if "jscore" in scores:
        best = scores.loc[scores["jscore"].idxmax()]
        yield f"{best['key']} matches {stored.params['truth']} best, with a J-score of {best['jscore']:.2f}."
    yield f"{_HPLUS} It favours few clusters, and a single one has none."


def subsample_stability(stored: Stored) -> Iterator[str]:
    """Count the clusters that come back, and name those that do not."""
    for groupby, clusters in stored["clusters"].groupby("groupby", sort=False):
        n_stable = (clusters["jaccard"] >= STABLE_JACCARD).sum()
        yield (
            f"Subsamples give back {n_stable} of the {counted(len(clusters), 'cluster')} in {groupby} whole, "
            f"at resolution {clusters['resolution'].iloc[0]:.2g}."
        )
        if lost := list(clusters["cluster"][clusters["jaccard"] < UNSTABLE_JACCARD]):
            yield f"They lose {cluster_names(lost)}."
    yield f"Whole means a Jaccard index of {STABLE_JACCARD} or more, and lost one under {UNSTABLE_JACCARD}."


def pac(stored: Stored) -> Iterator[str]:
    """Name the number of clusters with the fewest ambiguous pairs."""
    yield f"Repeated clusterings of subsamples agree best on {counted(stored['n_clusters'], 'cluster')}."
    yield f"There, {stored['pac']['pac'].min():.1%} of the pairs of cells are only sometimes together (PAC)."


def gram_cluster(stored: Stored) -> Iterator[str]:
    """Give the number of clusters."""
    yield f"The Gram matrix gives {counted(stored['n_clusters'], 'cluster')}."
    yield f'The labels are in obs["{stored.key}"].'
