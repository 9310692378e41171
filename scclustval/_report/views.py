"""Choose the clusterings that the reader can switch between, and compare them with each other."""

import numpy as np
from anndata import AnnData

from .._advice import FLAGS
from .._anndata import LEVEL_SUFFIXES, Stored, StoredAssessment, StoredAudit, stored_functions
from .assessments import show_assessment
from .audits import show_audit
from .model import Shown, View


def shown_results(adata: AnnData, key: str | None) -> list[Shown]:
    """List the audits and then the assessments, with the result that the page opens with first."""
    functions = stored_functions(adata)
    if key is not None:
        Stored(adata, key, "tl.assess", "tl.audit")

    def keys_of(name: str) -> list[str]:
        keys = [found for found, function in functions.items() if function == f"tl.{name}"]
        return sorted(keys, key=lambda found: (found != name, found))

    assessments = [StoredAssessment(adata, found) for found in keys_of("assess")]
    audits = [StoredAudit(adata, found) for found in keys_of("audit")]
    own = [show_audit(audit) for audit in audits if audit.key == key or not _repeats(audit, assessments)]
    trees = [show_assessment(assessment) for assessment in assessments]
    own.sort(key=lambda shown: (shown.cells is None, shown.stored.key != key))
    if own and trees:
        for tree in trees:
            _add_overlaps(tree, own[0], "your clusters")
        for audit in own:
            _add_overlaps(audit, trees[0], "the recommended clusters")
    return sorted([*own, *trees], key=lambda shown: (shown.stored.key != key, shown.cells is None))


def first_view(shown: Shown) -> View:
    """Give the view that a result opens with."""
    return shown.workspace.views[shown.workspace.first_view]


def _repeats(audit: StoredAudit, assessments: list[StoredAssessment]) -> bool:
    """Tell whether an audit is of a level of a tree, and found the same there."""
    facts = ["cluster", "n_cells", "n_samples", "verdict", "action", "nearest", "condition", "driver", *FLAGS]
    return any(
        np.array_equal(stored.findings.at(k).clusters[facts], audit.findings.clusters[facts])
        for stored in assessments
        for level, k in stored.findings.levels.items()
        if audit.groupby == stored.key + LEVEL_SUFFIXES[level]
    )


def _add_overlaps(shown: Shown, other: Shown, title: str) -> None:
    """Count the cells that each cluster shares with the clusters of another result."""
    if shown.cells is None or other.cells is None:
        return
    theirs = first_view(other).clusters
    shared = np.zeros((len(shown.cells.spellings) + 1, len(other.cells.spellings) + 1), np.int64)
    np.add.at(shared, (shown.cells.codes, other.cells.codes), 1)
    by_cluster = np.column_stack([shared[:, cluster.parts].sum(axis=1) for cluster in theirs])
    workspace = shown.workspace
    workspace.compared_with = title
    for cluster in [*workspace.other_clusters, *(own for view in workspace.views for own in view.clusters)]:
        counts = by_cluster[cluster.parts].sum(axis=0)
        cluster.overlaps = [(theirs[place].name, counts[place]) for place in np.flatnonzero(counts)]
