"""A methods paragraph for a paper."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from anndata import AnnData

from .._anndata import Stored, check_adata, stored_functions
from .._core import checks, counted, shared_docs, spelled
from .._errors import InputValueError
from . import _citations as papers
from . import _stability_methods as steps
from ._advice_methods import assessment_sentences, audit_sentences, integration_sentences
from ._method_phrases import ECC, algorithm, coordinates, quoted, resolutions, subsamples

_HPLUS = f"discordance H+ ({papers.HPLUS.short})"


@shared_docs
def methods(adata: AnnData, keys: str | Sequence[str] | None = None) -> str:
    """Return a paragraph for the methods of a paper, followed by the references that it cites.

    It gives the parameters, the results and the versions that are stored with each result, so it stays true
    after an upgrade. It cannot know what you did before or after, such as filtering or renaming: add that.

    Parameters
    ----------
    {adata}
    keys
        The `key_added` of the results to describe. By default all.
    """
    check_adata(adata)
    chosen = sorted(stored_functions(adata)) if keys is None else checks.several("keys", keys)
    if not (results := [Stored(adata, key) for key in chosen]):
        raise InputValueError("adata holds no scclustval result to describe. Run ccv.tl.assess first.")
    for stored in results:
        stored.warn_if_stale()
    sentences = [
        sentence
        for function, describe in _SENTENCES.items()
        for stored in results
        if stored["function"] == function
        for sentence in describe(stored)
    ]
    paragraph = _citing_once(" ".join([*sentences, *_versions(results)]))
    references = sorted(paper.reference for paper in papers.PAPERS if paper.short in paragraph)
    return "\n".join([paragraph, "", *references]).strip()


def _citing_once(paragraph: str) -> str:
    """Leave out each citation after its first mention."""
    paper, cited = "|".join(re.escape(paper.short) for paper in papers.PAPERS), set()

    def first_mentions(citation: re.Match[str]) -> str:
        new = [short for short in citation[1].split("; ") if short not in cited]
        cited.update(new)
        return f" ({'; '.join(new)})" if new else ""

    return re.sub(rf" \(((?:(?:{paper})(?:; )?)+)\)", first_mentions, paragraph)


def _versions(results: Sequence[Stored]) -> Iterator[str]:
    """Name each set of versions that made a result."""
    used = dict.fromkeys((stored["version"], stored["libraries"]) for stored in results)
    sets = [f"scclustval {ours}" + (f" (with {others})" if others else "") for ours, others in used]
    yield f"These analyses used {spelled(sets)}, a plugin for scanpy ({papers.SCANPY.short})."
    if any(stored["function"] in ("tl.assess", "tl.audit", "tl.score_integrations") for stored in results):
        yield (
            "Its rules for judging boundaries are described in its documentation, and are not peer-reviewed."
        )


def _graph(stored: Stored) -> Iterator[str]:
    params = stored.params
    yield (
        f"A neighbour graph ({params['kind']}, k = {params['n_neighbors']}) was built from "
        f"{params['metric']} distances in {coordinates(stored)}."
    )


def _gram(stored: Stored) -> Iterator[str]:
    yield (
        f"Cells were represented by the Gram matrix of {stored['n_features']:,} genes ({papers.GRAM.short})."
    )


def _gram_cluster(stored: Stored) -> Iterator[str]:
    yield (
        f"A Gaussian mixture on the Gram matrix ({papers.GRAM.short}) gave "
        f"{counted(stored['n_clusters'], 'cluster')}."
    )


def _subsample_stability(stored: Stored) -> Iterator[str]:
    params, clusters = stored.params, stored["clusters"]
    yield (
        f"When {subsamples(params['n_subsamples'], params['fraction'])} were clustered with "
        f"{algorithm(stored)} at {resolutions(clusters['resolution'])}, the clusters in "
        f"{quoted(params['groupby'])} were recovered with Jaccard indices from "
        f"{clusters['jaccard'].min():.2f} to {clusters['jaccard'].max():.2f}."
    )


def _pac(stored: Stored) -> Iterator[str]:
    yield (
        f"The proportion of ambiguous clustering ({papers.PAC.short}) was measured on "
        f"{subsamples(stored.params['n_repeats'], stored.params['fraction'])}, and favoured "
        f"{counted(stored['n_clusters'], 'cluster')}."
    )


def _hplus(stored: Stored) -> Iterator[str]:
    yield (
        f"The {_HPLUS} of {quoted(stored.params['groupby'])}, from {stored.params['metric']} distances, was "
        f"{stored['value']:.3f}."
    )


def _score_clusterings(stored: Stored) -> Iterator[str]:
    truth = stored.params["truth"]
    also = f", and by their J-score ({papers.JSCORE.short}) against {quoted(truth)}" if truth else ""
    yield f"The clusterings {quoted(stored.params['keys'])} were compared by their {_HPLUS}{also}."


def _jscore(stored: Stored) -> Iterator[str]:
    yield (
        f"The J-score ({papers.JSCORE.short}) of {quoted(stored.params['pred'])} against "
        f"{quoted(stored.params['truth'])} was {stored['value']:.2f}."
    )


def _both(stored: Stored) -> str:
    return quoted([stored.params["a"], stored.params["b"]])


def _ecs(stored: Stored) -> Iterator[str]:
    yield (
        f"The mean element-centric similarity ({papers.ELEMENT_CENTRIC.short}) of {_both(stored)} was "
        f"{stored['mean']:.2f}."
    )


def _ecc(stored: Stored) -> Iterator[str]:
    yield f"The mean {ECC} of {quoted(stored.params['keys'])} was {stored['mean']:.2f}."


def _marker_overlap(stored: Stored) -> Iterator[str]:
    yield (
        f"The top {stored.params['n_genes']} markers of each cell's cluster were compared between "
        f"{_both(stored)} ({papers.CLUSTASSESS.short})."
    )


_SENTENCES: dict[str, Callable[[Stored], Iterable[str]]] = {  # in the order of an analysis
    "pp.gram": _gram,
    "tl.score_integrations": integration_sentences,
    "tl.stability": steps.stability,
    "tl.feature_stability": steps.feature_stability,
    "tl.knn_connectivity": steps.knn_connectivity,
    "tl.graph_stability": steps.graph_stability,
    "pp.graph": _graph,
    "tl.method_stability": steps.method_stability,
    "tl.resolution_stability": steps.resolution_stability,
    "tl.seed_stability": steps.seed_stability,
    "tl.pac": _pac,
    "tl.gram_cluster": _gram_cluster,
    "tl.assess": assessment_sentences,
    "tl.audit": audit_sentences,
    "tl.subsample_stability": _subsample_stability,
    "tl.hplus": _hplus,
    "tl.score_clusterings": _score_clusterings,
    "tl.jscore": _jscore,
    "tl.ecs": _ecs,
    "tl.ecc": _ecc,
    "tl.marker_overlap": _marker_overlap,
}
