"""Describe each assessment and audit for the page, and compare their clusters with each other."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex

from .._advice.boundaries import measure_label
from .._advice.findings import Branch, Findings, dot_genes
from .._anndata.findings import LEVEL_SUFFIXES, StoredAssessment, StoredAudit, integration_passed_over
from .._anndata.results import Stored, stored_functions
from .._core.labels import encode
from .._text.summaries import Summary, assessment_summary, audit_summary, not_checked
from .._text.vocabulary import ACTIONS, FLAGS, PROBLEMS, fork_mark, name_positions, pieces_at, unmarked
from ..get._results import methods_of_clusters
from ..pl._assess import branch_colors
from ..pl._figure import cluster_colors
from .model import (
    AdviceRow,
    CellLabels,
    Dots,
    PageBoundary,
    PageCluster,
    PageWorkspace,
    Parts,
    Shown,
    Text,
    View,
    as_bytes,
)

_SCORES = {
    "depth": "gap depth",
    "reproducibility": "reproducibility",
    "gene_effect": "gene effect",
    "marker_fold": "marker fold",
    "ecc": "ECC",
    "hplus": "H+",
}
_BETWEEN_LEVELS = "It is in none of the three levels, so it has no verdict and no list of markers. "


class _Describer:
    """Turns the findings on the user's clusters, or on one cut of a tree, into the records of the page."""

    def __init__(self, findings: Findings, parts: Mapping[str, Parts]) -> None:
        self.parts = parts
        self._rows = {row["cluster"]: row for row in findings.clusters.to_dict("records")}
        self._too_small = findings.clusters["cluster"][findings.too_small].tolist()
        self._markers = _grouped(findings.markers, "cluster")
        self._batches = _grouped(findings.batches, "cluster")
        self._quality = _grouped(findings.quality, "cluster")
        self._histograms = _grouped(findings.histograms, ["a", "b"])

    def cluster(self, name: str, color: str) -> PageCluster:
        row = self._rows.get(name, {})
        markers = self._markers.get(name)
        medians = _lookup(self._quality.get(name), "measure", "median")
        return PageCluster(
            parts=self.parts[name],
            name=name,
            color=color,
            verdict=row.get("verdict", ""),
            action="" if name in self._too_small else row.get("action", ""),
            flags=[flag.label for flag in FLAGS.values() if row.get(flag.name)],
            reason=self.text(row["reason"], row["name_positions"])
            if row
            else ["These cells are one cluster."],
            nearest=self.parts.get(row.get("nearest", ""), []),
            markers={} if markers is None else _marker_lists(markers),
            dot_genes=[] if markers is None else dot_genes(markers),
            samples=_lookup(self._batches.get(name), "batch", "n_cells"),
            quality={measure_label(measure): median for measure, median in medians.items()},
            scores=_scores(row),
        )

    def boundary(self, row: Mapping[str, Any]) -> PageBoundary:
        """Describe the boundary between the clusters `a` and `b`."""
        sides = self.parts[row["a"]], self.parts[row["b"]]
        return PageBoundary(
            sides=sides,
            compared=sides,
            evidence=row["verdict"],
            reason=self.text(row["reason"], row["name_positions"]),
            genes=(row["genes_a"], row["genes_b"]),
            histogram=self._histogram(row["a"], row["b"]),
            scores=_scores(row),
        )

    def advice(self, summary: Summary) -> list[AdviceRow]:
        """List the problems, and the other clusters to keep. The headline has the first problem's words."""
        rows = []
        for place, problem in enumerate(summary.problems):
            term = PROBLEMS[problem.code]
            text = self._listed(problem.clusters)
            if place > 0:
                text = [problem.text, " (", *text, ")"] if text else [problem.text]
            if text:
                rows.append(AdviceRow(term.label, term.color, text))
        concerned = {name for problem in summary.problems for name in problem.clusters}
        kept = [name for name in self._with_action("keep") if name not in concerned]
        if kept and summary.clusters:  # it lists none if a fault of the data has made them
            rows.append(AdviceRow("keep", ACTIONS["keep"].color, self._listed(kept)))
        return rows

    def calm_line(self) -> Text:
        kinds = {
            "Keep, or join to a similar neighbour, as you choose": self._with_action("choose"),
            "Too small to judge": self._too_small,
        }
        line: Text = []
        for words, names in kinds.items():
            if names:
                line += [f"{words}: ", *self._listed(names), ". "]
        return line

    def text(self, sentence: str, positions: str) -> Text:
        """Put the parts of a cluster wherever a stored sentence names it."""
        pieces = pieces_at(sentence, positions)
        return [self.parts[piece] if place % 2 else piece for place, piece in enumerate(pieces)]

    def texts(self, sentences: list[str]) -> list[Text]:
        """Put the parts of a cluster wherever the sentences of a summary mark its name."""
        return [self.text(unmarked(sentence), name_positions(sentence)) for sentence in sentences]

    def _with_action(self, action: str) -> list[str]:
        return [name for name, row in self._rows.items() if row["action"] == action]

    def _listed(self, names: Iterable[str]) -> Text:
        return [piece for name in names for piece in (", ", self.parts[name])][1:]

    def _histogram(self, a: str, b: str) -> tuple[list[int], list[int]]:
        """Count the cells of each side, along the axis from the first to the second."""
        if (bins := self._histograms.get((a, b))) is not None:
            return bins["n_a"].tolist(), bins["n_b"].tolist()
        if (bins := self._histograms.get((b, a))) is not None:
            return bins["n_b"].tolist()[::-1], bins["n_a"].tolist()[::-1]
        return [], []


