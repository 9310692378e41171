"""What the stability pipeline starts from, and which of its steps the data allows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.matrices import Matrix, to_dense
from .._core.messages import argument, warn
from .._expression.pca import are_principal
from .._expression.ranking import ABUNDANT, N_GENES, VARIABLE, gene_rankings
from .._graphs.build import GraphKind, GraphRecipe
from .._graphs.search import SEARCH_METRICS, SearchSettings
from .._graphs.space import PointsAndGraph
from .._runs.threads import Threads
from .._stability.comparisons import Trials
from .._stability.pipeline import Embedded, GeneSets, Pipeline
from . import hints, read
from .covariates import possible_samples
from .fields import is_result
from .genes import Genes
from .source import (
    MIN_RELATED,
    N_PCS,
    Coordinates,
    Request,
    Source,
    find_source,
    has_default_coordinates,
    new_graph_source,
    pca_coordinates,
)
from .subsets import newly_separated

_TESTED_CELLS = 500
_SAME_SCORES = 1e-3  # the largest error, as a share of the largest score
_SHARES_OF_USERS_GENES = (0.25, 0.5, 1.5)  # the numbers of genes to try beside the user's
_THROUGH_EMBEDDING = "To vary them, give ccv.tl.stability a function that repeats your steps, as `embedding`"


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
    scaled: bool = True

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
                coordinates = self.genes.expression.pcas(ranking, steps, self.n_pcs, scaled=self.scaled)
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

        has_genes = (adata.X is not None or asked.layer is not None) and adata.n_vars > 0
        self._users_genes, self._is_of_stored_values = adata.var_names[:0], False
        if has_genes and self._coordinates:
            self._users_genes, self._is_of_stored_values = _genes_of_pca(
                adata, self._coordinates, asked.layer
            )

        self.skipped: dict[str, str] = {}
        if reason := self._why_not_genes(has_genes):
            self.skipped["genes"] = reason
        replaces_coordinates = asked.embedding is not None and not self._tests_labels
        reason = "" if replaces_coordinates else self._why_not_graph()
        if reason:
            self.skipped["graph"] = reason
        self.ranked = None if "genes" in self.skipped else self._rank_genes()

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
        return Pipeline(
            trials,
            gene_sets=self._gene_sets(self.ranked) if self.ranked else None,
            graph_sizes=[] if "graph" in self.skipped else graph_sizes,
            graph_kinds=graph_kinds,
            embedding=name or "pca",
            points=space.points,
            search=SearchSettings(metric, space.exact, trials.seeds[0]),
            recipe=space.recipe or stored_recipe,
            adjacency=space.adjacency,
            follows_recipe=space.recipe is not None,
        )

    def chosen_source(self, pipeline: Pipeline) -> Source:
        """Describe what the steps have chosen, or else what they started from."""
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
            return find_source(adata, request, self._threads)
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

    def _why_not_genes(self, has_genes: bool) -> str:
        source = self.source
        if source is None:
            return ""
        if not has_genes:
            return "the data has no genes"
        if self._asked.embedding is not None:
            return ""
        if source.coordinates is None or self._why_not_graph():
            return f"a new PCA would not give your graph. {_THROUGH_EMBEDDING}"
        name = source.coordinates.description
        if source.coordinates.use_rep == "X":
            return "the cells are clustered in all columns of X"
        if self._request.use_rep is not None:
            return f"{argument('use_rep')} fixes the coordinates. {_THROUGH_EMBEDDING}"
        if not source.is_plain_pca:
            return f"a new PCA would lose any integration in {name}. {_THROUGH_EMBEDDING}"
        if not self._is_of_stored_values and not are_principal(to_dense(source.points)):
            return f"{name} was integrated, or cells were removed after the PCA. {_THROUGH_EMBEDDING}"
        return ""

    def _rank_genes(self) -> RankedGenes:
        """Rank the user's genes first among the variable ones, and treat all as theirs were."""
        genes = Genes(self._adata, self._asked.layer, self._asked.mask_var, self._threads)
        rankings = gene_rankings(genes.expression, genes.var, self._asked.feature_sets)
        if self._asked.feature_sets is None:
            is_users = genes.var.index.isin(self._users_genes)[rankings[VARIABLE]]
            rankings[VARIABLE] = rankings[VARIABLE][np.argsort(~is_users, kind="stable")]
        usual_n_pcs = self._coordinates.points.shape[1] if self._coordinates else N_PCS
        n_pcs = checks.integer("n_pcs", self._request.n_pcs or usual_n_pcs, minimum=1)
        return RankedGenes(
            genes, rankings, self._asked.embedding, n_pcs, scaled=not self._is_of_stored_values
        )

    def _gene_sets(self, ranked: RankedGenes) -> GeneSets:
        """List the sets to try. As in ClustAssess, the abundant genes are compared, but not chosen."""
        n_users_genes = len(self._users_genes)
        sizes = ranked.sizes(self._asked.steps)
        if self._asked.feature_sets is not None:
            return GeneSets(sizes, {}, self._embed, n_users_genes)
        steps = sizes[VARIABLE]
        if self._tests_labels and self._asked.steps is None:
            usual = n_users_genes or min(N_GENES, len(ranked.rankings[VARIABLE]))
            around = ranked.sizes([max(round(share * usual), 2) for share in _SHARES_OF_USERS_GENES])[
                VARIABLE
            ]
            steps = [step for step in around if step != n_users_genes] or around
        besides = {ABUNDANT: len(ranked.rankings[ABUNDANT])}
        return GeneSets({VARIABLE: steps}, besides, self._embed, n_users_genes)

    def _embed(self, sizes: dict[str, list[int]]) -> Embedded:
        """Also test a PCA from elsewhere, such as Seurat's of integrated values, against a new one."""
        assert self.ranked is not None
        embedded = self.ranked.embed(sizes)
        use_rep = self._coordinates.use_rep if self._coordinates else None
        is_reproducible = self._is_of_stored_values or self._asked.embedding is not None
        if is_reproducible or VARIABLE not in sizes or self.source is None or use_rep is None:
            return embedded

        embedded = list(embedded)
        of_variable_genes = [points for setting, points in embedded if setting["feature_set"] == VARIABLE]
        samples = possible_samples(self._adata, [self._request.labels] if self._request.labels else [])
        all_cells = np.ones(self._adata.n_obs, bool)
        if column := newly_separated(samples, of_variable_genes[-1], self.source, all_cells, self._threads):
            warn(
                f'A new PCA separates the cells by obs["{column}"] more than your coordinates do. '
                f"That is fine if it holds cell types. If it holds samples, "
                f"pass {argument('use_rep', use_rep)}, so that an integration is not undone."
            )
        return embedded


