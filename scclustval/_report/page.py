"""Assemble the report."""

import platform
import warnings
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from anndata import AnnData

from .._advice import Summary
from .._anndata import (
    Stored,
    StoredAssessment,
    StoredAudit,
    cells_digest,
    check_adata,
    has_picture,
    new_picture,
    read,
    stored_functions,
)
from .._core import Threads, atomic, shared_docs

branches = None
from .explorer import explorer
from .sections import sections
from .views import build_views

_LIBRARIES = ("scclustval", "scanpy", "anndata", "numpy", "scipy", "pandas", "scikit-learn", "numba")
_NO_VERDICT = Summary("There is no verdict yet.", ["Run ccv.tl.assess(adata) for a recommended clustering."])


@shared_docs
def report(
    adata: AnnData, path: str | PathLike[str], *, key: str | None = None, title: str = "Clustering report"
) -> Path:
    """Write every stored result to one HTML file that works offline.

    It opens with what to do: the recommendation of :func:`~scclustval.tl.assess`, and the clusters that
    :func:`~scclustval.tl.audit` found to need attention. The tree, the embedding and the table of clusters
    below are linked. Without a stored UMAP or t-SNE, the page gets one of its own.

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
    page = render(_with_picture(adata, key), key, title)
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def render(adata: AnnData, key: str | None, title: str) -> str:
    """Return the page."""
    assessment, audit = _leading_results(adata, key)
    results, digest = [Stored(adata, name) for name in sorted(stored_functions(adata))], cells_digest(adata)
    views, audited = build_views(assessment, audit)
    recommended = str(assessment["n_clusters"]) if assessment else None
    first_view = next((view for view in views if view.id == recommended), audited or next(iter(views), None))
    tree_size = (
        int(assessment.candidates()["k"].max())
        if assessment and assessment.has_tree and len(assessment.candidates())
        else 0
    )
    leading = assessment or audit
    basis = read.basis(adata, read.best_basis(adata, str(leading.params["use_rep"]))) if leading else None
    return _template().render(
        title=title,
        n_cells=adata.n_obs,
        assessment=assessment,
        audit=audit,
        verdict=assessment.summary() if assessment else _NO_VERDICT,
        mood="" if assessment is None else "good" if assessment["stable"] else "bad",
        attention_headline=audit.summary().headline.removesuffix(".") if audit else "",
        stale=[result.key for result in results if result["cells_digest"] != digest],
        views=views,
        audited=audited,
        first_view=first_view.id if first_view else None,
        cells=explorer(*basis, views) if basis and views else None,
        branches=branches(assessment.table("splits"), tree_size) if assessment and tree_size else [],
        tree_size=tree_size,
        sections=sections(adata),
        results=results,
        versions=versions(),
    )


def _leading_results(adata: AnnData, key: str | None) -> tuple[StoredAssessment | None, StoredAudit | None]:
    """Pick the assessment and the audit to open with: those under their own names, or else the first."""
    if not (functions := stored_functions(adata)):
        raise ValueError("adata holds no scclustval result to report. Run ccv.tl.assess first.")

    def first(name: str) -> str | None:
        keys = [found for found, function in functions.items() if function == f"tl.{name}"]
        return min(keys, key=lambda found: (found != name, found), default=None)

    key, audit_key = key or first("assess"), first("audit")
    return StoredAssessment(adata, key) if key else None, StoredAudit(adata, audit_key) if audit_key else None


def _with_picture(adata: AnnData, key: str | None) -> AnnData:
    """Give data without a UMAP or t-SNE one, in an object that shares all else but the matrices."""
    assessment, audit = _leading_results(adata, key)
    if has_picture(adata) or (leading := assessment or audit) is None:
        return adata
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the result itself has said them
            picture = new_picture(leading, "auto", Threads())
    except (KeyError, ValueError):  # the coordinates are gone
        return adata
    return AnnData(obs=adata.obs, obsm=dict(adata.obsm) | picture, uns=dict(adata.uns))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scclustval._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["show"] = _show
    return environment.get_template("report.html")


def versions() -> dict[str, str]:
    """List the versions of Python and of the libraries that results depend on."""
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}


def _show(value: Any, float_format: str = ".3f") -> str:
    """Format a value for a table."""
    if isinstance(value, list | np.ndarray):
        return ", ".join(_show(item, float_format) for item in value)
    if isinstance(value, float | np.floating):
        return "–" if np.isnan(value) else format(value, float_format)
    return f"{value:,}" if isinstance(value, int | np.integer) and not isinstance(value, bool) else str(value)
