"""The sentences of a methods paragraph on an assessment and on an audit."""

from collections.abc import Iterator

from .._anndata import FLAGS, Stored, StoredAdvice, StoredAssessment, StoredAudit
from .._core import counted, spelled
from .._evidence import affordable_seeds
from . import _citations as papers
from ._method_phrases import algorithm, graph, quoted, resolutions, subsamples

_VERDICTS = {
    "distinct": "separated from every neighbour by a drop in density",
    "continuous": "reproducible without such a gap",
    "graded": "different from a neighbour without a reproducible boundary",
    "arbitrary": "not shown to differ from a neighbour",
    "too small": "too small to test",
}
_CHECKS = {"batch": "batch effects", "doublets": "doublets", "low_quality": "low quality"}


def assessment_sentences(result: Stored) -> Iterator[str]:
    """Say how the tree was built, and which level was recommended."""
    stored, params = StoredAssessment(result.adata, result.key), result.params
    cells = "Cells"
    if stored.restricted_to:
        cells = f"The cells labelled {quoted(stored.restricted_to)} in {quoted(params['restrict_to'])}"
    yield f"{cells} were clustered with {algorithm(stored)}, using {graph(stored)}."
    if params["search"]:
        yield f"These settings were chosen for their consistency across seeds ({papers.CLUSTASSESS.short})."
    if not stored.has_tree:
        yield (
            f"Clusterings at {resolutions(params['resolutions'])} were compared across seeds and subsamples."
        )
    else:
        n_subsamples = _n_subsamples(stored, stored.branches(1)[0].n_cells)
        yield (
            "Fine clusters were joined into a tree. Each boundary was judged by the drop in cell density "
            f"across it, and by how often it reappeared when {subsamples(n_subsamples, params['fraction'])} "
            f"were clustered at {resolutions(params['resolutions'])}."
        )
    yield from _covariates(stored)
    yield _outcome(stored)
    if (k := stored["n_clusters"]) > 1:
        chosen = stored["candidates"].set_index("k").loc[k]
        yield (
            f"Across {counted(int(chosen['n_runs']), 'run')} at {resolutions(chosen['resolution'])}, the "
            f"mean element-centric consistency ({papers.ELEMENT_CENTRIC.short}; {papers.CLUSTASSESS.short}) "
            f"was {chosen['ecc']:.2f}. The discordance H+ ({papers.HPLUS.short}) of the {k} clusters was "
            f"{chosen['hplus']:.3f}."
        )


def _n_subsamples(stored: Stored, n_cells: int) -> int:
    """Count the subsamples that were drawn. Release 0.2 stored the number that was asked for."""
    return len(affordable_seeds(0, int(stored.params["n_subsamples"]), n_cells))


def _outcome(stored: StoredAssessment) -> str:
    k = stored["n_clusters"]
    others = [f"{count} at the {name} level" for name, count in stored.levels.items() if count != k]
    found = counted(k, "cluster") + (f" ({spelled(others)})" if others else "")
    if stored["stable"]:
        return f"This gave {found}."
    if stored.entry.get("confounded"):
        return f"This gave {found}, which could not be told from batch effects, as no sample spanned a gap."
    return f"This gave {found}, but no stable clustering into separate cell types."


def _covariates(stored: StoredAdvice) -> Iterator[str]:
    if (batches := stored.columns("batch_key")) and "batch" not in stored.entry.get("skipped", ()):
        condition = stored.params.get("condition_key")
        also = f" and with the condition ({quoted(condition)})" if condition else ""
        yield f"Boundaries were compared with the samples ({quoted(batches)}){also}."


def audit_sentences(result: Stored) -> Iterator[str]:
    """Say how the clusters were tested, and count the verdicts, the flags and the doubted cells."""
    stored = StoredAudit(result.adata, result.key)
    clusters, skipped = stored["clusters"], list(stored["skipped"])
    n_cells = int(clusters["n_cells"].sum())
    drawn = subsamples(_n_subsamples(stored, stored.adata.n_obs), stored.params["fraction"])
    genes = (
        "" if "markers" in skipped or "rules_revision" not in stored.entry else ", for differences in genes"
    )
    yield (
        f"The {len(clusters)} clusters in {quoted(stored.groupby)} ({n_cells:,} cells) were audited using "
        f"{graph(stored)}. Boundaries between neighbouring clusters were tested for a drop in cell "
        f"density{genes}, and for whether {algorithm(stored)} found them again in {drawn}."
    )
    yield from _covariates(stored)
    counts = clusters["verdict"].value_counts()
    kinds = [f"{_were(counts[name])} {phrase}" for name, phrase in _VERDICTS.items() if name in counts]
    yield f"Of these clusters, {spelled(kinds)}."
    checks = {flag: _CHECKS.get(flag, "holding several populations") for flag in FLAGS if flag not in skipped}
    flagged = [f"{clusters[flag].sum() or 'none'} for {name}" for flag, name in checks.items()]
    yield f"Further checks flagged {spelled(flagged)}."
    if "confusions" in stored.entry:
        n_doubted = int(stored["confusions"]["n_doubted"].sum())
        yield f"Labels were compared with those of each cell's neighbours, which put {n_doubted:,} in doubt."


def _were(count: int) -> str:
    return f"{count} {'were' if count > 1 else 'was'}"
