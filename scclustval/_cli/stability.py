"""`scclustval stability`."""

from contextlib import suppress
from dataclasses import replace

import click
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from .. import pl, tl
from .._anndata import read
from .._anndata.embeddings import picture_maker
from .._anndata.results import Stored, stored_steps
from .._core.messages import spelling_arguments
from .._report.page import as_pdf, render
from .._stability.comparisons import with_names
from .._text.tools import summary_of
from ..pl._figure import detached_figures
from .columns import prepare_columns
from .inputs import open_cells
from .options import Options, as_option
from .outputs import REPORT, check_outputs, with_barcodes, write_outputs
from .running import open_runner

_KEY = "stability"
_TABLES = ("choices", "survival", "clusters", "by_k")
_FILES: tuple[str, ...] = ("stability.h5ad", "stability.pdf", REPORT, "cells.csv", "settings.csv")
_FILES += tuple(f"{name}.csv" for name in _TABLES)
_WRITTEN_COLUMNS = r"stability_(labels|ecc|ecs)|k\d+"
_STEP_TABLES = {
    "genes": "by_step",
    "components": "by_components",
    "graph": "by_graph",
    "algorithm": "by_resolution",
}


@spelling_arguments(as_option)
def run(options: Options) -> None:
    """Do the pipeline, and write the results."""
    mpl.use("agg")
    outputs = check_outputs("stability", options.outdir, _FILES, [options.source, options.labels])
    with open_cells(options.source) as cells:
        adata = cells.adata
        options = prepare_columns(adata, options, _WRITTEN_COLUMNS)
        with open_runner(options) as runner:
            tl.stability(
                adata,
                options.groupby,
                batch_key=list(options.batch) or None,
                n_seeds=options.n_seeds,
                neighbors_key=options.neighbors_key,
                use_rep=next(iter(options.use_rep), None),
                layer=options.layer,
                random_state=options.random_state,
                n_jobs=options.n_jobs,
                progress=not options.quiet,
                client=runner.threads.client,
                checkpoint=options.checkpoint,
                key_added=_KEY,
            )
            stored = Stored(adata, _KEY)
            if not options.groupby and not read.picture_key(adata):
                with suppress(KeyError, ValueError):  # there is only a graph
                    for name, points in picture_maker(stored, "auto", runner.threads)().items():
                        adata.obsm.setdefault(name, points)
        page = render(adata, _KEY, options.source.resolve().name, for_command=True)
        tables = _cells(stored), _settings(stored), *map(stored.table, _TABLES)
        contents = cells, _figure(stored), page, *tables
        write_outputs(outputs, dict(zip(_FILES, contents, strict=True)))
    click.echo(f"{replace(summary_of(stored), pointers=[]).text}\n\nReport: {outputs.report}")


def _figure(stored: Stored) -> bytes:
    with detached_figures():
        figure = pl.stability(stored.adata, stored.key, show=False)
        assert isinstance(figure, Figure)
        return as_pdf(figure)


def _cells(stored: Stored) -> pd.DataFrame:
    labels = stored.params["groupby"] or f"{_KEY}_labels"
    scores = stored.adata.obs[[labels, f"{_KEY}_ecc", f"{_KEY}_ecs"]]
    by_k = {f"k{k}": column.array for k, column in stored.obsm("_labels_by_k").items()}
    return with_barcodes(scores.assign(**by_k))


def _settings(stored: Stored) -> pd.DataFrame:
    """Stack the steps, with a row for each setting and resolution."""
    steps = stored_steps(stored)
    tables = [
        with_names(steps[step].table(name)).assign(step=step)
        for step, name in _STEP_TABLES.items()
        if step in steps
    ]
    return pd.concat(tables, ignore_index=True)[["step", "setting", *stored["by_resolution"].columns]]
