"""Assemble the report: the data for its scripts, a section for each further check, and the one script."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from graphlib import TopologicalSorter
from importlib.resources import files
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.figure import Figure

from .. import __version__, pl
from .._anndata import read
from .._anndata.embeddings import picture_maker
from .._anndata.results import Stored, stored_functions
from .._core.digests import digest, library_versions
from .._core.docs import shared_docs
from .._core.files import atomic, is_as_written, seal
from .._core.messages import warn, without_warnings
from .._errors import InputValueError
from .._runs.threads import Threads
from .._text.stability import stability_caption
from .._text.summaries import Summary
from .._text.tools import TOOLS, summary_of
from .._text.vocabulary import ACTIONS, CAUSES, VERDICTS, Term, unmarked
from ..get._results import methods_of
from ..pl._audit import DOT_COLORMAP
from ..pl._figure import SCORE_COLORMAP, detached_figures
from .explorer import SKETCH_SIZE, exports, picture, ramp, sketches
from .model import Shown, Text, View, plain
from .workspaces import first_view, shown_results

_DPI = 110
_MAX_ROWS = 200  # of a section's table
_ROUTINE_KEYS = ("hplus", "subsample_stability", "ecs")  # of the checks that the command always runs
_UNFOLDED = ("tl.stability", "tl.score_integrations")
_TABLE_HEADINGS = {  # of the columns of `clusters` that a section shows, after each name and size
    "tl.hplus": {"hplus_mean": "H+", "confused_with": "most confused with"},
    "tl.subsample_stability": {"groupby": "labels", "jaccard": "Jaccard", "verdict": "at this resolution"},
}
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|(?:async )?function) (\w+))", re.MULTILINE)

_drawing = threading.Lock()  # matplotlib is not safe in threads


class Section(NamedTuple):
    """One further check. If it could not be drawn, `problem` says why."""

    key: str
    title: str
    subject: str
    guide: str
    images: dict[str, str]  # in base 64: the "plot", and for some checks its "pdf" and the "clusters"
    problem: str
    table: pd.DataFrame | None
    headings: dict[str, str]  # of the table's columns
    summary: Summary | None
    is_open: bool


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
    read.check_adata(adata)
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


def render(adata: AnnData, key: str | None, title: str, *, for_command: bool = False) -> str:
    """Return the page. The command has made any picture, and its routine checks get tables but no plots."""
    keys = sorted(stored_functions(adata))
    if not keys:
        raise InputValueError("adata holds no scclustval result to report. Run ccv.tl.assess first.")
    opens_with_check = key is not None and Stored(adata, key)["function"] not in ("tl.assess", "tl.audit")
    results = [Stored(adata, name) for name in keys]
    shown = shown_results(adata, None if opens_with_check else key)
    with without_warnings():  # the page itself says what is stale
        sections = _sections(results, undrawn=_ROUTINE_KEYS if for_command else ())
        data = _script_data(adata, shown, may_lay_out=not for_command) if shown else None

    leads = [section for section in sections if section.summary]
    if opens_with_check:
        leads = [section for section in leads if section.key == key]
    elif shown:
        leads = []
    lead = leads[0] if leads else None
    opening_view = first_view(shown[0]) if shown else None
    return _template().render(
        title=title,
        n_cells=adata.n_obs,
        lead=lead,
        first_view=opening_view,
        stale=list(filter(None, (stored.staleness() for stored in results))),
        views=[view for advice in shown for view in advice.workspace.views],
        methods=opening_view.methods if opening_view else methods_of(results),
        sections=[section for section in sections if section is not lead],
        summaries=[(summary_of(advice.stored), advice.stored["note"]) for advice in shown],
        results=results,
        versions=versions(),
        data=data,
        script=_linked_script("main" if data else "plain_page"),
    )


def versions() -> dict[str, str]:
    """List the versions of Python and of the libraries that results depend on."""
    return {"scclustval": __version__} | library_versions()


def _keep(path: Path) -> None:
    """Give a file of the user's a free name beside it."""
    names = (path.with_stem(f"{path.stem}_kept{number if number > 1 else ''}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    warn(f"{path} may have been edited, or is not from ccv.report. It is kept as {kept.name}.")
    path.rename(kept)


def _script_data(adata: AnnData, shown: list[Shown], *, may_lay_out: bool) -> dict[str, Any]:
    """Gather what the scripts need. Two reports have the same `id` if every edit means the same in both."""
    basis = _basis(adata, shown, may_lay_out=may_lay_out)
    cells = {advice.stored.key: advice.cells for advice in shown if advice.cells}
    shapes = []
    for advice in shown:
        workspace = advice.workspace
        if advice.cells:
            workspace.sketches = sketches(adata.obs_names, advice.cells.codes, len(workspace.sizes))
        for view in workspace.views:
            sides = [boundary.sides for boundary in view.boundaries]
            shapes.append(
                (workspace.subject, workspace.sizes, workspace.sketches, view.id, view.names, sides)
            )
    return {
        "id": digest(repr(shapes)),
        "first_view": first_view(shown[0]).id,
        "sketch_size": SKETCH_SIZE,
        "vocabulary": {"actions": _terms(ACTIONS), "evidence": _terms(VERDICTS) + _terms(CAUSES)},
        "ramps": {"score": ramp(SCORE_COLORMAP), "dots": ramp(DOT_COLORMAP)},
        "workspaces": plain([advice.workspace for advice in shown]),
        "picture": picture(*basis, shown) if basis and cells else None,
        "exports": exports(adata.obs_names, list(adata.obs.columns), cells),
    }


def _terms(group: Mapping[str, Term]) -> list[dict[str, str]]:
    return [
        {"name": term.name, "label": term.label, "meaning": term.meaning, "color": term.color}
        for term in group.values()
    ]


def _basis(adata: AnnData, shown: list[Shown], *, may_lay_out: bool) -> tuple[str, np.ndarray] | None:
    """Choose what to draw the cells on. A new layout is not stored."""
    of_all_cells = (advice.stored for advice in shown if not advice.stored.params.get("restrict_to"))
    leading = next(of_all_cells, shown[0].stored)
    if may_lay_out and not read.picture_key(adata):
        with suppress(KeyError, ValueError):  # the coordinates are gone
            adata = AnnData(obs=adata.obs[[]], obsm=picture_maker(leading, "auto", Threads())())
    return read.basis(adata, read.best_basis(adata, str(leading.params["use_rep"])))


def _sections(results: Sequence[Stored], undrawn: Collection[str]) -> list[Section]:
    """Describe each further check. Those with a key in `undrawn` get only their table, if they have one."""
    places = {function: texts.place for function, texts in TOOLS.items() if texts.title}
    checks = [stored for stored in results if stored["function"] in places]
    checks.sort(key=lambda stored: places[stored["function"]])
    return [
        _section(stored, is_drawn=stored.key not in undrawn)
        for stored in checks
        if stored.key not in undrawn or stored["function"] in _TABLE_HEADINGS
    ]


def _section(stored: Stored, *, is_drawn: bool) -> Section:
    function = stored["function"]
    texts = TOOLS[function]
    inputs = [stored.params.get(argument) for argument in ("groupby", "truth", "pred", "a", "b")]
    images, problem = {}, ""
    try:
        images = _images(stored) if is_drawn else {}
    except (KeyError, ValueError) as error:  # a deleted column, or too many clusters to draw
        problem = str(error.args[0])
    headings = {"cluster": "cluster", "n_cells": "cells", **_TABLE_HEADINGS.get(function, {})}
    return Section(
        key=stored.key,
        title=texts.title,
        subject=" against ".join(str(name) for name in inputs if name is not None),
        guide=stability_caption(stored) if function == "tl.stability" else texts.guide,
        images=images,
        problem=problem,
        table=stored.table("clusters")[list(headings)][:_MAX_ROWS] if function in _TABLE_HEADINGS else None,
        headings=headings,
        summary=summary_of(stored) if texts.summary else None,
        is_open=function in _UNFOLDED,
    )


def _images(stored: Stored) -> dict[str, str]:
    """Draw a result with the plot of its tool's name."""
    plot = getattr(pl, stored["function"].split(".")[1])
    with _drawing, detached_figures(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables spell such labels
        figure = plot(stored.adata, stored.key, show=False).figure
        images = {"plot": _as_png(figure)}
        if stored["function"] == "tl.stability":
            figure.set_layout_engine("none")  # the PNG has laid it out
            images["pdf"] = as_pdf(figure)
            with suppress(KeyError):  # there is no embedding, or the labels are gone
                images["clusters"] = _as_png(plot(stored.adata, stored.key, kind="labels", show=False).figure)
    return {name: base64.b64encode(image).decode() for name, image in images.items()}


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return buffer.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """Save a figure with text that journals can edit."""
    buffer = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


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


def _spell(text: Text, view: View) -> str:
    """Write a text with the names of its clusters, for readers without scripts."""
    return "".join(piece if isinstance(piece, str) else view.names[piece[0]] for piece in text)


def _show(value: Any, float_format: str = ".3f") -> str:
    """Format a value for a table."""
    if isinstance(value, list | np.ndarray):
        return ", ".join(_show(item, float_format) for item in value)
    if isinstance(value, float | np.floating):
        return "–" if np.isnan(value) else format(value, float_format)
    is_count = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return f"{value:,}" if is_count else str(value)


def _linked_script(start: str) -> str:
    """Link a module and all that it needs into one script. Each has a scope of its own, after its imports.

    A browser loads no modules from a single file without delaying them, and a bundler would need Node.js
    wherever the package is built. So this handles the two forms that the modules use: named imports, and
    exported declarations.
    """
    folder = files(__package__).joinpath("templates", "scripts")
    sources, imports, needed = {}, {}, [start]
    while needed:
        name = needed.pop()
        if name not in sources:
            sources[name] = folder.joinpath(f"{name}.js").read_text("utf-8")
            imports[name] = [module for _, module in _IMPORT.findall(sources[name])]
            needed += imports[name]
    modules = []
    for name in TopologicalSorter(imports).static_order():
        body = _EXPORT.sub("", _IMPORT.sub(r"const \1 = modules.\2;", sources[name]))
        exported = ", ".join(_EXPORT.findall(sources[name]))
        modules.append(f"modules.{name} = (() => {{\n{body}return {{ {exported} }};\n}})();")
    return "\n".join(['"use strict";', "{", "const modules = {};", *modules, "}"])
