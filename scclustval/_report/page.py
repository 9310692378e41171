"""Assemble the report."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from graphlib import TopologicalSorter
from importlib.resources import files
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import __version__, pl
from .._anndata import read
from .._anndata.embeddings import picture_maker
from .._anndata.read import check_adata
from .._anndata.results import Stored, stored_functions
from .._core.digests import digest, library_versions
from .._core.docs import shared_docs
from .._core.files import atomic, is_as_written, seal
from .._core.messages import warn, without_warnings
from .._errors import InputValueError
from .._runs.threads import Threads
from .._text.summaries import Summary
from .._text.vocabulary import ACTIONS, CAUSES, VERDICTS, Term, unmarked
from ..get._methods import methods_of
from ..get._summary import summary_of
from ..pl._audit import DOT_COLORMAP
from ..pl._figure import SCORE_COLORMAP, detached_figures
from .explorer import SKETCH_SIZE, exports, picture, ramp, sketches
from .model import Shown, Text, View, plain
from .workspaces import first_view, shown_results

_ROUTINE = ("hplus", "subsample_stability", "ecs")


@shared_docs
def report(
    adata: AnnData, path: str | PathLike[str], *, key: str | None = None, title: str = "Clustering report"
) -> Path:
    """Write every stored result to one HTML file that works offline.

    The page asks what your clusters are, and what to do about each. It opens with your own labels if they
    were audited (:func:`~scclustval.tl.audit`), and otherwise with the recommendation of
    :func:`~scclustval.tl.assess`. The reader can name clusters, join or split them, and export the labels;
    see :doc:`/report`. Without a stored UMAP or t-SNE, the page gets one of its own. Without an audit or an
    assessment, it opens with the summary of :func:`~scclustval.tl.stability`, or of another check.

    Parameters
    ----------
    {adata}
    path
        The file to write, ending in `.html`. An earlier report of this function is replaced. If it was
        edited, or is any other file, it is kept as `report_kept.html` or the like, with a warning.
    key
        The `key_added` of the result to open with.
    title
        The heading of the page.

    Returns
    -------
    The path.
    """
    check_adata(adata)
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputValueError(
            f"`path` must end in .html, so that no other file is overwritten; got {str(path)!r}."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"`path`: the folder {path.parent} does not exist. Create it first.")
    page = render(adata, key, title)
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
        seal("report", temporary, [temporary])
        if path.is_file() and not is_as_written("report", path, path):
            _keep(path)
    return path


def _keep(path: Path) -> None:
    """Give a file of the user's a free name beside it."""
    names = (path.with_stem(f"{path.stem}_kept{number if number > 1 else ''}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    warn(f"{path} may have been edited, or is not from ccv.report. It is kept as {kept.name}.")
    path.rename(kept)


def render(adata: AnnData, key: str | None, title: str, *, for_command: bool = False) -> str:
    """Return the page. The command has made any picture, and its routine checks get tables but no plots."""
    if not (keys := sorted(stored_functions(adata))):
        raise InputValueError("adata holds no scclustval result to report. Run ccv.tl.assess first.")
    is_of_clusters = key is None or Stored(adata, key)["function"] in ("tl.assess", "tl.audit")
    results, shown = (
        [Stored(adata, name) for name in keys],
        shown_results(adata, key if is_of_clusters else None),
    )
    with without_warnings():  # the page itself says what is stale
        checks = sections(adata, _ROUTINE if for_command else ())
        data = _data(adata, shown, _basis(adata, shown, may_lay_out=not for_command)) if shown else None
    leads = [
        check for check in checks if check.summary and (not shown if is_of_clusters else check.key == key)
    ]
    return _template().render(
        lead=leads[0] if leads else None,
        title=title,
        n_cells=adata.n_obs,
        data=data,
        first_view=first_view(shown[0]) if shown else None,
        views=[view for own in shown for view in own.workspace.views],
        summaries=[(own.stored.summary(), own.stored.findings.scope.note) for own in shown],
        stale=list(filter(None, (result.staleness() for result in results))),
        methods=first_view(shown[0]).methods if shown else methods_of(results),
        script=linked_script(),
        sections=[check for check in checks if not leads or check is not leads[0]],
        results=results,
        versions=versions(),
    )


def _data(adata: AnnData, shown: list[Shown], basis: tuple[str, np.ndarray] | None) -> dict[str, Any]:
    """Gather what the scripts need. Two reports have the same `id` if every edit means the same in both."""
    cells = {own.stored.key: own.cells for own in shown if own.cells}
    for workspace, labels, _ in shown:
        if labels:
            workspace.sketches = sketches(adata.obs_names, labels.codes, len(workspace.sizes))
    shapes = [
        (own.subject, own.sizes, own.sketches, view.id, view.names, [edge.sides for edge in view.boundaries])
        for own, _, _ in shown
        for view in own.views
    ]
    return {
        "id": digest(repr(shapes)),
        "first_view": first_view(shown[0]).id,
        "sketch_size": SKETCH_SIZE,
        "vocabulary": {"actions": _terms(ACTIONS), "evidence": _terms(VERDICTS) + _terms(CAUSES)},
        "ramps": {"score": ramp(SCORE_COLORMAP), "dots": ramp(DOT_COLORMAP)},
        "workspaces": plain([own.workspace for own in shown]),
        "picture": picture(*basis, shown) if basis and cells else None,
        "exports": exports(adata.obs_names, list(adata.obs.columns), cells),
    }


def _terms(group: Mapping[str, Term]) -> list[dict[str, str]]:
    return [
        {"name": own.name, "label": own.label, "meaning": own.meaning, "color": own.color}
        for own in group.values()
    ]


def _basis(adata: AnnData, shown: list[Shown], *, may_lay_out: bool) -> tuple[str, np.ndarray] | None:
    """Choose what to draw the cells on. A new layout is not stored."""
    leading = min((own.stored for own in shown), key=lambda stored: bool(stored.params.get("restrict_to")))
    if may_lay_out and not read.picture_key(adata):
        with suppress(KeyError, ValueError):  # the coordinates are gone
            adata = AnnData(obs=adata.obs[[]], obsm=picture_maker(leading, "auto", Threads())())
    return read.basis(adata, read.best_basis(adata, str(leading.params["use_rep"])))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scclustval._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"unmarked": unmarked, "show": _show, "spell": _spell}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html")


def versions() -> dict[str, str]:
    """List the versions of Python and of the libraries that results depend on."""
    return {"scclustval": __version__} | library_versions()


def _spell(text: Text, view: View) -> str:
    """Write a text with the names of its clusters, for readers without scripts."""
    return "".join(piece if isinstance(piece, str) else view.names[piece[0]] for piece in text)


def _show(value: Any, float_format: str = ".3f") -> str:
    """Format a value for a table."""
    if isinstance(value, list | np.ndarray):
        return ", ".join(_show(item, float_format) for item in value)
    if isinstance(value, float | np.floating):
        return "–" if np.isnan(value) else format(value, float_format)
    return f"{value:,}" if isinstance(value, int | np.integer) and not isinstance(value, bool) else str(value)


_DPI, _MAX_ROWS = 110, 200
_drawing = threading.Lock()  # matplotlib is not safe in threads

# The title of each plot, and how to read it.
_GUIDES = {
    "stability": (
        "Which clusters survive other settings",
        "A box shows how consistent the cells are across seeds (ECC), where 1 is best. "
        "A band marks the setting "
        "that was chosen, or your own. In the last panel, a cluster is red in a setting that loses it.",
    ),
    "assess": ("The candidates", "Each column is a clustering, and the bands show how its clusters split."),
    "score_integrations": (
        "Which integration to use",
        "A weak integration leaves a cell type split by sample. One that goes too far fuses different types.",
    ),
    "hplus": (
        "Separation (H+)",
        "H+ is the chance that a distance within a cluster is larger than one between clusters, so 0 is "
        "best.",
    ),
    "subsample_stability": (
        "Stability in subsamples",
        "Subsamples were clustered at one single resolution. A cluster with a Jaccard index of 0.85 comes "
        "back whole, and one under 0.6 does not. One resolution seldom suits every cell type, so a "
        "cluster that is well separated can still be called unstable here, if this resolution cuts it into "
        "pieces or joins it to another. The verdicts at the top use many resolutions: go by those.",
    ),
    "jscore": (
        "Match with known classes (J-score)",
        "A perfect match has one dark square, with both frames, in each row and column.",
    ),
    "ecs": (
        "Two clusterings compared (ECS)",
        "A cell with a similarity (ECS) near 1 is grouped with the same cells in both clusterings.",
    ),
    "ecc": ("Consistency of several clusterings (ECC)", "The clusterings disagree about the dark cells."),
    "seed_stability": (
        "Stability across seeds",
        "Dark cells change their companions from one seed to the next.",
    ),
    "resolution_stability": (
        "Stability across resolutions",
        "Trust a number of clusters whose dots are large and yellow over several resolutions.",
    ),
    "method_stability": (
        "Algorithms",
        "Prefer an algorithm with high boxes, and a number of clusters that all agree on.",
    ),
    "feature_stability": (
        "Sets of genes",
        "Prefer a set with a high ECC, at a size where adding genes no longer "
        "changes the clusters (a high ECS).",
    ),
    "graph_stability": (
        "Graphs",
        "Prefer a graph with a high ECC, where the number of clusters has levelled off.",
    ),
    "knn_connectivity": (
        "Connectivity",
        "A graph gives at least as many clusters as it has components, so take enough neighbours for "
        "the curve to level off.",
    ),
    "score_clusterings": (
        "Scores of several clusterings",
        "Look for the number of clusters at which H+ dips and the silhouette peaks.",
    ),
    "pac": (
        "Consensus (PAC)",
        "Prefer a number of clusters with few ambiguous pairs, once its curve over the repeats is flat.",
    ),
    "marker_overlap": (
        "Marker overlap",
        "Dark cells would be described by different marker genes in the two clusterings.",
    ),
    "gram": ("Gram matrix", "Cells of one cluster have similar rows, so real clusters appear as blocks."),
    "gram_cluster": ("Gram clustering", "The ring marks the number of clusters that was chosen."),
}
_CLUSTER_COLUMNS = {
    "hplus": {"hplus_mean": "H+", "confused_with": "most confused with"},
    "subsample_stability": {"groupby": "labels", "jaccard": "Jaccard", "verdict": "at this resolution"},
}


class Section(NamedTuple):
    """One result. If it could not be drawn, `problem` says why."""

    key: str
    title: str
    subject: str
    guide: str
    image: str
    problem: str
    table: pd.DataFrame | None
    summary: Summary | None
    is_open: bool


def sections(adata: AnnData, undrawn: Collection[str] = ()) -> list[Section]:
    """Describe every stored result that has a plot, in a fixed order. Some keys may get only their table."""
    functions = {
        key: function.split(".")[1]
        for key, function in sorted(stored_functions(adata).items())
        if function != "tl.assess" or not Stored(adata, key)["nested"]  # the page draws a tree itself
    }
    return [
        _section(Stored(adata, key), name, is_drawn=key not in undrawn)
        for name in _GUIDES
        for key in functions
        if functions[key] == name and (key not in undrawn or name in _CLUSTER_COLUMNS)
    ]


def _section(stored: Stored, name: str, *, is_drawn: bool) -> Section:
    inputs = [
        str(stored.params[p])
        for p in ("groupby", "truth", "pred", "a", "b")
        if stored.params.get(p) is not None
    ]
    image, problem, table = "", "", None
    try:
        image = _image(getattr(pl, name), stored) if is_drawn else ""
    except (KeyError, ValueError) as error:  # a deleted column, or too many clusters to draw
        problem = str(error.args[0])
    if name in _CLUSTER_COLUMNS:
        columns = {"cluster": "cluster", "n_cells": "cells"} | _CLUSTER_COLUMNS[name]
        table = stored.table("clusters")[list(columns)].rename(columns=columns).head(_MAX_ROWS)
    title, guide = _GUIDES[name]
    summary = None if name in ("gram", "assess") else summary_of(stored)
    is_open = name in ("stability", "score_integrations")
    return Section(
        stored.key, title, " against ".join(inputs), guide, image, problem, table, summary, is_open
    )


def _image(plot: Any, stored: Stored) -> str:
    buffer = io.BytesIO()
    with _drawing, detached_figures(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables spell such labels
        figure = plot(stored.adata, stored.key, show=False).figure
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


# Link the page's modules into one script.
#
# A browser loads no modules from a single file without delaying them, and a bundler would need Node.js
# wherever the package is built. So this handles the two forms that the modules use: named imports, and
# exported declarations.


_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|(?:async )?function) (\w+))", re.MULTILINE)


def linked_script() -> str:
    """Give each module a scope of its own, after those that it imports."""
    paths = sorted(files(__package__).joinpath("templates", "scripts").iterdir(), key=str)
    sources = {path.name[:-3]: path.read_text("utf-8") for path in paths if path.name.endswith(".js")}
    imports = {name: [module for _, module in _IMPORT.findall(source)] for name, source in sources.items()}
    modules = [_scoped(name, sources[name]) for name in TopologicalSorter(imports).static_order()]
    return "\n".join(['"use strict";', "{", "const modules = {};", *modules, "}"])


def _scoped(name: str, source: str) -> str:
    body = _EXPORT.sub("", _IMPORT.sub(r"const \1 = modules.\2;", source))
    return f"modules.{name} = (() => {{\n{body}return {{ {', '.join(_EXPORT.findall(source))} }};\n}})();"
