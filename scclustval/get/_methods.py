"""A methods paragraph for a paper."""

import inspect
from collections.abc import Sequence
from typing import Any

from anndata import AnnData

from .. import pp, tl
from .._anndata.findings import LEVEL_SUFFIXES
from .._anndata.read import check_adata
from .._anndata.results import Stored, stored_functions
from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputValueError
from .._text.methods import Methods
from .._text.tools import write_methods

_CLUSTERINGS = ("groupby", "pred", "a", "b", "keys")  # the arguments that name what a result is about


@shared_docs
def methods(adata: AnnData, keys: str | Sequence[str] | None = None, *, level: str = "recommended") -> str:
    """Return a paragraph for the methods of a paper, followed by the references that it cites.

    It gives the parameters, the results and the versions that are stored with each result, so it stays true
    if the object changes. It cannot know what you did before or after, such as filtering or renaming: add
    that.

    Parameters
    ----------
    {adata}
    keys
        The `key_added` of the results to describe. By default all.
    level
        The level of an assessment that you have used: `"recommended"`, `"coarse"` or `"fine"`.
    """
    check_adata(adata)
    chosen = sorted(stored_functions(adata)) if keys is None else checks.several("keys", keys)
    results = [Stored(adata, key) for key in chosen]
    if not results:
        raise InputValueError("adata holds no scclustval result to describe. Run ccv.tl.assess first.")
    for stored in results:
        stored.warn_if_stale()
    paragraph = methods_of(results, level)
    return "\n".join([f"{paragraph.analyses} {paragraph.software}", "", *paragraph.references]).strip()


def methods_of(results: Sequence[Stored], level: str = "recommended") -> Methods:
    defaults = {stored["function"]: _defaults(stored["function"]) for stored in results}
    return write_methods(results, level, defaults)


def methods_of_clusters(adata: AnnData, column: str) -> Methods:
    """Describe how one column of labels was made and checked, and leave out what is about other clusters."""
    results = []
    level = "recommended"
    for key in sorted(stored_functions(adata)):
        stored = Stored(adata, key)
        if stored["function"] == "tl.assess":
            level_of_column = {key + suffix: name for name, suffix in LEVEL_SUFFIXES.items()}
            level = level_of_column.get(column, level)
            columns = list(level_of_column)
        else:
            columns = [name for argument in _CLUSTERINGS for name in stored.listed(argument)]
        if column in columns or not columns:
            results.append(stored)
    return methods_of(results, level)


def _defaults(function: str) -> dict[str, Any]:
    module, name = function.split(".")
    parameters = inspect.signature(getattr({"pp": pp, "tl": tl}[module], name)).parameters
    return {argument: parameter.default for argument, parameter in parameters.items()}
