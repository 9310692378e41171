"""The summary and the methods of `tl.stability`, the whole pipeline of ClustAssess."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from .._core.messages import counted, spelled
from .._stability.comparisons import OWN, STABLE_ECC, genes_name
from .._stability.subsamples import UNSTABLE_JACCARD
from . import papers
from .entry import Entry
from .methods import ECC, algorithm, algorithms, each_count, graph, quoted, resolutions, was_or_were
from .phrases import capitalised
from .steps import NOT_THE_TRUEST, seeds, stable_partitions
from .summaries import Summary
from .vocabulary import MAX_LISTED, cluster_names

_MAX_LOST = 10  # clusters that get a line each
_MAX_NAMED = 3  # settings in such a line
_NOT_VARIED = {"genes": "The genes were not varied", "graph": "The graph was not varied"}
_SETTING_NOUNS = {
    "genes": ("set of genes", "sets of genes"),
    "graph": ("graph", "graphs"),
    "algorithm": ("algorithm", "algorithms"),
}
_RUNNER_UP = (
    "A runner-up can have the higher ECC, since the rules also favour steady scores and fine clusters."
)
_SURVIVAL = (
    f"A cluster survives a setting if some resolution there gives mostly the same cells (a Jaccard index of "
    f"{UNSTABLE_JACCARD} or more). That does not prove a cell type: the cells of one donor or batch survive "
    "too, and samples were not checked."
)


def stability_summary(entry: Entry) -> Summary:
    """Say which clusters survive, and which settings were chosen."""
    has_clusters = len(entry["clusters"]) > 1
    context = list(_scores(entry)) if has_clusters else []
    context += [f"{_NOT_VARIED[row.step]}: {row.reason}." for row in entry["skipped"].itertuples()]
    if not entry.params.get("groupby"):
        context += _choices(entry)
    stable = spelled([str(k) for k in entry["stable_ks"] if k > 1], MAX_LISTED) or "none"
    context.append(
        f"Numbers of clusters that many seeds give, with an ECC of {STABLE_ECC} or more: {stable}."
    )
    lines = list(_lost_lines(entry)) if has_clusters else []
    notes = [_SURVIVAL, entry["source"]] if has_clusters else [entry["source"]]
    return Summary(_headline(entry), context, lines, list(_pointers(entry)), notes)


def stability_methods(entry: Entry) -> Iterator[str]:
    """Say what was varied, what was chosen or kept, and which clusters survived."""
    groupby, n_clusters = entry.params.get("groupby"), len(entry["clusters"])
    setting = f"{algorithm(entry)} at {resolutions(entry['resolution'])}, using {graph(entry)}"
    clustassess = f"ClustAssess ({papers.CLUSTASSESS.short})"
    trials = f"Each setting was clustered with up to {seeds(entry)}. The settings were: {_settings(entry)}."
    if groupby:
        yield (
            f"The robustness of the {counted(n_clusters, 'cluster')} in {quoted(groupby)} was tested with "
            f"the steps of {clustassess}, changing one setting at a time from a baseline: {setting}."
        )
        yield (
            f"The baseline gave {counted(entry['closest_k'], 'cluster')}, with a mean element-centric "
            f"similarity of {entry['closest_ecs']:.2f} to the tested ones."
        )
        yield trials
    else:
        rules = f"the rules of {clustassess}"
        yield f"Settings were chosen in turn for their consistency across seeds, by {rules}."
        yield trials
        yield f"The final {counted(n_clusters, 'cluster')} came from {setting}."
        if "by_step" in entry.entry:
            yield f"The chosen genes were the top {entry['choices']['setting'][0]}."
    yield stable_partitions(entry["stable_ks"])
    whose = " of the baseline" if groupby else ""
    yield f"The mean {ECC}{whose} across seeds was {entry['mean_ecc']:.2f}."
    if entry["n_settings"] and n_clusters > 1:
        n_surviving = entry["clusters"]["survives"].sum()
        yield (
            "The mean element-centric similarity to the closest partitions of the "
            f"{counted(entry['n_settings'], 'other setting')} was {entry['mean_ecs']:.2f}, and "
            f"{n_surviving} of the {n_clusters} clusters {was_or_were(n_surviving)} recovered in every "
            f"setting (a Jaccard index of at least {UNSTABLE_JACCARD} at some resolution)."
        )


def _settings(entry: Entry) -> str:
    """List all that was tried, but for the user's genes and graph."""
    tried = []
    if "by_step" in entry.entry:
        sets = entry["by_step"].query(f"feature_set != '{OWN}'")
        for name, sizes in sets.groupby("feature_set", sort=False)["step"]:
            counts = [f"{size:,}" for size in sorted(set(sizes))]
            tried.append(genes_name(name, spelled(counts, len(counts))))
    if "by_graph" in entry.entry:
        graphs = entry["by_graph"].query(f"kind != '{OWN}'")
        for kind, sizes in graphs.groupby("kind", sort=False)["n_neighbors"]:
            tried.append(f"{kind} graphs with {each_count(sizes, 'neighbour')}")
    tried.append(algorithms(entry.params["algorithms"]))
    return f"{'; '.join(tried)}; and {resolutions(entry.params['sweep'])}"


def _other_settings(entry: Entry) -> pd.DataFrame:
    """Give the rows of `survival` for the settings that were not chosen."""
    return entry["survival"][~entry["survival"]["chosen"]]


