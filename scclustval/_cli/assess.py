"""`scclustval assess`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click
import matplotlib as mpl
from anndata import AnnData

from .. import tl
from .._advice import MAX_CLUSTERS
from .._anndata import (
    Annotations,
    Request,
    StoredAssessment,
    check_target,
    find_source,
    has_picture,
    picture_maker,
    read,
    read_restriction,
    store,
)
from .._core import warn
from .._errors import InputValueError
from .._evidence import RunPlan
from .._report import render
from .._runs import Runner
from .columns import check_columns, join_labels, protect_columns
from .findings import Findings, is_audited
from .gene_set_files import read_gene_sets
from .inputs import open_cells
from .options import Options, with_flags
from .outputs import Contents, plan_outputs, write_outputs
from .tables import spreadsheet_tables


def run(options: Options) -> bool:
    """Assess, write the results, and tell whether the gate was passed."""
    mpl.use("agg")
    outputs = plan_outputs(options.outdir, [options.source, options.labels, options.gene_sets])
    with open_cells(options.source) as cells:
        adata = cells.adata
        if options.labels:
            options = join_labels(adata, options.labels, options)
        check_columns(adata, options)
        options = protect_columns(adata, options)
        gene_sets = read_gene_sets(options.gene_sets) if options.gene_sets else None
        named = Annotations(
            options.batch or None, options.condition, options.qc or None, options.gene_symbols, gene_sets
        )
        with _connect(options.scheduler) as client:
            runner = Runner(options.n_jobs, not options.quiet, client, options.checkpoint)
            gathered = _assess(adata, options, runner, named)
            if options.groupby:
                _score_own_clusters(adata, options.groupby, options, client)
            picture: Callable[[], dict[str, Any]] = dict
            if options.embedding != "none" and not has_picture(adata):
                picture = picture_maker(StoredAssessment(adata, "assess"), options.embedding, runner.threads)
            _audit(adata, options, runner, named, gathered)
        if options.truth:
            _score_against(adata, options.truth, options.groupby)
        findings = Findings(adata, options)
        per_cell, summary = findings.cells(), findings.summary()
        tables = spreadsheet_tables(findings.assessment, findings.audit)
        adata.obsm.update(picture())
        first = "audit" if options.groupby and findings.audit else "assess"
        page = render(adata, first, options.source.resolve().name, for_command=True)
        write_outputs(outputs, cells, Contents(per_cell, tables, summary, page))
    click.echo("\n".join([*map(with_flags, findings.lines()), f"Report: {outputs.report}"]))
    return findings.gate is None or findings.gate.passed


@contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputValueError("--scheduler needs Dask. Install scclustval with its extra [dask].") from error
    with Client(address, timeout=15, set_as_default=False) as client:
        yield client


def _assess(adata: AnnData, options: Options, runner: Runner, named: Annotations) -> tl.Gathered | None:
    check_target(adata, "assess", may_replace="tl.assess")
    request = Request(
        "all",
        options.neighbors_key,
        use_rep=options.use_rep,
        layer=options.layer,
        counts_layer=options.counts_layer,
    )
    restriction = read_restriction(adata, options.restrict_to) if options.restrict_to else None
    if restriction and read.pca_key(adata) is None:  # the audit and the picture are of all cells
        whole = find_source(adata, request, runner.threads).coordinates
        if whole and whole.genes is not None:
            adata.obsm["X_pca"] = whole.points
    result, gathered = tl.assessment_result(
        adata,
        request,
        RunPlan(options.random_state),
        runner,
        named,
        key="assess",
        search=options.search,
        n_seeds=options.n_seeds,
        restriction=restriction,
    )
    store(adata, "assess", result, copy=False)
    return gathered


def _whole_source(options: Options) -> tuple[str | None, str | None]:
    """Give the `neighbors_key` and the `use_rep` for all cells: the assessment's, if it is of all."""
    return (options.neighbors_key, options.use_rep) if options.restrict_to else ("assess", None)


def _score_own_clusters(adata: AnnData, groupby: str, options: Options, client: Any) -> None:
    """Test the user's clustering on the coordinates and the graph that were assessed."""
    seed, n_jobs, progress = options.random_state, options.n_jobs, not options.quiet
    neighbors_key, use_rep = _whole_source(options)
    tl.hplus(
        adata,
        groupby,
        neighbors_key=neighbors_key,
        use_rep=use_rep,
        random_state=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    tl.subsample_stability(
        adata,
        groupby,
        resolution=options.resolution,
        neighbors_key=neighbors_key,
        use_rep=use_rep,
        random_state=seed,
        n_jobs=n_jobs,
        progress=progress,
        client=client,
        checkpoint=options.checkpoint,
    )
    tl.ecs(adata, groupby, "assess_labels")


def _audit(
    adata: AnnData, options: Options, runner: Runner, named: Annotations, gathered: tl.Gathered | None
) -> None:
    """Audit the user's clustering, or else the recommended one, on the evidence of the assessment."""
    groupby = options.groupby or "assess_labels"
    if not is_audited(adata, options):
        if (n_clusters := adata.obs[groupby].nunique()) > 1:
            warn(
                f"The audit was skipped: {groupby!r} has {n_clusters:,} clusters. It takes at most "
                f"{MAX_CLUSTERS:,}, and at most one for every two cells."
            )
        return
    neighbors_key, use_rep = _whole_source(options)
    result = tl.audit_result(
        adata,
        groupby,
        Request(
            "all",
            neighbors_key,
            use_rep=use_rep,
            labels=groupby,
            counts_layer=options.counts_layer or options.layer,
        ),
        RunPlan(options.random_state),
        runner,
        named,
        key="audit",
        gathered=gathered,
    )
    store(adata, "audit", result, copy=False)


def _score_against(adata: AnnData, truth: str, groupby: str | None) -> None:
    tl.jscore(adata, truth, "assess_labels")
    if groupby not in (None, truth):
        tl.jscore(adata, truth, groupby, key_added="groupby_jscore")
