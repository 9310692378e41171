"""`assess(search=True)`: the source is chosen by the first steps of the stability pipeline, and not read."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata import GeneRequest, Request, Source, StartingPoint
from .._core import checks
from .._errors import InputValueError
from .._stability import PIPELINE_KINDS, PIPELINE_NEIGHBORS, SharedTrials
from ._stability_result import choice_summary, start_pipeline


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
