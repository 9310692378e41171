"""The summary, the methods and the figure's caption of `tl.stability`, the whole pipeline of ClustAssess."""

from collections.abc import Iterator
from string import ascii_uppercase
from typing import Any

import pandas as pd

from .._core.messages import counted, spelled
from .._expression.ranking import ABUNDANT, VARIABLE
from .._stability.comparisons import (
    CLEARLY_HIGHER,
    STABLE_ECC,
    genes_name,
    setting_name,
    with_names,
)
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
_NOT_VARIED = {
    "genes": "The genes were not varied",
    "components": "The number of components was not varied",
    "graph": "The graph was not varied",
}
_SETTING_NOUNS = {
    "genes": ("set of genes", "sets of genes"),
    "components": ("number of components", "numbers of components"),
    "graph": ("graph", "graphs"),
    "algorithm": ("algorithm", "algorithms"),
}
_SURVIVAL = (
    f"A cluster survives a setting if some resolution there gives mostly the same cells (a Jaccard index of "
    f"{UNSTABLE_JACCARD} or more). That does not prove a cell type: the cells of one donor or batch survive "
    "too."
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
    unnamed = " No samples were named." if entry.params.get("batch_key") is None else ""
    notes = [_SURVIVAL + unnamed, entry["source"]] if has_clusters else [entry["source"]]
    return Summary(_headline(entry), context, lines, list(_pointers(entry)), notes, _alerts(entry))


def stability_methods(entry: Entry, *, is_of_tree: bool = False) -> Iterator[str]:
    """Say what was chosen or kept and by whose rules, what else was tried, and which clusters survived."""
    groupby, n_clusters = entry.params.get("groupby"), len(entry["clusters"])
    yield from _baseline(entry, is_of_tree=is_of_tree) if groupby else _chosen_settings(entry)
    yield from _alternatives(entry)
    yield stable_partitions(entry)
    if not groupby:
        yield from _clustassess_rules(entry)
        yield f"By scclustval's own rules: {'; '.join(_our_rules(entry))}."
    if entry["n_settings"] and n_clusters > 1:
        n_surviving = entry["clusters"]["survives"].sum()
        yield (
            f"In scclustval's own test, {n_surviving} of the {n_clusters} clusters "
            f"{was_or_were(n_surviving)} recovered in every setting (a Jaccard index of at least "
            f"{UNSTABLE_JACCARD} at some resolution). The mean element-centric similarity to the closest "
            f"partitions of the {counted(entry['n_settings'], 'other setting')} was {entry['mean_ecs']:.2f}."
        )
    if samples := entry.entry.get("split_by_sample"):
        yield f"Some of the clusters were split by {quoted(samples)}."


def stability_caption(entry: Entry) -> str:
    """Describe the figure of `pl.stability`, panel by panel."""
    groupby, panels = entry.params.get("groupby"), figure_panels(entry)
    clusters = counted(len(entry["clusters"]), "cluster")
    subject = f"{clusters} in {quoted(groupby)}" if groupby else f"{clusters} that were chosen"
    lettered = [f"({letter}) {text}" for letter, text in zip(ascii_uppercase, panels.values(), strict=False)]
    sentences = [f"Figure: Robustness of the {subject}.", *lettered]
    if panels.keys() & _SETTING_NOUNS.keys():
        averaged = ", averaged over the resolutions" if len(entry.params["resolutions"]) > 1 else ""
        sentences.append(
            f"Boxes show the median and the quartiles of the cells, and whiskers the 5th and 95th "
            f"percentiles{averaged}."
        )
    marked = "the baseline" if groupby else "the settings behind these clusters"
    sentences.append(f"Bands and frames mark {marked}.")
    sentences.append(
        "ECC, element-centric consistency across random seeds; it is 1 if all seeds agree, and any dashed "
        f"line marks {STABLE_ECC}."
    )
    return " ".join(sentences)


def figure_panels(entry: Entry) -> dict[str, str]:
    """Name the figure's panels in order, with their captions. A single box gets no panel."""
    n_boxes = entry["survival"].groupby("step")["setting"].nunique().to_dict()
    if "incremental" in entry.entry:
        n_boxes["incremental"] = len(entry["incremental"].drop_duplicates(["feature_set", "step"]))
    panels = {
        "genes": "ECC with each set of genes.",
        "incremental": "Element-centric similarity (ECS) of the clusters to those of the next smaller set.",
        "components": "ECC with each number of components.",
        "connectivity": "Connected components (pieces) of the graph against the number of neighbours.",
        "graph": "ECC with each graph (umap, as in scanpy; snn, shared nearest neighbours, as in Seurat).",
        "algorithm": "ECC with each algorithm.",
    }
    n_boxes["connectivity"] = len(entry.entry.get("components", ()))
    return {name: caption for name, caption in panels.items() if n_boxes.get(name, 0) > 1} | {
        "resolution": "Numbers of clusters at each resolution. A dot's size shows its share of the seeds, "
        "and its colour the ECC.",
        "tree": "How the clusters split as their number rises. A dot is a cluster, sized by its cells and "
        "coloured by their mean ECC. Stars mark the stable numbers.",
        "survival": "Survival of each cluster in each setting: its highest Jaccard index with any cluster "
        f"there, at any resolution. Red marks a lost cluster (under {UNSTABLE_JACCARD}).",
    }


def _baseline(entry: Entry, *, is_of_tree: bool) -> Iterator[str]:
    clusters = f"{counted(len(entry['clusters']), 'cluster')} in {quoted(entry.params['groupby'])}"
    yield (
        f"The robustness of the {clusters} was tested by changing one setting at a time, with steps "
        f"adapted from ClustAssess ({papers.CLUSTASSESS.short})."
    )
    if is_of_tree:
        yield f"The baseline was {algorithm(entry)}, using {graph(entry)}."
        yield (
            "No resolution was chosen for these clusters, which were cut from a tree, so the baseline took "
            "the one that came closest to them."
        )
    else:
        resolution = resolutions(entry["resolution"])
        yield f"The baseline was {algorithm(entry)} at {resolution}, using {graph(entry)}."
    runs = "Its commonest partition had" if entry.has_earlier_rules else "Its runs had"
    yield (
        f"{runs} a mean element-centric similarity of {entry['closest_ecs']:.2f} to the tested clusters, and "
        f"the mean {ECC} across seeds was {entry['mean_ecc']:.2f}."
    )


def _chosen_settings(entry: Entry) -> Iterator[str]:
    yield (
        f"Settings were chosen in turn for their {ECC} across seeds at "
        f"{resolutions(entry.params['resolutions'])}, with steps adapted from ClustAssess."
    )
    yield (
        f"The final {counted(len(entry['clusters']), 'cluster')} came from {algorithm(entry)} at "
        f"{resolutions(entry['resolution'])}, using {graph(entry)}."
    )
    if "feature_set" in entry.entry:
        yield f"Those genes were the top of the list {quoted(entry['feature_set'])}."
    yield f"The clusters' mean consistency across seeds was {entry['mean_ecc']:.2f}."


def _alternatives(entry: Entry) -> Iterator[str]:
    """List all that was tried besides the baseline, or the chosen settings."""
    params, tried = entry.params, []
    others = set(_other_settings(entry)["setting"])

    def other_rows(table: str) -> pd.DataFrame:
        return with_names(entry[table]).loc[lambda rows: rows["setting"].isin(others)]

    if "by_step" in entry.entry:
        for name, sizes in other_rows("by_step").groupby("feature_set", sort=False)["step"]:
            counts = [f"{size:,}" for size in sorted(set(sizes))]
            tried.append(genes_name(name, spelled(counts, len(counts))))
    if "by_components" in entry.entry:
        tried.append(each_count(other_rows("by_components")["n_pcs"], "component"))
    if "by_graph" in entry.entry:
        for kind, sizes in other_rows("by_graph").groupby("kind", sort=False)["n_neighbors"]:
            tried.append(f"{kind} graphs with {each_count(sizes, 'neighbour')}")
    tried += [
        algorithms([name]) for name in params["algorithms"] if setting_name({"algorithm": name}) in others
    ]
    if tried:
        yield f"The alternatives were: {'; '.join(tried)}."
    yield from _treatment(entry)
    yield (
        f"Clusters were sought at {resolutions(params['sweep'])}, with up to {seeds(entry)}, or fewer if "
        "more would have changed the mean consistency little."
    )


def _treatment(entry: Entry) -> Iterator[str]:
    """Say how the genes were scaled, and the SNN graphs pruned. Those of the user's kind follow the user."""
    params = entry.params
    if "by_step" in entry.entry and params.get("embedding") is None:
        clipped = f", clipped at {params['max_value']:g}" if params.get("max_value") else ""
        scaling = f"scaled genes{clipped}" if params["scaled"] else "the values without further scaling"
        yield f"Each new PCA was of {scaling}."
    kinds = set(entry["by_graph"]["kind"]) if "by_graph" in entry.entry else set()
    if params.get("groupby"):
        kinds.discard(params["kind"])
    if pruned := sorted(kind for kind in kinds if kind.startswith("snn")):
        yield (
            f"Graphs of shared nearest neighbours ({', '.join(pruned)}) were pruned at the highest cut-off, "
            "from Seurat's 1/15 up, that added no connected component."
        )


def _clustassess_rules(entry: Entry) -> Iterator[str]:
    chosen = []
    if len(entry.entry.get("incremental", ())):
        chosen.append(
            "the number of genes (of those in the upper half both for consistency and for similarity to the "
            "next smaller set, the steadiest across resolutions)"
        )
    if "graph" in set(_other_settings(entry)["step"]):
        chosen.append(
            "the graph (of those in the top quarter for consistency, the one with the smallest interquartile "
            "range)"
        )
    if chosen:
        yield f"ClustAssess's rules chose {spelled(chosen)}."


def _our_rules(entry: Entry) -> Iterator[str]:
    """Give the rules for what ClustAssess leaves to its user."""
    params, varied = entry.params, set(_other_settings(entry)["step"])
    unless_beaten = f"was kept unless another was more consistent by {CLEARLY_HIGHER}"
    lists = entry.listed("feature_sets")
    if lists == [VARIABLE, ABUNDANT]:
        yield f"the {ABUNDANT} genes were only compared"
    elif len(lists) > 1:
        yield f"the list {quoted(lists[0])} {unless_beaten}"
    if "components" in varied:
        yield "the number of components was kept"
    if "graph" in varied:
        yield "a graph needed so many neighbours that the next size joined no more connected components"
    if "algorithm" in varied:
        yield f"{setting_name({'algorithm': params['algorithms'][0]})} {unless_beaten}"
    if not len(entry["stable_ks"]):
        yield "the commonest number of clusters was taken, as none was stable"
    elif entry.has_earlier_rules:
        yield "the finest stable partition was taken"
    else:
        yield "the middle one of the stable partitions from coarsest to finest was taken (the coarser of two)"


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


def _alerts(entry: Entry) -> list[str]:
    samples = entry.entry.get("split_by_sample")
    if not samples:
        return []
    if entry.params.get("batch_key") is None:
        split = f'Some are split by obs["{samples}"]. If it holds samples, they may be batch effects'
    else:
        split = f"Some are split by sample ({samples}), and may be batch effects"
    return [f"{split}, however well they survive."]


def _scores(entry: Entry) -> Iterator[str]:
    resolution, ecc = resolutions(entry["resolution"]), entry["mean_ecc"]
    if entry.params.get("groupby"):
        runs = "for the commonest result" if entry.has_earlier_rules else f"the mean of {seeds(entry)}"
        yield (
            f"Clustering again, at {resolution}, gives {counted(entry['closest_k'], 'cluster')}. Their "
            f"similarity to yours is {entry['closest_ecs']:.2f} (ECS, {runs}), and their consistency across "
            f"seeds is {ecc:.2f} (ECC). 1 is best."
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
    """Say what each step chose and why, and what to bear in mind about it."""
    lines = []
    width = entry["choices"]["step"].str.len().max()
    for row in entry["choices"].itertuples():
        chosen = _scored(row.setting, row.ecc)
        runner_up = f" Runner-up: {_scored(row.runner_up, row.runner_up_ecc)}." if row.runner_up else ""
        if row.step == "connectivity":
            chosen, runner_up = f"at least {row.setting}", ""
        lines.append(f"  {row.step:<{width}}  {chosen}.{runner_up}")
        if not entry.has_earlier_rules:
            lines.append(f"  {'':<{width}}  Why: {row.reason}.")
    yield "\n".join(["", *lines, ""])

    if entry.has_earlier_rules:
        yield "An earlier release made these choices. Its rules favour steady scores and fine clusters."
    if entry["resolution"] == entry["highest_resolution"]:
        yield "The chosen resolution is the highest that was tried, so finer clusters may be stable too."
    yield NOT_THE_TRUEST


def _scored(setting: str, ecc: float) -> str:
    return setting if pd.isna(ecc) else f"{setting}, ECC {ecc:.2f}"


def _pointers(entry: Entry) -> Iterator[str]:
    key, groupby = entry.key, entry.params.get("groupby")
    if stable := [k for k in entry["stable_ks"] if k > 1]:
        yield f'To get one of them: ccv.get.clustering(adata, {stable[-1]}, "{key}").'
    if not groupby:
        yield f'The chosen clusters are in obs["{key}_labels"].'
        if "graph" in set(entry["choices"]["step"]):
            yield f'To go on with the chosen graph in scanpy, pass neighbors_key="{key}".'
    if len(entry["clusters"]) > 1:
        column = groupby or f"{key}_labels"
        yield f'To check the samples and the genes: ccv.tl.audit(adata, "{column}", batch_key=...).'
