"""From a study to what `assess` stores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import Assessment, SampleColumn, assess_cells, find_sample_columns, tree_findings
from .._anndata import (
    LEVEL_SUFFIXES,
    Annotations,
    Reading,
    Request,
    Restriction,
    Result,
    as_categorical,
    check_target,
    nested_prefix,
    read,
    read_study,
)
from .._core import checks, expand, logger
from .._evidence import Evidence, RunPlan, gather_evidence
from .._graphs import Rebuilt
from .._runs import Runner
from .._stability import SharedTrials
from ._advising import N_MARKERS, findings_result, named_categorical
from ._assess_search import Search

_SEARCH_SEEDS = 10


class Assessed(NamedTuple):
    """What to store, and what an audit of the same cells need not gather again."""

    result: Result
    reading: Reading
    evidence: Evidence
    sample_columns: Sequence[SampleColumn]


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
) -> Assessed:
    """Read, gather the evidence, and judge."""
    seeds = checks.seeds(plan.random_state, n_seeds, minimum=2)
    inputs = [*named.columns, restriction.column] if restriction else named.columns
    for suffix in [*LEVEL_SUFFIXES.values(), "_ecc", "_agreement", "_hplus", "_split"]:
        check_target(adata, key + suffix, inputs=inputs)
    plan.check(int(restriction.cells.sum()) if restriction else adata.n_obs)
    trials = (
        Search(SharedTrials(None, seeds[:_SEARCH_SEEDS], plan.method, runner, survival=False))
        if search
        else None
    )
    reading = read_study(adata, request, named, runner.threads, restriction, trials)

    chosen = restriction.values if restriction else []
    with gather_evidence(reading.study, plan, runner) as evidence:
        assessment = assess_cells(evidence, seeds, nested_prefix(chosen), runner.threads)
    sample_columns = find_sample_columns(
        evidence, (assessment.boundaries.geometry, assessment.tree.populations)
    )
    findings = tree_findings(assessment, sample_columns, N_MARKERS)
    if not findings.stable and not findings.scope.confounded:
        logger.warning("No stable clustering was found: no gap sets any cluster apart")

    params: dict[str, Any] = {
        "search": search,
        "resolutions": evidence.resolutions,
        "n_seeds": int(max(findings.runs["resolution"].value_counts(), default=0)),
        "layer": reading.request.layer,
        "counts_layer": request.counts_layer,
        "mask_var": read.mask_name(request.mask_var),
        "restrict_to": restriction.column if restriction else None,
        "restrict_values": chosen or None,
    }
    params |= plan.params(reading.study.n_cells) | plan.method.params
    result = findings_result("tl.assess", findings, reading, params)
    if trials:
        result.summary |= trials.summary
        result.tables |= trials.tables
    _record_cells(result, key, assessment, nested_prefix(chosen))
    _record_source(result, key, reading, evidence)
    return Assessed(
        _in_whole_object(result, restriction) if restriction else result, reading, evidence, sample_columns
    )


def _record_source(result: Result, key: str, reading: Reading, evidence: Evidence) -> None:
    """Include the PCA and the graph, if they were made here. That of some cells only is no graph to keep."""
    source, resampler = reading.source, evidence.resampler
    if source.coordinates and source.coordinates.genes is not None:
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": source.coordinates.genes})
    if source.graph is None and reading.restriction is None and isinstance(resampler, Rebuilt):
        result.add_graph(key, evidence.adjacency, resampler.neighbors.nearest(resampler.recipe.n_neighbors))


def _in_whole_object(result: Result, restriction: Restriction) -> Result:
    """Nest the labels among those of the other cells, which score NaN."""

    def spread(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: spread(column) for name, column in values.items()}
        if isinstance(values, pd.Categorical):
            return restriction.nested(values)
        return expand(values, restriction.cells)

    return replace(result, obs=spread(result.obs), obsm=spread(result.obsm))


def _record_cells(result: Result, key: str, assessment: Assessment, prefix: str) -> None:
    """Lay out each cell's labels and scores."""
    levels, cuts, n_cells = assessment.tree.levels, assessment.cuts, len(assessment.evidence.leaves)
    best, undefined = cuts.get(levels.recommended), np.full(n_cells, np.nan)
    for name, k in (("labels", levels.recommended), ("coarse", levels.coarse), ("fine", levels.fine)):
        labels = cuts[k].labels if k > 1 else np.zeros(n_cells, np.uint8)
        result.obs[f"{key}_{name}"] = as_categorical(labels, prefix)
    if best and (split := assessment.audits[levels.recommended].split_by_sample()):
        result.obs[f"{key}_split"] = named_categorical(split)
    result.obs[f"{key}_ecc"] = best.ecc if best else undefined
    result.obs[f"{key}_agreement"] = best.agreement if best else undefined
    result.obs[f"{key}_hplus"] = best.cell_hplus if best else undefined
    result.obsm |= {
        f"{key}_labels_by_k": {k: as_categorical(cut.labels, prefix) for k, cut in cuts.items()},
        f"{key}_ecc_by_k": {k: cut.ecc for k, cut in cuts.items()},
        f"{key}_hplus_by_k": {k: cut.cell_hplus for k, cut in cuts.items()},
    }
