"""The sentences of a methods paragraph on an assessment and on an audit."""

from collections.abc import Iterator

import numpy as np

from .._advice.findings import TreeFindings
from .._anndata.findings import StoredAssessment, StoredAudit, StoredIntegrations
from .._anndata.results import Stored
from .._core import checks
from .._core.messages import counted, spelled
from .._text import papers
from .._text.methods import ECC, algorithm, graph, quoted, resolutions, subsamples
from .._text.vocabulary import ACTIONS, FLAGS, VERDICTS


def assessment_sentences(result: Stored, level: str = "recommended") -> Iterator[str]:
    """Say how the tree was built, and describe one of its levels."""
    stored, params = StoredAssessment(result.adata, result.key), result.params
    findings, cells = stored.findings, "Cells"
    if stored.call.restricted_to:
        cells = f"The cells labelled {quoted(stored.call.restricted_to)} in {quoted(params['restrict_to'])}"
    yield f"{cells} were clustered with {algorithm(stored)}, using {graph(stored)}."
    if params["search"]:
        yield from _search(stored)
    tried = resolutions(params["resolutions"])
    if findings.nested:
        yield (
            "Fine clusters were joined into a tree. Each boundary was judged by the drop in cell density "
            f"across it, and by how often it reappeared when {_subsamples(stored)} were clustered at {tried}."
        )
    else:
        yield f"Clusterings at {tried} were compared across seeds and subsamples."
    yield from _covariates(stored)
    k = findings.levels[checks.choice("level", level, findings.levels)]
    yield from _merges(findings, k)
    yield _outcome(findings, level)
    if k > 1:
        yield from _scores(findings, k)
        yield from _attention(findings.at(k))


def _search(stored: StoredAssessment) -> Iterator[str]:
    """Name only the settings of which several were tried."""
    tried = {
        "the number of genes": stored.entry.get("by_step", {}).get("step", []),
        "the kind of graph": stored.entry.get("by_graph", {}).get("kind", []),
        "the number of neighbours": stored.entry.get("by_graph", {}).get("n_neighbors", []),
    }
    chosen = [
        f"{name} (from {spelled([str(value) for value in dict.fromkeys(values)])})"
        for name, values in tried.items()
        if len(set(values)) > 1
    ]
    if chosen:
        yield f"Consistency across seeds ({papers.CLUSTASSESS.short}) was used to choose {spelled(chosen)}."


def _merges(findings: TreeFindings, k: int) -> Iterator[str]:
    """Count the boundaries within the clusters of a level that were merged despite their evidence."""
    if not findings.nested:
        return
    inner = findings.forks[findings.forks["k"] > k]
    if n_merged := int(inner["merged_by_markers"].sum()):
        yield (
            "Groups that shared their marker genes were merged "
            f"({counted(n_merged, 'boundary', 'boundaries')})."
        )
    if n_merged := int(inner["merged_as_batch"].sum()):
        boundaries = counted(n_merged, "boundary", "boundaries")
        yield f"Groups that differed only by sample were merged as batch effects ({boundaries})."
        yield "Those effects were not removed from the coordinates."


def _attention(findings: TreeFindings) -> Iterator[str]:
    counts = findings.needing_attention["action"].value_counts()
    if advice := [f"{name}: {counts[name]}" for name in ACTIONS if name in counts]:
        yield f"Of these clusters, {_were(counts.sum())} marked for attention ({'; '.join(advice)})."


def _scores(findings: TreeFindings, k: int) -> Iterator[str]:
    """Give the ECC only of runs with k clusters: that of others says nothing of these."""
    cut = findings.candidates.set_index("k").loc[k]
    found = findings.runs["k"][findings.runs["resolution"] == cut["resolution"]]
    runs = f"{counted(len(found), 'further run')} with other seeds at {resolutions(cut['resolution'])}"
    if set(found) == {k} and np.isfinite(cut["ecc"]):
        yield f"Across {runs}, which all gave {k} clusters, the mean {ECC} was {cut['ecc']:.2f}."
        runs = "those runs"
    elif len(found):
        runs += f", which gave {' to '.join(map(str, sorted({found.min(), found.max()})))} clusters,"
    if k == findings.n_clusters and len(found) and np.isfinite(findings.agreement):
        similarity = f"element-centric similarity ({papers.ELEMENT_CENTRIC.short})"
        yield f"The mean {similarity} between these clusters and {runs} was {findings.agreement:.2f}."
    yield f"The discordance H+ ({papers.HPLUS.short}) of the {k} clusters was {cut['hplus']:.3f}."


def _subsamples(stored: Stored) -> str:
    return subsamples(stored.params["n_subsamples"], stored.params["fraction"])


def _outcome(findings: TreeFindings, level: str) -> str:
    k, recommended = findings.levels[level], findings.n_clusters
    found = counted(k, "cluster")
    if k != recommended:
        return (
            f"The {level} level of the tree was used, with {found}; the recommended level had {recommended}."
        )
    others = [f"{count} at the {name} level" for name, count in findings.levels.items() if count != k]
    found += f" ({spelled(others)})" if others else ""
    if findings.stable:
        return f"This gave {found}."
    if findings.scope.confounded:
        return f"This gave {found}, which could not be told from batch effects, as no sample spanned a gap."
    return f"This gave {found}, and no boundary with a drop in density."


def _covariates(stored: StoredAssessment | StoredAudit) -> Iterator[str]:
    has_samples = "batch" not in stored.findings.scope.skipped
    columns = {
        "samples": stored.listed("batch_key") * has_samples,
        "condition": stored.listed("condition_key"),
    }
    if compared := [f"the {role} ({quoted(names)})" for role, names in columns.items() if names]:
        yield f"Boundaries were compared with {spelled(compared)}."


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
