"""The leaves, and what the runs and the batches say of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import matthews_corrcoef

import scclustval as ccv
from scclustval._advice.merging import are_disjoint
from scclustval._advice.rules import RULES
from scclustval._clustering.community import Clusterer, Method
from scclustval._core.labels import Labels
from scclustval._evidence.gathering import (
    RunPlan,
    StudyData,
    absorb_strays,
    gather_evidence,
    leaves_within,
    settle_leaves,
)
from scclustval._evidence.runs import SubsampleCounts
from scclustval._evidence.samples import BatchCounts
from scclustval._graphs.build import GraphRecipe
from scclustval._graphs.space import PointsAndGraph
from scclustval._runs.runner import Runner
from scclustval._stability.subsamples import NestedRuns
from tests.helpers import blobs, same_partition


@pytest.mark.parametrize("n_clusters", [(2, 3), (7, 8)], ids=["across leaves", "inside leaves"])
def test_the_subsample_counts_equal_their_definitions(n_clusters):
    rng = np.random.default_rng(0)
    leaves = rng.integers(4, size=90)
    sweeps = [
        NestedRuns(np.where(rng.random(90) < 0.8, 2 * leaves + rng.integers(2, size=90), 8), labels)
        for labels in (np.array([rng.permutation(8) % k for k in n_clusters]) for _ in range(3))
    ]
    counts = SubsampleCounts(sweeps, leaves, np.array([1, 3]))
    in_a, in_b = np.isin(leaves, (0, 3)), leaves == 1
    apart, best, jaccard, ecs = [], np.zeros((3, 2)), np.zeros((3, 2)), np.zeros(2)
    for s, (pieces, by_resolution) in enumerate(sweeps):
        drawn = pieces < 8
        for r, of_piece in enumerate(by_resolution):
            labels, a, b = of_piece[pieces[drawn]], in_a[drawn], in_b[drawn]
            apart += list((labels[a, None] != labels[b]).ravel()) * (1, 3)[r]
            clusters = [labels == cluster for cluster in set(labels)]
            best[s, r] = max(abs(matthews_corrcoef(a[a | b], c[a | b])) for c in clusters)
            jaccard[s, r] = max((a & c).sum() / (a | c).sum() for c in clusters)
            ecs[r] += ccv.metrics.ecs(a, labels)[a].sum()
    assert counts.recovered((0, 3)).ecs == pytest.approx(ecs)
    assert counts.apart((0, 3), (1,)) == pytest.approx(np.mean(apart))
    assert counts.best_matches((0, 3), (1,)) == pytest.approx(best.max(axis=1))
    assert counts.recovered((0, 3)).jaccard == pytest.approx(np.median(jaccard, axis=0))


def test_a_sweep_regroups_one_fine_run_and_reports_true_modularity():
    graph = blobs([60, 40, 30], spread=3).obsp["connectivities"]
    clusterer, dense = Clusterer(graph, Method()), graph.toarray()
    pieces = clusterer(6, 1).labels
    for resolution, run in zip((0.3, 2), clusterer.sweep([0.3, 2], 1, finest=6), strict=True):
        assert len(set(zip(pieces, run.labels, strict=True))) == len(set(pieces))
        gain = dense - resolution * np.outer(dense.sum(1), dense.sum(1)) / dense.sum()
        assert run.quality == pytest.approx(gain[run.labels[:, None] == run.labels].sum() / dense.sum())


def test_strays_follow_their_edges_before_their_position():
    labels, points = np.repeat([0, 1, 2, 3], [6, 5, 1, 1]), np.repeat([0.0, 10, 1, 9], [6, 5, 1, 1])[:, None]
    graph = sparse.csr_matrix(([1.0], ([11], [8])), shape=(13, 13))
    assert same_partition(absorb_strays(labels, points, graph), np.repeat([0, 1], [6, 7]))


def test_clusters_of_whole_leaves_get_those_leaves_back():
    rng = np.random.default_rng(0)
    fine, points = rng.integers(6, size=200), rng.normal(size=(200, 2))
    assert np.array_equal(leaves_within(np.array([2, 0, 1, 0, 2, 1])[fine], fine, points), fine)


def test_batch_overlap():
    counts = {0: [90, 10, 0], 1: [0, 50, 50], 2: [30, 0, 0], 3: [0, 2, 0], 4: [2, 0, 0]}
    leaves = np.repeat(list(counts), [sum(row) for row in counts.values()])
    batches = BatchCounts(
        leaves, Labels(np.concatenate([np.repeat(range(3), row) for row in counts.values()]), "abc")
    )
    overall = np.sum(list(counts.values()), axis=0) / len(leaves)
    assert batches.overlap((0,), (1,)) == pytest.approx(0.1 / (overall[1] + overall[2]))
    assert are_disjoint(batches, (1,), (2,), RULES)
    assert not are_disjoint(batches, (0,), (2,), RULES)
    assert not are_disjoint(batches, (3,), (4,), RULES)  # four cells can differ so by chance


def test_a_graph_of_very_many_islands_is_warned_about_and_capped():
    islands = np.arange(2000) // 5
    graph = sparse.csr_matrix(islands[:, None] == islands, dtype=float)
    with pytest.warns(UserWarning, match="400 clusters.*near-duplicates"):
        leaves = settle_leaves(islands, islands[:, None] * 1.0, graph)
    assert same_partition(leaves, np.minimum(islands, 299))


def test_above_ten_thousand_cells_the_stored_graph_spares_the_search():
    n_cells, reach = 10_001, 14
    points = np.random.default_rng(0).normal(size=(n_cells, 2))
    offsets = [offset for offset in range(-reach, reach + 1) if offset]
    band = sparse.diags([1.0] * len(offsets), offsets, (n_cells, n_cells), "csr")  # unrelated to the points
    space = PointsAndGraph(points, "euclidean", band, GraphRecipe(kind="knn"))
    study = StudyData(space, None, None, None, pd.DataFrame(index=range(n_cells)), False, {})
    with gather_evidence(study, RunPlan(0, n_subsamples=2), Runner(1, False, None, None)) as evidence:
        steps = np.abs(evidence.resampler.neighbors.indices - np.arange(n_cells)[:, None])
    assert steps[100:-100].max() == 2 * reach  # the cells at the ends have too few within two edges
