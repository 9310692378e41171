"""What the stability pipeline starts from, and which of its steps the data allows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.matrices import Matrix
from .._core.messages import argument
from .._expression.pca import Z_SCORES, Scaling
from .._expression.ranking import ABUNDANT, N_GENES, VARIABLE, as_recorded, gene_rankings, highly_variable
from .._graphs.build import GraphKind, GraphRecipe
from .._graphs.search import SEARCH_METRICS, SearchSettings
from .._graphs.space import PointsAndGraph
from .._runs.threads import Threads
from .._stability.comparisons import Trials
from .._stability.pipeline import SHARES_OF_COMPONENTS, Embedded, GeneSets, Pipeline
from . import hints, read
from .genes import Genes, eligible_genes, note_on_fresh_genes
from .recipe import Recipe, recorded_genes, recorded_layer, reproduce, unrecorded_n_pcs
from .source import (
    MIN_RELATED,
    N_PCS,
    Request,
    Source,
    find_source,
    has_default_coordinates,
    new_graph_source,
    pca_coordinates,
)

_SHARES_OF_USERS_GENES = (0.25, 0.5, 1.5)  # the numbers of genes to try beside the user's
_THROUGH_EMBEDDING = "To vary them, give ccv.tl.stability a function that repeats your steps, as embedding="


class GeneRequest(NamedTuple):
    """The arguments that choose the genes to try."""

    layer: str | None = None
    mask_var: Any = None
    feature_sets: Mapping[str, Sequence[str]] | None = None
    steps: list[int] | None = None
    embedding: Callable[[AnnData], Any] | None = None


@dataclass(frozen=True)
class RankedGenes:
    """Named rankings of genes, and how the top of one becomes coordinates."""

    genes: Genes
    rankings: dict[str, np.ndarray]
    embedding: Callable[[AnnData], Any] | None
    n_pcs: int
    scaling: Scaling = Z_SCORES

    def sizes(self, steps: Sequence[int] | None) -> dict[str, list[int]]:
        """Cut the steps to the length of each set. By default, take quarters of up to 2,000 genes."""
        sizes = {}
        for name, ranking in self.rankings.items():
            quarters = [ceil(min(len(ranking), N_GENES) * share) for share in (0.25, 0.5, 0.75, 1)]
            sizes[name] = sorted({min(step, len(ranking)) for step in steps or quarters})
        return sizes

    def embed(self, sizes: Mapping[str, list[int]]) -> Embedded:
        """Yield the coordinates of each set at each of its sizes."""
        for name, steps in sizes.items():
            ranking = self.rankings[name]
            coordinates: Iterable[Matrix]
            if self.embedding:
                coordinates = (self.genes.embed_with(self.embedding, ranking[:step]) for step in steps)
            else:
                coordinates = self.genes.expression.pcas(ranking, steps, self.n_pcs, self.scaling)
            for step, points in zip(steps, coordinates, strict=True):
                yield {"feature_set": name, "step": step}, points

    def table(self, steps: Sequence[int] | None) -> pd.DataFrame:
        """List the genes of each set, as far as its largest size."""
        rows = [
            (name, rank, gene)
            for name, sizes in self.sizes(steps).items()
            for rank, gene in enumerate(self.genes.var.index[self.rankings[name][: sizes[-1]]], 1)
        ]
        return pd.DataFrame(rows, columns=["feature_set", "rank", "gene"])

    def mask(self, adata: AnnData, name: str, size: int) -> np.ndarray:
        """Mark the top of a set among all genes."""
        return np.isin(np.arange(adata.n_vars), self.genes.expression.columns[self.rankings[name][:size]])


class StartingPoint:
    """The user's settings, and in `skipped` the reason for each step that cannot be done.

    If the request names `labels`, those are to be tested, and the user's settings are kept as a baseline.
    """

    def __init__(
        self,
        adata: AnnData,
        request: Request,
        asked: GeneRequest,
        threads: Threads,
        source: Source | None = None,
    ) -> None:
        self._adata = adata
        self._request = request
        self._asked = asked
        self._threads = threads
        self._tests_labels = request.labels is not None
        self.source = source or self._find_source()
        self._coordinates = self.source.coordinates if self.source else None

        usual_n_pcs = self._coordinates.points.shape[1] if self._coordinates else N_PCS
        self._n_pcs = checks.integer("n_pcs", request.n_pcs or usual_n_pcs, minimum=1)
        self._most_pcs = round(max(SHARES_OF_COMPONENTS) * self._n_pcs)
        self._users_genes = recorded_genes(adata, self._coordinates)

        self.skipped: dict[str, str] = {}
        self.ranked: RankedGenes | None = None
        self._recipe: Recipe | None = None
        if reason := self._why_not_genes() or self._reproduce_and_rank():
            self.skipped["genes"] = reason
        replaces_coordinates = asked.embedding is not None and not self._tests_labels
        if not replaces_coordinates and (reason := self._why_not_graph()):
            self.skipped["graph"] = reason

    def pipeline(
        self, trials: Trials, graph_sizes: Sequence[int], graph_kinds: Sequence[GraphKind]
    ) -> Pipeline:
        """Set up those steps that the data allows."""
        source, coordinates = self.source, self._coordinates
        space = source.space if source else PointsAndGraph(None, "euclidean", None, GraphRecipe())
        stored_recipe = source.graph.recipe if source and source.graph else GraphRecipe()
        keeps_coordinates = self._tests_labels or self.ranked is None
        name = coordinates.use_rep if coordinates and keeps_coordinates else None
        metric = space.metric if space.metric in SEARCH_METRICS else "euclidean"
        keeps_columns = self._asked.embedding is None and self.ranked is not None
        no_components = self._why_not_components() if keeps_coordinates else ""
        return Pipeline(
            trials,
            gene_sets=self._gene_sets(self.ranked) if self.ranked else None,
            graph_sizes=[] if "graph" in self.skipped else graph_sizes,
            graph_kinds=graph_kinds,
            embedding=name or "pca",
            points=space.points,
            n_pcs=self._n_pcs if keeps_columns else None,
            all_components=self._all_components() if keeps_coordinates and not no_components else None,
            search=SearchSettings(metric, space.exact, trials.seeds[0]),
            recipe=space.recipe or stored_recipe,
            adjacency=space.adjacency,
            follows_recipe=space.recipe is not None,
            skipped=self.skipped | ({"components": no_components} if no_components else {}),
        )

    def chosen_source(self, pipeline: Pipeline) -> Source:
        """Describe what the steps have chosen, or else what they started from, and what to bear in mind."""
        source = self._source_after(pipeline)
        if self.ranked and self._asked.mask_var is None and self._asked.feature_sets is None:
            n_tried = pipeline.tables["by_step"].query(f"feature_set == '{VARIABLE}'")["step"].max()
            tried = self.ranked.genes.var.index[self.ranked.rankings[VARIABLE][:n_tried]]
            source = source.with_note(note_on_fresh_genes(self._adata, tried))
        if "by_components" in pipeline.tables:
            n_pcs = pipeline.tables["by_components"]["n_pcs"]
            if n_pcs.max() == source.points.shape[1]:
                source = source.with_note(f"There were no more than {n_pcs.max()} components to try.")
        if self._tests_labels and not pipeline.follows_recipe and "graph" not in self.skipped:
            note = f"We cannot build your graph again ({source.obstacle}), so other settings got a new one."
            source = source.with_note(note)
        return source

    def _source_after(self, pipeline: Pipeline) -> Source:
        if pipeline.neighbors is None:
            assert self.source is not None
            if self.source.graph:
                return self.source
            note = "No stored graph could be used, so this one stands for yours."
            return replace(self.source, sentence=f"{self.source.sentence} {note}")

        coordinates = self._coordinates
        if self.ranked and pipeline.genes and pipeline.points is not None:
            columns = self.ranked.rankings[pipeline.genes["feature_set"]][: pipeline.genes["step"]]
            coordinates = pca_coordinates(self.ranked.genes, columns, pipeline.points)
            if self._asked.embedding is not None:
                name = getattr(self._asked.embedding, "__name__", "custom")
                description = coordinates.description.replace("a new PCA", f'the embedding "{name}"', 1)
                coordinates = replace(coordinates, description=description, is_pca=False)
        assert coordinates is not None
        return new_graph_source(coordinates, pipeline.recipe, pipeline.search.metric)

    def _find_source(self) -> Source | None:
        """Return `None` to spare a PCA of counts that the first step would only replace."""
        adata, request, asked = self._adata, self._request, self._asked
        if (
            request.names_graph
            or request.use_rep is not None
            or hints.graph_behind(adata, request.labels)
            or hints.embedding_keys(adata)
            or has_default_coordinates(adata)
        ):
            source = find_source(adata, request, self._threads)
            if n_pcs := unrecorded_n_pcs(source):
                return find_source(adata, replace(request, n_pcs=n_pcs), self._threads)
            return source
        if self._tests_labels:
            from_genes = replace(request, layer=asked.layer, mask_var=asked.mask_var)
            return find_source(adata, from_genes, self._threads)
        return None

    def _why_not_graph(self) -> str:
        source = self.source
        if source is None or source.graph is None:
            return ""
        graph = source.graph
        if graph.record.is_integrated:
            return f"a new one would lose the integration in {graph.name}"
        if source.coordinates is None or graph.fit(source.points).closest < MIN_RELATED:
            return f"no stored coordinates give {graph.name}"
        return "" if source.metric in SEARCH_METRICS else f"we cannot search by the metric {source.metric}"

    def _why_not_components(self) -> str:
        if self._why_not_graph():
            return "other coordinates would not give your graph"
        coordinates = self._coordinates
        if coordinates and coordinates.genes is None and coordinates.use_rep in (None, "X"):
            return f"the cells are clustered in all columns of {coordinates.description}"
        return ""

    def _why_not_genes(self) -> str:
        source, adata = self.source, self._adata
        if source is None:
            return ""
        if not adata.n_vars or (adata.X is None and self._layer() is None):
            return "the data has no genes"
        if self._asked.embedding is not None:
            return ""
        if source.coordinates is None or self._why_not_graph():
            return f"a new PCA would not give your graph. {_THROUGH_EMBEDDING}"
        if source.coordinates.use_rep == "X":
            return "the cells are clustered in all columns of X"
        if self._request.use_rep is not None:
            return f"{argument('use_rep')} fixes the coordinates. {_THROUGH_EMBEDDING}"
        if not source.is_plain_pca and source.coordinates.use_rep not in adata.varm:
            name = source.coordinates.description
            return f"a new PCA would lose any integration in {name}. {_THROUGH_EMBEDDING}"
        return ""

    def _layer(self) -> str | None:
        if self._asked.layer is not None or self._asked.embedding or self._coordinates is None:
            return self._asked.layer
        return recorded_layer(self._adata, self._coordinates)

    def _reproduce_and_rank(self) -> str:
        """Make the user's PCA again, and then rank the genes. Give the reason if that fails."""
        adata, asked, threads = self._adata, self._asked, self._threads
        genes = Genes(adata, self._layer(), None, threads)
        if self.source and asked.embedding is None:
            self._recipe = reproduce(self.source, genes, self._users_genes, self._most_pcs, threads)
            if self._recipe is None:
                return (
                    f"our PCA of your genes in {genes.expression.description} does not give your neighbours. "
                    f"Yours may be integrated, or of other values or cells. {_THROUGH_EMBEDDING}"
                )
            self._users_genes = self._recipe.genes

        mask_var = asked.mask_var
        if asked.feature_sets is None and genes.var is adata.var:
            mask_var = eligible_genes(adata, mask_var)
        if mask_var is not None:
            genes = Genes(adata, genes.layer, mask_var, threads)
        is_made_here = self._coordinates is not None and self._coordinates.genes is not None
        rank_variable = highly_variable if is_made_here else as_recorded
        rankings = gene_rankings(genes.expression, genes.var, asked.feature_sets, rank_variable)
        if asked.feature_sets is None:
            is_users = genes.var.index.isin(self._users_genes)[rankings[VARIABLE]]
            rankings[VARIABLE] = rankings[VARIABLE][np.argsort(~is_users, kind="stable")]
        scaling = self._recipe.scaling if self._recipe else Z_SCORES
        self.ranked = RankedGenes(genes, rankings, asked.embedding, self._most_pcs, scaling)
        return ""

    def _all_components(self) -> Matrix:
        """Give the user's coordinates with the columns that follow: the stored ones, or else our PCA's."""
        assert self._coordinates is not None
        stored, use_rep = self._coordinates.points, self._coordinates.use_rep
        if use_rep is not None:
            stored = read.embedding(self._adata, use_rep, "use_rep")
        return self._recipe.points if self._recipe and stored.shape[1] < self._most_pcs else stored

    def _gene_sets(self, ranked: RankedGenes) -> GeneSets:
        """List the sets to try. As in ClustAssess, the abundant genes are compared, but not chosen."""
        n_users_genes = len(self._users_genes)
        sizes = ranked.sizes(self._asked.steps)
        if self._asked.feature_sets is not None:
            return GeneSets(sizes, lambda _: {}, ranked.embed, n_users_genes)
        variable, steps = ranked.rankings[VARIABLE], sizes[VARIABLE]
        if self._tests_labels:
            usual = n_users_genes or min(N_GENES, len(variable))
            around = [max(round(share * usual), 2) for share in _SHARES_OF_USERS_GENES]
            steps = ranked.sizes(self._asked.steps or around)[VARIABLE]
            is_users = ranked.genes.var.index.isin(self._users_genes)[variable]
            steps = [step for step in steps if step != is_users.sum()] or steps

        def abundant_if_different(size: int) -> dict[str, list[int]]:
            abundant = ranked.rankings.get(ABUNDANT, variable)[:size]
            return {} if np.isin(abundant, variable[:size]).all() else {ABUNDANT: [len(abundant)]}

        return GeneSets({VARIABLE: steps}, abundant_if_different, ranked.embed, n_users_genes)
