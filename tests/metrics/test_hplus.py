import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from scclustval.metrics import hplus, hplus_sets
from tests.helpers import blobs

SCIPY_NAMES = {"manhattan": "cityblock", "binary": "jaccard"}
METRICS = ["euclidean", "cosine", "correlation", "manhattan", "chebyshev", "canberra", "binary"]


def split(points, labels, metric="euclidean"):
    distances = pdist(points != 0 if metric == "binary" else points, SCIPY_NAMES.get(metric, metric))
    same = pdist(np.asarray(labels)[:, None]) == 0
    return distances[same], distances[~same]


def by_definition(points, labels, metric="euclidean"):
    within, between = split(points, labels, metric)
    return np.searchsorted(np.sort(between), within).sum() / (len(within) * len(between))


@pytest.fixture(scope="module")
def overlapping():
    adata = blobs([300, 200, 90, 10], spread=2)
    labels = adata.obs["truth"].cat.codes.to_numpy()
    return adata.X, labels, by_definition(adata.X, labels)


@pytest.mark.parametrize("metric", ["euclidean", "maximum", "manhattan", "canberra"])
def test_equals_the_r_packages(reference, metric):
    given = reference["inputs"]["X"], reference["inputs"]["truth"]
    assert hplus(*given, metric=metric).value == pytest.approx(
        reference["definition"]["hplus"][metric], abs=1e-9
    )
    for search in ("grid", "brute_force"):
        estimate = hplus(*given, metric=metric, method="hpe", search=search)
        assert estimate.value == pytest.approx(
            reference["fasthplus"]["hpe_brute_force_p101"][metric], abs=1e-9
        )


@pytest.mark.parametrize("metric", METRICS)
def test_every_metric_equals_scipy_dense_or_sparse(metric):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=300)
    points = rng.normal(0.3 * labels[:, None], size=(300, 70)) * (
        rng.random((300, 70)) < 0.3 + 0.1 * labels[:, None]
    )
    expected = by_definition(points, labels, metric)
    for form in (points, sparse.csr_matrix(points)):
        assert hplus(form, labels, metric=metric).value == pytest.approx(expected, abs=1e-8)
        assert hplus(form, labels, metric=metric, method="binned").value == pytest.approx(expected, abs=1e-4)
        estimate = hplus(form, labels, metric=metric, method="sampled", n_pairs=100_000)
        assert estimate.value == pytest.approx(expected, abs=0.005)


def test_precomputed_square_or_condensed(overlapping):
    points, labels, expected = overlapping
    for distances in (pdist(points), squareform(pdist(points))):
        assert hplus(distances, labels, metric="precomputed").value == expected


AWKWARD = {
    "plain": lambda x: x,
    "ties": np.round,
    "tenths": lambda x: np.round(x) / 10,
    "duplicates": lambda x: x[np.arange(len(x)) // 25 * 25],
    "outlier": lambda x: np.vstack([x[:-1], np.full(x.shape[1], 1e12)]),
    "offset": lambda x: x + 1e6,
    "all the same": np.ones_like,
}


@pytest.mark.parametrize("change", AWKWARD)
@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_binned_bounds_are_certain(overlapping, change, metric):
    points, labels = AWKWARD[change](overlapping[0]), overlapping[1]
    expected, result = (
        by_definition(points, labels, metric),
        hplus(points, labels, metric=metric, method="binned"),
    )
    assert result.lower <= expected <= result.upper
    assert result.value == pytest.approx(expected, abs=2e-3 if change in ("tenths", "duplicates") else 1e-4)
    assert hplus(points, labels, metric=metric, method="exact").value == expected


@pytest.mark.parametrize(
    "options", [{"method": "sampled", "n_pairs": 1000}, {"method": "bootstrap", "r": 15, "t": 40}]
)
def test_intervals_cover_95_percent(overlapping, options):
    points, labels, expected = overlapping
    results = [hplus(points, labels, random_state=seed, **options) for seed in range(300)]
    assert 0.91 <= np.mean([result.lower <= expected <= result.upper for result in results]) <= 0.985
    assert np.mean([result.value for result in results]) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("balance", "gplus"), [(0.5, 0.25), (0.9, 0.14)])
