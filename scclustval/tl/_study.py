"""One reading of a data set, on which `tl` and the command run the tools that give advice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.assessment import Assessment, assess_cells
from .._advice.findings import Findings
from .._advice.problems import CellFacts, find_cell_facts
from .._advice.splits import split_labels
from .._anndata import read
from .._anndata.covariates import Annotations, are_spots, possible_samples, read_covariates
from .._anndata.findings import entries_of
from .._anndata.genes import best_genes, read_catalog
from .._anndata.source import Request, Source, find_source
from .._anndata.starting_point import GeneRequest, StartingPoint
from .._anndata.subsets import Restriction, nested_prefix, take_subset
from .._anndata.write import Result, as_categorical
from .._core import checks
from .._core.labels import Labels
from .._core.messages import logger, warn
from .._errors import InputValueError
from .._evidence.gathering import Evidence, KnownGenes, RunPlan, StudyData, gather_evidence
from .._graphs.space import RebuiltGraphs
from .._runs.runner import Runner
from .._stability.comparisons import Trials
from .._stability.pipeline import PIPELINE_KINDS, PIPELINE_NEIGHBORS
from .._text.summaries import CONFOUNDED, status_and_problems
from .._text.tables import judge_labels, tree_findings
from ..metrics._hplus import HPlusSettings
from ._scores import measure_hplus
from ._subsamples import recluster_subsamples

N_MARKERS = 10

_SEARCH_SEEDS = 10


class Study:
    """The coordinates, graph, genes and annotations of some cells, and the evidence once a tool has it.

    The tools return what to store. The coordinates and the graph are those of `source`, or the most
    consistent in a search with up to `search_seeds` seeds, or else those that `request` leads to.
    """

    def __init__(
        self,
        adata: AnnData,
        request: Request,
        annotations: Annotations,
        plan: RunPlan,
        runner: Runner,
        *,
        restriction: Restriction | None = None,
        source: Source | None = None,
        search_seeds: range | None = None,
    ) -> None:
        plan.check(int(restriction.cells.sum()) if restriction else adata.n_obs)
        self.request = request
        self.annotations = annotations
        self.plan = plan
        self.runner = runner
        self.restriction = restriction
        self._has_searched = search_seeds is not None
        self._search_summary: dict[str, Any] = {}
        self._search_tables: dict[str, pd.DataFrame] = {}
        self._evidence: Evidence | None = None
        self._facts: CellFacts | None = None

        covariates, is_of_spots = read_covariates(adata, annotations), are_spots(adata)
        layer = request.counts_layer or request.layer
        if restriction:
            values = best_genes(adata, request.layer or request.counts_layer, runner.threads)
            layer = values.layer if values else None
            samples = {", ".join(annotations.batch_keys): covariates.batches} if covariates.batches else {}
            adata, source = take_subset(adata, restriction, request, values, samples, runner.threads)
            covariates = covariates.of(restriction.cells)
            if self._has_searched:
                self.request = replace(request, layer=layer)
        if search_seeds is not None:
            source = self._search(adata, source, search_seeds[:_SEARCH_SEEDS])
        self.source = source or find_source(adata, request, runner.threads)

        genes = self._read_genes(adata, layer)
        in_use = [*annotations.columns, request.labels, restriction.column if restriction else None]
        columns = {} if covariates.batches else possible_samples(adata, in_use)
        is_integrated = self.source.is_integrated
        self.cells = StudyData(self.source.space, genes, *covariates, is_of_spots, columns, is_integrated)

    def assess(self, key: str, seeds: range) -> Result:
        """Build the tree and recommend a level. An audit that follows shares the evidence."""
        restriction = self.restriction
        prefix = nested_prefix(restriction.values if restriction else [])
        with gather_evidence(self.cells, self.plan, self.runner) as evidence:
            assessment = assess_cells(evidence, seeds, prefix, self.runner.threads)
        self._evidence = evidence
        self._facts = find_cell_facts(assessment.boundaries, assessment.tree)
        findings = tree_findings(assessment, self._facts, N_MARKERS)

        params = {
            "search": self._has_searched,
            "resolutions": evidence.resolutions,
            "n_seeds": int(max(findings.runs["resolution"].value_counts(), default=0)),
            "layer": self.request.layer,
            "counts_layer": self.request.counts_layer,
            "mask_var": read.mask_name(self.request.mask_var),
            "restrict_to": restriction.column if restriction else None,
            "restrict_values": restriction.values if restriction else None,
            **self.plan.params(self.cells.n_cells),
            **self.plan.method.params,
        }
        result = self._result("tl.assess", findings, params)
        result.summary |= self._search_summary
        result.tables |= self._search_tables
        _add_cuts(result, key, assessment, prefix)
        self._add_by_products(result, key, evidence)
        if restriction:
            result.obs, result.obsm = restriction.expanded(result.obs), restriction.expanded(result.obsm)
        return result

    def follow_stored(self, adata: AnnData, key: str) -> None:
        """Go on as a call with `neighbors_key=key` would, once the assessment is stored under that key."""
        self.request = Request("all", key, counts_layer=self.request.counts_layer or self.request.layer)
        self.source = self.source.as_stored(adata, key)

    def audit(self, key: str, groupby: str, labels: Labels, n_genes: int = N_MARKERS) -> Result:
        """Judge the labels of a column."""
        if self._evidence is None:
            with gather_evidence(self.cells, self.plan, self.runner) as evidence:
                self._evidence = evidence
        findings, cells, self._facts = judge_labels(self._evidence, labels, self._facts, n_genes)

        params = {"groupby": groupby, "layer": self.request.counts_layer, "n_genes": n_genes}
        result = self._result("tl.audit", findings, params | self.plan.params(self.cells.n_cells))
        result.obs = {
            f"{key}_labels": _named_categorical(cells.labels),
            f"{key}_coarse": _named_categorical(cells.coarse),
            f"{key}_doubt": cells.doubt,
            f"{key}_suggested": _named_categorical(cells.suggested),
        }
        if cells.split:
            result.obs[f"{key}_split"] = _named_categorical(cells.split)
        return result

    def score(self, adata: AnnData, groupby: str, resolution: float | None) -> dict[str, Result]:
        """Give the results of `tl.hplus` and `tl.subsample_stability` for a column, by their default keys."""
        source, seed = self.source, self.plan.random_state
        settings = HPlusSettings(random_state=seed)
        plan = replace(self.plan, resolutions=[resolution] if resolution else None)
        hplus = measure_hplus(
            source.points, adata.obs[groupby], source, settings, self.runner.threads, "hplus"
        )
        subsamples = recluster_subsamples(adata, groupby, source, plan, self.runner, "subsample_stability")
        hplus.params |= self.request.graph_params
        subsamples.params |= self.request.graph_params
        return {"hplus": hplus, "subsample_stability": subsamples}

    def _search(self, adata: AnnData, of_subset: Source | None, seeds: range) -> Source:
        """Choose the genes and then the graph, as far as the data allows."""
        request = self.request
        if request.names_graph:
            raise InputValueError(
                "`search=True` chooses the graph, so it takes neither `neighbors_key` nor `obsp`."
            )
        sizes = checks.neighborhood_sizes(request.n_neighbors, PIPELINE_NEIGHBORS, adata.n_obs)
        genes = GeneRequest(request.layer or request.counts_layer, request.mask_var)
        if of_subset is None:
            request = replace(request, layer=None, mask_var=None, n_neighbors=None)
        start = StartingPoint(adata, request, genes, self.runner.threads, source=of_subset)
        trials = Trials(None, seeds, self.plan.method, self.runner, saves_runs=True)
        pipeline = start.pipeline(trials, sizes, PIPELINE_KINDS)
        pipeline.choose_source()
        self._search_summary, self._search_tables = pipeline.summary, pipeline.tables
        if pipeline.choices:
            self._search_tables["choices"] = pd.DataFrame(pipeline.choices)
        notes = [f"The search left the {step} alone: {reason}." for step, reason in start.skipped.items()]
        return start.chosen_source(pipeline).with_note(" ".join(notes))

    def _read_genes(self, adata: AnnData, layer: str | None) -> KnownGenes | None:
        """Read the counts. A tree can do without them, but an audit of `request.labels` cannot."""
        coordinates = self.source.coordinates
        try:
            genes = best_genes(adata, layer, self.runner.threads, coordinates.values if coordinates else None)
        except InputValueError as error:
            if self.request.labels is not None:
                raise
            warn(f"The genes were not compared. {error}")
            return None
        return (
            KnownGenes(genes.expression, read_catalog(adata, genes.var, self.annotations)) if genes else None
        )

    def _result(self, function: str, findings: Findings, params: Mapping[str, Any]) -> Result:
        """Lay out the findings and what they rest on."""
        if findings.scope.confounded:
            logger.warning(CONFOUNDED)
        source = self.source
        if "markers" not in findings.scope.skipped:
            source = source.with_note(self._note_on_genes())
        values, tables = entries_of(findings)
        values["status"], tables["problems"] = status_and_problems(findings)
        all_params = {**params, **self.annotations.params, **self.request.graph_params, **source.params}
        return Result(function, all_params, source.summary | values, tables)

    def _note_on_genes(self) -> str:
        """Say where the genes came from, unless they are those of a new PCA of X, which is said already."""
        genes, coordinates = self.cells.genes, self.source.coordinates
        of_pca = coordinates.values if coordinates else None
        if genes is None or (of_pca and of_pca.expression is genes.expression and of_pca.layer is None):
            return ""
        return f"Genes from {genes.expression.description}."

    def _add_by_products(self, result: Result, key: str, evidence: Evidence) -> None:
        """Include the PCA and the graph, if they were made here. That of a subset is no graph to keep."""
        coordinates, resampler = self.source.coordinates, evidence.resampler
        if coordinates and coordinates.genes is not None:
            result.obsm[f"{key}_pca"] = coordinates.points
            result.params["use_rep"] = f"{key}_pca"
            result.tables["genes"] = pd.DataFrame({"gene": coordinates.genes})
        if self.source.graph is None and self.restriction is None and isinstance(resampler, RebuiltGraphs):
            neighbors = resampler.neighbors.nearest(resampler.recipe.n_neighbors)
            result.add_graph(key, evidence.adjacency, neighbors)


def _add_cuts(result: Result, key: str, assessment: Assessment, prefix: str) -> None:
    """Lay out each cell's labels and scores."""
    levels, cuts = assessment.tree.levels, assessment.cuts
    n_cells = len(assessment.evidence.leaves)
    for name, k in (("labels", levels.recommended), ("coarse", levels.coarse), ("fine", levels.fine)):
        labels = cuts[k].labels if k > 1 else np.zeros(n_cells, np.uint8)
        result.obs[f"{key}_{name}"] = as_categorical(labels, prefix)
    best, undefined = cuts.get(levels.recommended), np.full(n_cells, np.nan)
    if best and (split := split_labels(assessment.audits[levels.recommended])):
        result.obs[f"{key}_split"] = _named_categorical(split)
    result.obs[f"{key}_ecc"] = best.ecc if best else undefined
    result.obs[f"{key}_agreement"] = best.agreement if best else undefined
    result.obs[f"{key}_hplus"] = best.cell_hplus if best else undefined
    result.obsm |= {
        f"{key}_labels_by_k": {k: as_categorical(cut.labels, prefix) for k, cut in cuts.items()},
        f"{key}_ecc_by_k": {k: cut.ecc for k, cut in cuts.items()},
        f"{key}_hplus_by_k": {k: cut.cell_hplus for k, cut in cuts.items()},
    }


def _named_categorical(labels: Labels) -> pd.Categorical:
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))
