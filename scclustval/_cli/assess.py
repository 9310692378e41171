"""`scclustval assess`."""

from functools import partial

import click
import matplotlib as mpl
from anndata import AnnData

from .. import tl
from .._advice.audit import MAX_CLUSTERS
from .._anndata import read
from .._anndata.covariates import Annotations
from .._anndata.embeddings import picture_maker
from .._anndata.findings import StoredAssessment
from .._anndata.read import read_clusters
from .._anndata.source import Request
from .._anndata.subsets import read_restriction
from .._anndata.write import check_target, store
from .._core import checks
from .._core.messages import spelling_arguments, warn
from .._evidence.gathering import RunPlan
from .._report.page import render
from .._runs.runner import Runner
from ..tl._integrations import compare_integrations
from ..tl._study import Study
from .columns import prepare_columns
from .inputs import open_cells
from .label_files import read_gene_sets
from .options import Options, as_option
from .outcome import Outcome, is_audited
from .outputs import REPORT, check_outputs, with_barcodes, write_outputs
from .running import open_runner

_FILES = (
    "assessed.h5ad",
    "cells.csv",
    "summary.json",
    REPORT,
    "clusters.csv",
    "boundaries.csv",
    "markers.csv",
    "scclustval_mqc.json",
)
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
        page = render(adata, outcome.leading.key, options.source.resolve().name, for_command=True)
        per_cell = with_barcodes(outcome.cells())
        contents = cells, per_cell, outcome.summary(), page, *outcome.tables(), outcome.multiqc()
        write_outputs(outputs, dict(zip(_FILES, contents, strict=True)))
    click.echo("\n\n".join([*outcome.paragraphs(), f"Report: {outputs.report}"]))
    return outcome.gate is None or outcome.gate.passed


def _analyse(adata: AnnData, options: Options, runner: Runner) -> None:
    """Store every result that the options ask for."""
    study = _assess(adata, options, runner)
    groupby, truth = options.groupby, options.truth
    if groupby:
        for key, result in study.score(adata, groupby, options.resolution).items():
            check_target(adata, key)
            store(adata, key, result, copy=False)
        tl.ecs(adata, groupby, "assess_labels")
    picture = None
    if options.embedding != "none" and not read.picture_key(adata):  # it may be laid out during the audit
        assessment = StoredAssessment(adata, "assess")
        picture = picture_maker(assessment, options.embedding, runner.threads, study.source)
    _audit(adata, options, study)
    if truth:
        tl.jscore(adata, truth, "assess_labels")
        if groupby and groupby != truth:
            tl.jscore(adata, truth, groupby, key_added="groupby_jscore")
    if picture:
        for key, points in picture().items():
            adata.obsm.setdefault(key, points)


def _assess(adata: AnnData, options: Options, runner: Runner) -> Study:
    """Store the assessment, and return the study of all cells, on which everything else is done."""
    check_target(adata, "assess", may_replace="tl.assess")
    gene_sets = read_gene_sets(options.gene_sets) if options.gene_sets else None
    annotations = Annotations(
        options.batch or None, options.condition, options.qc or None, options.gene_symbols, gene_sets
    )
    use_rep = _choose_embedding(adata, options, annotations, runner)
    request = Request(
        "all", options.neighbors_key, use_rep=use_rep, layer=options.layer, counts_layer=options.counts_layer
    )
    seeds = checks.seeds(options.random_state, options.n_seeds, minimum=2)
    search_seeds = seeds if options.search else None
    read_study = partial(Study, adata, request, annotations, RunPlan(options.random_state), runner)
    if options.restrict_to is None:
        study = read_study(search_seeds=search_seeds)
        store(adata, "assess", study.assess("assess", seeds), copy=False)
        study.follow_stored(adata, "assess")
        return study

    restriction = read_restriction(adata, options.restrict_to)
    study = read_study()
    coordinates = study.source.coordinates
    if coordinates and coordinates.genes is not None and read.pca_key(adata) is None:
        adata.obsm["X_pca"] = coordinates.points  # the assessment stores only a PCA of the chosen cells
    subset = read_study(restriction=restriction, search_seeds=search_seeds)
    store(adata, "assess", subset.assess("assess", seeds), copy=False)
    return study


def _choose_embedding(
    adata: AnnData, options: Options, annotations: Annotations, runner: Runner
) -> str | None:
    """Compare the embeddings if there are several, and give the best."""
    if len(options.use_rep) < 2:
        return next(iter(options.use_rep), None)
    request = Request("all", counts_layer=options.counts_layer or options.layer)
    key, seed = "score_integrations", options.random_state
    result = compare_integrations(adata, options.use_rep, request, annotations, seed, runner, key)
    store(adata, key, result, copy=False)
    return str(result.summary["best"])


def _audit(adata: AnnData, options: Options, study: Study) -> None:
    """Audit the user's clustering, or else the recommended one."""
    groupby = options.groupby or "assess_labels"
    if is_audited(adata, options):
        store(adata, "audit", study.audit("audit", groupby, read_clusters(adata, groupby)), copy=False)
    elif (n_clusters := adata.obs[groupby].nunique()) > 1:
        warn(
            f"The audit was skipped: {groupby!r} has {n_clusters:,} clusters. It takes at most "
            f"{MAX_CLUSTERS:,}, and at most one for every two cells."
        )
