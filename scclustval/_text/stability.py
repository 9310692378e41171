"""What the stability pipeline found, in words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from .._core.messages import counted, spelled
from .._stability.comparisons import STABLE_ECC
from .._stability.subsamples import UNSTABLE_JACCARD
from .._stability.survival import StabilityFindings
from .summaries import Call, Summary
from .vocabulary import MAX_LISTED, cluster_names

NOT_THE_TRUEST = "The most consistent settings are not thereby the truest."

_NOT_VARIED = {"genes": "The genes were not varied", "graph": "The graph was not varied"}
_MAX_LOST = 10  # clusters that get a line each
_MAX_NAMED = 3  # settings in such a line
_SURVIVAL = (
    f"A cluster survives a setting if some resolution there gives mostly the same cells (a Jaccard index of "
    f"{UNSTABLE_JACCARD} or more). That does not prove a cell type: the cells of one donor or batch survive "
    "too, and samples were not checked."
)


def summarise_stability(findings: StabilityFindings, call: Call) -> Summary:
    """Say which clusters survive, and which settings were chosen."""
    has_clusters = len(findings.clusters) > 1
    context = [*_scores(findings, call)] if has_clusters else []
    context += [f"{_NOT_VARIED[row.step]}: {row.reason}." for row in findings.skipped.itertuples()]
    if not call.groupby:
        context += ["\n".join(["", *_choice_lines(findings.choices), ""]), *_on_the_choices(findings)]
    context.append(_stable_numbers(findings))
    lines, notes = ([*_lost_lines(findings)], [_SURVIVAL]) if has_clusters else ([], [])
    return Summary(
        _headline(findings, call), context, lines, [*_pointers(findings, call)], [*notes, call.source]
    )


def _on_the_choices(findings: StabilityFindings) -> Iterator[str]:
    if (findings.choices["runner_up_ecc"].round(2) > findings.choices["ecc"].round(2)).any():
        yield (
            "A runner-up can have the higher ECC, since the rules also favour steady scores and fine "
            "clusters."
        )
    if findings.resolution == findings.highest_resolution:
        yield "The chosen resolution is the highest that was tried, so finer clusters may be stable too."
    yield NOT_THE_TRUEST


def _pointers(findings: StabilityFindings, call: Call) -> Iterator[str]:
    if max(findings.stable_ks, default=1) > 1:
        yield f'To get one of them: ccv.get.clustering(adata, {findings.stable_ks[-1]}, "{call.key}").'
    if not call.groupby:
        yield f'The chosen clusters are in obs["{call.key}_labels"].'
    if not call.groupby and "graph" in set(findings.choices["step"]):
        yield f'To go on with the chosen graph in scanpy, pass neighbors_key="{call.key}".'
    if len(findings.clusters) > 1:
        column = call.groupby or f"{call.key}_labels"
        yield f'To check the samples and the genes: ccv.tl.audit(adata, "{column}", batch_key=...).'


def _headline(findings: StabilityFindings, call: Call) -> str:
    clusters, where = findings.clusters, f" in {call.groupby}" if call.groupby else ""
    if len(clusters) == 1:
        return "No clustering with more than one cluster is stable across seeds."
    if not findings.n_settings:
        return "No other setting could be tried, so only seeds and resolutions were varied."
    n_clusters, n_surviving = len(clusters), int(clusters["survives"].sum())
    steps = findings.survival["step"][~findings.survival["chosen"]].unique()
    varied = "" if len(steps) == 3 else f" of {spelled(list(steps))}"
    count = {n_clusters: f"All {n_clusters}", 0: f"None of the {n_clusters}"}.get(
        n_surviving, f"{n_surviving} of {n_clusters}"
    )
    survive = f"{count} clusters{where} survive{'s' * (n_surviving < 2)} every choice{varied}."
    if call.groupby or findings.stable_ks:
        return survive
    return f"No number of clusters is stable across seeds. The commonest is {n_clusters}. {survive}"


def _lost_lines(findings: StabilityFindings) -> Iterator[str]:
    clusters = findings.clusters
    is_found = clusters["lowest_resolution"].notna()
    lost = clusters[is_found & ~clusters["survives"]].sort_values("n_lost", ascending=False, kind="stable")
    shown = lost if len(lost) <= _MAX_LOST else lost[: _MAX_LOST - 2]
    for row in shown.itertuples():
        yield f"  {_loss(row)}.{_other_losses(row, findings)}"
    if others := list(lost["cluster"][len(shown) :]):
        most = counted(lost["n_lost"].iloc[len(shown)], "setting")
        yield f"  Also lost, in at most {most}: {cluster_names(others, MAX_LISTED)}."
    if unfound := list(clusters["cluster"][~is_found]):
        yield (
            "  Even with no setting changed, clustering again does not give "
            f"{cluster_names(unfound, MAX_LISTED)}."
        )


def _loss(row: Any) -> str:
    name = cluster_names([row.cluster])
    fate = f"joins {cluster_names([row.joins])}" if row.joins else "is lost"
    return f"{name[0].upper()}{name[1:]} {fate} with {row.lost_with}"


def _other_losses(row: Any, findings: StabilityFindings) -> str:
    if row.n_lost == 1:
        return ""
    if row.n_lost > _MAX_NAMED:
        return f" In all, it is lost in {row.n_lost} of {counted(findings.n_settings, 'setting')}."
    own = findings.survival[(findings.survival["cluster"] == row.cluster) & ~findings.survival["chosen"]]
    losing = own["setting"][(own["jaccard"] < UNSTABLE_JACCARD) & (own["setting"] != row.lost_with)]
    return f" It is also lost with {' and with '.join(losing)}."


def _scores(findings: StabilityFindings, call: Call) -> Iterator[str]:
    at = f"resolution {findings.resolution:.3g}"
    if call.groupby:
        yield (
            f"Clustering again, at {at}, gives {counted(findings.closest_k, 'cluster')}. Their similarity to "
            f"yours is {findings.closest_ecs:.2f} (ECS), and their consistency across seeds is "
            f"{findings.mean_ecc:.2f} (ECC). 1 is best."
        )
    else:
        yield f"The cells' consistency across seeds is {findings.mean_ecc:.2f} (ECC, at {at}). 1 is best."
    if findings.n_settings:
        yield f"Across the other settings, the mean similarity is {findings.mean_ecs:.2f} (ECS)."
    others = findings.survival[~findings.survival["chosen"]].drop_duplicates(["step", "setting"])
    nouns = {"genes": ("set of genes", "sets of genes"), "graph": ("graph",), "algorithm": ("algorithm",)}
    tried = [
        counted(count, *nouns[step]) for step, count in others.groupby("step", sort=False).size().items()
    ]
    if tried:
        yield f"Those settings were {spelled(tried)}."
    if "graph" in set(others["step"]):
        yield "Among the graphs, umap is the kind that scanpy builds, and snn the kind that Seurat does."


def _stable_numbers(findings: StabilityFindings) -> str:
    numbers = [str(k) for k in findings.stable_ks if k > 1]
    found = spelled(numbers, MAX_LISTED) or "none"
    return f"Numbers of clusters that many seeds give, with an ECC of {STABLE_ECC} or more: {found}."


def _choice_lines(choices: pd.DataFrame) -> list[str]:
    def scored(setting: str, ecc: float) -> str:
        return setting if pd.isna(ecc) else f"{setting}, ECC {ecc:.2f}"

    rows = [("step", "chosen", "runner-up")]
    for row in choices.itertuples():
        chosen = f"at least {row.setting}" if row.step == "connectivity" else scored(row.setting, row.ecc)
        rows.append(
            (row.step, chosen, "" if row.step == "connectivity" else scored(row.runner_up, row.runner_up_ecc))
        )
    steps, settings = (max(len(row[column]) for row in rows) for column in (0, 1))
    return [f"  {step:<{steps}}  {chosen:<{settings}}  {other}".rstrip() for step, chosen, other in rows]
