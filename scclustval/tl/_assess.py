"""One call that recommends a clustering."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.assessment import Assessment, assess_cells
from .._advice.tree import SampleColumn, find_sample_columns
from .._anndata import read
from .._anndata.covariates import Annotations
from .._anndata.findings import LEVEL_SUFFIXES, StoredAssessment
from .._anndata.source import Request, Source
from .._anndata.starting_point import GeneRequest, StartingPoint
from .._anndata.study import Reading, read_study
from .._anndata.subsets import Restriction, nested_prefix, read_restriction
from .._anndata.write import Result, as_categorical, check_target, store
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import expand
from .._core.messages import logger
from .._errors import InputValueError
from .._evidence.gathering import Evidence, RunPlan, gather_evidence
from .._graphs.space import Rebuilt
from .._runs.runner import Directory, Runner
from .._stability.comparisons import SharedTrials
from .._stability.ensemble import check_resolutions
from .._stability.pipeline import PIPELINE_KINDS, PIPELINE_NEIGHBORS
from .._text.tables import tree_findings
from ._advising import N_MARKERS, announce, findings_result, named_categorical
from ._stability import choice_summary, start_pipeline


@shared_docs
def assess(
    adata: AnnData,
    *,
    batch_key: str | Sequence[str] | None = None,
    condition_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_sets: Mapping[str, str | Sequence[str]] | None = None,
    restrict_to: tuple[str, Sequence[Any]] | None = None,
    search: bool = False,
    resolutions: Iterable[float] | None = None,
    n_seeds: int = 20,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    layer: str | None = None,
    mask_var: Any = None,
    counts_layer: str | None = None,
    algorithm: Algorithm = "leiden",
    objective: Objective = "modularity",
    n_iterations: int = 2,
    flavor: Flavor = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "assess",
    copy: bool = False,
) -> AnnData | None:
    """Build a tree of clusters with evidence for each boundary, and recommend a level of it.

    The cells are clustered very finely, and the pieces are joined into a tree. Each boundary in it is judged
    by itself: is there a gap between its two sides, and does clustering find it again in random subsamples of
    the cells? So large and small cell types need not share one resolution. You get three levels of the tree
    (coarse, recommended and fine), because how finely to label is your choice. The clusters of each level get
    the verdicts of :func:`audit`. :doc:`/tree` explains the method, which is our own and unpublished.

    :func:`~scclustval.get.summary` gives the result as text, which is also printed if
    `sc.settings.verbosity` is 2 or more.

    Groups that share their markers are joined at the recommended level, even across a gap. So are groups that
    differ only by batch, if you pass `batch_key`. The summary lists these, and the fine level keeps them
    apart. If there is no gap anywhere, `stable` is False. The labels are then sections that clustering finds
    again, or one cluster.

    Your neighbour graph is used if you have one. Otherwise one is built from your PCA, or from a new PCA of
    2,000 variable genes. See :doc:`/integrated`.

    Parameters
    ----------
    {adata}
    {annotations}
    restrict_to
        A column of `obs` and some of its values, as in `("cell_type", ["T cell"])`. Only those cells are
        assessed, and get labels such as `"T cell,0"`. The others keep their label, and score NaN. The cells
        get a PCA of their own, from 1,000 genes that vary among them, with the components that stand out from
        noise. On integrated data, or with `use_rep`, they keep their coordinates; `source` says which.
    search
        First choose the genes and then the graph that give the most consistent clusters, as ClustAssess does,
        instead of using the stored ones. `use_rep` and `n_neighbors` fix their part of the choice.
    resolutions
        By default 21 from 0.04 to 4, evenly spaced on a log scale. The highest gives the tree's leaves.
        Others are weighted to stand for these, and get a warning if they leave much of that range out.
    n_seeds, n_subsamples
        How many seeds to try for the element-centric consistency (ECC), and how many subsamples to draw for
        the tree. Large data gets fewer of both: see :doc:`/rules`.
    fraction
        The share of the cells in each subsample.
    {graph}
    {rebuild}
    layer, mask_var
        Make a new PCA from this layer or these genes, and a new graph unless one is named. Markers then come
        from all genes of this layer.
    counts_layer
        The layer with the raw counts, for the markers and the checks. Unlike `layer`, it leaves the PCA and
        the graph as they are. By default, the least processed of `X`, the layers and `raw`.
    {algorithm}
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_labels]`, `obs[K_coarse]`, `obs[K_fine]`
        The recommended labels, and the levels above and below them.
    `obs[K_split]`
        Only if a recommended cluster `differs_by_sample`: the labels, with "3" divided into "3,0" and "3,1".
    `obs[K_agreement]`
        How well runs with other seeds, at the resolution that comes closest, agree with each cell's
        recommended cluster: from 0 to 1. NaN if there is one cluster, as are the next two.
    `obs[K_ecc]`, `obs[K_hplus]`
        How well those runs agree with each other on the cell (ECC; 1 is best), and its H+ (0 is best).
    `obsm[K_labels_by_k]`, `obsm[K_ecc_by_k]`, `obsm[K_hplus_by_k]`
        The labels and those two for every cut of the tree, a column for each k.
    `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        The PCA and the graph, only if they were made here. `neighbors_key=K` then selects the graph.
        With `restrict_to`, no graph is stored.
    `uns[K]`
        `n_clusters`, `n_coarse`, `n_fine`, `stable`, that `resolution`, the mean `agreement`, the `source`,
        the `rules_revision`, `n_samples`, whether samples and types are `confounded`, and the checks that
        were `skipped`, with a `note`. The tables `candidates` (a row for each cut), `clusters` and `markers`
        (for each cluster of each cut), `boundaries` (of each level), `splits` (the tree; rows with `is_split`
        hold a fork's evidence, genes and `reason`) and `runs`; `histograms`, `batches`, `quality` and
        `expression`, which the plots and the report show; and `genes` if a PCA was made.
        With `search`, also the chosen `feature_set`, `n_features`, `n_neighbors` and `kind`, and the tables
        `by_step` and `by_graph`.

    Examples
    --------
    >>> import scclustval as ccv
    >>> adata = ccv.datasets.simulate(600, n_types=4)
    >>> ccv.tl.assess(adata, progress=False)
    >>> adata.uns["assess"]["n_clusters"]
    4
    """
    check_target(adata, key_added, may_replace="tl.assess")
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    assessed = assessment_result(
        adata,
        Request(
            "all",
            neighbors_key,
            obsp,
            use_rep,
            n_pcs,
            n_neighbors,
            layer=layer,
            mask_var=mask_var,
            counts_layer=counts_layer,
        ),
        RunPlan(random_state, n_subsamples, fraction, check_resolutions(resolutions), method),
        Runner(n_jobs, progress, client, checkpoint),
        Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets),
        key=key_added,
        search=search,
        n_seeds=n_seeds,
        restriction=None if restrict_to is None else read_restriction(adata, restrict_to),
    )
    copied = store(adata, key_added, assessed.result, copy=copy)
    announce(StoredAssessment(adata if copied is None else copied, key_added).summary())
    return copied


_SEARCH_SEEDS = 10


class Assessed(NamedTuple):
    """What to store, and what an audit of the same cells need not gather again."""

    result: Result
    reading: Reading
    evidence: Evidence
    sample_columns: Sequence[SampleColumn]


def assessment_result(
    adata: AnnData,
    request: Request,
    plan: RunPlan,
    runner: Runner,
    named: Annotations,
    *,
    key: str,
    search: bool,
    n_seeds: int,
    restriction: Restriction | None = None,
) -> Assessed:
    """Read, gather the evidence, and judge."""
    seeds = checks.seeds(plan.random_state, n_seeds, minimum=2)
    inputs = [*named.columns, restriction.column] if restriction else named.columns
    for suffix in [*LEVEL_SUFFIXES.values(), "_ecc", "_agreement", "_hplus", "_split"]:
        check_target(adata, key + suffix, inputs=inputs)
    plan.check(int(restriction.cells.sum()) if restriction else adata.n_obs)
    trials = (
        Search(SharedTrials(None, seeds[:_SEARCH_SEEDS], plan.method, runner, survival=False))
        if search
        else None
    )
    reading = read_study(adata, request, named, runner.threads, restriction, trials)

    chosen = restriction.values if restriction else []
    with gather_evidence(reading.study, plan, runner) as evidence:
        assessment = assess_cells(evidence, seeds, nested_prefix(chosen), runner.threads)
    sample_columns = find_sample_columns(
        evidence, (assessment.boundaries.geometry, assessment.tree.populations)
    )
    findings = tree_findings(assessment, sample_columns, N_MARKERS)
    if not findings.stable and not findings.scope.confounded:
        logger.warning("No stable clustering was found: no gap sets any cluster apart")

    params: dict[str, Any] = {
        "search": search,
        "resolutions": evidence.resolutions,
        "n_seeds": int(max(findings.runs["resolution"].value_counts(), default=0)),
        "layer": reading.request.layer,
        "counts_layer": request.counts_layer,
        "mask_var": read.mask_name(request.mask_var),
        "restrict_to": restriction.column if restriction else None,
        "restrict_values": chosen or None,
    }
    params |= plan.params(reading.study.n_cells) | plan.method.params
    result = findings_result("tl.assess", findings, reading, params)
    if trials:
        result.summary |= trials.summary
        result.tables |= trials.tables
    _record_cells(result, key, assessment, nested_prefix(chosen))
    _record_source(result, key, reading, evidence)
    return Assessed(
        _in_whole_object(result, restriction) if restriction else result, reading, evidence, sample_columns
    )


def _record_source(result: Result, key: str, reading: Reading, evidence: Evidence) -> None:
    """Include the PCA and the graph, if they were made here. That of some cells only is no graph to keep."""
    source, resampler = reading.source, evidence.resampler
    if source.coordinates and source.coordinates.genes is not None:
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": source.coordinates.genes})
    if source.graph is None and reading.restriction is None and isinstance(resampler, Rebuilt):
        result.add_graph(key, evidence.adjacency, resampler.neighbors.nearest(resampler.recipe.n_neighbors))


def _in_whole_object(result: Result, restriction: Restriction) -> Result:
    """Nest the labels among those of the other cells, which score NaN."""

    def spread(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: spread(column) for name, column in values.items()}
        if isinstance(values, pd.Categorical):
            return restriction.nested(values)
        return expand(values, restriction.cells)

    return replace(result, obs=spread(result.obs), obsm=spread(result.obsm))


def _record_cells(result: Result, key: str, assessment: Assessment, prefix: str) -> None:
    """Lay out each cell's labels and scores."""
    levels, cuts, n_cells = assessment.tree.levels, assessment.cuts, len(assessment.evidence.leaves)
    best, undefined = cuts.get(levels.recommended), np.full(n_cells, np.nan)
    for name, k in (("labels", levels.recommended), ("coarse", levels.coarse), ("fine", levels.fine)):
        labels = cuts[k].labels if k > 1 else np.zeros(n_cells, np.uint8)
        result.obs[f"{key}_{name}"] = as_categorical(labels, prefix)
    if best and (split := assessment.audits[levels.recommended].split_by_sample()):
        result.obs[f"{key}_split"] = named_categorical(split)
    result.obs[f"{key}_ecc"] = best.ecc if best else undefined
    result.obs[f"{key}_agreement"] = best.agreement if best else undefined
    result.obs[f"{key}_hplus"] = best.cell_hplus if best else undefined
    result.obsm |= {
        f"{key}_labels_by_k": {k: as_categorical(cut.labels, prefix) for k, cut in cuts.items()},
        f"{key}_ecc_by_k": {k: cut.ecc for k, cut in cuts.items()},
        f"{key}_hplus_by_k": {k: cut.cell_hplus for k, cut in cuts.items()},
    }


@dataclass
class Search:
    """Choose the genes and then the graph, as far as the data allows. It keeps what is to be stored."""

    trials: SharedTrials
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __call__(self, adata: AnnData, request: Request, of_subset: Source | None) -> Source:
        if request.names_graph:
            raise InputValueError(
                "`search=True` chooses the graph, so it takes neither `neighbors_key` nor `obsp`."
            )
        sizes = checks.neighborhood_sizes(request.n_neighbors, PIPELINE_NEIGHBORS, adata.n_obs)
        asked = GeneRequest(request.layer or request.counts_layer, request.mask_var)
        own = request if of_subset else replace(request, layer=None, mask_var=None, n_neighbors=None)
        start = StartingPoint(adata, own, asked, self.trials.runner.threads, source=of_subset)
        pipeline = start_pipeline(start, self.trials, sizes, PIPELINE_KINDS)
        self.summary, self.tables = choice_summary(pipeline), pipeline.tables
        if pipeline.choices:
            self.tables["choices"] = pd.DataFrame(pipeline.choices)
        source = start.chosen_source(pipeline)
        notes = [f"The search left the {step} alone: {reason}." for step, reason in start.skipped.items()]
        return replace(source, sentence=" ".join([source.sentence, *notes]))
