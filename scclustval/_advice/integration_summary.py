"""The comparison of embeddings in words."""

from collections.abc import Iterator
from typing import Any

from .._core import argument
from .integrations import IntegrationFindings
from .names import MAX_LISTED, cluster_names
from .rules import RULES
from .summaries import Summary

_TERMS = (
    "Split is the share of the cells whose type falls into separate clusters by sample. Fused is the share "
    "whose type is laid over another. A type needs 20 cells to be checked."
)
_CONFOUNDED = (
    "No sample holds two well-separated cell types. If each sample is one cell type, do not integrate. If "
    "all should hold the same types, use the embedding that leaves the fewest cells split."
)
_NO_GENES = (
    "Not checked: types from different samples that were laid over each other, which needs counts or logs of "
    "many genes. So the best may still be corrected too far."
)


def summarise_integrations(findings: IntegrationFindings, key: str, source: str) -> Summary:
    """Say which embedding to use, and what is wrong with each."""
    scores, pointers = findings.scores, []
    if findings.confounded:
        headline, context = "The data cannot tell which embedding is best.", [_CONFOUNDED]
    else:
        best = scores.set_index("use_rep").loc[findings.best]
        shares = f"{best['split']:.0%} of the cells split by sample, and {best['fused']:.0%} fused"
        headline, faults = f"Use {findings.best}: it leaves {shares}.", scores["split"] + scores["fused"]
        if best["split"] + best["fused"] > RULES.integrations.poor:
            headline = f"Try another integration: even the best, {findings.best}, leaves {shares}."
        n_tied = (faults[~scores["smears"]] <= best["split"] + best["fused"] + RULES.integrations.tie).sum()
        context = ["Others do about as well, but this one is the least corrected."] if n_tied > 1 else []
        pointers = [f"To go on with it, pass {argument('use_rep', findings.best)}."]
    width = max(map(len, ["embedding", *scores["use_rep"]]))
    lines = [f"  {'embedding':<{width}}  clusters  split  fused"]
    lines += [
        f"  {row.use_rep:<{width}}  {row.n_clusters:>8}  {row.split:>5.0%}  {row.fused:>5.0%}"
        for row in scores.itertuples()
    ]
    context += [sentence for row in scores.itertuples() for sentence in _faults(findings, row)]
    pointers.append(f'The clusters of each embedding are in obsm["{key}_labels"].')
    return Summary(
        headline, [_TERMS, *context], lines, pointers, ["" if findings.has_genes else _NO_GENES, source]
    )


def _faults(findings: IntegrationFindings, score: Any) -> Iterator[str]:
    clusters = findings.clusters[findings.clusters["use_rep"] == score.use_rep]
    if score.smears:
        yield f"{score.use_rep} runs distinct cell types together, so it is ruled out."
        return
    if len(split := clusters["cluster"][clusters["split"]]):
        yield f"In {score.use_rep}, samples split {cluster_names(list(split), MAX_LISTED)}."
    for why, fused in clusters[clusters["fused"]].groupby("why", sort=False):
        yield f"In {score.use_rep}, {cluster_names(list(fused['cluster']), MAX_LISTED)} may be fused. {why}"