def _genes_of_pca(adata: AnnData, coordinates: Coordinates, layer: str | None) -> tuple[pd.Index, bool]:
    """Return the genes, as far as they are known, and whether the PCA is of the values as they are stored.

    Go by scanpy's loadings if they give the coordinates, and else by what is recorded.
    """
    if coordinates.genes is not None:
        return coordinates.genes, False
    maker = str(coordinates.use_rep).removesuffix("_pca")
    if is_result(adata.uns.get(maker)) and "genes" in adata.uns[maker]:
        is_unscaled = read.stored_params(adata, maker, "pca_params").get("scaled") is False
        return pd.Index(adata.uns[maker]["genes"]["gene"]), is_unscaled
    if "PCs" in adata.varm:
        loadings = np.nan_to_num(np.asarray(adata.varm["PCs"]))
        return adata.var_names[loadings.any(axis=1)], _loadings_give(adata, layer, loadings, coordinates)
    is_variable = adata.var.get("highly_variable", pd.Series(False, adata.var_names)).to_numpy() == 1
    return adata.var_names[is_variable], False


def _loadings_give(adata: AnnData, layer: str | None, loadings: np.ndarray, coordinates: Coordinates) -> bool:
    width = coordinates.points.shape[1]
    if loadings.shape[1] < width:
        return False
    tested = np.arange(adata.n_obs) % ceil(adata.n_obs / _TESTED_CELLS) == 0
    scores = to_dense(coordinates.points[tested])
    errors = read.rows(adata, layer).take(tested) @ loadings[:, :width] - scores
    return bool(np.abs(errors - errors.mean(axis=0)).max() <= _SAME_SCORES * np.abs(scores).max())
