"""Read a study: the one way in for `tl.assess`, `tl.audit` and the command."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from anndata import AnnData

from .._core.messages import warn
from .._errors import InputValueError
from .._evidence.gathering import KnownGenes, Study
from .._runs.threads import Threads
from .covariates import Annotations, are_spots, possible_samples, read_covariates
from .genes import best_genes, read_catalog
from .source import Request, Source, find_source
from .subsets import Restriction, take_subset

# It gets the cells, the request and, for a subset, the source that those would have without a search.
SourceSearch: TypeAlias = Callable[[AnnData, Request, Source | None], Source]


@dataclass(frozen=True)
class Reading:
    """A study, and where it came from, which is stored with the findings."""

    study: Study
    source: Source
    request: Request
    named: Annotations
    restriction: Restriction | None

    def sentence(self, *, has_used_genes: bool) -> str:
        """Say what the findings rest on. Genes go unsaid if they are those of a new PCA of X."""
        genes, coordinates = self.study.genes, self.source.coordinates
        values = coordinates.values if coordinates else None
        is_said = genes and values and values.expression is genes.expression and values.layer is None
        if genes is None or not has_used_genes or is_said:
            return self.source.sentence
        return f"{self.source.sentence} Genes from {genes.expression.description}."

    @property
    def params(self) -> dict[str, Any]:
        """The arguments, as parameters to store."""
        return self.named.params | self.request.graph_params | self.source.params


def read_study(
    adata: AnnData,
    request: Request,
    named: Annotations,
    threads: Threads,
    restriction: Restriction | None = None,
    search: SourceSearch | None = None,
) -> Reading:
    """Read and check everything. A tree can do without genes, but an audit of `request.labels` cannot."""
    covariates, layer, source = read_covariates(adata, named), request.counts_layer or request.layer, None
    in_use = [*named.columns, *filter(None, [request.labels, restriction.column if restriction else None])]
    is_of_spots = are_spots(adata)
    if restriction:
        covariates = covariates.of(restriction.cells)
        adata, source, layer = take_subset(adata, restriction, request, named, threads)
        request = replace(request, layer=layer) if search else request
    if search:
        source = search(adata, request, source)
    source = source or find_source(adata, request, threads)

    try:
        values = best_genes(adata, layer, threads, source.coordinates.values if source.coordinates else None)
    except InputValueError as error:
        if request.labels is not None:
            raise
        warn(f"The genes were not compared. {error}")
        values = None
    genes = KnownGenes(values.expression, read_catalog(adata, values.var, named)) if values else None
    columns = {} if covariates.batches else possible_samples(adata, in_use)
    return Reading(
        Study(source.space, genes, *covariates, is_of_spots, columns), source, request, named, restriction
    )
