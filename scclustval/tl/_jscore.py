"""The J-score of a stored clustering."""

from anndata import AnnData

from .._anndata import Result, check_target, read, store
from .._core import contingency, encode_together, expand, overlap_table, shared_docs
from ..metrics import jaccard_matches, jscore_parts


@shared_docs
def jscore(
    adata: AnnData, truth: str, pred: str, *, key_added: str = "jscore", copy: bool = False
) -> AnnData | None:
    """Score how well a clustering recovers known classes, and match the two in both directions.

    Parameters
    ----------
    {adata}
    truth, pred
        The columns of `obs` with the classes and with the clusters.
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The Jaccard index of each cell's class and its cluster.
    `uns[K]`
        The J-score `value`, its halves `recall` (over classes) and `precision` (over clusters), and the
        `baseline` J0 that chance gives at these sizes. The table `matches` marks stray clusters and split
        classes, as :func:`~scclustval.metrics.match_clusters` does; `contingency` has every overlap.
    """
    check_target(adata, key_added, inputs=[truth, pred])
    columns = {"`truth`": read.labels(adata, truth, "truth"), "`pred`": read.labels(adata, pred, "pred")}
    (classes, clusters), labelled = encode_together(columns)
    table = contingency(classes.codes, clusters.codes)
    overlaps = (
        overlap_table(classes, clusters).drop(columns="ecs").rename(columns={"a": "class", "b": "cluster"})
    )
    result = Result(
        "tl.jscore",
        {"truth": truth, "pred": pred},
        summary=jscore_parts(table)._asdict() | {"source": read.describe_columns([truth, pred])},
        tables={"matches": jaccard_matches(table, classes, clusters), "contingency": overlaps},
        obs={key_added: expand(table.jaccard[table.entry_of_cell], labelled)},
    )
    return store(adata, key_added, result, copy=copy)
