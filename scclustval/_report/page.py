"""Assemble the report."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from anndata import AnnData

from .. import __version__, get
from .._advice import ACTIONS, CAUSES, VERDICTS, Term, unmarked
from .._anndata import Stored, check_adata, picture_maker, read, stored_functions
from .._core import Threads, atomic, digest, library_versions, shared_docs, warn, without_warnings
from .._core.files import is_as_written, seal
from .._errors import InputValueError
from ..pl import DOT_COLORMAP, SCORE_COLORMAP
from .explorer import SKETCH_SIZE, exports, picture, ramp, sketches
from .model import Shown, Text, View
from .packing import plain
from .scripts import linked_script
from .sections import sections
from .views import first_view, shown_results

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
        methods=first_view(shown[0]).methods if shown else get.methods_of(results),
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
