"""An assessment for the page: a view for each level of its tree."""

import json

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._advice import Summary
from .._anndata import Branch, StoredAssessment
from .._core import counted, encode
from ..pl import branch_colors, cluster_colors
from .clusterings import Clustering, dots, not_checked, scores
from .model import Boundary, CellLabels, Cluster, Shown, View, Workspace


def show_assessment(stored: StoredAssessment) -> Shown:
    """Describe every branch of the tree. Release 0.1 stored none, and only its recommendation is shown."""
    last_k = stored.last_k if stored.has_tree else stored["n_clusters"]
    names, branches = stored.names(last_k), stored.branches(last_k) if stored.has_tree else []
    cuts, colors = _cuts(stored, branches, names)

    def cluster(k: int, name: str) -> Cluster:
        return cuts[k].cluster(name, colors[k, name])

    levels: dict[int, list[str]] = {}
    for level, k in stored.levels.items():
        levels.setdefault(k, []).append(level)
    summary = stored.summary()
    views = [
        _view(stored, summary, at, cuts[k], [cluster(k, name) for name in stored.names(k)])
        for k, at in levels.items()
    ]
    between = [branch for branch in branches if not levels.keys() & branch.names]
    sizes = stored.clusters(last_k)["n_cells"].tolist() or [int(stored.labels(1).isin(names).sum())]
    workspace = Workspace(
        key=stored.key,
        is_tree=stored.has_tree,
        views=views,
        other_clusters=[cluster(branch.first, branch.names[branch.first]) for branch in between],
        boundaries=[_boundary(fork, cuts[fork.last + 1]) for fork in branches if fork.children],
        sizes=sizes,
        dots=dots(stored, names),
        not_checked=not_checked(stored),
    )
    return Shown(workspace, _cell_labels(stored, last_k), stored)


def _cuts(
    stored: StoredAssessment, branches: list[Branch], names: list[str]
) -> tuple[dict[int, Clustering], dict[tuple[int, str], str]]:
    """Give the parts and the colour of every cluster of every cut."""
    last_k, position = len(names), {name: place for place, name in enumerate(names)}
    if not branches:
        own = cluster_colors(stored.adata, f"{stored.key}_labels", names)
        only = Clustering(stored, {name: [place] for name, place in position.items()}, last_k)
        return {last_k: only}, {(last_k, name): to_hex(color) for name, color in zip(names, own, strict=True)}
    parts: dict[int, dict[str, list[int]]] = {}
    colors = {}
    for branch, color in branch_colors(stored, branches).items():
        leaves = sorted(position[name] for name in branch.names_at(last_k))
        for k, name in branch.names.items():
            parts.setdefault(k, {})[name], colors[k, name] = leaves, color
    return {k: Clustering(stored, own, k) for k, own in parts.items()}, colors


def _view(
    stored: StoredAssessment, summary: Summary, levels: list[str], cut: Clustering, clusters: list[Cluster]
) -> View:
    level, size = "recommended" if "recommended" in levels else levels[0], counted(len(clusters), "cluster")
    if level == "recommended":
        headline, context = summary.headline, summary.details
    else:
        headline = f"The {level} level has {size}."
        context = [f"We recommend the level with {counted(stored['n_clusters'], 'cluster')}."]
        context = context if stored["stable"] else [summary.headline]
        context += stored.design(stored.clusters(len(clusters)))
    within = f" within {', '.join(stored.restricted_to)}" if stored.restricted_to else ""
    whose = within or ("" if stored.key == "assess" else f" in {stored.key}")
    title = f"{level.capitalize()}{whose} ({len(clusters)})"
    return View(f"{stored.key}/{level}", title, headline, list(map(cut.text, context)), clusters)


def _boundary(fork: Branch, cut: Clustering) -> Boundary:
    first, second = fork.children
    a, b = first.origin.cluster, second.origin.cluster
    return Boundary(
        sides=(cut.parts[a], cut.parts[b]),
        evidence=fork.evidence,
        reason=cut.text(first.origin.reason),
        genes=(", ".join(first.genes), ", ".join(second.genes)),
        histogram=cut.histogram(a, b),
        scores=scores(first.origin._asdict()),
    )


def _cell_labels(stored: StoredAssessment, last_k: int) -> CellLabels | None:
    """Read the finest cut where the user is unlikely to have renamed it: in `obsm`."""
    try:
        labels = stored.obsm("_labels_by_k")[str(last_k)] if last_k > 1 else stored.labels(1)
    except KeyError:
        return None
    found, names = encode(labels, "The labels"), stored.names(last_k)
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
