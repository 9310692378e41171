"""Compute what `assess` stores."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import Assessment, assess_cells, assessment_tables, find_sample_columns
from .._anndata import (
    LEVEL_SUFFIXES,
    Annotations,
    Request,
    Restriction,
    Result,
    Source,
    as_categorical,
    best_genes,
    check_target,
    find_source,
    nested_prefix,
    possible_samples,
    read,
    read_covariates,
    take_subset,
)
from .._core import checks, expand, logger, warn
from .._errors import InputValueError
from .._evidence import RunPlan, gather_evidence
from .._graphs import Rebuilt
from .._runs import Runner
from .._stability import ComparisonRuns
from ._advising import N_MARKERS, Gathered, advice_summary, describe_genes, measure
from ._assess_search import Searched, search_source

_SEARCH_SEEDS = 10


def assessment_result(
    adata: AnnData,
    request: Request,
    plan: RunPlan,
    runner: Runner,
    named: Annotations,
    *,
    key: str,
    search: bool,
    n_seeds: int,
    restriction: Restriction | None = None,
) -> tuple[Result, Gathered | None]:
    """Compute what `assess` stores. An audit can reuse the evidence, if that is on all cells."""
    seeds = checks.seeds(plan.random_state, n_seeds, minimum=2)
    covariates, layer, source, values = (
        read_covariates(adata, named),
        request.counts_layer or request.layer,
        None,
        None,
    )
    inputs = [*named.columns, restriction.column] if restriction else named.columns
    for suffix in [*LEVEL_SUFFIXES.values(), "_ecc", "_agreement", "_hplus"]:
        check_target(adata, key + suffix, inputs=inputs)
    if restriction:
        covariates = covariates.of(restriction.cells)
        adata, source, layer = take_subset(adata, restriction, request, named, runner.threads)
        request = replace(request, layer=layer) if search else request
    plan.check(adata.n_obs)
    if search:
        planned = ComparisonRuns(None, seeds[:_SEARCH_SEEDS], plan.method, runner)
        searched = search_source(adata, request, planned, source)
    else:
        searched = Searched(source or find_source(adata, request, runner.threads), {}, {})
    source = searched.source
    with _without_unusable_genes():
        values = best_genes(
            adata, layer, runner.threads, source.coordinates.values if source.coordinates else None
        )
    genes = describe_genes(adata, values, named)

    with gather_evidence(source.space, plan, runner) as evidence:
        measurements = measure(None, evidence.leaves, covariates)
        with _without_unusable_genes():
            measurements = measure(genes, evidence.leaves.astype(np.int32), covariates)
        found = assess_cells(evidence, measurements, seeds, runner.threads)
    columns = {} if covariates.batches else possible_samples(adata, inputs)
    sample_columns = find_sample_columns(
        evidence, columns, (found.boundaries.geometry, found.tree.recommended)
    )

    chosen = restriction.values if restriction else []
    params: dict[str, Any] = {
        "search": search,
        "resolutions": evidence.resolutions,
        "n_seeds": int(max(found.runs["resolution"].value_counts(), default=0)),
        "layer": request.layer,
        "counts_layer": request.counts_layer,
        "mask_var": read.mask_name(request.mask_var),
        "restrict_to": restriction.column if restriction else None,
        "restrict_values": chosen or None,
    }
    params |= (
        named.params | request.graph_params | plan.params(adata.n_obs) | source.params | plan.method.params
    )
    summary = advice_summary(
        source, genes, measurements, sample_columns, is_confounded=found.tree.is_confounded
    )
    tables = assessment_tables(found, N_MARKERS, nested_prefix(chosen))
    result = Result("tl.assess", params, summary | searched.summary, searched.tables | tables)
    _record_pca(result, key, source)
    _record(result, key, found, adata.n_obs, nested_prefix(chosen))
    if restriction:
        return _in_whole_object(result, restriction), None
    if source.graph is None and isinstance(resampler := evidence.resampler, Rebuilt):
        result.add_graph(key, evidence.adjacency, resampler.neighbors.nearest(resampler.recipe.n_neighbors))
    return result, Gathered(evidence, sample_columns, genes)


@contextmanager
def _without_unusable_genes() -> Iterator[None]:
    """Go on with a warning if the values cannot be used, since the tree can do without genes."""
    try:
        yield
    except InputValueError as error:
        warn(f"The genes were not compared. {error}")


def _record_pca(result: Result, key: str, source: Source) -> None:
    """Include the PCA, unless it was the user's."""
    if source.coordinates and source.coordinates.genes is not None:
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": source.coordinates.genes})


def _in_whole_object(result: Result, restriction: Restriction) -> Result:
    """Nest the labels among those of the other cells, which score NaN."""

    def spread(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: spread(column) for name, column in values.items()}
        if isinstance(values, pd.Categorical):
            return restriction.nested(values)
        return expand(values, restriction.cells)

    return replace(result, obs=spread(result.obs), obsm=spread(result.obsm))


def _record(result: Result, key: str, found: Assessment, n_cells: int, prefix: str) -> None:
    """Lay out the levels and the evidence."""
    levels, cuts = found.tree.levels, found.cuts
    best, undefined = cuts.get(levels.recommended), np.full(n_cells, np.nan)
    result.summary |= {
        "stable": found.tree.has_gap(levels.recommended),
        "n_clusters": levels.recommended,
        "n_coarse": levels.coarse,
        "n_fine": levels.fine,
        "resolution": best.resolution if best else np.nan,
    }
    if not result.summary["stable"] and not found.tree.is_confounded:
        logger.warning("No stable clustering was found: there is no gap anywhere among the assessed cells")
    for name, k in (("labels", levels.recommended), ("coarse", levels.coarse), ("fine", levels.fine)):
        labels = cuts[k].labels if k > 1 else np.zeros(n_cells, np.uint8)
        result.obs[f"{key}_{name}"] = as_categorical(labels, prefix)
    result.obs[f"{key}_ecc"] = best.ecc if best else undefined
    result.obs[f"{key}_agreement"] = best.agreement if best else undefined
    result.obs[f"{key}_hplus"] = best.cell_hplus if best else undefined
    result.obsm |= {
        f"{key}_labels_by_k": {k: as_categorical(cut.labels, prefix) for k, cut in cuts.items()},
        f"{key}_ecc_by_k": {k: cut.ecc for k, cut in cuts.items()},
        f"{key}_hplus_by_k": {k: cut.cell_hplus for k, cut in cuts.items()},
    }
