"""A verdict on each of the analyst's own clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import (
    MAX_CLUSTERS,
    RULES,
    audit_clusters,
    audit_tables,
    find_doubts,
    find_sample_columns,
    joined_labels,
)
from .._anndata import (
    Annotations,
    Request,
    Result,
    StoredAudit,
    best_genes,
    check_target,
    find_source,
    possible_samples,
    read,
    read_covariates,
    store,
)
from .._core import Labels, checks, encode, report_missing, shared_docs
from .._errors import InputValueError
from .._evidence import RunPlan, gather_evidence
from .._runs import Directory, Runner
from ._advising import N_MARKERS, Gathered, advice_summary, announce, describe_genes, measure


@shared_docs
def audit(
    adata: AnnData,
    groupby: str,
    *,
    batch_key: str | Sequence[str] | None = None,
    condition_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_sets: Mapping[str, str | Sequence[str]] | None = None,
    layer: str | None = None,
    counts_layer: str | None = None,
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
    apart, that looks like `doublets`, or is of `low_quality`. See :doc:`/verdicts`.

    :func:`~scclustval.get.summary` gives the findings as text, which is also printed if
    `sc.settings.verbosity` is 2 or more.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels. It needs at least two clusters.
    {annotations}
    layer, counts_layer
        The layer with the raw counts; here the two mean the same. By default, the least processed of `X`, the
        layers and `raw`.
    n_genes
        The number of markers to list for each cluster, against its nearest neighbour and against the rest.
    n_subsamples, fraction
        How many subsamples to draw (large data gets fewer), and the share of the cells in each.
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
    `obs[K_doubt]`
        The share of each cell's neighbours in the graph that have another label than its own: from 0 to 1.
        Each neighbour counts by the weight of its edge.
    `obs[K_suggested]`
        For a cell that is probably mislabelled, the label that clearly leads among its neighbours. It is
        missing for all other cells, also for those that lie where two clusters overlap.
    `uns[K]`
        The tables `clusters` (with `verdict`, `action`, `nearest`, the flags and a `reason`), `boundaries`
        (with the genes on each), `confusions` (the pairs whose cells lie among each other), `markers`,
        `expression` (for the dot plot), `histograms`, `batches` and `quality`; the checks that were
        `skipped` because the data does not allow them, whose flags are False; a `note` on those; the
        `source`; the `rules_revision`; `n_samples`, and whether samples and types are `confounded`.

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
            "all",
            neighbors_key,
            obsp,
            use_rep,
            n_pcs,
            n_neighbors,
            labels=groupby,
            counts_layer=counts_layer or layer,
        ),
        RunPlan(random_state, n_subsamples, fraction),
        Runner(n_jobs, progress, client, checkpoint),
        Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets),
        key=key_added,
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
    named: Annotations,
    *,
    key: str,
    n_genes: int = N_MARKERS,
    gathered: Gathered | None = None,
) -> Result:
    """Compute what `audit` stores. `gathered` is for the same request and plan, if it is at hand."""
    for suffix in ("labels", "coarse", "doubt", "suggested"):
        check_target(adata, f"{key}_{suffix}", inputs=[groupby, *named.columns])
    plan.check(adata.n_obs)
    checks.integer("n_genes", n_genes, minimum=1)
    labels, covariates = _read_clusters(adata, groupby), read_covariates(adata, named)
    if gathered:
        genes = gathered.genes
    else:
        genes = describe_genes(adata, best_genes(adata, request.counts_layer, runner.threads), named)
    source = find_source(adata, request, runner.threads)

    measurements = measure(genes, labels.codes, covariates)
    if gathered is None:
        columns = {} if covariates.batches else possible_samples(adata, [groupby, *named.columns])
        with gather_evidence(source.space, plan, runner) as evidence:
            gathered = Gathered(evidence, find_sample_columns(evidence, columns), genes)
    found = audit_clusters(gathered.evidence, labels.codes, measurements)
    doubts = find_doubts(gathered.evidence.adjacency, labels, found.faults.catch_alls, RULES)

    params: dict[str, Any] = {"groupby": groupby, "layer": request.counts_layer, "n_genes": n_genes}
    return Result(
        "tl.audit",
        params | named.params | request.graph_params | plan.params(adata.n_obs) | source.params,
        summary=advice_summary(
            source, genes, measurements, gathered.sample_columns, is_confounded=found.is_confounded
        ),
        tables=audit_tables(found, doubts, labels, n_genes),
        obs={
            f"{key}_labels": _categorical(joined_labels(labels, found.verdicts.merged)),
            f"{key}_coarse": _categorical(joined_labels(labels, found.verdicts.coarse)),
            f"{key}_doubt": doubts.scores,
            f"{key}_suggested": _categorical(Labels(doubts.suggested, labels.names)),
        },
    )


def _categorical(labels: Labels) -> pd.Categorical:
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))


def _read_clusters(adata: AnnData, groupby: str) -> Labels:
    labels = encode(read.labels(adata, groupby, "groupby"), "`groupby`")
    report_missing(labels.codes >= 0)
    if len(labels.names) < 2:
        raise InputValueError(
            f"`groupby`: {groupby!r} has one cluster, so there is no boundary. Run ccv.tl.assess."
        )
    if len(labels.names) > (n_labelled := np.count_nonzero(labels.codes >= 0)) / 2:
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
