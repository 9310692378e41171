"""The sentences of a methods paragraph on an assessment, an audit and a comparison of embeddings."""

from collections.abc import Iterator

import numpy as np

from .._advice.findings import AuditFindings, TreeFindings, load_findings
from .._core import checks
from .._core.messages import counted, spelled
from . import papers
from .entry import Entry
from .methods import ECC, algorithm, graph, quoted, resolutions, subsamples
from .vocabulary import ACTIONS, FLAGS, VERDICTS


def assessment_sentences(entry: Entry, level: str = "recommended") -> Iterator[str]:
    """Say how the tree was built, and describe one of its levels."""
    findings, params = load_findings(TreeFindings, entry), entry.params
    cells = "Cells"
    if restricted_to := entry.listed("restrict_values"):
        cells = f"The cells labelled {quoted(restricted_to)} in {quoted(params['restrict_to'])}"
    yield f"{cells} were clustered with {algorithm(entry)}, using {graph(entry)}."
    if params["search"]:
        yield from _search(entry)
    tried = resolutions(params["resolutions"])
    if len(findings.forks) or findings.candidates.empty:  # or else its cuts form no tree
        yield (
            "Fine clusters were joined into a tree. Each boundary was judged by the drop in cell density "
            f"across it, and by how often it reappeared when {_subsamples(entry)} were clustered at {tried}. "
            "The clusters are a level of this tree, so no resolution was chosen."
        )
    else:
        chosen = resolutions(findings.resolution)
        yield f"Clusterings at {tried} were compared across seeds and subsamples, and {chosen} was chosen."
    yield from _covariates(entry)
    k = findings.levels[checks.choice("level", level, findings.levels)]
    yield from _merges(findings, k)
    yield _outcome(findings, level)
    if k > 1:
        yield from _scores(findings, k)
        yield from _attention(findings.at(k))


def audit_sentences(entry: Entry) -> Iterator[str]:
    """Say how the clusters were tested, and count the verdicts, the flags and the doubted cells."""
    findings = load_findings(AuditFindings, entry)
    clusters = findings.clusters
    column = quoted(entry.params["groupby"])
    genes = ", for differences in genes" if findings.boundaries["gene_effect"].notna().any() else ""
    yield (
        f"The {len(clusters)} clusters in {column} ({clusters['n_cells'].sum():,} cells) "
        f"were audited using {graph(entry)}. Boundaries between neighbouring clusters were tested for a "
        f"drop in cell density{genes}, and for whether {algorithm(entry)} found them again in "
        f"{_subsamples(entry)}."
    )
    yield from _covariates(entry)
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


def _search(entry: Entry) -> Iterator[str]:
    """Name only the settings of which several were tried."""
    tried = {
        "the number of genes": entry.entry.get("by_step", {}).get("step", []),
        "the kind of graph": entry.entry.get("by_graph", {}).get("kind", []),
        "the number of neighbours": entry.entry.get("by_graph", {}).get("n_neighbors", []),
    }
    chosen = [
        f"{name} (from {spelled([str(value) for value in dict.fromkeys(values)])})"
        for name, values in tried.items()
        if len(set(values)) > 1
    ]
    if chosen:
        yield f"Consistency across seeds ({papers.CLUSTASSESS.short}) was used to choose {spelled(chosen)}."


def _subsamples(entry: Entry) -> str:
    return subsamples(entry.params["n_subsamples"], entry.params["fraction"])


def _covariates(entry: Entry) -> Iterator[str]:
    samples = [] if "batch" in entry["skipped"] else entry.listed("batch_key")
    columns = {"samples": samples, "condition": entry.listed("condition_key")}
    if compared := [f"the {role} ({quoted(names)})" for role, names in columns.items() if names]:
        yield f"Boundaries were compared with {spelled(compared)}."


def _merges(findings: TreeFindings, k: int) -> Iterator[str]:
    """Count the boundaries within the clusters of a level that were merged despite their evidence."""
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


def _outcome(findings: TreeFindings, level: str) -> str:
    k, recommended = findings.levels[level], findings.n_clusters
    clusters = counted(k, "cluster")
    if k != recommended:
        used = f"The {level} level of the tree was used, with {clusters}"
        return f"{used}; the recommended level had {recommended}."
    others = [f"{count} at the {name} level" for name, count in findings.levels.items() if count != k]
    clusters += f" ({spelled(others)})" if others else ""
    if findings.stable:
        return f"This gave {clusters}."
    if findings.scope.confounded:
        return (
            f"This gave {clusters}, which could not be told from batch effects, as no sample spanned a gap."
        )
    return f"This gave {clusters}, and no boundary with a drop in density."


def _scores(findings: TreeFindings, k: int) -> Iterator[str]:
    """Give the ECC only of runs with k clusters: that of others says nothing of these."""
    cut = findings.candidates.set_index("k").loc[k]
    counts = findings.runs["k"][findings.runs["resolution"] == cut["resolution"]]
    if k == findings.n_clusters and np.isfinite(findings.agreement):
        yield (
            f"The mean element-centric similarity ({papers.ELEMENT_CENTRIC.short}) between these clusters "
            f"and the runs that matched them best was {findings.agreement:.2f}."
        )
    if set(counts) == {k} and np.isfinite(cut["ecc"]):
        runs = f"{counted(len(counts), 'further run')} that differed only in their seed"
        yield f"Across {runs}, which all gave {k} clusters, the mean {ECC} was {cut['ecc']:.2f}."
    yield f"The discordance H+ ({papers.HPLUS.short}) of the clusters was {cut['hplus']:.3f}."


def _attention(findings: TreeFindings) -> Iterator[str]:
    counts = findings.needing_attention["action"].value_counts()
    if advice := [f"{name}: {counts[name]}" for name in ACTIONS if name in counts]:
        yield f"The advice was to keep all clusters but {counts.sum()} ({'; '.join(advice)})."


def _were(count: int) -> str:
    return f"{count} {'were' if count > 1 else 'was'}"
