"""The summaries of an assessment, an audit and a comparison of embeddings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._advice.boundaries import measure_label
from .._advice.findings import AuditFindings, Findings, TreeFindings, load_findings
from .._advice.rules import RULES
from .._core.messages import argument, counted, spelled
from .entry import Entry
from .phrases import gene_names
from .reasons import few_of
from .vocabulary import (
    ACTIONS,
    CHECKS,
    FLAGS,
    MAX_LISTED,
    VERDICTS,
    cluster_names,
    marked,
    short_name,
    unmarked,
)

CONFOUNDED = (
    "Wherever there is a gap, its two sides come from different samples. If each sample is one cell type, "
    "keep the clusters. If all should hold the same types, integrate the batches."
)

_N_MARKERS = 4
_MAX_PAIRS = 3  # in a sentence that only gives examples
_MAX_WIDTH = 40  # of the column of names, which a longer entry overruns


@dataclass(frozen=True)
class Summary:
    """The words on one clustering. Only `pointers` and `notes` name keys and scores."""

    headline: str
    context: list[str]  # with their names marked
    clusters: list[str] = field(default_factory=list)  # the lines on single clusters
    pointers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)  # what else to do first, with its names marked
    joins: list[str] = field(default_factory=list)  # a heading, and a line for each cluster with a gap inside

    @property
    def text(self) -> str:
        rest = [*self.context, *self.joins, *self.pointers, *self.notes]
        parts = [[self.headline, *self.alerts], self.clusters, rest]
        return unmarked("\n\n".join("\n".join(filter(None, lines)) for lines in parts if any(lines)))


def assessment_summary(entry: Entry, level: str = "recommended") -> Summary:
    """Say what `tl.assess` found at one level."""
    tree = load_findings(TreeFindings, entry)
    k = tree.levels[level]
    findings = tree.at(k)
    is_recommended = k == tree.n_clusters
    first_step, alerts = _first_steps(
        findings, has_joined_samples=is_recommended and bool(tree.forks["merged_as_batch"].any())
    )
    outcome, context = _recommendation(tree, entry.listed("restrict_values"))
    if not is_recommended:
        context = [
            f"We recommend the level with {counted(tree.n_clusters, 'cluster')}." if tree.stable else outcome
        ]
        outcome = f"The {level} level has {counted(k, 'cluster')}."
    elif first_step and tree.stable:
        context.insert(0, "After that first step, run this again: the clusters may change.")
    count = _attention(findings) if len(findings.needing_attention) else ""
    return Summary(
        headline=f"{first_step} {outcome} {count}".strip(),
        context=[*context, *_design(findings, entry)],
        clusters=[*_decisions(findings), *_marker_lines(findings, findings.clusters)],
        pointers=list(_tree_pointers(tree, entry.key)),
        notes=_notes(findings, entry),
        alerts=alerts,
        joins=_recommended_joins(findings) if is_recommended else [],
    )


def audit_summary(entry: Entry) -> Summary:
    """Say what `tl.audit` found."""
    findings = load_findings(AuditFindings, entry)
    first_step, alerts = _first_steps(findings)
    count = _attention(findings, f" in {entry.params['groupby']}")
    context = [CONFOUNDED] if findings.scope.confounded else []
    return Summary(
        headline=f"{first_step} {count}".strip(),
        context=[*context, *_design(findings, entry), *_confusions(findings)],
        clusters=[
            *_decisions(findings),
            *_marker_lines(findings, findings.clusters.query("marked_by != ''")),
        ],
        pointers=list(_audit_pointers(findings, entry.key)),
        notes=_notes(findings, entry),
        alerts=alerts,
    )


def not_checked(findings: Findings, *, with_causes: bool = False) -> list[str]:
    """Name the checks that were not done."""
    skipped = findings.scope.skipped
    implied = ["differs_by_sample"] if "batch" in skipped else []
    terms = [(FLAGS | CHECKS)[name] for name in skipped if name not in implied]
    return [
        f"{term.label} ({term.sentence})" if with_causes and term.name in CHECKS else term.label
        for term in terms
    ]


def _attention(findings: Findings, whose: str = "") -> str:
    n_needing = len(findings.needing_attention)
    verb = "needs" if n_needing <= 1 else "need"
    return f"{n_needing or 'None'} of the {len(findings.clusters)} clusters{whose} {verb} attention."


def _first_steps(findings: Findings, *, has_joined_samples: bool = False) -> tuple[str, list[str]]:
    """Name what to do before anything else, if there is such a thing, and the other faults of that kind."""
    scope, clusters = findings.scope, findings.clusters
    faults = []
    if scope.n_copies:
        faults.append(f"remove the repeated cells: {scope.n_copies:,} are exact copies of others.")
    if scope.n_unmeasured_genes:
        faults.append(
            f"drop the {scope.n_unmeasured_genes:,} genes that are absent from whole samples, as after an "
            "outer join, and make the PCA again. This result leaves them out when it compares genes."
        )
    if len(fused := clusters["cluster"][clusters["differs_by_sample"]]):
        faults.append(
            f"look at {cluster_names(list(fused))}: different samples hold different cells there, so an "
            "integration may have fused cell types."
        )
    if column := scope.likely_batch_key:
        faults.append(f"pass {argument('batch_key', column)}: some clusters may only be different samples.")
    actions = set(clusters["action"])
    if has_joined_samples:
        actions.add("integrate")
    if scope.confounded:  # whether to integrate is then the very question
        actions.discard("integrate")
    if not faults:
        openings = [
            f"{term.sentence}." for term in ACTIONS.values() if term.name in actions and term.sentence
        ]
        return openings[0] if openings else "", []
    if "integrate" in actions:
        faults.append("integrate the samples: they split some cell types.")
    return unmarked(f"First {faults[0]}"), [f"Also {fault}" for fault in faults[1:]]


def _recommendation(findings: TreeFindings, restricted_to: Sequence[str]) -> tuple[str, list[str]]:
    """Give the outcome for the headline, and the sentences that explain it."""
    k = findings.n_clusters
    within = f" within {cluster_names(restricted_to)}" if restricted_to else ""
    context = []
    if findings.stable:
        outcome = f"Use {k} clusters{within}."
    elif findings.scope.confounded:
        outcome = f"The data cannot tell whether the {k} clusters{within} are cell types or batches."
        context.append(CONFOUNDED)
    elif k > 1:
        outcome = f"No stable clustering was found{within}: no gap sets any of the {k} clusters apart."
        context.append("Many known subtypes have no gap either, so judge the clusters by their markers.")
    else:
        outcome = f"No stable clustering was found{within}."
        if not findings.forks["merged_as_batch"].any():
            context.append("The cells look like one population: we found no lasting boundary.")
    if findings.n_fewest < findings.n_most:
        others = sorted({findings.n_fewest, findings.n_most} - {k})
        counts = " to ".join([*map(str, others[:-1]), counted(int(others[-1]), "cluster")])
        context.append(f"The number of clusters is a close call: another seed may give {counts}.")
    return unmarked(outcome), context


def _recommended_joins(findings: TreeFindings) -> list[str]:
    """Say why groups were joined despite a gap. Each reason starts with its cluster's name."""
    forks, joins = findings.forks, findings.joins
    if not forks["merged_as_batch"].any() and not len(joins):
        return []
    causes = ["share their markers"] if forks["merged_by_markers"].any() else []
    causes += ["look alike but come from different samples"] if forks["merged_as_batch"].any() else []
    reasons = [row.reason.replace(row.cluster, marked(row.cluster), 1) for row in joins.itertuples()]
    heading = f"We joined groups that {', or that '.join(causes)}. The fine level keeps them apart."
    return [heading, *_join_lines(reasons)]