def shown_results(adata: AnnData, key: str | None) -> list[Shown]:
    """List the audits and then the assessments, with the result that the page opens with first."""
    functions = stored_functions(adata)
    if key is not None:
        Stored(adata, key, "tl.assess", "tl.audit")

    def keys_of(tool: str) -> list[str]:
        keys = [name for name, function in functions.items() if function == f"tl.{tool}"]
        return sorted(keys, key=lambda name: (name != tool, name))

    assessments = [StoredAssessment(adata, name) for name in keys_of("assess")]
    stored_audits = [StoredAudit(adata, name) for name in keys_of("audit")]
    audits = [
        _show_audit(audit) for audit in stored_audits if audit.key == key or not _repeats(audit, assessments)
    ]
    trees = [_show_assessment(assessment) for assessment in assessments]
    audits.sort(key=lambda shown: (shown.cells is None, shown.stored.key != key))
    if audits and trees:
        for tree in trees:
            _add_overlaps(tree, audits[0], "your clusters")
        for audit in audits:
            _add_overlaps(audit, trees[0], "the recommended clusters")
    return sorted([*audits, *trees], key=lambda shown: (shown.stored.key != key, shown.cells is None))


def first_view(shown: Shown) -> View:
    """Give the view that a result opens with."""
    return shown.workspace.views[shown.workspace.first_view]


def _show_assessment(stored: StoredAssessment) -> Shown:
    """Describe every branch of the tree."""
    findings, last_k = stored.findings, stored.findings.last_k
    part_of = {name: part for part, name in enumerate(stored.names(last_k))}
    branches = stored.branches(last_k, findings.n_clusters)
    parts: dict[int, dict[str, Parts]] = {}
    colors = {}
    for branch, color in branch_colors(stored, branches).items():
        leaves = sorted(part_of[name] for name in branch.names_at(last_k))
        for k, name in branch.names.items():
            parts.setdefault(k, {})[name] = leaves
            colors[k, name] = color
    cuts = {k: _Describer(findings.at(k), parts[k]) for k in parts}

    levels = {k: level for level, k in findings.levels.items()} | {findings.n_clusters: "recommended"}
    views = []
    for k, level in levels.items():
        clusters = [cuts[k].cluster(name, colors[k, name]) for name in stored.names(k)]
        views.append(
            _level_view(stored, level, cuts[k], clusters, list(_forks(stored.branches(last_k, k), cuts)))
        )
    finest_view = views[list(levels).index(findings.n_fine)]
    between = [
        _between_levels(
            branch, cuts[branch.first], colors[branch.first, branch.names[branch.first]], finest_view
        )
        for branch in branches
        if levels.keys().isdisjoint(branch.names)
    ]
    sizes = {branch.names[last_k]: branch.n_cells for branch in branches if not branch.children}
    workspace = PageWorkspace(
        key=stored.key,
        subject=" within ".join([f'the result "{stored.key}"', *stored.restricted_to]),
        is_tree=findings.first_k == 1,
        views=views,
        first_view=list(levels).index(findings.n_clusters),
        other_clusters=between,
        sizes=[sizes[name] for name in part_of],
        dots=_dots(findings, list(part_of)),
        not_checked=not_checked(findings),
    )
    return Shown(workspace, _finest_labels(stored), stored)


