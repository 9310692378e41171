"""Any stored result in words."""

from collections.abc import Callable, Iterable

from anndata import AnnData

from .._anndata.findings import StoredAssessment, StoredAudit, StoredIntegrations, StoredStability
from .._anndata.read import check_adata
from .._anndata.results import Stored, stored_functions
from .._core.docs import shared_docs
from .._text.summaries import Summary
from . import _score_summaries as scores
from . import _step_summaries as steps

_WITH_FINDINGS: dict[str, type[StoredAssessment | StoredAudit | StoredStability | StoredIntegrations]] = {
    "tl.assess": StoredAssessment,
    "tl.audit": StoredAudit,
    "tl.stability": StoredStability,
    "tl.score_integrations": StoredIntegrations,
}
_SENTENCES: dict[str, Callable[[Stored], Iterable[str]]] = {
    "tl.feature_stability": steps.feature_stability,
    "tl.knn_connectivity": steps.knn_connectivity,
    "tl.graph_stability": steps.graph_stability,
    "tl.method_stability": steps.method_stability,
    "tl.resolution_stability": steps.resolution_stability,
    "tl.seed_stability": steps.seed_stability,
    "tl.subsample_stability": scores.subsample_stability,
    "tl.pac": scores.pac,
    "tl.gram_cluster": scores.gram_cluster,
    "tl.hplus": scores.hplus,
    "tl.score_clusterings": scores.score_clusterings,
    "tl.jscore": scores.jscore,
    "tl.ecs": scores.ecs,
    "tl.ecc": scores.ecc,
    "tl.marker_overlap": scores.marker_overlap,
}


@shared_docs
def summary(adata: AnnData, key: str | None = None) -> str:
    """Return what any function of `tl` found, as text.

    Parameters
    ----------
    {adata}
    key
        The `key_added` of the result. By default the first that is stored of `"assess"`, `"audit"` and
        `"stability"`, or else the only result.
    """
    check_adata(adata)
    stored = Stored(adata, key or _default_key(adata), *_WITH_FINDINGS, *_SENTENCES)
    if kind := _WITH_FINDINGS.get(stored["function"]):
        stored = kind(adata, stored.key)
    stored.warn_if_stale()
    return summary_of(stored).text


def summary_of(stored: Stored) -> Summary:
    """Put a result of `tl` in words."""
    if kind := _WITH_FINDINGS.get(stored["function"]):
        return kind(stored.adata, stored.key).summary()
    headline, *context = _SENTENCES[stored["function"]](stored)
    return Summary(headline, context, notes=[stored["source"]])


def _default_key(adata: AnnData) -> str:
    keys = [key for key, function in stored_functions(adata).items() if function.startswith("tl.")]
    usual = [key for key in ("assess", "audit", "stability") if key in keys]
    return [*usual, keys[0] if len(keys) == 1 else "assess"][0]
