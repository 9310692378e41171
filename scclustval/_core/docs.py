"""Docstring passages that many public functions share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_PASSAGES = {
    "adata": """adata
    The annotated data matrix.""",
    "method": """objective
    `"modularity"`, or `"cpm"` for the constant Potts model.
n_iterations
    How many times the algorithm is applied to its own result; -1 goes on until nothing improves.
flavor
    `"numba"` is the compiled engine. `"igraph"` and `"leidenalg"` run Leiden in worker processes,
    and give the partition of :func:`scanpy.tl.leiden` with the same flavor, seed and iterations.
use_weights
    Whether to use the edge weights.""",
    "algorithm": """algorithm
    `"leiden"`, `"louvain"`, `"louvain_refined"`, `"slm"`, or a function
    `(adjacency, resolution, seed) -> labels`, which is never called twice at once.""",
    "graph": """neighbors_key
    Use the graph that `adata.uns[neighbors_key]` describes.
obsp
    Use `adata.obsp[obsp]` as the graph. An asymmetric one is averaged with its transpose.""",
    "representation": """use_rep
    A key of `obsm`, or `"X"`. By default `X_pca`, or else `X` if it has at most 50 columns.
n_pcs
    Use only this many leading columns of the `obsm` entry.""",
    "of_graph": """use_rep, n_pcs, neighbors_key
    The coordinates: a key of `obsm` or `"X"`, and how many leading columns to use. By default those that
    the graph was made from, with its metric; else `X_pca`, or `X` if it has at most 50 columns.""",
    "expression": """layer
    Use this layer instead of `X`.
mask_var
    Use only these genes: a boolean array, or the name of such a column of `var`.""",
    "search": """metric
    The distance for the neighbour search: `"euclidean"`, `"cosine"`, `"correlation"` or `"manhattan"`.
exact
    Whether the search is exact. By default it is up to 30,000 cells; above, it finds about 95% of
    the neighbours.""",
    "rebuild": """use_rep, n_pcs, n_neighbors
    As in `sc.pp.neighbors`. By default, those that your graph was made with, or else scanpy's defaults. Other
    values give a new graph, unless you name yours with `neighbors_key` or `obsp`.""",
    "embeddings": """use_rep
    One or more keys of `obsm`; by default the graph's coordinates and metric, or `X_pca`. The name
    `"umap"` stands for a UMAP of those that is computed anew, whereas `"X_umap"` is the stored one.
n_pcs
    Use at most this many leading columns of each.""",
    "ecs_threshold": """ecs_threshold
    Count partitions as one while every pair of them has at least this mean ECS. This affects the
    number of partitions, their frequency and the representative. ECC always uses the actual runs.""",
    "seeds": """n_seeds
    The number of runs for each setting, with the seeds `random_state`, `random_state + 1`, ….""",
    "hplus": """metric
    `"euclidean"`, `"cosine"`, `"correlation"`, `"manhattan"`, `"chebyshev"`, `"canberra"`,
    `"binary"` (Jaccard on non-zero values) or `"precomputed"`.
method
    `"exact"` sorts all distances, for at most 20,000 cells. `"binned"` streams them into histograms,
    with certain bounds. `"sampled"` draws pairs, with a 95% interval. `"auto"` takes the first up to
    3,000 cells, the second up to 30,000 (fewer with many features), and then the third.
    `"hpe"` (at most 20,000 cells) and `"bootstrap"` are the paper's estimators.
penalty
    Divide H+ by max(α, 1 - α) for `"max"`, or by min(α, 1 - α) for `"min"`, where α is the share of
    pairs within clusters. `"min"` grows for one giant cluster and for many tiny ones.
n_pairs
    For `"sampled"`: the number of pairs to draw within clusters, and again between.
p, search
    For `"hpe"`: the number of percentiles, and `"grid"` or `"brute_force"`, which give equal results.
r, t
    For `"bootstrap"`: the number of replicates (by default 5% of the cells, from 30 to 2,000), and the
    number of cells in each.""",
    "annotations": """batch_key
    The column of `obs` with each cell's sample or donor, or several that make a sample together. Without
    it, you are told if a column looks like samples, but that column is not used. See :doc:`/samples`.
condition_key
    The column with the treatment, disease or time point. A difference that follows it is not merged away.
qc_keys
    Columns of `obs` that measure the quality of cells. A cluster that differs only in one of them is flagged.
    Total counts, genes detected and the mitochondrial share are always checked.
gene_symbols
    The column of `var` with the symbols to show. If the genes have Ensembl ids, it is found by itself.
gene_sets
    Your own gene sets, as in `{"interferon": ["ISG15", "IFIT1"]}`. You are told if one sets two clusters
    apart. A set can also be a boolean column of `var`. The set `"mitochondrial"` names those genes.""",
    "random_state": """random_state
    The seed. The same seed gives the same result.""",
    "threads": """n_jobs
    The number of cores to use; by default, all that the process may. Results do not depend on it.
progress
    Whether long work shows a progress bar.""",
    "runner": """client
    A `dask.distributed.Client`. Its workers then find the neighbours, do the clustering runs and measure
    H+. They also read `X`, if that is a Dask array or in a Zarr store.
checkpoint
    A folder in which to save each finished run, and from which to reuse saved ones.""",
    "store": """key_added
    The name, `K` below, to store the results under. An earlier result of that name is replaced.
    Whatever you have edited, or stored there yourself, is kept under a name that ends in `_kept`.
copy
    Whether to store the results in a copy of `adata` and return that.""",
    "plot": """key
    The `key_added` of the result.""",
    "step": """key
    The `key_added` of this step's function, or of :func:`~scclustval.tl.stability`.""",
    "basis": """basis
    The embedding, such as `"umap"`. By default UMAP, else t-SNE, else PCA, whichever is stored.""",
    "axes": """ax
    Draw on these axes.
show
    Whether to show the plot. By default `scanpy.settings.autoshow`, or no if `ax` is given.

Returns
-------
The axes, unless the plot is shown.""",
    "panels": """ax
    Draw on these axes, which take one panel: `kind`, or else the first.
show
    Whether to show the plot. By default `scanpy.settings.autoshow`, or no if `ax` is given.

Returns
-------
The axes of a single panel, or the figure of several, unless the plot is shown.""",
}


def shared_docs(function: F) -> F:
    """Replace each docstring line of the form `{name}` with the passage of that name."""
    if function.__doc__:
        text = inspect.cleandoc(function.__doc__)
        function.__doc__ = re.sub(r"^\{(\w+)\}$", lambda match: _PASSAGES[match[1]], text, flags=re.MULTILINE)
    return function
