"""`scclustval assess`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import matplotlib as mpl
from anndata import AnnData

from .. import tl
from .._advice.audit import MAX_CLUSTERS
from .._anndata import read
from .._anndata.covariates import Annotations
from .._anndata.embeddings import picture_maker
from .._anndata.findings import StoredAssessment
from .._anndata.source import Measured, Request, find_source
from .._anndata.study import Reading, read_study
from .._anndata.subsets import read_restriction
from .._anndata.write import check_target, store
from .._core.messages import spelling_arguments, warn
from .._evidence.gathering import RunPlan
from .._report.page import render
from .._runs.runner import Runner
from ..metrics._hplus import Settings
from ..tl._assess import Assessed, assessment_result
from ..tl._audit import audit_result, read_clusters
from ..tl._score_integrations import integrations_result
from ..tl._separation import hplus_result
from ..tl._subsamples import subsample_result
from .columns import prepare_columns
from .inputs import open_cells
from .label_files import read_gene_sets
from .options import Options, as_option
from .outcome import Outcome, Tables, is_audited, spreadsheet_tables
from .outputs import REPORT, check_outputs, with_barcodes, write_outputs
from .running import open_runner

_FILES = ("assessed.h5ad", "cells.csv", "summary.json", REPORT, *(f"{table}.csv" for table in Tables._fields))
_WRITTEN_COLUMNS = (
    "assess_(labels|coarse|fine|ecc|agreement|hplus|split)|audit_(labels|coarse|doubt|suggested|split)"
    "|hplus|subsample_stability|ecs|jscore|groupby_jscore"
)


@spelling_arguments(as_option)
def run(options: Options) -> bool:
    """Assess, write the results, and tell whether the gate was passed."""
    mpl.use("agg")
    inputs = [options.source, options.labels, options.gene_sets]
    outputs = check_outputs("assess", options.outdir, _FILES, inputs)
    with open_cells(options.source) as cells:
        adata = cells.adata
        options = prepare_columns(adata, options, _WRITTEN_COLUMNS)
        with open_runner(options) as runner:
            _analyse(adata, options, runner)
        outcome = Outcome(adata, options)
        tables = spreadsheet_tables(outcome.assessment, outcome.audit)
        first = "audit" if options.groupby and outcome.audit else "assess"
        page = render(adata, first, options.source.resolve().name, for_command=True)
        contents = cells, with_barcodes(outcome.cells()), outcome.summary(), page, *tables
        write_outputs(outputs, dict(zip(_FILES, contents, strict=True)))
    click.echo("\n\n".join([*outcome.paragraphs(), f"Report: {outputs.report}"]))
    return outcome.gate is None or outcome.gate.passed


def _analyse(adata: AnnData, options: Options, runner: Runner) -> None:
    """Store the assessment, and then all else on the same study, if that is of all cells."""
    check_target(adata, "assess", may_replace="tl.assess")
    gene_sets = read_gene_sets(options.gene_sets) if options.gene_sets else None
    named = Annotations(
        options.batch or None, options.condition, options.qc or None, options.gene_symbols, gene_sets
    )
    request = Request(
        "all",
        options.neighbors_key,
        use_rep=_choose_embedding(adata, options, named, runner),
        layer=options.layer,
        counts_layer=options.counts_layer,
    )
    plan, restriction, whole = RunPlan(options.random_state), None, None
    if options.restrict_to:
        restriction = read_restriction(adata, options.restrict_to)
        whole = _read_all_cells(adata, request, named, runner)
    assessed = assessment_result(
        adata,
        request,
        plan,
        runner,
        named,
        key="assess",
        search=options.search,
        n_seeds=options.n_seeds,
        restriction=restriction,
    )
    store(adata, "assess", assessed.result, copy=False)
    reading = whole or _as_stored(adata, assessed.reading, runner)

    if options.groupby:
        _score_own_clusters(adata, options.groupby, reading, options, runner)
    picture: Callable[[], dict[str, Any]] = dict
    if options.embedding != "none" and not read.picture_key(adata):
        picture = picture_maker(
            StoredAssessment(adata, "assess"), options.embedding, runner.threads, reading.source
        )
    _audit(adata, options, reading, runner, None if whole else assessed)
    if options.truth:
        tl.jscore(adata, options.truth, "assess_labels")
        if options.groupby and options.groupby != options.truth:
            tl.jscore(adata, options.truth, options.groupby, key_added="groupby_jscore")
    for key, points in picture().items():
        adata.obsm.setdefault(key, points)


def _choose_embedding(adata: AnnData, options: Options, named: Annotations, runner: Runner) -> str | None:
    """Compare the embeddings if there are several, and give the best."""
    if len(options.use_rep) < 2:
        return next(iter(options.use_rep), None)
    request, key = Request("all", counts_layer=options.counts_layer or options.layer), "score_integrations"
    result = integrations_result(
        adata, options.use_rep, named, request, options.random_state, runner, key=key
    )
    store(adata, key, result, copy=False)
    return str(result.summary["best"])


def _read_all_cells(adata: AnnData, request: Request, named: Annotations, runner: Runner) -> Reading:
    """With `--restrict-to`, the audit and the picture are still of all cells. Keep any PCA made for them."""
    reading = read_study(adata, request, named, runner.threads)
    coordinates = reading.source.coordinates
    if coordinates and coordinates.genes is not None and read.pca_key(adata) is None:
        adata.obsm["X_pca"] = coordinates.points
    return reading


def _as_stored(adata: AnnData, reading: Reading, runner: Runner) -> Reading:
    """Name the PCA and the graph by the keys that the assessment has stored them under."""
    request = Request("all", "assess", counts_layer=reading.request.counts_layer or reading.request.layer)
    return replace(reading, request=request, source=find_source(adata, request, runner.threads))


def _score_own_clusters(
    adata: AnnData, groupby: str, reading: Reading, options: Options, runner: Runner
) -> None:
    source, seed = reading.source, options.random_state
    measured = Measured.of(source, [source.metric])
    plan = RunPlan(seed, resolutions=[options.resolution] if options.resolution else None)
    results = {
        "hplus": hplus_result(
            adata.obs[groupby], measured, Settings(random_state=seed), runner.threads, key="hplus"
        ),
        "subsample_stability": subsample_result(
            adata, groupby, source, plan, runner, key="subsample_stability"
        ),
    }
    for key, result in results.items():
        check_target(adata, key)
        result.params |= reading.request.graph_params
        store(adata, key, result, copy=False)
    tl.ecs(adata, groupby, "assess_labels")


def _audit(
    adata: AnnData, options: Options, reading: Reading, runner: Runner, assessed: Assessed | None
) -> None:
    """Audit the user's clustering, or else the recommended one."""
    groupby = options.groupby or "assess_labels"
    if not is_audited(adata, options):
        if (n_clusters := adata.obs[groupby].nunique()) > 1:
            warn(
                f"The audit was skipped: {groupby!r} has {n_clusters:,} clusters. It takes at most "
                f"{MAX_CLUSTERS:,}, and at most one for every two cells."
            )
        return
    result = audit_result(
        replace(reading, request=replace(reading.request, labels=groupby)),
        read_clusters(adata, groupby),
        RunPlan(options.random_state),
        runner,
        key="audit",
        gathered=(assessed.evidence, assessed.sample_columns) if assessed else None,
    )
    store(adata, "audit", result, copy=False)
