"""The summaries of an assessment, an audit and a comparison of embeddings."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from .._advice.boundaries import measure_label
from .._advice.findings import (
    PROBLEM_COLUMNS,
    AuditFindings,
    Findings,
    Problem,
    Status,
    TreeFindings,
    load_findings,
    typed_table,
)
from .._advice.rules import RULES
from .._core.messages import argument, counted
from .entry import Entry
from .phrases import capitalised
from .reasons import few_of
from .vocabulary import (
    ACTIONS,
    CHECKS,
    FLAGS,
    MAX_LISTED,
    PROBLEMS,
    cluster_names,
    marked,
    short_name,
    unmarked,
)

CONFOUNDED = (
    "Samples and cell types are confounded: keep the clusters, or integrate the batches if all should hold "
    "the same types."
)

_MAX_PAIRS = 3  # in a sentence that only gives examples
_MAX_WIDTH = 40  # of the column of names, which a longer entry overruns


@dataclass(frozen=True)
class Summary:
    """The words on one result. Only `pointers` and `notes` name keys and scores.

    Advice on a clustering has a `status`. Its headline holds the first of its `problems`, and its `text`
    leaves `context` and `joins`, which change no decision, to the report.
    """

    headline: str
    context: list[str]  # with their names marked
    clusters: list[str] = field(default_factory=list)  # the lines on single clusters
    pointers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)  # doubts that are no problem, with their names marked
    joins: list[str] = field(default_factory=list)  # a heading, and a line for each cluster with a gap inside
    status: Status | None = None
    problems: list[Problem] = field(default_factory=list)

    @property
    def text(self) -> str:
        opening = [self.headline, *(problem.text for problem in self.problems[1:]), *self.alerts]
        context = [] if self.status else self.context
        parts = [opening, self.clusters, [*context, *self.pointers, *self.notes]]
        return unmarked("\n\n".join("\n".join(filter(None, lines)) for lines in parts if any(lines)))


def assessment_summary(entry: Entry, level: str = "recommended") -> Summary:
    """Say what `tl.assess` found at one level."""
    tree = load_findings(TreeFindings, entry)
    k = tree.levels[level]
    findings = tree.at(k)
    outcome, context = _recommendation(tree, entry.listed("restrict_values"))
    if k != tree.n_clusters:
        outcome = f"The {level} level has {counted(k, 'cluster')}."
        context = [f"We recommend the level with {counted(tree.n_clusters, 'cluster')}."]
    summary = _advice(findings, entry, outcome, context, _tree_pointers(tree, entry))
    return replace(summary, joins=_recommended_joins(findings)) if k == tree.n_clusters else summary


def audit_summary(entry: Entry) -> Summary:
    """Say what `tl.audit` found."""
    findings = load_findings(AuditFindings, entry)
    groupby = entry.params["groupby"]
    outcome = "" if findings.problems else f'No cluster in "{groupby}" needs changing.'
    context = list(_confusions(findings))
    if len(findings.joins):
        context += [
            f'obs["{entry.key}_coarse"] joins clusters that share their markers, even these with a gap:'
        ]
        context += _join_lines(findings.joins["reason"])
    return _advice(findings, entry, outcome, context, _audit_pointers(findings, entry))


def status_and_problems(findings: Findings) -> tuple[Status, pd.DataFrame]:
    """Give the two as they are stored. Those of a tree are those of its recommended level."""
    if isinstance(findings, TreeFindings):
        findings = findings.at(findings.n_clusters)
    rows = [problem._asdict() | {"clusters": ", ".join(problem.clusters)} for problem in _problems(findings)]
    return findings.status, typed_table(rows, PROBLEM_COLUMNS)


def not_checked(findings: Findings, *, with_causes: bool = False) -> list[str]:
    """Name the checks that were not done."""
    skipped = findings.scope.skipped
    implied = ["differs_by_sample"] if "batch" in skipped else []
    terms = [(FLAGS | CHECKS)[name] for name in skipped if name not in implied]
    return [
        f"{term.label} ({term.sentence})"
        if with_causes and term.name in CHECKS and term.sentence
        else term.label
        for term in terms
    ]


def _advice(
    findings: Findings, entry: Entry, outcome: str, context: list[str], pointers: Iterable[str]
) -> Summary:
    """Lead with the `outcome`, unless the study fails: its clusters are then not the ones to use."""
    scope, status, problems = findings.scope, findings.status, _problems(findings)
    first_step = problems[0].text if problems else ""
    count = f"Status: {status}, with {counted(len(problems), 'problem') if problems else 'no problems'}."
    if status == "fail":
        outcome = ""
    elif scope.confounded:
        outcome = CONFOUNDED
    are_artefacts = status == "fail" and problems[0].code != "integrate"  # so no cluster is worth a line
    alerts = []
    if column := scope.likely_batch_key:
        alerts.append(f"Pass {argument('batch_key', column)}: some clusters may only be different samples.")
    decisions = [] if are_artefacts else _decisions(findings)
    if status == "fail" and decisions:
        decisions.insert(0, "If you go on without that:")
    return Summary(
        headline=" ".join(filter(None, [outcome, first_step, count])),
        context=[*context, *_design(findings, entry), *_remarks(findings)],
        clusters=decisions,
        pointers=[] if are_artefacts else list(pointers),
        notes=_notes(findings, entry),
        alerts=alerts,
        status=status,
        problems=problems,
    )


def _problems(findings: Findings) -> list[Problem]:
    """Put the problems in words. Only the first says that it comes first."""
    problems: list[Problem] = []
    for problem in findings.problems:
        text = PROBLEMS[problem.code].sentence.format(
            clusters=counted(len(problem.clusters), "cluster"),
            them="them" if len(problem.clusters) > 1 else "it",
            share=f"{max(problem.share, 0.01):.0%}",
            **findings.scope._asdict(),
        )
        problems.append(problem._replace(text=text.replace(" first", "") if problems else text))
    return problems


def _recommendation(findings: TreeFindings, restricted_to: Sequence[str]) -> tuple[str, list[str]]:
    """Give the outcome for the headline, and the sentences that explain it."""
    k = findings.n_clusters
    within = f" within {cluster_names(restricted_to)}" if restricted_to else ""
    context = []
    if findings.stable or findings.scope.confounded:
        outcome = f"Use {k} clusters{within}."
    elif k > 1:
        outcome = f"Use {k} clusters{within}, though no gap sets them apart."
        context.append("Many known subtypes have no gap either, so judge the clusters by their markers.")
    else:
        outcome = f"The cells{within} look like one population: no boundary is stable."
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
    """Give a line for each decision, the most urgent first, and one for each kind of the other clusters."""
    clusters = findings.clusters
    rank = {name: place for place, name in enumerate(ACTIONS)}
    others = {
        "Keep": clusters["action"] == "keep",
        "Keep, or join to a similar neighbour, as you choose": clusters["action"] == "choose",
        "Too small to judge": findings.too_small,
    }
    needing = clusters[~clusters["action"].isin(["keep", "choose", ""]) & ~findings.too_small]
    needing = needing.sort_values("action", key=lambda column: column.map(rank), kind="stable")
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
    for words, is_listed in others.items():
        if is_listed.any():
            lines.append(f"{words}: {_listed(clusters['cluster'][is_listed])}.")
    return lines


def _listed(names: pd.Series) -> str:
    """List names, in quotes if any holds a comma."""
    shown = [f'"{name}"' for name in names] if any("," in name for name in names) else list(names)
    more = [f"and {len(shown) - MAX_LISTED} more"] if len(shown) > MAX_LISTED else []
    return ", ".join([*shown[:MAX_LISTED], *more])


def _remarks(findings: Findings) -> Iterator[str]:
    clusters = findings.clusters
    if len(close := clusters["cluster"][clusters["close_call"]]):
        names = cluster_names(list(close), MAX_LISTED)
        yield f"Another seed may change the advice (a close call) for {names}."
    for genes, marked_names in clusters[clusters["marked_by"] != ""].groupby("marked_by")["cluster"]:
        yield f"{capitalised(str(genes))} genes mark {cluster_names(list(marked_names), MAX_LISTED)}."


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


def _audit_pointers(findings: AuditFindings, entry: Entry) -> Iterator[str]:
    if (findings.clusters["action"] == "merge").any():
        yield f'obs["{entry.key}_labels"] has the merges.'
    yield from _split_pointer(entry)
    if n_doubted := int(findings.confusions["n_doubted"].sum()):
        yield f'obs["{entry.key}_suggested"] has other labels for {counted(n_doubted, "doubtful cell")}.'


def _tree_pointers(tree: TreeFindings, entry: Entry) -> Iterator[str]:
    key = entry.key
    others = [f'obs["{key}_{name}"] has {k}' for name, k in tree.levels.items() if k != tree.n_clusters]
    yield "; ".join([f'obs["{key}_labels"] has {counted(tree.n_clusters, "cluster")}', *others]) + "."
    yield from _split_pointer(entry)


def _split_pointer(entry: Entry) -> Iterator[str]:
    if (column := f"{entry.key}_split") in json.loads(entry["fields"]).get("obs", []):
        yield f'obs["{column}"] has the splits.'


def _notes(findings: Findings, entry: Entry) -> list[str]:
    notes = []
    if findings.scope.rules_revision < RULES.revision:
        notes.append("An earlier release made this result. Run the call again for today's advice.")
    if skipped := not_checked(findings, with_causes=True):
        notes.append(f"Not checked: {', '.join(skipped)}.")
    return [*notes, entry["source"]]