def _level_view(
    stored: StoredAssessment,
    level: str,
    cut: _Describer,
    clusters: list[PageCluster],
    forks: list[PageBoundary],
) -> View:
    summary = assessment_summary(stored, level)
    whose = "" if stored.key == "assess" else f" in {stored.key}"
    if stored.restricted_to:
        whose = f" within {', '.join(stored.restricted_to)}"
    return View(
        id=f"{stored.key}/{level}",
        title=f"{level.capitalize()}{whose} ({len(clusters)})",
        status=summary.status,
        headline=summary.headline,
        advice=cut.advice(summary),
        calm_line=cut.calm_line() if summary.clusters else [],
        alerts=cut.texts(_alerts(stored, summary)),
        context=cut.texts(summary.context),
        clusters=clusters,
        boundaries=forks,
        methods=methods_of_clusters(stored.adata, stored.key + LEVEL_SUFFIXES[level]),
        joins=cut.texts(summary.joins),
    )


def _between_levels(branch: Branch, cut: _Describer, color: str, fine: View) -> PageCluster:
    """Describe a cluster by the fork where it appears. The dot plot shows the genes of its fine clusters."""
    cluster = cut.cluster(branch.names[branch.first], color)
    if branch.origin is None:
        return cluster
    fork = cut.text(branch.origin.reason, branch.origin.name_positions)
    overlapping = [other for other in fine.clusters if not set(other.parts).isdisjoint(cluster.parts)]
    n_genes = None if len(overlapping) == 1 else 2
    return replace(
        cluster,
        reason=[_BETWEEN_LEVELS, *fork],
        verdict="",
        markers={},
        dot_genes=[gene for other in overlapping for gene in other.dot_genes[:n_genes]],
    )


def _forks(branches: list[Branch], cuts: dict[int, _Describer]) -> Iterator[PageBoundary]:
    """Describe each fork by its two sides, and by the weakest boundary across it."""
    for branch in branches:
        if not branch.children:
            continue
        fork = branch.fork
        a, b = (side.origin.cluster for side in branch.children)
        whole = cuts[fork.k].boundary(fork._asdict() | {"a": a, "b": b})
        weakest = cuts[branch.weakest["k"]].boundary(branch.weakest) if branch.weakest else whole
        reason = whole.reason if fork.merged_as_batch or fork.merged_by_markers else weakest.reason
        yield replace(
            weakest, sides=whole.sides, genes=whole.genes, evidence=fork_mark(fork).name, reason=reason
        )


def _finest_labels(stored: StoredAssessment) -> CellLabels | None:
    """Read the finest cut where the user is unlikely to have renamed it: in `obsm`."""
    obs, key, last_k = stored.adata.obs, stored.key, stored.findings.last_k
    try:
        column = stored.obsm("_labels_by_k")[str(last_k)] if last_k > 1 else stored.labels(1)
    except KeyError:
        return None
    labels = encode(column, "The labels")
    names = stored.written_names(last_k) if last_k > 1 else stored.names(1)
    outside = [name for name in labels.names if name not in names]
    codes = np.append(pd.Index([*names, *outside]).get_indexer(labels.names), -1)[labels.codes]
    scores = {"agreement with reruns": obs.get(f"{key}_agreement"), "ECC": obs.get(f"{key}_ecc")}
    scores["1 − H+"] = 1 - obs[f"{key}_hplus"] if f"{key}_hplus" in obs else None
    return CellLabels(
        codes,
        outside,
        f"ccv.get.clustering(adata, {last_k}, key={json.dumps(key, ensure_ascii=False)}).astype(str)",
        [*names, *outside],
        {
            name: values.to_numpy()
            for name, values in scores.items()
            if values is not None and values.notna().any()
        },
    )