def test_without_signal_only_gplus_depends_on_balance(balance, gplus):
    rng, labels = np.random.default_rng(0), np.arange(1000) < 1000 * balance
    results = [hplus(rng.normal(size=(1000, 500)), labels) for _ in range(5)]
    assert np.mean([result.value for result in results]) == pytest.approx(0.5, abs=0.02)
    assert np.mean([result.gplus for result in results]) == pytest.approx(gplus, abs=0.015)


def test_gplus_alpha_and_penalties():
    within, between = [1, 5], [2, 3, 5, 7]  # 2 discordant pairs, of the 15 among 6 distances
    result = hplus_sets(within, between)
    assert (result.value, result.gplus, result.alpha) == pytest.approx((2 / 8, 2 / 15, 1 / 3))
    assert hplus_sets(within, between, penalty="max").value == pytest.approx(2 / 8 * 3 / 2)
    assert hplus_sets(within, between, penalty="min").upper == pytest.approx(2 / 8 * 3)


@pytest.mark.parametrize("method", ["auto", "exact", "binned", "sampled", "hpe", "bootstrap"])
def test_sets_that_run_past_the_last_between_value(method):
    rng = np.random.default_rng(0)
    within, between = rng.normal(2, 1.5, 2000), rng.normal(0, 0.5, 3000)
    given, expected = within.copy(), (within[:, None] > between).mean()
    result = hplus_sets(within, between, method=method, n_pairs=50_000)
    assert result.lower <= expected <= result.upper < result.lower + 0.025
    assert np.array_equal(within, given)


def test_the_gammas_make_a_true_statement(overlapping):
    within, between = split(*overlapping[:2])
    result = hplus_sets(within, between, method="hpe")
    assert np.quantile(within, 1.01 - result.gamma_within) > np.quantile(between, result.gamma_between - 0.01)
    assert 0 < result.gamma_within * result.gamma_between <= result.value


@pytest.mark.parametrize(("n_cells", "method"), [(3000, "exact"), (3001, "binned"), (30_001, "sampled")])
def test_auto_goes_by_size_and_ignores_threads(n_cells, method):
    points = np.random.default_rng(0).normal(size=(n_cells, 2))
    one, two = (hplus(points, points[:, 0] > 0, n_pairs=200_000, n_jobs=n) for n in (1, 2))
    assert one == two
    assert one.method == method


@pytest.mark.parametrize(
    ("points", "labels", "options", "message"),
    [
        (np.eye(3), [0, 0, 0], {}, "all in one cluster"),
        (np.eye(3), [0, 1, 2], {}, "cluster of their own"),
        (np.eye(3), [0, 1], {}, "must match"),
        ([[0], [np.nan], [1]], [0, 0, 1], {}, "1 NaN or infinite"),
        ([[0], [1], [1]], [0, 0, 1], {"metric": "cosine"}, "1 cells are all zero"),
        (np.tri(3), [0, 0, 1], {"metric": "precomputed"}, "symmetric"),
        (sparse.identity(3), [0, 0, 1], {"metric": "precomputed"}, "sparse"),
        (np.eye(3), [0, 0, 1], {"metric": "l3"}, "`metric` must be"),
        (np.ones((20_001, 1)), np.arange(20_001) % 2, {"method": "exact"}, 'method="binned"'),
    ],
)
def test_bad_input(points, labels, options, message):
    with pytest.raises(ValueError, match=message):
        hplus(points, labels, **options)


def test_a_bootstrap_that_meets_no_pair_within_a_cluster_says_so():
    labels = np.maximum(np.arange(5000), 1)
    with pytest.raises(ValueError, match="drew too few pairs"):
        hplus(np.arange(5000.0)[:, None], labels, method="bootstrap", t=4, r=2)
