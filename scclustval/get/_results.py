"""Stored results as text, tables and clusterings."""

import inspect
from collections.abc import Sequence
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import pp, tl
from .._anndata.findings import LEVEL_SUFFIXES, StoredAssessment, StoredAudit
from .._anndata.read import check_adata
from .._anndata.results import Stored, stored_functions
from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputKeyError, InputValueError
from .._text.methods import Methods
from .._text.stability import stability_caption
from .._text.tools import TOOLS, summary_of, write_methods

_LABELS_BY_K = {
    "tl.resolution_stability": "_labels",
    "tl.assess": "_labels_by_k",
    "tl.stability": "_labels_by_k",
    "tl.method_stability": "_labels",
}


@shared_docs
def summary(adata: AnnData, key: str | None = None) -> str:
    """Return what any function of `tl` found, as text.

    Parameters
    ----------
    {adata}
    key
        The `key_added` of the result. By default the first that is stored of `"assess"`, `"audit"` and
        `"stability"`, or else the only result.
    """
    check_adata(adata)
    summarised = [function for function, texts in TOOLS.items() if texts.summary]
    stored = Stored(adata, key or _key_to_summarise(adata), "tl.assess", *summarised)
    if stored["function"] == "tl.audit":  # which has one more way to notice changed labels
        stored = StoredAudit(adata, stored.key)
    stored.warn_if_stale()
    return summary_of(stored).text


@shared_docs
def table(adata: AnnData, key: str, name: str) -> pd.DataFrame:
    """Return a copy of a stored table.

    Parameters
    ----------
    {adata}
    {plot}
    name
        The table, such as `"by_k"`. Each function lists the tables it stores.
    """
    return Stored(adata, key).table(name)


@shared_docs
def clustering(adata: AnnData, k: int, key: str | None = None, *, algorithm: str | None = None) -> pd.Series:
    """Return the labels with `k` clusters, indexed by cell: a sweep's representative, or a cut of the tree.

    Parameters
    ----------
    {adata}
    k
        The number of clusters.
    key
        The `key_added` of :func:`~scclustval.tl.resolution_stability`, :func:`~scclustval.tl.assess`,
        :func:`~scclustval.tl.stability` or :func:`~scclustval.tl.method_stability`. By default the first of
        these that is stored under its own name.
    algorithm
        For `method_stability`: whose clustering to take. By default the first algorithm that found k
        clusters.
    """
    check_adata(adata)
    checks.integer("k", k, minimum=1)
    names = [function.removeprefix("tl.") for function in _LABELS_BY_K]
    key = key or next((name for name in names if name in adata.uns), names[0])
    stored = Stored(adata, key, *_LABELS_BY_K)
    labels = stored.obsm(_LABELS_BY_K[stored["function"]])
    if k == 1 and stored["function"] == "tl.assess":
        return StoredAssessment(adata, key).labels(1).rename("1").copy()
    columns = _columns_by_k(stored, labels, algorithm)
    if k not in columns:
        kind = "stable clustering" if stored["function"] == "tl.stability" else "clustering"
        raise InputKeyError(
            f"There is no {kind} with k = {k}; there are {checks.listing(sorted(columns), 40)}. "
            f"ccv.tl.resolution_stability(adata, n_clusters={k}) searches for one."
        )
    return labels[columns[k]].copy()


def _key_to_summarise(adata: AnnData) -> str:
    keys = [key for key, function in stored_functions(adata).items() if function.startswith("tl.")]
    if len(keys) == 1:
        return keys[0]
    return next((key for key in ("assess", "audit", "stability") if key in keys), "assess")


def _columns_by_k(stored: Stored, labels: pd.DataFrame, algorithm: str | None) -> dict[int, str]:
    if stored["function"] != "tl.method_stability":
        if algorithm is not None:
            raise InputValueError(
                "`algorithm` chooses among the results of ccv.tl.method_stability. Pass its key."
            )
        return {int(column): column for column in labels}
    by_k = stored["by_k"]
    if algorithm is not None:
        by_k = by_k[by_k["algorithm"] == checks.choice("algorithm", algorithm, stored.listed("algorithms"))]
    return by_k.groupby("k")["column"].first().to_dict()


_CLUSTERINGS = ("groupby", "pred", "a", "b", "keys")  # the arguments that name what a result is about


@shared_docs
def methods(adata: AnnData, keys: str | Sequence[str] | None = None, *, level: str = "recommended") -> str:
    """Return the methods for a paper: a paragraph for each result, and then the references that they cite.

    The paragraphs follow the order of the analysis. For :func:`~scclustval.tl.stability`, a caption for the
    figure of :func:`~scclustval.pl.stability` comes before the references.

    The text gives the parameters, the results and the versions that are stored with each result, so it stays
    true if the object changes. It cannot know what you did before or after, such as filtering or renaming:
    add that.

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
    text = methods_of(results, level)
    captions = [stability_caption(stored) for stored in results if stored["function"] == "tl.stability"]
    return "\n\n".join([f"{text.analyses} {text.software}", *captions, "\n".join(text.references)])


def methods_of(results: Sequence[Stored], level: str = "recommended") -> Methods:
    defaults = {stored["function"]: _defaults(stored["function"]) for stored in results}
    functions = stored_functions(results[0].adata)
    trees = [key for key, function in functions.items() if function == "tl.assess"]
    tree_columns = [key + suffix for key in trees for suffix in LEVEL_SUFFIXES.values()]
    return write_methods(results, level, defaults, tree_columns)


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