def _decisions(findings: Findings) -> list[str]:
    """Give a line for each decision, the most urgent first, and one for the clusters to keep."""
    rank = {name: place for place, name in enumerate(ACTIONS)}
    needing = findings.needing_attention.sort_values(
        "action", key=lambda column: column.map(rank), kind="stable"
    )
    rows = [
        (_listed(alike["cluster"]), action, why)
        for (action, why), alike in needing.groupby(["action", "why"], sort=False)
    ]
    lines = []
    if rows:
        shown = [("clusters", "action", "why"), *rows[:MAX_LISTED]]
        width = min(max(len(names) for names, _, _ in shown), _MAX_WIDTH)
        lines = [f"  {names:<{width}}  {action:<9}  {why}" for names, action, why in shown]
    if len(rows) > MAX_LISTED:
        lines.append(f"  The table of clusters has {len(rows) - MAX_LISTED} more.")
    kept = findings.clusters[findings.clusters["action"] == "keep"]
    for term in reversed(VERDICTS.values()):
        if len(names := kept["cluster"][kept["verdict"] == term.name]):
            lines.append(f"Keep ({term.label}): {_listed(names)}.")
    if len(close := findings.clusters["cluster"][findings.clusters["close_call"]]):
        lines.append(
            f"Another seed may change the advice (a close call) for {cluster_names(list(close), MAX_LISTED)}."
        )
    return lines


def _listed(names: pd.Series) -> str:
    more = [f"and {len(names) - MAX_LISTED} more"] if len(names) > MAX_LISTED else []
    return ", ".join([*names.iloc[:MAX_LISTED], *more])


def _marker_lines(findings: Findings, clusters: pd.DataFrame) -> Iterator[str]:
    markers = findings.markers[findings.markers["against"] == "rest"]
    for row in clusters.head(MAX_LISTED if len(markers) else 0).itertuples():
        specific = markers["gene"][(markers["cluster"] == row.cluster) & ~markers["unspecific"]]
        marks = [f"{row.marked_by} genes"] if row.marked_by else []
        if len(specific):
            marks.append(gene_names(list(specific.head(_N_MARKERS))))
        words = f"Marked by {': '.join(marks)}." if marks else "No gene is specific to it."
        yield f"  {row.cluster} ({counted(row.n_cells, 'cell')}): {words}"


