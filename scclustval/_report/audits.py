"""An audit for the page: one view, of the user's own clusters."""

import json

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._advice import not_checked
from .._anndata import StoredAudit
from .._core import encode
from ..get import methods_of_clusters
from ..pl import cluster_colors
from .clusterings import Clustering, dots
from .model import CellLabels, Shown, View, Workspace


def show_audit(stored: StoredAudit) -> Shown:
    """Describe the clusters, and the boundaries between neighbours."""
    findings, summary = stored.findings, stored.summary()
    names = findings.clusters["cluster"].tolist()
    clustering = Clustering(findings, {name: [place] for place, name in enumerate(names)})
    colors = cluster_colors(stored.adata, stored.groupby, names)
    clusters = {
        name: clustering.cluster(name, to_hex(color)) for name, color in zip(names, colors, strict=True)
    }
    for row in findings.confusions.itertuples():
        if row.n_doubted or row.overlap:
            clusters[row.cluster].confusions.append((clustering.parts[row.other], row.n_doubted, row.overlap))
    title = f"Your clusters: {stored.groupby} ({len(names)})"
    context = list(map(clustering.sentence, summary.context))
    rows = findings.boundaries.sort_values("verdict", key=lambda own: own == "distinct", kind="stable")
    boundaries = list(map(clustering.boundary, rows.to_dict("records")))
    alerts, methods = clustering.alerts(stored, summary), methods_of_clusters(stored.adata, stored.groupby)
    view = View(
        stored.key, title, summary.headline, alerts, context, [*clusters.values()], boundaries, methods
    )
    workspace = Workspace(
        key=stored.key,
        subject=f'the column "{stored.groupby}"' + ("" if stored.key == "audit" else f" in {stored.key}"),
        is_tree=False,
        views=[view],
        first_view=0,
        other_clusters=[],
        sizes=findings.clusters["n_cells"].tolist(),
        dots=dots(findings, names),
        not_checked=not_checked(findings),
    )
    return Shown(workspace, _cell_labels(stored, names), stored)


def _cell_labels(stored: StoredAudit, names: list[str]) -> CellLabels | None:
    """Read the audited column, unless it has changed since."""
    obs = stored.adata.obs
    if stored.groupby not in obs or stored.groupby in stored.changed_labels():
        return None
    found = encode(obs[stored.groupby], "The audited column")
    codes = np.append(pd.Index(names).get_indexer(found.names), -1)[found.codes]
    spelled = obs[stored.groupby].astype(str).groupby(codes).first()
    doubt = obs.get(f"{stored.key}_doubt")
    return CellLabels(
        codes,
        [],
        f"adata.obs[{json.dumps(stored.groupby, ensure_ascii=False)}].astype(str)",
        [spelled.get(code, name) for code, name in enumerate(names)],
        {} if doubt is None else {"neighbours with the same label": 1 - doubt.to_numpy()},
    )
