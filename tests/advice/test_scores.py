"""The scores of an assessment agree with its verdicts."""

import numpy as np
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose

import scclustval as ccv
from scclustval._evidence.cuts import measure_agreement
from scclustval._stability.subsamples import NestedRuns


def test_agreement_is_the_mean_ecs_with_the_subsamples_at_the_resolution_of_each_cluster():
    rng, n_pieces = np.random.default_rng(0), 12
    labels, closest_runs = rng.integers(3, size=200), np.array([1, 0, 1])
    sweeps = [NestedRuns(rng.integers(n_pieces + 1, size=200), rng.integers(4, size=(2, 12))) for _ in "abcd"]
    expected = np.full((len(sweeps), 200), np.nan)
    for scores, sweep in zip(expected, sweeps, strict=True):
        sweep.pieces[0] = n_pieces  # it is never drawn
        drawn = np.flatnonzero(sweep.pieces < n_pieces)
        by_run = np.array([ccv.metrics.ecs(labels[drawn], run[sweep.pieces[drawn]]) for run in sweep.labels])
        scores[drawn] = by_run[closest_runs[labels[drawn]], range(len(drawn))]
    expected = np.nanmean(expected[:, 1:], axis=0)

    agreement = measure_agreement(labels, closest_runs, sweeps, leaves=labels)
    assert_allclose(agreement[1:], expected)
    assert agreement[0] == pytest.approx(expected[labels[1:] == labels[0]].mean())


def test_a_few_cells_beside_a_large_type_do_not_decide_the_fork_between_large_sides():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(412, 5))
    points[200:400, 0] += 9
    points[400:, :2] += [4, 2]
    adata = AnnData(obsm={"X_pca": points})
    ccv.tl.assess(adata, n_subsamples=6, n_seeds=2, progress=False)
    assert "too small" in set(ccv.get.table(adata, "assess", "boundaries")["verdict"])
    assert ccv.get.clustering(adata, 2).value_counts().min() >= 200
    assert set(ccv.get.table(adata, "assess", "splits").query("k == 2")["verdict"]) == {"distinct"}
    assert "no resolution was chosen" in (methods := ccv.get.methods(adata))
    assert "at resolution" not in methods
