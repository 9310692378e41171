"""The comparison of embeddings: its tables, its summary and its methods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._advice.findings import INTEGRATION_TABLES, IntegrationFindings, load_findings, typed_table
from .._advice.integrations import audit_embeddings, choose_embedding, embedding_scores
from .._advice.rules import RULES, Rules
from .._core.messages import argument, timed
from .._evidence.gathering import Evidence
from .entry import Entry
from .methods import quoted, resolutions
from .reasons import embedding_fault
from .summaries import Summary
from .vocabulary import MAX_LISTED, cluster_names

_TERMS = (
    "Split is the share of the cells whose type falls into separate clusters by sample. Fused is the share "
    "whose type is laid over another. A type needs 20 cells to be checked."
)


_EMBEDDINGS_CONFOUNDED = (
    "No sample holds two well-separated cell types. If each sample is one cell type, do not integrate. If "
    "all should hold the same types, use the embedding that leaves the fewest cells split."
)


_NO_GENES = (
    "Not checked: types from different samples that were laid over each other, which needs counts or logs of "
    "many genes. So the best may still be corrected too far."
)


def integration_summary(entry: Entry) -> Summary:
    """Say which embedding to use, and what is wrong with each."""
    findings = load_findings(IntegrationFindings, entry)
    headline, context = _best_embedding(findings)
    width = max(map(len, ["embedding", *findings.scores["use_rep"]]))
    lines = [f"  {'embedding':<{width}}  clusters  split  fused"]
    for row in findings.scores.itertuples():
        lines.append(f"  {row.use_rep:<{width}}  {row.n_clusters:>8}  {row.split:>5.0%}  {row.fused:>5.0%}")
        context += _embedding_faults(findings, row)
    pointers = (
        [] if findings.confounded else [f"To go on with it, pass {argument('use_rep', findings.best)}."]
    )
    pointers.append(f'The clusters of each embedding are in obsm["{entry.key}_labels"].')
    notes = ["" if findings.has_genes else _NO_GENES, entry["source"]]
    return Summary(headline, [_TERMS, *context], lines, pointers, notes)


def _best_embedding(findings: IntegrationFindings) -> tuple[str, list[str]]:
    """Give the headline, and the sentences that explain it."""
    if findings.confounded:
        return "The data cannot tell which embedding is best.", [_EMBEDDINGS_CONFOUNDED]
    scores, best = findings.scores.set_index("use_rep"), findings.best
    faulty = scores["split"] + scores["fused"]
    n_tied = (faulty[~scores["smears"]] <= faulty[best] + RULES.integrations.tie).sum()
    context = ["Others do about as well, but this one is the least corrected."] if n_tied > 1 else []
    shares = (
        f"{scores['split'][best]:.0%} of the cells split by sample, and {scores['fused'][best]:.0%} fused"
    )
    if faulty[best] > RULES.integrations.poor:
        return f"Try another integration: even the best, {best}, leaves {shares}.", context
    return f"Use {best}: it leaves {shares}.", context


def _embedding_faults(findings: IntegrationFindings, score: Any) -> Iterator[str]:
    clusters = findings.clusters[findings.clusters["use_rep"] == score.use_rep]
    if score.smears:
        yield f"{score.use_rep} runs distinct cell types together, so it is ruled out."
        return
    if len(split := clusters["cluster"][clusters["split"]]):
        yield f"In {score.use_rep}, samples split {cluster_names(list(split), MAX_LISTED)}."
    for why, fused in clusters[clusters["fused"]].groupby("why", sort=False):
        yield f"In {score.use_rep}, {cluster_names(list(fused['cluster']), MAX_LISTED)} may be fused. {why}"


def integration_sentences(entry: Entry) -> Iterator[str]:
    """Say how the embeddings were compared, and which was best."""
    findings, params = load_findings(IntegrationFindings, entry), entry.params
    yield (
        f"The embeddings {quoted(entry.listed('use_reps'))} were each clustered with the Leiden algorithm "
        f"at {resolutions(params['resolution'])}. They were compared by the share of cells in clusters that "
        f"were split by sample ({quoted(entry.listed('batch_key'))}), or that fused different cell types."
    )
    best = findings.scores.set_index("use_rep").loc[findings.best]
    if findings.confounded:
        yield "No sample held two separate cell types, so none could be preferred."
    else:
        shares = f"{best['split']:.0%} split and {best['fused']:.0%} fused"
        yield f"The best was {quoted(findings.best)} ({shares})."


@timed("integrations")
def judge_embeddings(
    clusterings: Mapping[str, tuple[Evidence, np.ndarray]], rules: Rules = RULES
) -> IntegrationFindings:
    """Audit the clustering of each embedding, choose the best, and say what is wrong with each cluster."""
    embeddings = dict(zip(clusterings, audit_embeddings(list(clusterings.values()), rules), strict=True))
    scores = {name: embedding_scores(embedding) for name, embedding in embeddings.items()}
    best, is_confounded = choose_embedding(embeddings, scores, rules)
    clusters = [
        {
            "use_rep": name,
            "cluster": str(code),
            "n_cells": embedding.audit.evidence.geometry.size(group),
            "split": code in embedding.split,
            "fused": code in embedding.fused,
            "why": embedding_fault(embedding.audit, code, embedding.fused, embedding.split),
        }
        for name, embedding in embeddings.items()
        for code, group in enumerate(embedding.audit.groups)
    ]
    return IntegrationFindings(
        best=best,
        confounded=is_confounded,
        has_genes=embeddings[best].audit.evidence.by_sample is not None,
        scores=typed_table(
            [{"use_rep": name, **scores[name]} for name in scores], INTEGRATION_TABLES["scores"]
        ),
        clusters=typed_table(clusters, INTEGRATION_TABLES["clusters"]),
    )
