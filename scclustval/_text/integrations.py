"""The comparison of embeddings: its tables, its summary and its methods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._advice.findings import INTEGRATION_TABLES, IntegrationFindings, load_findings, typed_table
from .._advice.integrations import (
    AuditedEmbedding,
    audit_embeddings,
    choose_embedding,
    embedding_scores,
    equally_good,
)
from .._advice.rules import RULES, Rules
from .._core.messages import argument, counted, spelled, timed
from .._evidence.gathering import Evidence
from .entry import Entry
from .methods import quoted, resolutions
from .reasons import embedding_fault
from .summaries import Summary
from .vocabulary import MAX_LISTED, cluster_names

_TERMS = (
    "Split is the share of the cells whose type falls into separate clusters by sample. Fused is the share "
    "whose type or state is laid over another. A type needs 20 cells to be checked."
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
    context = [_TERMS, _EMBEDDINGS_CONFOUNDED] if findings.confounded else [_TERMS]
    width = max(map(len, ["embedding", *findings.scores["use_rep"]]))
    lines = [f"  {'embedding':<{width}}  clusters  split  fused"]
    for row in findings.scores.itertuples():
        fused = _fused_share(findings, row) or "not checked"
        lines.append(f"  {row.use_rep:<{width}}  {row.n_clusters:>8}  {_percent(row.split):>5}  {fused:>5}")
        context += _embedding_faults(findings, row)
    name = "neighbors_key" if findings.best in entry.listed("neighbors_key") else "use_rep"
    pointers = [] if findings.confounded else [f"To go on, pass {argument(name, findings.best)}."]
    pointers.append(f'The clusters of each embedding are in obsm["{entry.key}_labels"].')
    notes = ["" if findings.has_genes else _NO_GENES, entry["source"]]
    return Summary(_headline(findings), context, lines, pointers, notes)


def bar_note(findings: IntegrationFindings, score: Any) -> str:
    """Give an embedding's shares and its standing, in few enough words for a plot."""
    fused = _fused_share(findings, score)
    notes = [
        f"{_percent(score.split)} + {fused}" if fused else f"{_percent(score.split)}, fusion not checked"
    ]
    tied = equally_good(findings.scores, RULES)
    if score.use_rep in tied and not findings.confounded:
        notes.append("tied for best" if len(tied) > 1 else "best of these")
    if score.smears:
        notes.append("smears the types")
    return ", ".join(notes)


def _headline(findings: IntegrationFindings) -> str:
    if findings.confounded:
        return "The data cannot tell which embedding is best."
    best, tied = findings.best, equally_good(findings.scores, RULES)
    tie = f"{spelled(tied, len(tied))} tie. " if len(tied) > 1 else ""
    score = findings.scores.set_index("use_rep").loc[best]
    shares = _shares(findings, score)
    if score[["split", "fused"]].sum() > RULES.integrations.poor:
        return f"{tie}Try another integration: even {best} leaves {shares}."
    return f"{tie}Use {best}{', the least corrected' if tie else ''}: it leaves {shares}."


def _shares(findings: IntegrationFindings, score: Any) -> str:
    split, fused = f"{_percent(score.split)} of the cells split by sample", _fused_share(findings, score)
    return f"{split}, and {fused} fused" if fused else f"{split}; fusion could not be checked"


def _fused_share(findings: IntegrationFindings, score: Any) -> str:
    """Give nothing if it was not checked. Without genes, only the cells that lost a gap are known."""
    if findings.has_genes:
        return "" if np.isnan(score.fused) else _percent(score.fused)
    return f"{_percent(score.fused)} or more" if score.fused >= 0.01 else ""


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _embedding_faults(findings: IntegrationFindings, score: Any) -> Iterator[str]:
    clusters = findings.clusters[findings.clusters["use_rep"] == score.use_rep]
    if score.smears:
        yield f"{score.use_rep} runs distinct cell types together, so it is ruled out."
        return
    if len(split := clusters["cluster"][clusters["split"]]):
        yield f"In {score.use_rep}, samples seem to split {cluster_names(list(split), MAX_LISTED)}."
    for why, fused in clusters[clusters["fused"]].groupby("why", sort=False):
        yield f"In {score.use_rep}, {cluster_names(list(fused['cluster']), MAX_LISTED)} may be fused. {why}"


def integration_sentences(entry: Entry) -> Iterator[str]:
    """Say how the embeddings were compared, and which was best."""
    findings, params = load_findings(IntegrationFindings, entry), entry.params
    graphs = entry.listed("neighbors_key")
    compared = f"embeddings {quoted(entry.listed('use_reps'))}"
    compared += f" and {counted(len(graphs), 'precomputed graph')} ({quoted(graphs)})" if graphs else ""
    fusion = "fused different cell types" if findings.has_genes else "had lost a gap (no genes were compared)"
    yield (
        f"The {compared} were each clustered with the Leiden algorithm at "
        f"{resolutions(params['resolution'])}. They were compared by the share of cells in clusters that "
        f"were split by sample ({quoted(entry.listed('batch_key'))}), or that {fusion}."
    )
    if findings.confounded:
        yield "No sample held two separate cell types, so none could be preferred."
        return
    tied = equally_good(findings.scores, RULES)
    shares = _shares(findings, findings.scores.set_index("use_rep").loc[findings.best])
    if len(tied) > 1:
        yield f"There was a tie between {quoted(tied)}, within {RULES.integrations.tie:.0%} of the cells."
    standing = "least corrected of these" if len(tied) > 1 else "best"
    yield f"The {standing} was {quoted(findings.best)} ({shares})."


@timed("integrations")
def judge_embeddings(
    clusterings: Mapping[str, tuple[Evidence, np.ndarray]], rules: Rules = RULES
) -> IntegrationFindings:
    """Audit the clustering of each embedding, choose the best, and say what is wrong with each cluster."""
    embeddings = dict(zip(clusterings, audit_embeddings(list(clusterings.values()), rules), strict=True))
    rows = [{"use_rep": name, **embedding_scores(embedding)} for name, embedding in embeddings.items()]
    scores = typed_table(rows, INTEGRATION_TABLES["scores"])
    best, is_confounded = choose_embedding(embeddings, scores, rules)
    clusters = [
        {
            "use_rep": name,
            "cluster": str(code),
            "n_cells": embedding.audit.evidence.geometry.size(group),
            "split": code in embedding.split,
            "fused": code in embedding.fused,
            "why": _why(embedding, code),
        }
        for name, embedding in embeddings.items()
        for code, group in enumerate(embedding.audit.groups)
    ]
    return IntegrationFindings(
        best=best,
        confounded=is_confounded,
        has_genes=embeddings[best].audit.evidence.by_sample is not None,
        scores=scores,
        clusters=typed_table(clusters, INTEGRATION_TABLES["clusters"]),
    )


def _why(embedding: AuditedEmbedding, code: int) -> str:
    if code in embedding.fused and embedding.erases_state_in(code):
        return "It hides a state that follows the condition, and that another embedding keeps apart."
    return embedding_fault(embedding.audit, code, embedding.fused, embedding.split)
