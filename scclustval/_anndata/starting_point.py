"""What the stability pipeline starts from, and which of its steps the data allows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.matrices import Matrix, to_dense
from .._core.messages import argument, warn
from .._expression.pca import are_principal
from .._expression.ranking import ABUNDANT, N_GENES, VARIABLE, gene_rankings
from .._graphs.build import Recipe
from .._graphs.search import SEARCH_METRICS, Search
from .._runs.threads import Threads
from .._stability.comparisons import set_sizes
from .._stability.pipeline import GeneSets, Pipeline, Start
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


class OwnPca(NamedTuple):
    """Its genes, as far as they are known, and whether it is a PCA of the matrix just as that is stored."""

    genes: pd.Index
    is_of_stored_values: bool


def read_own_pca(adata: AnnData, coordinates: Coordinates, layer: str | None) -> OwnPca:
    """Go by scanpy's loadings if they give the coordinates, and else by what is recorded."""
    if coordinates.genes is not None:
        return OwnPca(coordinates.genes, False)
    maker = str(coordinates.use_rep).removesuffix("_pca")
    if is_result(adata.uns.get(maker)) and "genes" in adata.uns[maker]:
        is_unscaled = read.stored_params(adata, maker, "pca_params").get("scaled") is False
        return OwnPca(pd.Index(adata.uns[maker]["genes"]["gene"]), is_unscaled)
    if "PCs" in adata.varm:
        loadings = np.nan_to_num(np.asarray(adata.varm["PCs"]))
        return OwnPca(adata.var_names[loadings.any(axis=1)], _gives(adata, layer, loadings, coordinates))
    is_variable = adata.var.get("highly_variable", pd.Series(False, adata.var_names)).to_numpy() == 1
    return OwnPca(adata.var_names[is_variable], False)


