"""The sentences of a methods paragraph on an assessment and on an audit."""

from collections.abc import Iterator

from .._advice import FLAGS, VERDICTS, TreeFindings
from .._anndata import Stored, StoredAssessment, StoredAudit, StoredIntegrations
from .._core import counted, spelled
from . import _citations as papers
from ._method_phrases import algorithm, graph, quoted, resolutions, subsamples


def assessment_sentences(result: Stored) -> Iterator[str]:
    """Say how the tree was built, and which level was recommended."""
    stored, params = StoredAssessment(result.adata, result.key), result.params
    findings, cells = stored.findings, "Cells"
    if stored.call.restricted_to:
        cells = f"The cells labelled {quoted(stored.call.restricted_to)} in {quoted(params['restrict_to'])}"
    yield f"{cells} were clustered with {algorithm(stored)}, using {graph(stored)}."
    if params["search"]:
        yield f"These settings were chosen for their consistency across seeds ({papers.CLUSTASSESS.short})."
    tried = resolutions(params["resolutions"])
    if findings.nested:
        yield (
            "Fine clusters were joined into a tree. Each boundary was judged by the drop in cell density "
            f"across it, and by how often it reappeared when {_subsamples(stored)} were clustered at {tried}."
        )
        if findings.splits["marker_fold"].notna().any():
            yield "Neighbouring groups were joined if their marker genes did not tell them apart."
    else:
        yield f"Clusterings at {tried} were compared across seeds and subsamples."
    yield from _covariates(stored)
    yield _outcome(findings)
    if (k := findings.n_clusters) > 1:
        chosen = findings.candidates.set_index("k").loc[k]
        yield (
            f"Across {counted(int(chosen['n_runs']), 'run')} at {resolutions(chosen['resolution'])}, the "
            f"mean element-centric consistency ({papers.ELEMENT_CENTRIC.short}; {papers.CLUSTASSESS.short}) "
            f"was {chosen['ecc']:.2f}. The discordance H+ ({papers.HPLUS.short}) of the {k} clusters was "
            f"{chosen['hplus']:.3f}."
        )


def _subsamples(stored: Stored) -> str:
    return subsamples(stored.params["n_subsamples"], stored.params["fraction"])


def _outcome(findings: TreeFindings) -> str:
    k = findings.n_clusters
    others = [f"{count} at the {name} level" for name, count in findings.levels.items() if count != k]
    found = counted(k, "cluster") + (f" ({spelled(others)})" if others else "")
    if findings.stable:
        return f"This gave {found}."
    if findings.scope.confounded:
        return f"This gave {found}, which could not be told from batch effects, as no sample spanned a gap."
    return f"This gave {found}, and no boundary with a drop in density."


def _covariates(stored: StoredAssessment | StoredAudit) -> Iterator[str]:
    if (batches := stored.listed("batch_key")) and "batch" not in stored.findings.scope.skipped:
        condition = stored.call.condition_key
        also = f" and with the condition ({quoted(condition)})" if condition else ""
        yield f"Boundaries were compared with the samples ({quoted(batches)}){also}."


def audit_sentences(result: Stored) -> Iterator[str]:
    """Say how the clusters were tested, and count the verdicts, the flags and the doubted cells."""
    stored = StoredAudit(result.adata, result.key)
    findings, clusters = stored.findings, stored.findings.clusters
    genes = ", for differences in genes" if findings.boundaries["gene_effect"].notna().any() else ""
    yield (
        f"The {len(clusters)} clusters in {quoted(stored.groupby)} ({clusters['n_cells'].sum():,} cells) "
        f"were audited using {graph(stored)}. Boundaries between neighbouring clusters were tested for a "
        f"drop in cell density{genes}, and for whether {algorithm(stored)} found them again in "
        f"{_subsamples(stored)}."
    )
    yield from _covariates(stored)
    counts = clusters["verdict"].value_counts()
    kinds = [
        f"{_were(counts[name])} {VERDICTS[name].sentence}" for name in reversed(VERDICTS) if name in counts
    ]
    yield f"Of these clusters, {spelled(kinds)}."
    checked = [flag for flag in FLAGS.values() if flag.name not in findings.scope.skipped]
    flagged = [f"{clusters[flag.name].sum() or 'none'} for {flag.sentence}" for flag in checked]
    yield f"Further checks flagged {spelled(flagged, len(flagged))}."
    if n_doubted := int(findings.confusions["n_doubted"].sum()):
        yield f"Labels were compared with those of each cell's neighbours, which put {n_doubted:,} in doubt."


def integration_sentences(result: Stored) -> Iterator[str]:
    """Say how the embeddings were compared, and which was best."""
    findings, params = StoredIntegrations(result.adata, result.key).findings, result.params
    yield (
        f"The embeddings {quoted(result.listed('use_reps'))} were each clustered with the Leiden algorithm "
        f"at {resolutions(params['resolution'])}. They were compared by the share of cells in clusters that "
        f"were split by sample ({quoted(result.listed('batch_key'))}), or that fused different cell types."
    )
    best = findings.scores.set_index("use_rep").loc[findings.best]
    if findings.confounded:
        yield "No sample held two separate cell types, so none could be preferred."
    else:
        shares = f"{best['split']:.0%} split and {best['fused']:.0%} fused"
        yield f"The best was {quoted(findings.best)} ({shares})."


def _were(count: int) -> str:
    return f"{count} {'were' if count > 1 else 'was'}"
