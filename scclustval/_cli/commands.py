"""The commands and their options."""

import gc
import io
import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, get_args

import click

from .. import __version__
from .errors import GATE_FAILED, Terminated, explain, tidy_termination
from .options import EmbeddingName, GateName, Options

_EXISTING = click.Path(exists=True, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)
_encoding = click.option(
    "--encoding", metavar="NAME", help="The text encoding of label files, if names look wrong."
)
_barcode_column = click.option(
    "--barcode-column", metavar="NAME", help="The column of barcodes in label files, if that is unclear."
)
_debug = click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")


def _how_to_run(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the seed, and the options that change no result."""
    options = [
        click.option("--random-state", type=click.IntRange(0), default=0, help="The first seed."),
        click.option("--n-jobs", type=click.IntRange(1), help="The number of cores; by default all."),
        click.option(
            "--scheduler", metavar="ADDRESS", help="Do the work on the workers of this Dask scheduler."
        ),
        click.option("--checkpoint", type=_FOLDER, help="Save finished runs here, and resume from them."),
        click.option("-q", "--quiet", is_flag=True, help="Show no progress bars."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@contextmanager
def _quick_start(n_jobs: int | None) -> Iterator[None]:
    """Speed up the imports of a command, and in a first run use those seconds to compile.

    The garbage collector is spared the libraries' objects, which it would search again and again.
    """
    is_first = "anndata" not in sys.modules
    gc.disable()
    try:
        from .._clustering.algorithms import head_start
        from .._runs.threads import Threads

        click.get_current_context().with_resource(head_start(Threads(n_jobs)))
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()


def _restriction(pairs: Sequence[str]) -> tuple[str, list[str]] | None:
    split = [pair.split("=", 1) for pair in pairs]
    if any(len(pair) < 2 for pair in split) or len({pair[0] for pair in split}) > 1:
        raise click.BadParameter('give one column and a value of it, as in "cell_type=T cell".')
    return (split[0][0], [value for _, value in split]) if split else None


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="scclustval")
@_debug
def cli() -> None:
    """How far to trust a single-cell clustering, and which one to use."""


@cli.command(
    epilog="Exit status: 0 done, 1 bad input, 2 bad options, 3 the gate failed, 4 an internal error."
)
@click.argument("source", metavar="INPUT", type=_EXISTING)
@click.option(
    "-o", "--outdir", default="scclustval_results", type=_FOLDER, help="Where to write the results."
)
@click.option("--groupby", metavar="COLUMN", help="The column with your own clusters, to audit those.")
@click.option(
    "--truth", metavar="COLUMN", help="The column with known cell types, to compare the clusters with."
)
@click.option(
    "--batch",
    metavar="COLUMN",
    multiple=True,
    help="The column with each cell's sample, to find batch effects. Repeat it to combine columns.",
)
@click.option(
    "--condition",
    metavar="COLUMN",
    help="The column with the treatment or disease. Its effects are not merged as batch effects.",
)
@click.option(
    "--qc",
    metavar="COLUMN",
    multiple=True,
    help="A column that measures the quality of cells. Repeat it for more.",
)
@click.option("--gene-symbols", metavar="COLUMN", help="The column of var with the gene symbols.")
@click.option(
    "--gene-sets",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A GMT file of gene sets. You are told if one of them sets two clusters apart.",
)
@click.option(
    "--labels",
    type=_EXISTING,
    help="A CSV or TSV file with barcodes and more columns for the options above. If it has one such "
    "column, that is audited.",
)
@_encoding
@_barcode_column
@click.option(
    "--resolution",
    type=click.FloatRange(0, min_open=True),
    help="The resolution that made --groupby. By default the recorded one, or "
    "the one that comes closest to its clusters.",
)
@click.option(
    "--fail-below",
    type=click.FloatRange(0),
    help="Exit with status 3 if the --gate score is lower or undefined.",
)
@click.option(
    "--gate",
    type=click.Choice(get_args(GateName)),
    multiple=True,  # so that a second gate is refused, and does not silently replace the first
    help="When to exit with status 3. status: if something must be done before clustering again, such as "
    "integrating the samples. The others are scores for --fail-below. ecc (the default): how consistent the "
    "recommended clustering is across seeds. jscore: how well it matches --truth. subsample: how well the "
    "weakest cluster of --groupby comes back in subsamples. audit: the share of the audited clusters to "
    "keep, by default all. ecc and audit also fail whenever status would.",
)
@click.option(
    "--restrict-to",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=lambda _context, _option, pairs: _restriction(pairs),
    help="Look for subclusters among these cells only. Repeat it for more values of the same column.",
)
@click.option(
    "--search", is_flag=True, help="First try several gene sets and graphs, and use the most stable."
)
@click.option("--layer", metavar="NAME", help="Make a new PCA and a new graph from this layer.")
@click.option(
    "--counts-layer",
    metavar="NAME",
    help="The layer with the raw counts. It leaves the PCA and the graph as they are.",
)
@click.option(
    "--use-rep",
    metavar="KEY",
    multiple=True,
    help="Use these coordinates in obsm. Repeat it, with --batch, to compare integrations and use the best.",
)
@click.option("--neighbors-key", metavar="KEY", help="Assess this stored graph.")
@click.option(
    "--embedding",
    type=click.Choice(get_args(EmbeddingName)),
    default="auto",
    help="The picture to make if the input has no UMAP or t-SNE. auto is quick: it embeds some of the "
    "cells, and puts each other cell beside a similar one. tsne and umap embed all cells. none uses the PCA.",
)
@click.option(
    "--n-seeds",
    type=click.IntRange(2),
    default=20,
    help="How many seeds to try, at most, for the consistency (ECC).",
)
@_how_to_run
@_debug
def assess(gate: tuple[GateName, ...], **options: Any) -> int:
    """Recommend a clustering, and audit yours.

    INPUT is an .h5ad file, a Zarr store, 10x output (.h5 or a folder) or a Parse folder, with counts or
    processed data. It is never changed. The results are report.html, assessed.h5ad, summary.json, a file for
    MultiQC, and tables of the cells, clusters, boundaries and markers.
    """
    if len(set(gate)) > 1:
        raise click.UsageError("A run takes only one --gate. The other scores are in summary.json.")
    options["gate"] = score = gate[0] if gate else "ecc"
    if score == "jscore" and not options["truth"]:
        raise click.UsageError("--gate jscore needs --truth.")
    if score == "subsample" and not (options["groupby"] or options["labels"]):
        raise click.UsageError("--gate subsample needs --groupby.")
    if score == "status":
        if options["fail_below"] is not None:
            raise click.UsageError("--gate status has no score. Leave out --fail-below.")
    elif gate and options["fail_below"] is None:
        if score != "audit":
            raise click.UsageError(f"--gate {score} needs --fail-below, the lowest score that passes.")
        options["fail_below"] = 1.0
    if len(options["use_rep"]) > 1 and (not options["batch"] or options["neighbors_key"]):
        raise click.UsageError("To compare several --use-rep, give --batch, and leave out --neighbors-key.")
    with _quick_start(options["n_jobs"]):
        from .assess import run

    return 0 if run(Options(**options)) else GATE_FAILED


@cli.command(epilog="Exit status: 0 done, 1 bad input, 2 bad options, 4 an internal error.")
@click.argument("source", metavar="INPUT", type=_EXISTING)
@click.option(
    "-o", "--outdir", default="scclustval_stability", type=_FOLDER, help="Where to write the results."
)
@click.option("--groupby", metavar="COLUMN", help="The column with your own clusters, to test those.")
@click.option("--labels", type=_EXISTING, help="A CSV or TSV file with barcodes and your own clusters.")
@click.option(
    "--batch",
    metavar="COLUMN",
    multiple=True,
    help="The column with each cell's sample, to see if samples split the clusters. Repeat it to combine.",
)
@_encoding
@_barcode_column
@click.option("--layer", metavar="NAME", help="Take the genes to try from this layer.")
@click.option("--use-rep", metavar="KEY", help="Keep these coordinates in obsm, and do not vary the genes.")
@click.option("--neighbors-key", metavar="KEY", help="Start from this stored graph.")
@click.option("--n-seeds", type=click.IntRange(2), default=30, help="The most seeds that a setting gets.")
@_how_to_run
@_debug
def stability(use_rep: str | None, **options: Any) -> None:
    """Find out which clusters survive other settings.

    This tries other genes, numbers of components, graphs, algorithms and seeds. With your own clusters, it
    changes one setting at a time. Without, it chooses the most consistent settings and clusters. INPUT is as
    for assess, and is never changed. The results are report.html, the figure stability.pdf, stability.h5ad
    and tables.
    """
    with _quick_start(options["n_jobs"]):
        from .stability import run

    run(Options(use_rep=(use_rep,) if use_rep else (), **options))


@cli.command()
@click.argument("sources", metavar="[DATA] TRUTH PRED", nargs=-1, required=True)
@click.option("--truth-column", metavar="NAME", help="The column to use, if the file TRUTH has several.")
@click.option("--pred-column", metavar="NAME", help="The same for PRED.")
@_encoding
@_barcode_column
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_debug
def compare(sources: tuple[str, ...], **options: Any) -> None:
    """Score one labeling against another.

    TRUTH and PRED are label files (CSV or TSV), joined by barcode. If DATA is given (.h5ad, Zarr, or a
    label file), either may instead be one of its columns.
    """
    if len(sources) not in (2, 3):
        raise click.UsageError("Give two label files, or a data file and two of its columns.")
    from .compare import run

    run(sources[0] if len(sources) == 3 else None, sources[-2], sources[-1], **options)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and turn a user's mistake or a warning into one line."""
    logging.getLogger("scclustval").addHandler(logging.NullHandler())  # the commands say it themselves
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # redirected on Windows, it has a narrow code page
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), tidy_termination():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            status = cli.main(arguments, "scclustval", standalone_mode=False)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            status = error.exit_code
        except (Exception, KeyboardInterrupt, Terminated) as error:
            if "--debug" in (sys.argv if arguments is None else arguments):
                traceback.print_exc()
            status, message = explain(error)
            _say("Error", message)
    sys.exit(status or 0)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)
