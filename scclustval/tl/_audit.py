"""A verdict on each of the analyst's own clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import MAX_CLUSTERS, audit_clusters, audit_tables, joined_labels, skipped_checks
from .._anndata import (
    Request,
    Result,
    StoredAudit,
    best_genes,
    check_target,
    find_source,
    likely_batch_columns,
    quality_columns,
    read,
    store,
)
from .._core import Labels, checks, encode, logger, report_missing, shared_docs
from .._evidence import Evidence, RunPlan, gather_evidence
from .._runs import Directory, Runner
from ._advising import N_MARKERS, advice_summary, announce, measure


@shared_docs
def audit(
    adata: AnnData,
    groupby: str,
    *,
    batch_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    layer: str | None = None,
    n_genes: int = N_MARKERS,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "audit",
    copy: bool = False,
) -> AnnData | None:
    """Say of each cluster whether it is real, and the one thing to do about it.

    The labels may come from anywhere: Leiden, Seurat, a classifier or annotation. A cluster is `distinct` if
    it is well separated from every neighbour, and `continuous` if it has no gap to one, but clustering finds
    that boundary again. Failing both, it is `graded` if it differs from the neighbour in genes, `arbitrary`
    if it does not, or `too small` to tell. Four flags mark a cluster that is `mixed`, that a `batch` sets
    apart, that looks like `doublets`, or is of `low_quality`. See :doc:`/tree`.

    :func:`~scclustval.get.summary` gives the findings as text, which is also shown from
    `sc.settings.verbosity = 2`.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels. It needs at least two clusters.
    batch_key
        The column with each cell's sample or donor. It is never guessed.
    qc_keys
        Numeric columns of `obs` that should not be all that sets a cluster apart, in either direction.
        Total counts, genes detected and the mitochondrial share are computed here.
    layer
        The layer with the counts. By default `X`, a layer named like `"counts"` or `raw`, whichever is least
        processed.
    n_genes
        The number of markers to list for each cluster, against its nearest neighbour and against the rest.
    n_subsamples, fraction
        How many subsamples to draw (at most six above 50,000 cells), and the share of the cells in each.
    {graph}
    {rebuild}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_labels]`
        The labels after merging only noise, under names such as `"0+4"`. The others keep theirs. No two
        clusters that differ in genes share a label.
    `obs[K_coarse]`
        The same after also merging across graded boundaries, which prunes a clustering that is too fine.
    `uns[K]`
        The tables `clusters` (with `verdict`, `action`, `nearest`, the flags and a `reason`), `boundaries`
        (with the genes on each), `markers`, `histograms`, `batches` and `quality`; the checks that were
        `skipped` because the data does not allow them, whose flags are False; a `note` on those; the
        `source`; and the `rules_revision`.

    Examples
    --------
    >>> import numpy as np, scclustval as ccv
    >>> adata = ccv.datasets.simulate(600, n_types=3)
    >>> halves = np.where((adata.obs["label"] == "type0") & (np.arange(600) < 300), "b", "")
    >>> adata.obs["mine"] = adata.obs["label"].astype(str) + halves
    >>> ccv.tl.audit(adata, "mine", progress=False)
    >>> adata.obs["audit_labels"].cat.categories.tolist()
    ['type0+type0b', 'type1', 'type2']
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    result = audit_result(
        adata,
        groupby,
        Request(
            "all", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, labels=groupby, fallback_layer=layer
        ),
        RunPlan(random_state, n_subsamples, fraction),
        Runner(n_jobs, progress, client, checkpoint),
        key=key_added,
        batch_key=batch_key,
        qc_keys=qc_keys,
        n_genes=n_genes,
    )
    copied = store(adata, key_added, result, copy=copy)
    announce(StoredAudit(adata if copied is None else copied, key_added).summary())
    return copied


def audit_result(
    adata: AnnData,
    groupby: str,
    request: Request,
    plan: RunPlan,
    runner: Runner,
    *,
    key: str,
    batch_key: str | None,
    qc_keys: str | Sequence[str] | None = None,
    n_genes: int = N_MARKERS,
    evidence: Evidence | None = None,
) -> Result:
    """Compute what `audit` stores. `evidence` is that of the request and the plan, if it is at hand."""
    for suffix in ("labels", "coarse"):
        check_target(adata, f"{key}_{suffix}", inputs=[groupby, batch_key])
    plan.check(adata.n_obs)
    checks.integer("n_genes", n_genes, minimum=1)
    layer = request.fallback_layer
    labels, quality = _read_clusters(adata, groupby), quality_columns(adata, qc_keys)
    batches = None if batch_key is None else read.batches(adata, batch_key)
    genes, likely_batches = best_genes(adata, layer, runner.threads), likely_batch_columns(adata, groupby)
    source = find_source(adata, request, runner.threads)

    measurements = measure(genes, labels.codes, batches, quality)
    if evidence is None:
        with gather_evidence(source.space, plan, runner) as evidence:
            pass  # an audit needs no further runs
    found = audit_clusters(evidence, labels.codes, measurements)

    if batch_key is None and likely_batches:
        logger.warning(skipped_checks(measurements, likely_batches)["batch"])
    params: dict[str, Any] = {"groupby": groupby, "batch_key": batch_key, "qc_keys": list(quality) or None}
    params |= {"layer": layer, "n_genes": n_genes} | request.graph_params | plan.params | source.params
    return Result(
        "tl.audit",
        params,
        summary=advice_summary(source, genes, measurements, likely_batches),
        tables=audit_tables(found, labels, list(batches.names) if batches else [], n_genes),
        obs={
            f"{key}_labels": _categorical(joined_labels(labels, found.verdicts.merged)),
            f"{key}_coarse": _categorical(joined_labels(labels, found.verdicts.coarse)),
        },
    )


def _categorical(labels: Labels) -> pd.Categorical:
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))


def _read_clusters(adata: AnnData, groupby: str) -> Labels:
    labels = encode(read.labels(adata, groupby, "groupby"), "`groupby`")
    report_missing(labels.codes >= 0)
    if len(labels.names) < 2:
        raise ValueError(
            f"`groupby`: {groupby!r} has one cluster, so there is no boundary. Run ccv.tl.assess."
        )
    if len(labels.names) > (n_labelled := np.count_nonzero(labels.codes >= 0)) / 2:
        raise ValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values among {n_labelled:,} cells, "
            "so it is no clustering. Name the column with each cell's cluster."
        )
    if len(labels.names) > MAX_CLUSTERS:
        raise ValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values, and the limit is "
            f"{MAX_CLUSTERS:,}. Audit one lineage at a time."
        )
    return labels
