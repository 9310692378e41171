"""The clusterings that the reader can switch between, and what is known about each of their clusters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._advice import weaknesses
from .._anndata import StoredAssessment, StoredAudit
from .._core import encode
from ..pl import cluster_colors, palette

AUDITED = "audited"  # the id of the user's own clustering; those of the tree's cuts are their k
_MAX_BATCHES = 8


@dataclass
class Cluster:
    """A row of the table, and the details that open when it is chosen."""

    name: str
    color: str
    n_cells: int
    verdict: str = "–"
    nearest: str = ""
    scores: dict[str, float] = field(default_factory=dict)
    warning: str = ""
    reason: str = ""
    action: str = ""
    markers: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # by heading
    batches: dict[str, float] = field(default_factory=dict)  # the shares of its cells
    quality: dict[str, tuple[float, float]] = field(default_factory=dict)  # its median, and its nearest's


@dataclass
class View:
    """One clustering. `codes` are positions in `clusters`, and -1 for a cell in none."""

    id: str
    title: str
    clusters: list[Cluster]
    codes: np.ndarray
    scores: dict[str, np.ndarray] = field(default_factory=dict)


def build_views(
    assessment: StoredAssessment | None, audit: StoredAudit | None
) -> tuple[list[View], View | None]:
    """List the cuts of the tree and the audited clustering. Also return the view that holds the audit."""
    views = [_cut(assessment, row) for row in assessment.candidates().itertuples()] if assessment else []
    if audit is None or audit.groupby not in audit.adata.obs:
        return views, None
    own = _own_clustering(audit)
    is_alike = (
        view for view in views if np.array_equal(view.codes, own.codes) and _names(view) == _names(own)
    )
    if (audited := next(is_alike, None)) is None:
        views.append(audited := own)
    _add_findings(audited, audit)
    return views, audited


def _names(view: View) -> list[str]:
    return [cluster.name for cluster in view.clusters]


def _cut(stored: StoredAssessment, candidate: Any) -> View:
    k, table = candidate.k, stored.clusters(candidate.k)
    level = getattr(candidate, "level", "recommended" if candidate.recommended else "")
    names = list(table["cluster"])
    colors = (
        cluster_colors(stored.adata, f"{stored.key}_labels", names) if candidate.recommended else palette(k)
    )
    # The clusters of a tree share no resolution, so the ECC at one is no fault of theirs.
    warnings = weaknesses(table.assign(ecc=1) if stored.has_tree else table)
    clusters = [
        Cluster(
            row.cluster,
            to_hex(color),
            row.n_cells,
            getattr(row, "verdict", "–"),
            getattr(row, "nearest", row.confused_with),
            {"ECC": row.ecc, "Jaccard": row.jaccard, "H+": row.hplus},
            warning,
            getattr(row, "reason", ""),
            getattr(row, "action", ""),
        )
        for row, color, warning in zip(table.itertuples(), colors, warnings, strict=True)
    ]
    _add_markers(clusters, stored.markers(k))
    return View(
        str(k),
        f"{k} clusters" + (f" ({level})" if level else ""),
        clusters,
        stored.obsm("_labels_by_k")[str(k)].astype(int).to_numpy(),  # a subset may have lost categories
        {score: stored.obsm(f"_{score}_by_k")[str(k)].to_numpy() for score in ("ecc", "hplus")},
    )


def _own_clustering(audit: StoredAudit) -> View:
    table, labels = audit.clusters(), encode(audit.adata.obs[audit.groupby], "The audited column")
    colors = cluster_colors(audit.adata, audit.groupby, list(table["cluster"]))
    clusters = [
        Cluster(
            row.cluster,
            to_hex(color),
            row.n_cells,
            scores={"depth": row.depth, "reproducibility": row.reproducibility},
        )
        for row, color in zip(table.itertuples(), colors, strict=True)
    ]
    position = np.append(pd.Index(table["cluster"]).get_indexer(labels.names), -1)
    return View(AUDITED, f"your clusters ({audit.groupby})", clusters, position[labels.codes])


def _add_findings(view: View, audit: StoredAudit) -> None:
    batches = audit.table("batches")
    quality = audit.table("quality").set_index(["measure", "cluster"])["median"].to_dict()
    for cluster, row in zip(view.clusters, audit.clusters().itertuples(), strict=True):
        cluster.verdict, cluster.nearest, cluster.reason = row.verdict, row.nearest, row.reason
        cluster.action, cluster.markers = getattr(row, "action", ""), {}
        cluster.warning = "; ".join(filter(None, [row.faults, cluster.warning]))
        counts = batches[batches["cluster"] == row.cluster].set_index("batch")["n_cells"]
        cluster.batches = (counts / counts.sum()).nlargest(_MAX_BATCHES).to_dict()
        cluster.quality = {
            measure: (median, quality[measure, row.nearest])
            for (measure, name), median in quality.items()
            if name == row.cluster
        }
    _add_markers(view.clusters, audit.table("markers"))


def _add_markers(clusters: list[Cluster], markers: pd.DataFrame) -> None:
    by_name = {cluster.name: cluster for cluster in clusters}
    for gene in markers.to_dict("records"):
        cluster = by_name[gene["cluster"]]
        other = cluster.nearest if gene["against"] == "nearest" else "the rest"
        cluster.markers.setdefault(f"Higher than in {other}", []).append(gene)
