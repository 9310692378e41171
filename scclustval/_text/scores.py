"""The summary and the methods of each tool that gives a score, and of the two of `pp`.

The first sentence of a summary is its headline.
"""

from collections.abc import Iterator

from .._core.messages import counted, spelled
from .._stability.subsamples import STABLE_JACCARD, UNSTABLE_JACCARD
from . import papers
from .entry import Entry
from .methods import ECC, algorithm, distances, graph, graph_of, quoted, resolutions, subsamples, was_or_were
from .vocabulary import cluster_names


def ecs_summary(entry: Entry) -> Iterator[str]:
    yield f"The mean similarity (ECS) of {entry.params['a']} and {entry.params['b']} is {entry['mean']:.2f}."
    yield f"It is 1 for a cell that both put with the same cells. {_cell_scores(entry)}"


def ecs_methods(entry: Entry) -> Iterator[str]:
    similarity = f"element-centric similarity ({papers.ELEMENT_CENTRIC.short})"
    clusterings = quoted([entry.params["a"], entry.params["b"]])
    yield f"The mean {similarity} of {clusterings} was {entry['mean']:.2f}."


def ecc_summary(entry: Entry) -> Iterator[str]:
    yield f"The mean consistency (ECC) of {spelled(entry.listed('keys'))} is {entry['mean']:.2f}."
    yield f"It is 1 for a cell that all put with the same cells. {_cell_scores(entry)}"


def ecc_methods(entry: Entry) -> Iterator[str]:
    yield f"The mean {ECC} of {quoted(entry.params['keys'])} was {entry['mean']:.2f}."


def marker_overlap_summary(entry: Entry) -> Iterator[str]:
    params, mean = entry.params, entry["mean"]
    markers = f"{_top_markers(entry)} of a cell's clusters in {params['a']} and {params['b']}"
    have = "has" if params["n_genes"] == 1 else "have"
    if params["measure"] == "count":
        yield f"{markers} {have} {mean:.1f} genes in common, on average."
    else:
        yield f"{markers} {have} a mean Jaccard index of {mean:.2f}, where 1 means the same genes."
    yield _cell_scores(entry)


def marker_overlap_methods(entry: Entry) -> Iterator[str]:
    params = entry.params
    measure = "number of shared genes" if params["measure"] == "count" else "Jaccard index"
    yield (
        f"{_top_markers(entry)} of each cell's cluster {was_or_were(params['n_genes'])} compared between "
        f"{quoted([params['a'], params['b']])} ({papers.CLUSTASSESS.short})."
    )
    yield f"The mean {measure} was {entry['mean']:.2f}."


def jscore_summary(entry: Entry) -> Iterator[str]:
    params, matches = entry.params, entry["matches"]
    yield f"The J-score of {params['pred']} against {params['truth']} is {entry['value']:.2f}."
    yield f"A perfect match gives 1, and random labels give {entry['baseline']:.2f}."
    if split := [f'"{name}"' for name in matches["class"][matches["split"]].unique()]:
        yield f"Split over several clusters: {spelled(split)}."
    if stray := list(matches["cluster"][matches["stray"]].unique()):
        yield f"The best match of no class: {cluster_names(stray)}."


def jscore_methods(entry: Entry) -> Iterator[str]:
    clusterings = f"{quoted(entry.params['pred'])} against {quoted(entry.params['truth'])}"
    yield f"The J-score ({papers.JSCORE.short}) of {clusterings} was {entry['value']:.2f}."


def hplus_summary(entry: Entry) -> Iterator[str]:
    yield f"The {hplus_name(entry)} of {entry.params['groupby']} is {entry['value']:.3f}."
    for worst in entry["clusters"].nlargest(1, "hplus_mean").query("hplus_mean > 0").itertuples():
        name, neighbor = cluster_names([worst.cluster]), cluster_names([worst.confused_with])
        yield f"The least separated is {name} (H+ {worst.hplus_mean:.3f}). It overlaps most with {neighbor}."
    yield f"{_hplus_scale(entry)} {_cell_scores(entry)}"


def hplus_methods(entry: Entry) -> Iterator[str]:
    labels = quoted(entry.params["groupby"])
    yield f"For {labels}, the {_discordance(entry)} was {entry['value']:.3f}, from {distances(entry)}."


def score_clusterings_summary(entry: Entry) -> Iterator[str]:
    scores = entry["scores"]
    for best in scores.dropna(subset="hplus").nsmallest(1, "hplus").itertuples():
        score = hplus_name(entry)
        yield f"{best.key} has the lowest {score}: {best.hplus:.3f}, with {best.metric} distances."
    if "jscore" in scores:
        best = scores.loc[scores["jscore"].idxmax()]
        yield f"{best['key']} matches {entry.params['truth']} best, with a J-score of {best['jscore']:.2f}."
    yield f"{_hplus_scale(entry)} It favours few clusters, and a single one has none."


