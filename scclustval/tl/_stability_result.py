"""From a starting point to what `stability` stores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import judge_survival
from .._anndata import (
    GeneRequest,
    Request,
    Result,
    StartingPoint,
    as_categorical,
    check_target,
    entries_of,
    read,
    recorded_algorithm,
    recorded_resolution,
)
from .._clustering import ALGORITHMS, Algorithm, Method
from .._core import checks, encode
from .._graphs import GraphKind, Recipe
from .._runs import Runner
from .._stability import PIPELINE_KINDS, PIPELINE_NEIGHBORS, Pipeline, SharedTrials, named_methods
from ._audit import read_clusters


class Alternatives(NamedTuple):
    """The settings to try in the steps after the genes. `None` stands for the usual ones."""

    n_neighbors: Any = None
    kinds: Any = PIPELINE_KINDS
    algorithms: Any = None
    resolutions: list[float] | None = None


def start_pipeline(
    start: StartingPoint,
    trials: SharedTrials,
    sizes: Sequence[int],
    kinds: Sequence[GraphKind],
    own: tuple[np.ndarray, float | None] | None = None,
) -> Pipeline:
    """Do those steps on genes and graph that the data allows. `own` is the user's clusters and resolution."""
    pipeline = Pipeline(start.start(trials.seeds[0]), trials)
    if own:
        pipeline.keep(*own)
    elif "graph" not in start.skipped:
        pipeline.start_among(sizes, kinds)
    if sets := start.gene_sets():
        pipeline.vary_genes(sets)
    if "graph" not in start.skipped:
        pipeline.vary_graph(sizes, kinds)
    return pipeline


def choice_summary(pipeline: Pipeline) -> dict[str, Any]:
    """Give the chosen genes and graph as values to store."""
    summary: dict[str, Any] = {}
    if genes := pipeline.genes:
        summary |= {"feature_set": genes["feature_set"], "n_features": genes["step"]}
    if pipeline.neighbors is not None:
        summary |= {"n_neighbors": pipeline.recipe.n_neighbors, "kind": pipeline.recipe.kind}
    return summary


def stability_result(
    adata: AnnData,
    request: Request,
    asked: GeneRequest,
    alternatives: Alternatives,
    method: Method,
    runner: Runner,
    *,
    key: str,
    seeds: Sequence[int],
    algorithm: Algorithm | None = None,
) -> Result:
    """Check the input, do every step, and look for the clusters in each setting."""
    groupby = request.labels
    check_target(adata, key, may_replace="tl.stability")
    for suffix in ("_ecc", "_ecs"):
        check_target(adata, key + suffix, inputs=[groupby])
    sizes = checks.neighborhood_sizes(alternatives.n_neighbors, PIPELINE_NEIGHBORS, adata.n_obs)
    kinds = [Recipe(kind=kind).kind for kind in checks.several("kinds", alternatives.kinds)]
    labels = None if groupby is None else read_clusters(adata, groupby)
    if algorithm is None and groupby is not None and method.flavor == "numba":
        algorithm = recorded_algorithm(adata, groupby)
    methods = named_methods(_methods(method, algorithm, alternatives.algorithms))
    start = StartingPoint(adata, request, asked, runner.threads, keeps=labels is not None)

    trials = SharedTrials(
        alternatives.resolutions, seeds, next(iter(methods.values())), runner, survival=True
    )
    own = (labels.codes, recorded_resolution(adata, groupby)) if labels and groupby is not None else None
    pipeline = start_pipeline(start, trials, sizes, kinds, own)
    pipeline.vary_algorithm(methods)
    ending = pipeline.vary_resolution()
    chosen = as_categorical(ending.consensus.labels)
    judged = judge_survival(labels or encode(chosen, "The labels"), pipeline, ending, start.skipped)

    source, (values, tables) = start.chosen_source(pipeline), entries_of(judged.findings)
    params = {
        "groupby": groupby,
        "feature_sets": list(start.ranked.rankings) if start.ranked else None,
        "steps": asked.steps,
        "embedding": asked.embedding_name,
        "scaled": start.ranked.scaled if start.ranked else None,
        "layer": asked.layer,
        "mask_var": read.mask_name(asked.mask_var),
        "neighbors_tried": sizes,
        "kinds": kinds,
        "algorithms": list(methods),
        "sweep": trials.sweep,
    }
    result = Result(
        "tl.stability",
        params | trials.params | pipeline.method.params | request.graph_params | source.params,
        source.summary | choice_summary(pipeline) | values | {"n_clusters": len(tables["clusters"])},
        pipeline.tables | tables,
        obs={f"{key}_ecc": judged.ecc, f"{key}_ecs": judged.ecs},
        obsm={
            f"{key}_labels_by_k": {k: as_categorical(ending.sweep.by_k[k].labels) for k in ending.stable_ks}
        },
    )
    if labels is None:
        result.obs[f"{key}_labels"] = chosen
    if start.ranked and (genes := pipeline.genes):
        result.var[f"{key}_genes"] = start.ranked.mask(adata, genes["feature_set"], genes["step"])
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": adata.var_names[result.var[f"{key}_genes"]]})
    if pipeline.neighbors is not None:
        result.add_graph(key, pipeline.adjacency, pipeline.neighbors)
    return result


def _methods(method: Method, first: Algorithm | None, algorithms: Any) -> list[Method]:
    """List the algorithms to compare, with the one to start from first. Libraries have only Leiden."""
    listed = checks.several("algorithms", ALGORITHMS if algorithms is None else algorithms)
    ordered = dict.fromkeys([listed[0] if first is None else first, *listed])
    return [
        replace(method, algorithm=own, flavor=method.flavor if own == "leiden" else "numba")
        for own in ordered
    ]
