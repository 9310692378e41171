"""Gram-matrix features."""

from typing import Any

import numpy as np
from anndata import AnnData

from .._anndata import read
from .._anndata.fields import cells_digest
from .._anndata.write import Result, call_params, check_target, store
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import encode_together, expand
from .._errors import InputValueError
from .._gram.features import MAX_FULL_CELLS, modified_gram, principal_components, warn_unless_logged
from .._gram.products import Standardised, Standardize
from .._runs.threads import Threads


@shared_docs
def gram(
    adata: AnnData,
    *,
    n_comps: int | None = None,
    groupby: str | None = None,
    standardize: Standardize = True,
    layer: str | None = None,
    mask_var: Any = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "X_gram",
    copy: bool = False,
) -> AnnData | None:
    r"""Describe each cell by its inner products with all cells (Rahman, Johnson and Subba Rao).

    With :math:`G = XX^T / P` for P genes, the matrix M is G with its diagonal moved to an extra last
    column, and each diagonal entry replaced by the mean of the rest of its row.

    Parameters
    ----------
    {adata}
    n_comps
        Store this many principal components of M instead, without ever forming it. They suit
        `use_rep="X_gram"`, here and in scanpy. Needed above 10,000 cells.
    groupby
        A column of `obs`. The mean is then over the cell's own cluster, which gives :math:`M^\delta`.
        A cell alone in its cluster keeps the overall mean.
    standardize
        `True` scales each gene to mean 0 and standard deviation 1, as the paper does. `"pooled"` centres the
        genes and divides all by one scale, so that variable genes weigh more; it does better on bulk tumour
        samples, and worse on cell lines. Both drop constant genes, and keep sparse data sparse. `False`
        takes the values as they are.
    {expression}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obsm[K]`
        M, of N × (N + 1) values, or its N × `n_comps` components. A cell without a label in `groupby`
        gets a row of NaN and no column.
    `uns[K]`
        `n_features`, the P that was used.
    """
    params = call_params(locals())
    check_target(adata, key_added)
    threads = Threads(n_jobs, progress)
    seed = checks.seed(random_state)
    if n_comps is None and adata.n_obs > MAX_FULL_CELLS:
        raise InputValueError(
            f"The full Gram matrix of {adata.n_obs:,} cells would take {8e-9 * adata.n_obs**2:,.1f} GB; the "
            f"limit is {MAX_FULL_CELLS:,} cells. Pass n_comps=30 for its principal components."
        )
    groups, labelled = None, np.ones(adata.n_obs, dtype=bool)
    if groupby is not None:
        (labels,), labelled = encode_together({"`groupby`": read.labels(adata, groupby, "groupby")})
        groups = labels.codes
    if n_comps is not None:
        checks.integer("n_comps", n_comps, minimum=1, maximum=labelled.sum() - 1)
    matrix = read.expression(adata, layer, mask_var)

    data = Standardised(matrix if labelled.all() else matrix[labelled], standardize=standardize)
    warn_unless_logged(read.rows(adata, layer))
    if n_comps is None:
        features = modified_gram(data.gram(slice(None), slice(None)), groups)
    else:
        features = principal_components(data, groups, n_comps, seed, threads)

    summary = {"n_features": data.n_features, "order_digest": cells_digest(adata, ordered=True)}
    result = Result("pp.gram", params, summary, obsm={key_added: expand(features, labelled)})
    return store(adata, key_added, result, copy=copy)
