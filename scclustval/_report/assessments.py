"""An assessment for the page: a view for each level of its tree."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._advice import Branch, fork_mark, not_checked
from .._anndata import LEVEL_SUFFIXES, StoredAssessment
from .._core import encode
from ..get import methods_of_clusters
from ..pl import branch_colors, cluster_colors
from .clusterings import Clustering, dots
from .model import Boundary, CellLabels, Cluster, Shown, View, Workspace


def show_assessment(stored: StoredAssessment) -> Shown:
    """Describe every branch of the tree."""
    findings, last_k = stored.findings, stored.findings.last_k
    names, branches = stored.names(last_k), stored.branches(last_k, findings.n_clusters)
    cuts, colors = _cuts(stored, branches, names)

    def cluster(k: int, name: str) -> Cluster:
        return cuts[k].cluster(name, colors[k, name])

    levels = {k: level for level, k in findings.levels.items()} | {findings.n_clusters: "recommended"}
    views = [
        _view(stored, level, cuts, [cluster(k, name) for name in stored.names(k)])
        for k, level in levels.items()
    ]
    between = [branch for branch in branches if not levels.keys() & branch.names]
    sizes = findings.at(last_k).clusters["n_cells"].tolist() or [
        branches[0].n_cells if branches else stored.adata.n_obs
    ]
    workspace = Workspace(
        key=stored.key,
        subject=f'the result "{stored.key}"'
        + "".join(f" within {name}" for name in stored.call.restricted_to),
        is_tree=findings.nested,
        views=views,
        first_view=list(levels).index(findings.n_clusters),
        other_clusters=[cluster(branch.first, branch.names[branch.first]) for branch in between],
        sizes=sizes,
        dots=dots(findings, names),
        not_checked=not_checked(findings),
    )
    return Shown(workspace, _cell_labels(stored, last_k), stored)


def _cuts(
    stored: StoredAssessment, branches: list[Branch], names: list[str]
) -> tuple[dict[int, Clustering], dict[tuple[int, str], str]]:
    """Give the parts and the colour of every cluster of every cut."""
    last_k, position = len(names), {name: place for place, name in enumerate(names)}
    own_colors = map(to_hex, cluster_colors(stored.adata, f"{stored.key}_labels", names))
    parts = {last_k: {name: [place] for name, place in position.items()}}
    colors = {(last_k, name): color for name, color in zip(names, own_colors, strict=True)}
    for branch, color in branch_colors(stored, branches).items():
        leaves = sorted(position[name] for name in branch.names_at(last_k))
        for k, name in branch.names.items():
            parts.setdefault(k, {})[name], colors[k, name] = leaves, color
    return {k: Clustering(stored.findings.at(k), own) for k, own in parts.items()}, colors


def _view(stored: StoredAssessment, level: str, cuts: dict[int, Clustering], clusters: list[Cluster]) -> View:
    summary, restricted_to = stored.summary(level), stored.call.restricted_to
    within = f" within {', '.join(restricted_to)}" if restricted_to else ""
    whose = within or ("" if stored.key == "assess" else f" in {stored.key}")
    title = f"{level.capitalize()}{whose} ({len(clusters)})"
    own = cuts[len(clusters)]
    alerts, context = own.alerts(stored, summary), list(map(own.sentence, summary.context))
    methods = methods_of_clusters(stored.adata, stored.key + LEVEL_SUFFIXES[level])
    forks, joins = list(_forks(stored, cuts, len(clusters))), list(map(own.sentence, summary.joins))
    name = f"{stored.key}/{level}"
    return View(name, title, summary.headline, alerts, context, clusters, forks, methods, joins)


def _forks(stored: StoredAssessment, cuts: dict[int, Clustering], level_k: int) -> Iterator[Boundary]:
    """Describe each fork by its two sides, and by the weakest boundary across it."""
    crossings = stored.findings.crossings(level_k).to_dict("index")
    for branch in stored.branches(stored.findings.last_k, level_k):
        if not branch.children:
            continue
        k, (a, b) = branch.last + 1, (side.origin.cluster for side in branch.children)
        whole = cuts[k].boundary(branch.fork._asdict() | {"a": a, "b": b})
        weakest = cuts[crossings[k]["k"]].boundary(crossings[k]) if k in crossings else whole
        yield replace(
            weakest,
            sides=whole.sides,
            genes=whole.genes,
            evidence=fork_mark(branch.fork).name,
            reason=whole.reason
            if branch.fork.merged_as_batch or branch.fork.merged_by_markers
            else weakest.reason,
        )


def _cell_labels(stored: StoredAssessment, last_k: int) -> CellLabels | None:
    """Read the finest cut where the user is unlikely to have renamed it: in `obsm`."""
    try:
        labels = stored.obsm("_labels_by_k")[str(last_k)] if last_k > 1 else stored.labels(1)
    except KeyError:
        return None
    found = encode(labels, "The labels")
    names = stored.written_names(last_k) if last_k > 1 else stored.names(1)
    outside = [name for name in found.names if name not in names]
    codes = np.append(pd.Index([*names, *outside]).get_indexer(found.names), -1)[found.codes]
    obs, key = stored.adata.obs, stored.key
    good = {"agreement with independent runs": obs.get(f"{key}_agreement"), "ECC": obs.get(f"{key}_ecc")}
    good["1 − H+"] = 1 - obs[f"{key}_hplus"] if f"{key}_hplus" in obs else None
    return CellLabels(
        codes,
        outside,
        f"ccv.get.clustering(adata, {last_k}, key={json.dumps(key, ensure_ascii=False)}).astype(str)",
        [*names, *outside],
        {name: own.to_numpy() for name, own in good.items() if own is not None and own.notna().any()},
    )