def _show_audit(stored: StoredAudit) -> Shown:
    """Describe the clusters, and the boundaries between neighbours."""
    findings, summary = stored.findings, audit_summary(stored)
    names = findings.clusters["cluster"].tolist()
    describer = _Describer(findings, {name: [part] for part, name in enumerate(names)})
    colors = cluster_colors(stored.adata, stored.groupby, names)
    clusters = {
        name: describer.cluster(name, to_hex(color)) for name, color in zip(names, colors, strict=True)
    }
    for row in findings.confusions.itertuples():
        if row.n_doubted or row.overlap:
            clusters[row.cluster].confusions.append((describer.parts[row.other], row.n_doubted, row.overlap))
    boundaries = sorted(findings.boundaries.to_dict("records"), key=lambda row: row["verdict"] == "distinct")
    view = View(
        id=stored.key,
        title=f"Your clusters: {stored.groupby} ({len(names)})",
        status=summary.status,
        headline=summary.headline,
        advice=describer.advice(summary),
        calm_line=describer.calm_line() if summary.clusters else [],
        alerts=describer.texts(_alerts(stored, summary)),
        context=describer.texts(summary.context),
        clusters=list(clusters.values()),
        boundaries=[describer.boundary(row) for row in boundaries],
        methods=methods_of_clusters(stored.adata, stored.groupby),
    )
    workspace = PageWorkspace(
        key=stored.key,
        subject=f'the column "{stored.groupby}"' + ("" if stored.key == "audit" else f" in {stored.key}"),
        is_tree=False,
        views=[view],
        first_view=0,
        other_clusters=[],
        sizes=findings.clusters["n_cells"].tolist(),
        dots=_dots(findings, names),
        not_checked=not_checked(findings),
    )
    return Shown(workspace, _audited_labels(stored, names), stored)


def _audited_labels(stored: StoredAudit, names: list[str]) -> CellLabels | None:
    """Read the audited column, unless it has changed since."""
    obs = stored.adata.obs
    if stored.groupby not in obs or stored.groupby in stored.changed_labels():
        return None
    labels = encode(obs[stored.groupby], "The audited column")
    codes = np.append(pd.Index(names).get_indexer(labels.names), -1)[labels.codes]
    spellings = obs[stored.groupby].astype(str).groupby(codes).first()
    doubt = obs.get(f"{stored.key}_doubt")
    return CellLabels(
        codes,
        [],
        f"adata.obs[{json.dumps(stored.groupby, ensure_ascii=False)}].astype(str)",
        [spellings.get(code, name) for code, name in enumerate(names)],
        {} if doubt is None else {"neighbours with the same label": 1 - doubt.to_numpy()},
    )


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
    for clusters in [workspace.other_clusters, *(view.clusters for view in workspace.views)]:
        for cluster in clusters:
            counts = by_cluster[cluster.parts].sum(axis=0)
            cluster.overlaps = [(theirs[place].name, counts[place]) for place in np.flatnonzero(counts)]


def _alerts(stored: Stored, summary: Summary) -> list[str]:
    """List the summary's doubts, and an integration that was not used."""
    if unused := integration_passed_over(stored):
        return [
            *summary.alerts,
            f"This result does not use the integration that the data seems to hold, {unused}.",
        ]
    return summary.alerts


def _dots(findings: Findings, part_names: list[str]) -> Dots | None:
    if findings.expression.empty:
        return None
    means, shares = (table.loc[part_names] for table in findings.expression_by_gene())
    markers = findings.markers[findings.markers["var_index"].isin(means.columns)]
    return Dots(
        genes=_lookup(markers, "var_index", "gene"),
        columns=means.columns.tolist(),
        means=as_bytes(((means - means.min()) / (means.max() - means.min())).fillna(0)),
        shares=as_bytes(shares) if shares.notna().all(axis=None) else None,
    )


def _scores(row: Mapping[str, Any]) -> dict[str, float]:
    return {words: row[column] for column, words in _SCORES.items() if np.isfinite(row.get(column, np.nan))}


def _grouped(table: pd.DataFrame, by: str | list[str]) -> dict[Any, pd.DataFrame]:
    return dict(list(table.groupby(by, sort=False)))


def _lookup(rows: pd.DataFrame | None, keys: str, values: str) -> dict[Any, Any]:
    return {} if rows is None else dict(zip(rows[keys].tolist(), rows[values].tolist(), strict=True))


def _marker_lists(rows: pd.DataFrame) -> dict[str, list[tuple[str, float, float, float]]]:
    lists: dict[str, list[tuple[str, float, float, float]]] = {}
    for row in rows.itertuples():
        lists.setdefault(row.against, []).append((row.gene, row.effect_size, row.share_in, row.share_out))
    return lists
