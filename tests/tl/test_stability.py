import _thread
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scclustval as ccv
from scclustval._clustering.community import Clusterer
from tests.helpers import assert_same, contents, same_partition

CELLS = np.arange(130)
HALVES, SHIFTED, FAR, THIRDS = CELLS < 65, CELLS < 67, CELLS < 100, CELLS % 3


def scripted(runs):
    return lambda adjacency, resolution, seed: runs[resolution][seed]


def test_tables_follow_their_definitions(planted):
    runs = {1.0: [HALVES, SHIFTED, ~HALVES, THIRDS], 2.0: [FAR, FAR, FAR, SHIFTED]}
    ccv.tl.resolution_stability(planted, [2, 1], n_seeds=4, algorithm=scripted(runs), key_added="sweep")
    two = ccv.metrics.ecc(runs[1][:3] + runs[2])
    by_k = ccv.get.table(planted, "sweep", "by_k").set_index("k")
    expected = {"n_runs": 7, "n_partitions": 3, "top_frequency": 3 / 7, "ecc_mean": two.mean()}
    expected |= {"ecc_q25": np.quantile(two, 0.25), "ic": 1 / (1 / 7 + 6 / 7 * two.mean())}
    assert by_k.loc[2, list(expected)].to_dict() == pytest.approx(expected)
    assert_allclose(planted.obsm["sweep_ecc"]["2"], two, rtol=1e-6)
    assert planted.obsm["sweep_ecc"]["3"].isna().all()
    assert ccv.get.clustering(planted, 2, key="sweep").tolist() == ["0"] * 100 + ["1"] * 30
    pairs = ccv.get.table(planted, "sweep", "resolution_k")
    assert pairs[["resolution", "k", "frequency"]].to_numpy().tolist() == [
        [1, 2, 0.75],
        [1, 3, 0.25],
        [2, 2, 1],
    ]
    by_resolution = ccv.get.table(planted, "sweep", "by_resolution")
    assert_allclose(by_resolution["ecc_mean"], [ccv.metrics.ecc(runs[r]).mean() for r in (1, 2)])
    with pytest.raises(KeyError, match="there are 2, 3"):
        ccv.get.clustering(planted, 9, key="sweep")


def test_a_tie_goes_to_the_most_central_partition(planted):
    ccv.tl.seed_stability(planted, n_seeds=3, algorithm=scripted({1: [HALVES, FAR, SHIFTED]}))
    assert same_partition(planted.obs["seed_stability_labels"], SHIFTED)


def test_the_threshold_merges_partitions_but_leaves_ecc_exact(planted):
    runs = [FAR, FAR, HALVES, SHIFTED, CELLS < 66]
    ccv.tl.seed_stability(planted, n_seeds=5, algorithm=scripted({1: runs}), ecs_threshold=0.9)
    stored = planted.uns["seed_stability"]
    assert (stored["n_partitions"], stored["top_frequency"]) == (2, 0.6)
    assert stored["mean"] == pytest.approx(ccv.metrics.ecc(runs).mean())


@pytest.mark.parametrize("objective", ["modularity", "cpm"])
def test_planted_groups_are_stable(planted, objective):
    ccv.tl.resolution_stability(planted, n_seeds=3, objective=objective)
    assert same_partition(ccv.get.clustering(planted, 3), planted.obs["truth"])
    assert (planted.obsm["resolution_stability_ecc"]["3"] == 1).all()


def test_threads_do_not_change_the_result(pbmc):
    one, two = (ccv.tl.resolution_stability(pbmc, [0.5, 2], n_seeds=8, n_jobs=n, copy=True) for n in (1, 2))
    assert_same(contents(one), contents(two))


def test_search_reaches_each_k_or_says_so(planted):
    with pytest.warns(UserWarning, match="k = 2, 500 cannot be reached"):
        ccv.tl.resolution_stability(planted, n_clusters=[2, 3, 4, 5, 8, 500], n_seeds=5)
    search = ccv.get.table(planted, "resolution_stability", "search")
    assert search.loc[search["reached"], "k"].tolist() == [3, 4, 5, 8]
    assert [ccv.get.clustering(planted, k).nunique() for k in (3, 4, 5, 8)] == [3, 4, 5, 8]


def test_ctrl_c_drops_the_remaining_runs(planted, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    seeds, run = [], Clusterer.__call__

    def interrupting(self, resolution, seed):
        seeds.append(seed)
        if seed == 5:
            _thread.interrupt_main()
        return run(self, resolution, seed)

    monkeypatch.setattr(Clusterer, "__call__", interrupting)
    with pytest.raises(KeyboardInterrupt):
        ccv.tl.seed_stability(planted, n_seeds=5000, n_jobs=2)
    assert len(seeds) < 50
    assert not planted.uns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": -1}, "`resolution` must be"),
        ({"n_seeds": 0}, "`n_seeds` must be"),
        ({"n_iterations": 0}, "`n_iterations` must be"),
        ({"n_jobs": 0}, "`n_jobs` must be"),
        ({"algorithm": "lieden"}, "one of 'leiden'"),
        ({"algorithm": "slm", "flavor": "igraph"}, "only Leiden"),
        ({"algorithm": lambda *_: [0, 1]}, "each of the 130 cells"),
        ({"obsp": "nothing"}, "Run sc.pp.neighbors first"),
        ({"obsp": "negative"}, "negative weights"),
        ({"neighbors_key": "nothing"}, "there is no adata.uns"),
        ({"key_added": "a/b"}, "without"),
    ],
)
def test_bad_input(planted, options, message):
    planted.obsp["negative"] = -planted.obsp["connectivities"]
    with pytest.raises((ValueError, KeyError), match=message):
        ccv.tl.seed_stability(planted, **options)
