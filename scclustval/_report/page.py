"""Assemble the report."""

import platform
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from anndata import AnnData

from .._anndata import Stored, StoredAssessment, cells_digest, check_adata, stored_functions
from .._core import atomic, shared_docs
from .explorer import explorer
from .sections import sections
from .verdicts import verdict, weaknesses

_LIBRARIES = ("scclustval", "scanpy", "anndata", "numpy", "scipy", "pandas", "scikit-learn", "numba")


@shared_docs
def report(
    adata: AnnData, path: str | PathLike[str], *, key: str | None = None, title: str = "Clustering report"
) -> Path:
    """Write every stored result to one HTML file that works offline.

    It opens with the verdict of :func:`~scclustval.tl.assess`, if that was run, and has an embedding on
    which the reader picks k and the colouring. That shows a sample of about 30,000 cells if there are more.

    Parameters
    ----------
    {adata}
    path
        The file to write, ending in `.html`. An existing one is replaced only once the new one is whole.
    key
        The `key_added` of the assessment to open with, if there are several.
    title
        The heading of the page.

    Returns
    -------
    The path.
    """
    check_adata(adata)
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"`path` must end in .html, so that no other file is overwritten; got {str(path)!r}."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"`path`: the folder {path.parent} does not exist. Create it first.")
    page = render(adata, key, title)
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def render(adata: AnnData, key: str | None, title: str) -> str:
    """Return the page."""
    if not (functions := stored_functions(adata)):
        raise ValueError("adata holds no scclustval result to report. Run scv.tl.assess first.")
    assessments = sorted(
        (k for k in functions if functions[k] == "tl.assess"), key=lambda k: (k != "assess", k)
    )
    key = key or next(iter(assessments), None)
    results, cells = [Stored(adata, name) for name in sorted(functions)], cells_digest(adata)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scclustval._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["show"] = _show
    return environment.get_template("report.html").render(
        title=title,
        n_cells=adata.n_obs,
        assessment=_assessment(StoredAssessment(adata, key)) if key else None,
        stale=[result.key for result in results if result["cells_digest"] != cells],
        sections=sections(adata),
        results=results,
        versions=versions(),
    )


def versions() -> dict[str, str]:
    """List the versions of Python and of the libraries that results depend on."""
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}


def _assessment(stored: StoredAssessment) -> dict[str, Any]:
    candidates, clusters = stored.candidates(), stored.table("clusters")
    clusters = clusters[clusters["k"].isin(candidates["k"])]
    return {
        "stable": bool(stored["stable"]),
        "verdict": verdict(stored),
        "first_k": candidates.sort_values("rank")["k"].iloc[0] if len(candidates) else None,
        "candidates": candidates.to_dict("records"),
        "boundaries": stored.boundaries().to_dict("records") if stored.has_tree else [],
        "clusters": {
            k: rows.to_dict("records") for k, rows in clusters.assign(weak=weaknesses(clusters)).groupby("k")
        },
        "explorer": explorer(stored),
    }


def _show(value: Any, float_format: str = ".3f") -> str:
    """Format a value for a table."""
    if isinstance(value, list | np.ndarray):
        return ", ".join(_show(item, float_format) for item in value)
    if isinstance(value, float | np.floating):
        return "–" if np.isnan(value) else format(value, float_format)
    return f"{value:,}" if isinstance(value, int | np.integer) and not isinstance(value, bool) else str(value)
