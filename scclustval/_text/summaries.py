"""The comparison of embeddings in words."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._advice.findings import AuditFindings, Findings, TreeFindings
from .._advice.integrations import IntegrationFindings
from .._advice.rules import RULES
from .._core.messages import argument, counted, spelled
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


class Call(NamedTuple):
    """What the call was told, as far as a summary repeats it."""

    key: str
    source: str
    groupby: str
    restricted_to: Sequence[str]
    condition_key: str
    qc_keys: Sequence[str]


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
        """All of it."""
        rest = [*self.context, *self.joins, *self.pointers, *self.notes]
        parts = [[self.headline, *self.alerts], self.clusters, rest]
        return unmarked("\n\n".join("\n".join(filter(None, lines)) for lines in parts if any(lines)))


def summarise_audit(findings: AuditFindings, call: Call) -> Summary:
    """Say what `tl.audit` found."""
    count, (first, alerts) = _attention(findings, f" in {call.groupby}"), _first_steps(findings)
    context = [CONFOUNDED] if findings.scope.confounded else []
    context += [*_design(findings, call), *_confusions(findings)]
    columns = {"labels": "merged labels"} if (findings.clusters["action"] == "merge").any() else {}
    columns |= {"suggested": "suggested labels"} if findings.confusions["n_doubted"].any() else {}
    pointers = [f'The {what} are in obs["{call.key}_{name}"].' for name, what in columns.items()]
    if len(findings.joins):
        joining = f'obs["{call.key}_coarse"] joins clusters that share their markers, even these with a gap:'
        pointers += [joining, *_join_lines(findings.joins["reason"])]
    lines = [*_decisions(findings), *_marker_lines(findings, findings.clusters.query("marked_by != ''"))]
    pointers += _split_pointer(findings, call.key)
    return Summary(f"{first} {count}".strip(), context, lines, pointers, _notes(findings, call), alerts)


def summarise_level(tree: TreeFindings, call: Call, level: str = "recommended") -> Summary:
    """Say what `tl.assess` found at one level."""
    k = tree.levels[level]
    findings, is_recommended = tree.at(k), k == tree.n_clusters
    count = _attention(findings) if len(findings.needing_attention) else ""
    has_joined_samples = is_recommended and bool(findings.forks["merged_as_batch"].any())
    first, alerts = _first_steps(findings, has_joined_samples=has_joined_samples)
    if is_recommended:
        opening, context = _recommendation(findings, call)
        if first and tree.stable:
            context.insert(0, "After that first step, run this again: the clusters may change.")
    else:
        opening = f"The {level} level has {counted(k, 'cluster')}."
        advice = f"We recommend the level with {counted(tree.n_clusters, 'cluster')}."
        context = [advice if tree.stable else _recommendation(tree.at(tree.n_clusters), call)[0]]
    return Summary(
        f"{first} {opening} {count}".strip(),
        [*context, *_design(findings, call)],
        [*_decisions(findings), *_marker_lines(findings, findings.clusters)],
        list(_tree_pointers(tree, call.key)),
        _notes(findings, call),
        alerts,
        _recommended_joins(findings) if is_recommended else [],
    )


def not_checked(findings: Findings, *, with_causes: bool = False) -> list[str]:
    """Name the checks that were not done."""
    skipped = findings.scope.skipped
    implied = ["differs_by_sample"] if "batch" in skipped else []
    terms = [(FLAGS | CHECKS)[name] for name in skipped if name not in implied]
    return [
        f"{own.label} ({own.sentence})" if with_causes and own.name in CHECKS else own.label for own in terms
    ]


def _attention(findings: Findings, whose: str = "") -> str:
    n_needing = len(findings.needing_attention)
    verb = "needs" if n_needing <= 1 else "need"
    return f"{n_needing or 'None'} of the {len(findings.clusters)} clusters{whose} {verb} attention."


def _first_steps(findings: Findings, *, has_joined_samples: bool = False) -> tuple[str, list[str]]:
    """Name what to do before anything else, if there is such a thing, and the other faults of that kind."""
    scope, clusters, faults = findings.scope, findings.clusters, []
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
    actions = {*clusters["action"], *["integrate"] * has_joined_samples}
    if scope.confounded:  # whether to integrate is then the very question
        actions.discard("integrate")
    if not faults:
        return next(
            (f"{own.sentence}." for own in ACTIONS.values() if own.name in actions and own.sentence), ""
        ), []
    if "integrate" in actions:
        faults.append("integrate the samples: they split some cell types.")
    return unmarked(f"First {faults[0]}"), [f"Also {fault}" for fault in faults[1:]]


def _recommendation(findings: TreeFindings, call: Call) -> tuple[str, list[str]]:
    """Give the outcome for the headline, and the sentences that explain it."""
    k, n_joined = findings.n_clusters, int(findings.forks["merged_as_batch"].sum())
    within = f" within {cluster_names(call.restricted_to)}" if call.restricted_to else ""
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
        context += [] if n_joined else ["The cells look like one population: we found no lasting boundary."]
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
    needing = findings.needing_attention.sort_values("action", key=lambda own: own.map(rank), kind="stable")
    rows = [
        (_listed(own["cluster"]), action, why)
        for (action, why), own in needing.groupby(["action", "why"], sort=False)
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
        genes = gene_names(list(specific.head(_N_MARKERS))) if len(specific) else ""
        marks = [f"{row.marked_by} genes"] * bool(row.marked_by) + [genes] * bool(genes)
        words = f"Marked by {': '.join(marks)}." if marks else "No gene is specific to it."
        yield f"  {row.cluster} ({counted(row.n_cells, 'cell')}): {words}"


def _join_lines(reasons: Iterable[str]) -> list[str]:
    lines = [f"  {reason}" for reason in reasons]
    more = [f"  The table of joins has {len(lines) - MAX_LISTED} more."] if len(lines) > MAX_LISTED else []
    return [*lines[:MAX_LISTED], *more]


def _design(findings: Findings, call: Call) -> Iterator[str]:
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
    elif call.condition_key and (findings.boundaries["condition"] == "").all():
        yield f"No cluster is peculiar to a condition ({call.condition_key})."
    for driver, rows in clusters[clusters["driver"] != ""].groupby("driver"):
        what = driver if driver in ("total counts", *call.qc_keys) else f"{driver} genes"
        yield f"There is a marked difference in {what} between {_pairs(rows['cluster'], rows['nearest'])}."


def _pairs(first: pd.Series, second: pd.Series, limit: int = _MAX_PAIRS) -> str:
    """Name pairs of clusters, each once."""
    pairs = {frozenset(pair): pair for pair in reversed(list(zip(first, second, strict=True)))}
    named = [f"{short_name(a)} and {short_name(b)}" for a, b in reversed(pairs.values())]
    more = [counted(len(named) - limit, "other pair")] if len(named) > limit else []
    kind = "clusters " * all(name.isdecimal() for pair in pairs for name in pair)
    return kind + "; ".join([*named[:limit], *more])


def _confusions(findings: AuditFindings) -> Iterator[str]:
    confusions = findings.confusions
    if len(overlapping := confusions[confusions["overlap"]]):
        yield f"Some clusters overlap: {_pairs(overlapping['cluster'], overlapping['other'])}."
    if n_doubted := int(confusions["n_doubted"].sum()):
        share = n_doubted / findings.clusters["n_cells"].sum()
        percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        yield f"{counted(n_doubted, 'cell')} ({percent}) may be mislabelled."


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


def _notes(findings: Findings, call: Call) -> list[str]:
    notes = []
    if findings.scope.rules_revision < RULES.revision:
        notes.append("An earlier release made this result. Run the call again for today's advice.")
    if skipped := not_checked(findings, with_causes=True):
        notes.append(f"Not checked: {', '.join(skipped)}.")
    return [*notes, call.source]


_TERMS = (
    "Split is the share of the cells whose type falls into separate clusters by sample. Fused is the share "
    "whose type is laid over another. A type needs 20 cells to be checked."
)
_CONFOUNDED = (
    "No sample holds two well-separated cell types. If each sample is one cell type, do not integrate. If "
    "all should hold the same types, use the embedding that leaves the fewest cells split."
)
_NO_GENES = (
    "Not checked: types from different samples that were laid over each other, which needs counts or logs of "
    "many genes. So the best may still be corrected too far."
)


def summarise_integrations(findings: IntegrationFindings, key: str, source: str) -> Summary:
    """Say which embedding to use, and what is wrong with each."""
    scores, pointers = findings.scores, []
    if findings.confounded:
        headline, context = "The data cannot tell which embedding is best.", [_CONFOUNDED]
    else:
        best = scores.set_index("use_rep").loc[findings.best]
        shares = f"{best['split']:.0%} of the cells split by sample, and {best['fused']:.0%} fused"
        headline, faults = f"Use {findings.best}: it leaves {shares}.", scores["split"] + scores["fused"]
        if best["split"] + best["fused"] > RULES.integrations.poor:
            headline = f"Try another integration: even the best, {findings.best}, leaves {shares}."
        n_tied = (faults[~scores["smears"]] <= best["split"] + best["fused"] + RULES.integrations.tie).sum()
        context = ["Others do about as well, but this one is the least corrected."] if n_tied > 1 else []
        pointers = [f"To go on with it, pass {argument('use_rep', findings.best)}."]
    width = max(map(len, ["embedding", *scores["use_rep"]]))
    lines = [f"  {'embedding':<{width}}  clusters  split  fused"]
    lines += [
        f"  {row.use_rep:<{width}}  {row.n_clusters:>8}  {row.split:>5.0%}  {row.fused:>5.0%}"
        for row in scores.itertuples()
    ]
    context += [sentence for row in scores.itertuples() for sentence in _faults(findings, row)]
    pointers.append(f'The clusters of each embedding are in obsm["{key}_labels"].')
    return Summary(
        headline, [_TERMS, *context], lines, pointers, ["" if findings.has_genes else _NO_GENES, source]
    )


def _faults(findings: IntegrationFindings, score: Any) -> Iterator[str]:
    clusters = findings.clusters[findings.clusters["use_rep"] == score.use_rep]
    if score.smears:
        yield f"{score.use_rep} runs distinct cell types together, so it is ruled out."
        return
    if len(split := clusters["cluster"][clusters["split"]]):
        yield f"In {score.use_rep}, samples split {cluster_names(list(split), MAX_LISTED)}."
    for why, fused in clusters[clusters["fused"]].groupby("why", sort=False):
        yield f"In {score.use_rep}, {cluster_names(list(fused['cluster']), MAX_LISTED)} may be fused. {why}"
