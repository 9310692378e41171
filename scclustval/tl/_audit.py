"""Read the labels that a tool is to judge."""

import numpy as np
from anndata import AnnData

from .._advice.audit import MAX_CLUSTERS
from .._anndata import read
from .._core.labels import Labels, encode, report_missing
from .._errors import InputValueError


def read_clusters(adata: AnnData, groupby: str) -> Labels:
    """Read labels that can be audited."""
    labels = encode(read.labels(adata, groupby, "groupby"), "`groupby`")
    report_missing(labels.codes >= 0)
    if len(labels.names) < 2:
        raise InputValueError(
            f"`groupby`: {groupby!r} has one cluster, so there is no boundary. Run ccv.tl.assess."
        )
    n_labelled = np.count_nonzero(labels.codes >= 0)
    if len(labels.names) > n_labelled / 2:
        raise InputValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values among {n_labelled:,} cells, "
            "so it is no clustering. Name the column with each cell's cluster."
        )
    if len(labels.names) > MAX_CLUSTERS:
        raise InputValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values, and the limit is "
            f"{MAX_CLUSTERS:,}. Audit one lineage at a time."
        )
    return labels