def _join_lines(reasons: Iterable[str]) -> list[str]:
    lines = [f"  {reason}" for reason in reasons]
    more = [f"  The table of joins has {len(lines) - MAX_LISTED} more."] if len(lines) > MAX_LISTED else []
    return [*lines[:MAX_LISTED], *more]


def _design(findings: Findings, entry: Entry) -> Iterator[str]:
    """Sum up what the samples, the condition and drivers have to do with the clusters."""
    clusters, n_samples = findings.clusters, findings.scope.n_samples
    few = few_of(n_samples)
    if n_samples > 1 and len(rare := clusters["cluster"][clusters["n_samples"].between(1, few)]):
        how_many = "only one" if few == 1 else f"at most {few}"
        yield f"Found in {how_many} of the {n_samples} samples: {cluster_names(list(rare), MAX_LISTED)}."
    if len(shallow := clusters["cluster"][clusters["shallow"] & ~clusters["low_quality"]]):
        names = cluster_names(list(shallow), MAX_LISTED)
        yield f"The cells of {names} have far fewer counts than the others."
    if len(following := clusters[clusters["condition"] == "follows"]):
        pairs = _pairs(following["cluster"], following["condition_partner"], MAX_LISTED)
        yield f"The difference follows the condition between {pairs}."
    elif entry.listed("condition_key") and (findings.boundaries["condition"] == "").all():
        yield f"No cluster is peculiar to a condition ({entry.params['condition_key']})."
    measures = set(map(measure_label, findings.quality["measure"]))
    if findings.quality.empty:  # as in results that have only the names
        measures = {"total counts", *entry.listed("qc_keys")}
    for driver, rows in clusters[clusters["driver"] != ""].groupby("driver"):
        what = driver if driver in measures else f"{driver} genes"
        yield f"There is a marked difference in {what} between {_pairs(rows['cluster'], rows['nearest'])}."


def _pairs(first: pd.Series, second: pd.Series, limit: int = _MAX_PAIRS) -> str:
    """Name pairs of clusters, each once."""
    pairs = {frozenset(pair): pair for pair in reversed(list(zip(first, second, strict=True)))}
    named = [f"{short_name(a)} and {short_name(b)}" for a, b in reversed(pairs.values())]
    more = [counted(len(named) - limit, "other pair")] if len(named) > limit else []
    kind = "clusters " if all(name.isdecimal() for pair in pairs for name in pair) else ""
    return kind + "; ".join([*named[:limit], *more])


def _confusions(findings: AuditFindings) -> Iterator[str]:
    confusions = findings.confusions
    if len(overlapping := confusions[confusions["overlap"]]):
        yield f"Some clusters overlap: {_pairs(overlapping['cluster'], overlapping['other'])}."
    if n_doubted := int(confusions["n_doubted"].sum()):
        share = n_doubted / findings.clusters["n_cells"].sum()
        percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        yield f"{counted(n_doubted, 'cell')} ({percent}) may be mislabelled."


def _audit_pointers(findings: AuditFindings, key: str) -> Iterator[str]:
    if (findings.clusters["action"] == "merge").any():
        yield f'The merged labels are in obs["{key}_labels"].'
    if findings.confusions["n_doubted"].any():
        yield f'The suggested labels are in obs["{key}_suggested"].'
    if len(findings.joins):
        yield f'obs["{key}_coarse"] joins clusters that share their markers, even these with a gap:'
        yield from _join_lines(findings.joins["reason"])
    yield from _split_pointer(findings, key)


def _split_pointer(findings: Findings, key: str) -> Iterator[str]:
    if findings.clusters["differs_by_sample"].any():
        yield f'obs["{key}_split"] divides the clusters that differ by sample.'


def _tree_pointers(tree: TreeFindings, key: str) -> Iterator[str]:
    others = [f'obs["{key}_{name}"] has {k}' for name, k in tree.levels.items() if k != tree.n_clusters]
    yield f'The labels are in obs["{key}_labels"].'
    yield from _split_pointer(tree.at(tree.n_clusters), key)
    if others:
        yield f"For broader or finer clusters: {spelled(others)}."
    if np.isfinite(tree.agreement):
        yield (
            f"Clusterings with other seeds agree with these labels at {tree.agreement:.2f} (1 is best). "
            "Any groups that we joined can lower this."
        )


def _notes(findings: Findings, entry: Entry) -> list[str]:
    notes = []
    if findings.scope.rules_revision < RULES.revision:
        notes.append("An earlier release made this result. Run the call again for today's advice.")
    if skipped := not_checked(findings, with_causes=True):
        notes.append(f"Not checked: {', '.join(skipped)}.")
    return [*notes, entry["source"]]
