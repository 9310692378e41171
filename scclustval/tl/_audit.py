"""A verdict on each of the analyst's own clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from anndata import AnnData

from .._advice.audit import MAX_CLUSTERS
from .._advice.tree import SampleColumn, find_sample_columns
from .._anndata import read
from .._anndata.covariates import Annotations
from .._anndata.findings import StoredAudit
from .._anndata.source import Request
from .._anndata.study import Reading, read_study
from .._anndata.write import Result, check_target, store
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import Labels, encode, report_missing
from .._errors import InputValueError
from .._evidence.gathering import Evidence, RunPlan, gather_evidence
from .._runs.runner import Directory, Runner
from .._text.tables import judge_labels
from ._advising import N_MARKERS, announce, findings_result, named_categorical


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
    if it does not, or `too small` to tell. Flags mark a cluster that is `mixed`, that a `batch` sets apart,
    that `differs_by_sample`, that looks like `doublets`, or is of `low_quality`. See :doc:`/verdicts`.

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
        The same after also joining the clusters that their markers do not set apart, even across a gap. This
        prunes a clustering that is too fine. Without usable genes, it merges across graded boundaries.
    `obs[K_doubt]`
        The share of each cell's neighbours in the graph that have another label than its own: from 0 to 1.
        Each neighbour counts by the weight of its edge.
    `obs[K_suggested]`
        For a cell that is probably mislabelled, the label that clearly leads among its neighbours. It is
        missing for all other cells, also for those that lie where two clusters overlap.
    `obs[K_split]`
        Only if a cluster is flagged `differs_by_sample`: the labels, with "3" divided into "3,0" and "3,1".
    `uns[K]`
        The tables `clusters` (with `verdict`, `action`, `nearest`, the flags and a `reason`), `boundaries`
        (with the genes on each), `joins` (what `obs[K_coarse]` joins across a gap),
        `confusions` (the pairs whose cells lie among each other), `markers`,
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
    named = Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets)
    for suffix in ("labels", "coarse", "doubt", "suggested", "split"):
        check_target(adata, f"{key_added}_{suffix}", inputs=[groupby, *named.columns])
    plan, runner = RunPlan(random_state, n_subsamples, fraction), Runner(n_jobs, progress, client, checkpoint)
    plan.check(adata.n_obs)
    checks.integer("n_genes", n_genes, minimum=1)
    labels = read_clusters(adata, groupby)
    request = Request(
        "all",
        neighbors_key,
        obsp,
        use_rep,
        n_pcs,
        n_neighbors,
        labels=groupby,
        counts_layer=counts_layer or layer,
    )
    reading = read_study(adata, request, named, runner.threads)
    result = audit_result(reading, labels, plan, runner, key=key_added, n_genes=n_genes)
    copied = store(adata, key_added, result, copy=copy)
    announce(StoredAudit(adata if copied is None else copied, key_added).summary())
    return copied


def audit_result(
    reading: Reading,
    labels: Labels,
    plan: RunPlan,
    runner: Runner,
    *,
    key: str,
    n_genes: int = N_MARKERS,
    gathered: tuple[Evidence, Sequence[SampleColumn]] | None = None,
) -> Result:
    """Gather the evidence, unless an assessment of the same study has, and judge the labels."""
    if gathered is None:
        with gather_evidence(reading.study, plan, runner) as evidence:
            gathered = evidence, find_sample_columns(evidence)
    evidence, sample_columns = gathered
    findings, cells = judge_labels(evidence, labels, sample_columns, n_genes)

    params = {"groupby": reading.request.labels, "layer": reading.request.counts_layer, "n_genes": n_genes}
    result = findings_result("tl.audit", findings, reading, params | plan.params(reading.study.n_cells))
    result.obs = {
        f"{key}_labels": named_categorical(cells.labels),
        f"{key}_coarse": named_categorical(cells.coarse),
        f"{key}_doubt": cells.doubt,
        f"{key}_suggested": named_categorical(cells.suggested),
    }
    if cells.split:
        result.obs[f"{key}_split"] = named_categorical(cells.split)
    return result


def read_clusters(adata: AnnData, groupby: str) -> Labels:
    """Read labels that can be audited."""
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
