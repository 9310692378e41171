"""A verdict on each of the analyst's own clusters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from anndata import AnnData

from .._advice import MAX_CLUSTERS, RULES, audit_clusters, audit_resolutions, merged_labels, tabulate_audit
from .._anndata import (
    Request,
    Result,
    best_genes,
    check_target,
    find_source,
    likely_batch_columns,
    quality_columns,
    read,
    store,
)
from .._core import Labels, checks, encode, logger, report_missing, shared_docs, spelled
from .._evidence import Evidence, Measurements, RunPlan, gather_evidence
from .._expression import cluster_profiles
from .._runs import Directory, Runner

N_MARKERS = 10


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
    """Say of each cluster whether it is real, and whether to merge, split or remove it.

    The labels may come from anywhere: Leiden, Seurat, a classifier or annotation. A cluster is `distinct` if
    a gap in the density sets it off from every neighbour, `continuous` if it shades into one along a
    boundary that subsamples draw again, `arbitrary` if they do not, or `too small` to tell. Four flags mark a
    cluster that is `mixed`, that a `batch` sets apart, that looks like `doublets`, or is of `low_quality`.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels. It needs at least two clusters.
    batch_key
        The column with each cell's sample or donor. It is never guessed.
    qc_keys
        Numeric columns of `obs` that should not be all that sets a cluster apart, in either direction.
        Depth, genes detected and the mitochondrial share are computed here.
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
        The labels after merging the arbitrary clusters, under names such as `"0+4"`. The others keep theirs.
    `uns[K]`
        The tables `clusters` (with `verdict`, `nearest`, the flags and a `reason`), `boundaries`, `markers`,
        `histograms`, `batches` and `quality`; the checks that were `skipped` for want of data, whose flags
        are False; a `note` on those; and the `source`.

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
    check_target(adata, f"{key_added}_labels", inputs=[groupby, batch_key])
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
    return store(adata, key_added, result, copy=copy)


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
    plan.check(adata.n_obs)
    checks.integer("n_genes", n_genes, minimum=1)
    layer = request.fallback_layer
    labels, quality = _read_clusters(adata, groupby), quality_columns(adata, qc_keys)
    batches = None if batch_key is None else read.batches(adata, batch_key)
    genes, likely_batches = best_genes(adata, layer, runner.threads), likely_batch_columns(adata, groupby)
    source = find_source(adata, request, runner.threads)

    params: dict[str, Any] = {"groupby": groupby, "batch_key": batch_key, "qc_keys": list(quality) or None}
    profiles = cluster_profiles(genes.expression, genes.var, labels.codes) if genes else None
    if profiles:
        quality = pd.concat([profiles.quality.drop(columns=quality, errors="ignore"), quality], axis=1)
    measurements = Measurements(batches.codes if batches else None, profiles, quality)
    plan = replace(plan, resolutions=audit_resolutions(len(labels.names)))
    if evidence is None or tuple(evidence.resolutions) != plan.resolutions:
        with gather_evidence(source.space, plan, runner) as evidence:
            pass
    found = audit_clusters(evidence, labels.codes, measurements)

    skipped, merged = _skipped(measurements, likely_batches), merged_labels(found, labels)
    note = " ".join(skipped.values())
    if batch_key is None and likely_batches:
        logger.warning(skipped["batch"])
    sentence = source.sentence + (f" Genes from {genes.expression.description}." if genes else "")
    params |= {"layer": layer, "n_genes": n_genes} | request.graph_params | plan.params | source.params
    return Result(
        "tl.audit",
        params,
        summary=source.summary
        | {"source": sentence, "skipped": list(skipped), "note": note, "rules_revision": RULES.revision},
        tables=tabulate_audit(found, labels, list(batches.names) if batches else [], measurements, n_genes),
        obs={f"{key}_labels": pd.Categorical.from_codes(merged.codes, pd.Index(merged.names, dtype=object))},
    )


def _read_clusters(adata: AnnData, groupby: str) -> Labels:
    labels = encode(read.labels(adata, groupby, "groupby"), "`groupby`")
    report_missing(labels.codes >= 0)
    if len(labels.names) < 2:
        raise ValueError(
            f"`groupby`: {groupby!r} has one cluster, so there is no boundary. Run ccv.tl.assess."
        )
    if len(labels.names) > MAX_CLUSTERS:
        raise ValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values, and the limit is "
            f"{MAX_CLUSTERS:,}. Audit one lineage at a time."
        )
    return labels


def _skipped(measurements: Measurements, likely_batches: list[str]) -> dict[str, str]:
    """Name the checks that the data does not allow, each with a sentence."""
    batch_codes, profiles, quality = measurements
    skipped = {}
    if batch_codes is None:
        columns = spelled([f'obs["{name}"]' for name in likely_batches], 3)
        skipped["batch"] = "Batches were not checked." + (
            f" {columns} may hold them: pass batch_key=." if columns else ""
        )
    elif batch_codes.max() == 0:
        skipped["batch"] = "Batches were not checked, since there is only one."
    if profiles is None or profiles.counts is None:
        skipped["doublets"] = "Doublets were not checked, for want of counts."
    if quality.columns.empty:
        skipped["low_quality"] = "Quality was not checked, for want of counts or qc_keys."
    if profiles is None:
        skipped["markers"] = "There are no genes, and so no markers."
    return skipped