def _gives(adata: AnnData, layer: str | None, loadings: np.ndarray, coordinates: Coordinates) -> bool:
    width = coordinates.points.shape[1]
    if loadings.shape[1] < width:
        return False
    tested = np.arange(adata.n_obs) % -(-adata.n_obs // _TESTED_CELLS) == 0
    scores = to_dense(coordinates.points[tested])
    errors = read.rows(adata, layer).take(tested) @ loadings[:, :width] - scores
    return bool(np.abs(errors - errors.mean(axis=0)).max() <= _SAME_SCORES * np.abs(scores).max())


_THROUGH_EMBEDDING = "To vary them, give ccv.tl.stability a function that repeats your steps, as `embedding`"
_SHARES_OF_OWN = (0.25, 0.5, 1.5)  # the numbers of genes to try beside the user's


@dataclass(frozen=True)
class GeneRequest:
    """The arguments that choose the genes to try."""

    layer: str | None = None
    mask_var: Any = None
    feature_sets: Mapping[str, Sequence[str]] | None = None
    steps: list[int] | None = None
    embedding: Callable[[AnnData], Any] | None = None

    @property
    def embedding_name(self) -> str | None:
        """The name of the user's function."""
        return None if self.embedding is None else getattr(self.embedding, "__name__", "custom")


@dataclass(frozen=True)
class RankedGenes:
    """Named rankings of genes, and how the top of one becomes coordinates."""

    genes: Genes
    rankings: dict[str, np.ndarray]
    embedding: Callable[[AnnData], Any] | None
    n_pcs: int
    scaled: bool = True

    def embed(self, name: str, sizes: list[int]) -> Iterable[Matrix]:
        """Give the coordinates of a set at each size."""
        ranking, embedding = self.rankings[name], self.embedding
        if embedding:
            return (self.genes.embed_with(embedding, ranking[:size]) for size in sizes)
        return self.genes.expression.pcas(ranking, sizes, self.n_pcs, scaled=self.scaled)

    def sizes(self, steps: Sequence[int] | None) -> dict[str, list[int]]:
        """Cut the steps to each set."""
        return {name: set_sizes(len(ranking), steps) for name, ranking in self.rankings.items()}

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
    """The user's settings. `skipped` says why a step cannot be done. `keeps` is for varying one at a time."""

    def __init__(
        self,
        adata: AnnData,
        request: Request,
        asked: GeneRequest,
        threads: Threads,
        *,
        keeps: bool = False,
        source: Source | None = None,
    ) -> None:
        self._adata, self._request, self._asked, self._keeps = adata, request, asked, keeps
        self._threads, self._own = threads, OwnPca(adata.var_names[:0], False)
        self.source = source or self._find_source()
        self.skipped: dict[str, str] = {}
        if reason := self._why_not_genes():
            self.skipped["genes"] = reason
        if (keeps or asked.embedding is None) and (reason := self._why_not_graph()):
            self.skipped["graph"] = reason
        self.ranked = None if "genes" in self.skipped else self._rank_genes()

    def start(self, seed: int) -> Start:
        """Give the arrays."""
        source = self.source
        if source is None:
            return Start("pca", None, Search(seed=seed), Recipe(), None)
        space, coordinates = source.space, source.coordinates
        search = Search(space.metric if space.metric in SEARCH_METRICS else "euclidean", space.exact, seed)
        recipe = source.recipe or (source.graph.recipe if source.graph else Recipe())
        name = coordinates.use_rep if coordinates and (self._keeps or self.ranked is None) else None
        return Start(name or "pca", space.points, search, recipe, space.adjacency, source.recipe is not None)

    def gene_sets(self) -> GeneSets | None:
        """List the sets to try. As in ClustAssess, the abundant genes are compared, but not chosen."""
        if self.ranked is None:
            return None
        asked, rankings, n_own = self._asked, self.ranked.rankings, len(self._own.genes)
        sizes = self.ranked.sizes(asked.steps)
        if asked.feature_sets is not None:
            return GeneSets(sizes, {}, self._embed, n_own)
        if self._keeps and asked.steps is None:
            usual = n_own or min(N_GENES, len(rankings[VARIABLE]))
            around = self.ranked.sizes([max(round(share * usual), 2) for share in _SHARES_OF_OWN])[VARIABLE]
            sizes[VARIABLE] = [size for size in around if size != n_own] or around
        return GeneSets({VARIABLE: sizes[VARIABLE]}, {ABUNDANT: len(rankings[ABUNDANT])}, self._embed, n_own)

    def chosen_source(self, pipeline: Pipeline) -> Source:
        """Describe what the steps have chosen, or else what was found."""
        coordinates = self.source.coordinates if self.source else None
        if self.ranked and (chosen := pipeline.genes) and pipeline.points is not None:
            columns = self.ranked.rankings[chosen["feature_set"]][: chosen["step"]]
            coordinates = pca_coordinates(self.ranked.genes, columns, pipeline.points)
            if name := self._asked.embedding_name:
                own = coordinates.description.replace("a new PCA", f'the embedding "{name}"', 1)
                coordinates = replace(coordinates, description=own, is_pca=False)
        if pipeline.neighbors is None:
            assert self.source is not None
            note = (
                "" if self.source.graph else " No stored graph could be used, so this one stands for yours."
            )
            return replace(self.source, sentence=self.source.sentence + note)
        assert coordinates is not None
        return new_graph_source(coordinates, pipeline.recipe, self.start(0).search.metric)

    def _find_source(self) -> Source | None:
        """Spare a PCA of counts that the first step would only replace."""
        adata, request, asked = self._adata, self._request, self._asked
        is_named = request.names_graph or request.use_rep is not None
        if (
            is_named
            or hints.graph_behind(adata, request.labels)
            or hints.embedding_keys(adata)
            or has_default_coordinates(adata)
        ):
            return find_source(adata, request, self._threads)
        if not self._keeps:
            return None
        return find_source(adata, replace(request, layer=asked.layer, mask_var=asked.mask_var), self._threads)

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

    def _why_not_genes(self) -> str:
        adata, asked, source = self._adata, self._asked, self.source
        if source is None:
            return ""
        if (adata.X is None and asked.layer is None) or adata.n_vars == 0:
            return "the data has no genes"
        if source.coordinates:
            self._own = read_own_pca(adata, source.coordinates, asked.layer)
        if asked.embedding is not None:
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
        if not self._own.is_of_stored_values and not are_principal(to_dense(source.points)):
            return f"{name} was integrated, or cells were removed after the PCA. {_THROUGH_EMBEDDING}"
        return ""

    def _rank_genes(self) -> RankedGenes:
        """Rank the user's genes first among the variable ones, and treat all as theirs were."""
        asked, threads = self._asked, self._threads
        genes = Genes(self._adata, asked.layer, asked.mask_var, threads)
        rankings = gene_rankings(genes.expression, genes.var, asked.feature_sets)
        if asked.feature_sets is None:
            is_own = genes.var.index.isin(self._own.genes)[rankings[VARIABLE]]
            rankings[VARIABLE] = rankings[VARIABLE][np.argsort(~is_own, kind="stable")]
        coordinates = self.source.coordinates if self.source else None
        n_pcs = self._request.n_pcs or (coordinates.points.shape[1] if coordinates else N_PCS)
        n_pcs = checks.integer("n_pcs", n_pcs, minimum=1)
        return RankedGenes(genes, rankings, asked.embedding, n_pcs, not self._own.is_of_stored_values)

    def _embed(self, name: str, sizes: list[int]) -> Iterable[Matrix]:
        """Also test a PCA from elsewhere, such as Seurat's of integrated values, against a new one."""
        assert self.ranked is not None
        embedded, source = self.ranked.embed(name, sizes), self.source
        is_known = self._own.is_of_stored_values or self._asked.embedding is not None
        use_rep = source.coordinates.use_rep if source and source.coordinates else None
        if is_known or name != VARIABLE or source is None or use_rep is None:
            return embedded
        embedded, everyone = list(embedded), np.ones(self._adata.n_obs, bool)
        samples = possible_samples(self._adata, list(filter(None, [self._request.labels])))
        if column := newly_separated(samples, embedded[-1], source, everyone, self._threads):
            warn(
                f'A new PCA separates the cells by obs["{column}"] more than your coordinates do. '
                "That is fine if "
                f"it holds cell types. If it holds samples, pass {argument('use_rep', use_rep)}, "
                "so that an integration is not undone."
            )
        return embedded
