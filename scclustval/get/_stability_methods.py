"""The sentences of a methods paragraph on the steps of ClustAssess, alone or as a pipeline."""

from collections.abc import Iterable, Iterator

import pandas as pd

from .._anndata.findings import StoredStability
from .._anndata.results import Stored
from .._core.messages import counted, spelled
from .._stability.comparisons import (
    OWN,
    STABLE_ECC,
    enough_neighbors,
    genes_name,
    mean_ecc,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    stable_ks,
)
from .._stability.subsamples import UNSTABLE_JACCARD
from . import _citations as papers
from ._method_phrases import ECC, algorithm, algorithms, graph, graph_of, quoted, resolutions, stored_graph


def _seeds(stored: Stored) -> str:
    return counted(stored.params["n_seeds"], "random seed")


def _listed(values: Iterable[int]) -> str:
    words = [f"{value:,}" for value in sorted(set(values))]
    return spelled(words, len(words))


def _outcome(table: pd.DataFrame, ranking: list[str]) -> Iterator[str]:
    if (ecc := mean_ecc(table)).notna().all():
        yield (
            f"The mean consistency ranged from {ecc.min():.2f} to {ecc.max():.2f}, and was "
            f"{ecc[ranking[0]]:.2f} for the preferred setting, {ranking[0]}."
        )


def _stable(ks: list[int]) -> str:
    found = f"Partitions into {_listed(ks)} clusters were" if ks else "No partition was"
    return f"{found} found often, with a mean consistency of at least {STABLE_ECC}."


def seed_stability(stored: Stored) -> Iterator[str]:
    """Give the mean ECC."""
    yield (
        f"Across {_seeds(stored)} of {algorithm(stored)} at {resolutions(stored.params['resolution'])} on "
        f"{stored_graph(stored)}, the mean {ECC} was {stored['mean']:.2f}."
    )


def resolution_stability(stored: Stored) -> Iterator[str]:
    """Give the range of the ECC, and the stable numbers of clusters."""
    yield (
        f"The {ECC} of {algorithm(stored)} on {stored_graph(stored)} was measured across {_seeds(stored)} at "
        f"{resolutions(stored['runs']['resolution'])}."
    )
    if (ecc := stored["by_resolution"]["ecc_mean"]).notna().all():
        yield f"Its mean ranged from {ecc.min():.2f} to {ecc.max():.2f}."
        yield _stable(stable_ks(stored["by_k"], stored["resolution_k"], stored.params["n_seeds"]))


def method_stability(stored: Stored) -> Iterator[str]:
    """Name the algorithms, and the preferred one."""
    yield (
        f"The {ECC} across {_seeds(stored)} was compared between {algorithms(stored.params['algorithms'])}, "
        f"at {resolutions(stored['runs']['resolution'])} on {stored_graph(stored)}."
    )
    yield from _outcome(stored["by_resolution"], rank_algorithms(stored["by_resolution"]))


def _runs(stored: Stored) -> str:
    return (
        f"the {ECC} of {algorithm(stored)} across {_seeds(stored)} at "
        f"{resolutions(stored.params['resolutions'])}"
    )


def _embeddings(stored: Stored) -> str:
    return f"{stored.params['metric']} distances in {quoted(stored.params['use_rep'])}"


def feature_stability(stored: Stored) -> Iterator[str]:
    """Name the sets of genes, and the preferred one."""
    params = stored.params
    sets = f"Sets of {_listed(stored['by_step']['step'])} genes ({quoted(params['feature_sets'])})"
    reduced = f"{params['n_pcs']} principal components"
    if params["embedding"] != "pca":
        reduced = f'coordinates by the function "{params["embedding"]}"'
    yield f"{sets} were each reduced to {reduced} and {graph_of(params['kind'], params['n_neighbors'])}."
    yield f"They were compared by {_runs(stored)}."
    yield from _outcome(stored["by_step"], rank_genes(stored["by_step"], stored["incremental"]))


def graph_stability(stored: Stored) -> Iterator[str]:
    """Name the graphs, and the preferred one."""
    graphs = (
        f"Graphs ({', '.join(stored.params['kinds'])}) with {_listed(stored.params['n_neighbors'])} "
        "neighbours"
    )
    yield f"{graphs}, from {_embeddings(stored)}, were compared by {_runs(stored)}."
    yield from _outcome(stored["by_graph"], rank_graphs(stored["by_graph"]))


def knn_connectivity(stored: Stored) -> Iterator[str]:
    """Say where the number of components levelled off."""
    by_embedding = stored["components"].groupby("embedding", sort=False)
    levels = [f'{enough_neighbors(rows)} neighbours in "{name}"' for name, rows in by_embedding]
    graphs = f"graphs with {_listed(stored.params['n_neighbors'])} neighbours, from {_embeddings(stored)}"
    yield f"Connected components were counted in {graphs} ({papers.CLUSTASSESS.short})."
    yield f"Their number levelled off at {spelled(levels)}."


def stability(result: Stored) -> Iterator[str]:
    """Say what was varied, what was chosen or kept, and which clusters survived."""
    stored = StoredStability(result.adata, result.key)
    findings, groupby = stored.findings, stored.params.get("groupby")
    clusters, at = findings.clusters, resolutions(findings.resolution)
    used = f"{algorithm(stored)} at {at}, using {graph(stored)}"
    if groupby:
        yield (
            f"The robustness of the {len(clusters)} clusters in {quoted(groupby)} was tested with the steps "
            f"of ClustAssess ({papers.CLUSTASSESS.short}), changing one setting at a time from a baseline: "
            f"{used}. The baseline gave {counted(findings.closest_k, 'cluster')}, "
            "with a mean element-centric "
            f"similarity of {findings.closest_ecs:.2f} to the tested ones."
        )
    else:
        yield (
            "Settings were chosen in turn for their consistency across seeds, "
            f"by the rules of ClustAssess ({papers.CLUSTASSESS.short})."
        )
    yield f"Each setting was clustered with up to {_seeds(stored)}. {_tried(stored)}"
    if not groupby:
        genes = (
            f" The chosen genes were the top {findings.choices['setting'][0]}."
            if "by_step" in stored.entry
            else ""
        )
        yield f"The final {counted(len(clusters), 'cluster')} came from {used}.{genes}"
    yield _stable(findings.stable_ks)
    whose = " of the baseline" if groupby else ""
    yield f"The mean {ECC}{whose} across seeds was {findings.mean_ecc:.2f}."
    if findings.n_settings and len(clusters) > 1:
        yield (
            "The mean element-centric similarity to the closest partitions of the "
            f"{counted(findings.n_settings, 'other setting')} was {findings.mean_ecs:.2f}, and "
            f"{clusters['survives'].sum()} of the {len(clusters)} clusters were recovered in every setting "
            f"(a Jaccard index of at least {UNSTABLE_JACCARD} at some resolution)."
        )


def _tried(stored: StoredStability) -> str:
    params, tried = stored.params, []
    if "by_step" in stored.entry:
        sets = stored["by_step"].query(f"feature_set != '{OWN}'").groupby("feature_set", sort=False)["step"]
        tried += [genes_name(name, _listed(sizes)) for name, sizes in sets]
    if "by_graph" in stored.entry:
        kinds = stored["by_graph"].query(f"kind != '{OWN}'").groupby("kind", sort=False)["n_neighbors"]
        tried += [f"{kind} graphs with {_listed(sizes)} neighbours" for kind, sizes in kinds]
    return (
        f"The settings were: {'; '.join([*tried, algorithms(params['algorithms'])])}; and "
        f"{resolutions(params['sweep'])}."
    )