def _headline(entry: Entry) -> str:
    n_clusters, n_surviving = len(entry["clusters"]), entry["clusters"]["survives"].sum()
    if n_clusters == 1:
        return "No clustering with more than one cluster is stable across seeds."
    if not entry["n_settings"]:
        return "No other setting could be tried, so only seeds and resolutions were varied."
    if n_surviving == n_clusters:
        count = f"All {n_clusters}"
    elif n_surviving:
        count = f"{n_surviving} of {n_clusters}"
    else:
        count = f"None of the {n_clusters}"
    groupby, steps = entry.params.get("groupby"), list(_other_settings(entry)["step"].unique())
    where = f" in {groupby}" if groupby else ""
    verb = "survive" if n_surviving > 1 else "survives"
    choice = "choice" if len(steps) == len(_SETTING_NOUNS) else f"choice of {spelled(steps)}"
    survival = f"{count} clusters{where} {verb} every {choice}."
    if groupby or len(entry["stable_ks"]):
        return survival
    return f"No number of clusters is stable across seeds. The commonest is {n_clusters}. {survival}"


def _scores(entry: Entry) -> Iterator[str]:
    resolution, ecc = resolutions(entry["resolution"]), entry["mean_ecc"]
    if entry.params.get("groupby"):
        yield (
            f"Clustering again, at {resolution}, gives {counted(entry['closest_k'], 'cluster')}. Their "
            f"similarity to yours is {entry['closest_ecs']:.2f} (ECS), and their consistency across seeds is "
            f"{ecc:.2f} (ECC). 1 is best."
        )
    else:
        yield f"The cells' consistency across seeds is {ecc:.2f} (ECC, at {resolution}). 1 is best."
    if entry["n_settings"]:
        yield f"Across the other settings, the mean similarity is {entry['mean_ecs']:.2f} (ECS)."
    n_settings = _other_settings(entry).groupby("step", sort=False)["setting"].nunique()
    if tried := [counted(count, *_SETTING_NOUNS[step]) for step, count in n_settings.items()]:
        yield f"Those settings were {spelled(tried)}."
    if "graph" in n_settings:
        yield "Among the graphs, umap is the kind that scanpy builds, and snn the kind that Seurat does."


def _lost_lines(entry: Entry) -> Iterator[str]:
    clusters = entry["clusters"]
    comes_back = clusters["lowest_resolution"].notna()  # with no setting changed
    lost = clusters[comes_back & ~clusters["survives"]].sort_values("n_lost", ascending=False, kind="stable")
    n_shown = len(lost) if len(lost) <= _MAX_LOST else _MAX_LOST - 2
    for cluster in lost[:n_shown].itertuples():
        yield "  " + " ".join(_losses(entry, cluster))
    if rest := list(lost["cluster"][n_shown:]):
        most = counted(lost["n_lost"].iloc[n_shown], "setting")
        yield f"  Also lost, in at most {most}: {cluster_names(rest, MAX_LISTED)}."
    if missed := list(clusters["cluster"][~comes_back]):
        names = cluster_names(missed, MAX_LISTED)
        yield f"  Even with no setting changed, clustering again does not give {names}."


def _losses(entry: Entry, cluster: Any) -> Iterator[str]:
    """Say which settings lose one row of `clusters`, the worst first."""
    fate = f"joins {cluster_names([cluster.joins])}" if cluster.joins else "is lost"
    yield capitalised(f"{cluster_names([cluster.cluster])} {fate} with {cluster.lost_with}.")
    if cluster.n_lost > _MAX_NAMED:
        yield f"In all, it is lost in {cluster.n_lost} of {counted(entry['n_settings'], 'setting')}."
    elif cluster.n_lost > 1:
        others = _other_settings(entry)
        is_lost = (others["cluster"] == cluster.cluster) & (others["jaccard"] < UNSTABLE_JACCARD)
        losing = [setting for setting in others["setting"][is_lost] if setting != cluster.lost_with]
        yield f"It is also lost with {' and with '.join(losing)}."


def _choices(entry: Entry) -> Iterator[str]:
    """Give a table of what each step chose, and what to bear in mind about it."""
    choices = entry["choices"]
    rows = [("step", "chosen", "runner-up")]
    for row in choices.itertuples():
        if row.step == "connectivity":
            rows.append((row.step, f"at least {row.setting}", ""))
        else:
            rows.append((row.step, _scored(row.setting, row.ecc), _scored(row.runner_up, row.runner_up_ecc)))
    step_width = max(len(step) for step, _, _ in rows)
    chosen_width = max(len(chosen) for _, chosen, _ in rows)
    lines = [f"  {step:<{step_width}}  {chosen:<{chosen_width}}  {second}" for step, chosen, second in rows]
    yield "\n".join(["", *map(str.rstrip, lines), ""])

    if (choices["runner_up_ecc"].round(2) > choices["ecc"].round(2)).any():
        yield _RUNNER_UP
    if entry["resolution"] == entry["highest_resolution"]:
        yield "The chosen resolution is the highest that was tried, so finer clusters may be stable too."
    yield NOT_THE_TRUEST


def _scored(setting: str, ecc: float) -> str:
    return setting if pd.isna(ecc) else f"{setting}, ECC {ecc:.2f}"


def _pointers(entry: Entry) -> Iterator[str]:
    key, groupby = entry.key, entry.params.get("groupby")
    finest = max(entry["stable_ks"], default=1)
    if finest > 1:
        yield f'To get one of them: ccv.get.clustering(adata, {finest}, "{key}").'
    if not groupby:
        yield f'The chosen clusters are in obs["{key}_labels"].'
        if "graph" in set(entry["choices"]["step"]):
            yield f'To go on with the chosen graph in scanpy, pass neighbors_key="{key}".'
    if len(entry["clusters"]) > 1:
        column = groupby or f"{key}_labels"
        yield f'To check the samples and the genes: ccv.tl.audit(adata, "{column}", batch_key=...).'
