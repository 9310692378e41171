"""Which of an object's matrices is taken for its counts."""

import numpy as np
import pytest
import scanpy as sc

import scclustval as ccv
from scclustval._anndata.genes import best_genes
from scclustval._runs.threads import Threads
from tests.helpers import with_faults

COUNTS = ccv.datasets.simulate(300, 300, n_types=3).X.toarray()
RNG = np.random.default_rng(0)
AMBIENT = RNG.poisson(0.3 * COUNTS.mean(axis=0), COUNTS.shape)
UNSPLICED = RNG.binomial(COUNTS.astype(int), 0.2)
LEVELLED = np.array([RNG.multinomial(500, cell / cell.sum()) for cell in COUNTS.astype(float)])


def processed(**layers):
    adata = sc.AnnData(COUNTS.copy(), layers=layers)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


@pytest.mark.parametrize(
    ("layers", "chosen"),
    [
        ({"ambient_counts": AMBIENT, "counts": COUNTS}, "counts"),
        ({"SCT_counts": LEVELLED, "RNA": COUNTS}, "RNA"),
        ({"counts": UNSPLICED, "matrix": COUNTS, "velocity": COUNTS * np.nan}, "matrix"),
        ({"a_copy": COUNTS, "counts": COUNTS}, "counts"),
        ({"ambient_counts": AMBIENT}, None),
    ],
)
def test_the_layer_that_x_was_made_from(layers, chosen):
    assert best_genes(processed(**layers), None, Threads()).layer == chosen


@pytest.mark.parametrize("zero_center", [True, False])
def test_after_scaling(zero_center):
    adata = processed(ambient=AMBIENT, umis=COUNTS)
    sc.pp.scale(adata, zero_center=zero_center, max_value=10)
    assert best_genes(adata, None, Threads()).layer == "umis"


def test_two_layers_that_both_fit_get_a_warning():
    adata = processed(decontaminated=RNG.binomial(COUNTS.astype(int), 0.99), original=COUNTS)
    with pytest.warns(UserWarning, match='"decontaminated".*pass counts_layer="original"'):
        best_genes(adata, None, Threads())


def test_corrected_counts_give_way_and_do_not_pass_for_a_check_of_doublets():
    adata = with_faults()
    counts = adata.X
    adata.X = np.array([RNG.multinomial(400, cell / cell.sum()) for cell in counts.toarray()])
    assert "doublets" in ccv.tl.audit(adata, "mine", n_subsamples=2, copy=True).uns["audit"]["skipped"]
    adata.layers["RNA"] = counts
    ccv.tl.audit(adata, "mine", n_subsamples=2)
    assert adata.uns["audit"]["clusters"].query("doublets")["cluster"].tolist() == ["pairs"]