def score_clusterings_methods(entry: Entry) -> Iterator[str]:
    keys, truth = entry.listed("keys"), entry.params.get("truth")
    if len(keys) == 1:
        subject, their = f"The clustering {quoted(keys)} was scored", "its"
    else:
        subject, their = f"The clusterings {quoted(keys)} were compared", "their"
    jscore = f", and by {their} J-score ({papers.JSCORE.short}) against {quoted(truth)}" if truth else ""
    yield f"{subject} by {their} {_discordance(entry)} from {distances(entry)}{jscore}."


def subsample_stability_summary(entry: Entry) -> Iterator[str]:
    for groupby, clusters in entry["clusters"].groupby("groupby", sort=False):
        n_stable = (clusters["jaccard"] >= STABLE_JACCARD).sum()
        yield (
            f"Subsamples give back {n_stable} of the {counted(len(clusters), 'cluster')} in {groupby} whole, "
            f"at resolution {clusters['resolution'].iloc[0]:.2g}."
        )
        if lost := list(clusters["cluster"][clusters["jaccard"] < UNSTABLE_JACCARD]):
            yield f"They lose {cluster_names(lost)}."
    yield f"Whole means a Jaccard index of {STABLE_JACCARD} or more, and lost one under {UNSTABLE_JACCARD}."


def subsample_stability_methods(entry: Entry) -> Iterator[str]:
    params, clusters = entry.params, entry["clusters"]
    yield (
        f"When {subsamples(params['n_subsamples'], params['fraction'])} "
        f"{was_or_were(params['n_subsamples'])} clustered with {algorithm(entry)} at "
        f"{resolutions(clusters['resolution'])}, using {graph(entry)}, the clusters in "
        f"{quoted(params['groupby'])} were recovered with Jaccard indices from "
        f"{clusters['jaccard'].min():.2f} to {clusters['jaccard'].max():.2f}."
    )


def pac_summary(entry: Entry) -> Iterator[str]:
    yield f"Repeated clusterings of subsamples agree best on {counted(entry['n_clusters'], 'cluster')}."
    yield f"There, {entry['pac']['pac'].min():.1%} of the pairs of cells are only sometimes together (PAC)."


def pac_methods(entry: Entry) -> Iterator[str]:
    params, ks = entry.params, entry["pac"]["k"]
    without_graph = {"hierarchical": "hierarchical clustering", "kmeans": "k-means"}
    if params["algorithm"] in without_graph:
        method = f"{without_graph[params['algorithm']]}, using {distances(entry)}"
    else:
        method = f"{algorithm(entry)}, using {graph(entry)}"
    yield (
        f"The proportion of ambiguous clustering ({papers.PAC.short}) was measured for {ks.min()} to "
        f"{ks.max()} clusters, on {subsamples(params['n_repeats'], params['fraction'])} that "
        f"{was_or_were(params['n_repeats'])} clustered with {method}."
    )
    yield f"It favoured {counted(entry['n_clusters'], 'cluster')}."


def gram_cluster_summary(entry: Entry) -> Iterator[str]:
    yield f"The Gram matrix gives {counted(entry['n_clusters'], 'cluster')}."
    yield f'The labels are in obs["{entry.key}"].'


def gram_cluster_methods(entry: Entry) -> Iterator[str]:
    verb = "gave" if entry.params.get("n_clusters") is None else "was fitted with"
    clusters = counted(entry["n_clusters"], "cluster")
    yield f"A Gaussian mixture on the Gram matrix ({papers.GRAM.short}) {verb} {clusters}."


def gram_methods(entry: Entry) -> Iterator[str]:
    genes = counted(entry["n_features"], "gene")
    yield f"Cells were represented by the Gram matrix of {genes} ({papers.GRAM.short})."


def graph_methods(entry: Entry) -> Iterator[str]:
    """Say only that the graph was built, since other results need not have used it."""
    built = graph_of(entry.params["kind"], entry.params["n_neighbors"])
    yield f'From {distances(entry)}, {built} was built and stored as "{entry.key}".'


def _hplus_scale(entry: Entry) -> str:
    if entry.params.get("penalty"):
        return "Penalised H+ is 0 if the clusters are perfectly separated. It can exceed 1."
    return "H+ is 0 if the clusters are perfectly separated, and about 0.5 for random labels."


def hplus_name(entry: Entry) -> str:
    return "penalised H+" if entry.params.get("penalty") else "H+"


def _discordance(entry: Entry) -> str:
    """Name and cite H+, and explain any penalty."""
    score = f"discordance H+ ({papers.HPLUS.short})"
    if not entry.params.get("penalty"):
        return score
    share = "smaller" if entry.params["penalty"] == "min" else "larger"
    divisor = f"the {share} of the shares of pairs within and between clusters"
    return f"{score}, penalised by dividing it by {divisor},"


def _top_markers(entry: Entry) -> str:
    return f"The top {counted(entry.params['n_genes'], 'marker')}"


def _cell_scores(entry: Entry) -> str:
    return f'The score of each cell is in obs["{entry.key}"].'
