"""Choose the clusterings that the reader can switch between, and compare them with each other."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex

from .._advice.findings import Branch, Findings, fork_mark
from .._advice.tables import dot_genes
from .._anndata.findings import (
    LEVEL_SUFFIXES,
    StoredAssessment,
    StoredAudit,
    integration_passed_over,
    read_expression,
)
from .._anndata.results import Stored, stored_functions
from .._core.labels import encode
from .._expression.profiles import TOTAL_COUNTS
from .._text.summaries import Summary, not_checked
from .._text.vocabulary import FLAGS, name_positions, pieces_at, unmarked
from ..get._methods import methods_of_clusters
from ..pl._assess import branch_colors
from ..pl._figure import cluster_colors
from .model import Boundary, CellLabels, Cluster, Dots, Parts, Shown, Text, View, Workspace, as_bytes

_MEASURES = {TOTAL_COUNTS: "total counts"}
_SCORES = {
    "depth": "gap depth",
    "reproducibility": "reproducibility",
    "gene_effect": "gene effect",
    "marker_fold": "marker fold",
    "ecc": "ECC",
    "hplus": "H+",
}


@dataclass
class Clustering:
    """The findings on the user's clusters or on one cut of a tree, and the parts of each cluster."""

    findings: Findings
    parts: Mapping[str, Parts]

    @cached_property
    def _by_cluster(self) -> dict[str, dict[str, pd.DataFrame]]:
        tables = {
            name: getattr(self.findings, name) for name in ("clusters", "markers", "batches", "quality")
        }
        return {name: dict(list(table.groupby("cluster", sort=False))) for name, table in tables.items()}

    @cached_property
    def _histograms(self) -> dict[tuple[str, str], pd.DataFrame]:
        return dict(list(self.findings.histograms.groupby(["a", "b"], sort=False)))

    def reason(self, row: Mapping[str, Any]) -> Text:
        """Give a stored reason, with the parts of a cluster wherever it is named."""
        pieces = pieces_at(row["reason"], row["name_positions"])
        return [self.parts[piece] if place % 2 else piece for place, piece in enumerate(pieces)]

    def sentence(self, marked: str) -> Text:
        """Do the same for a sentence of the summary."""
        return self.reason({"reason": unmarked(marked), "name_positions": name_positions(marked)})

    def alerts(self, stored: StoredAssessment | StoredAudit, summary: Summary) -> list[Text]:
        """List the first steps that the headline has no room for, and an integration that was not used."""
        unused = integration_passed_over(stored)
        passed_over = f"This result does not use the integration that the data seems to hold, {unused}."
        return [self.sentence(alert) for alert in [*summary.alerts, *[passed_over] * bool(unused)]]

    def cluster(self, name: str, color: str) -> Cluster:
        """Describe one cluster."""
        own = {table: rows.get(name) for table, rows in self._by_cluster.items()}
        row = {} if own["clusters"] is None else own["clusters"].iloc[0].to_dict()
        markers, medians = own["markers"], _lookup(own["quality"], "measure", "median")
        return Cluster(
            parts=self.parts[name],
            name=name,
            color=color,
            verdict=row.get("verdict", ""),
            action=row.get("action", ""),
            flags=[flag.label for flag in FLAGS.values() if row.get(flag.name)],
            reason=self.reason(row) if row else ["These cells are one cluster."],
            nearest=self.parts.get(row.get("nearest", ""), []),
            markers={} if markers is None else _markers(markers),
            dot_genes=[] if markers is None else dot_genes(markers),
            samples=_lookup(own["batches"], "batch", "n_cells"),
            quality={_MEASURES.get(name, name): median for name, median in medians.items()},
            scores=_scores(row),
        )

    def boundary(self, row: Mapping[str, Any]) -> Boundary:
        """Describe the boundary between the clusters `a` and `b`."""
        sides = self.parts[row["a"]], self.parts[row["b"]]
        return Boundary(
            sides=sides,
            compared=sides,
            evidence=row["verdict"],
            reason=self.reason(row),
            genes=(row["genes_a"], row["genes_b"]),
            histogram=self._histogram(row["a"], row["b"]),
            scores=_scores(row),
        )

    def _histogram(self, a: str, b: str) -> tuple[list[int], list[int]]:
        """Count the cells of each side, along the axis from the first to the second."""
        if (bins := self._histograms.get((a, b))) is not None:
            return bins["n_a"].tolist(), bins["n_b"].tolist()
        if (bins := self._histograms.get((b, a))) is not None:
            return bins["n_b"].tolist()[::-1], bins["n_a"].tolist()[::-1]
        return [], []


def _scores(row: Mapping[str, Any]) -> dict[str, float]:
    """Name the scores that a row has."""
    return {words: row[column] for column, words in _SCORES.items() if np.isfinite(row.get(column, np.nan))}


def dots(findings: Findings, part_names: list[str]) -> Dots | None:
    """Pack the values of the dot plot."""
    if (tables := read_expression(findings)) is None:
        return None
    means, shares = (table.loc[part_names] for table in tables)
    markers = findings.markers[findings.markers["var_index"].isin(means.columns)]
    return Dots(
        genes=_lookup(markers, "var_index", "gene"),
        columns=means.columns.tolist(),
        means=as_bytes(((means - means.min()) / (means.max() - means.min())).fillna(0)),
        shares=as_bytes(shares) if shares.notna().all(axis=None) else None,
    )


def _lookup(rows: pd.DataFrame | None, keys: str, values: str) -> dict[Any, Any]:
    return {} if rows is None else dict(zip(rows[keys].tolist(), rows[values].tolist(), strict=True))


def _markers(rows: pd.DataFrame) -> dict[str, list[tuple[str, float, float, float]]]:
    found: dict[str, list[tuple[str, float, float, float]]] = {}
    for row in rows.itertuples():
        found.setdefault(row.against, []).append((row.gene, row.effect_size, row.share_in, row.share_out))
    return found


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
    return Shown(workspace, _cell_labels_audits(stored, names), stored)


def _cell_labels_audits(stored: StoredAudit, names: list[str]) -> CellLabels | None:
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
