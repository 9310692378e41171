import numpy as np
import pandas as pd
import pytest
from sklearn import cluster, datasets, metrics, preprocessing

from scclustval.metrics import compare, jscore, match_clusters

CLASSES = np.repeat([0, 1, 2], [10, 30, 60])


def test_equals_the_r_package(reference):
    given = reference["inputs"]
    scores = [jscore(given["truth"], partition) for partition in given["partitions"]]
    assert scores == pytest.approx(reference["jScore"]["truth_vs_partitions"], abs=1e-9)


def test_figure_1_of_the_paper():
    b = compare(CLASSES, np.repeat([1, 2, 3, 4], [10, 30, 40, 20]))
    c = compare(CLASSES, np.repeat([1, 2, 3, 4, 5], [10, 30, 40, 10, 10]))
    d = compare(CLASSES, np.repeat([1, 2, 1, 2, 1, 2], [7, 3, 21, 9, 42, 18]))
    e = compare(CLASSES, np.repeat([1, 2, 3] * 3, [7, 1, 2, 21, 5, 4, 42, 9, 9]))
    assert [round(scores["jscore"], 2) for scores in (b, c, d, e)] == [0.77, 0.75, 0.39, 0.38]
    for before, after in ((b, c), (d, e)):
        assert before[["f_score", "h_score"]].equals(after[["f_score", "h_score"]])
    assert (b["f_score"], b["h_score"]) == pytest.approx((0.88, 0.20))


@pytest.mark.parametrize(
    ("load", "model"),
    [
        (datasets.load_iris, lambda k: cluster.KMeans(k, n_init=10, random_state=0)),
        (datasets.load_wine, cluster.AgglomerativeClustering),
    ],
)
def test_peaks_at_three_clusters(load, model):
    points, truth = load(return_X_y=True)
    scaled = preprocessing.scale(points)
    assert max(range(2, 11), key=lambda k: jscore(truth, model(k).fit_predict(scaled))) == 3


def test_compare_on_independent_halves():
    scores = compare([0, 0, 1, 1], [0, 1, 0, 1])
    expected = {"jscore": 1 / 3, "ecs": 0.5, "ari": -0.5, "ri": 1 / 3, "nmi": 0, "ami": -0.5, "v_measure": 0}
    expected |= {"vi": np.log(4), "nvi": 1, "f_score": 0.5, "h_score": 0.5}
    assert scores.to_dict() == pytest.approx(expected)
    assert list(scores.index) == list(expected)


def test_compare_takes_the_papers_normalisation():
    pred = np.arange(100) // 7
    expected = metrics.normalized_mutual_info_score(CLASSES, pred, average_method="geometric")
    assert compare(CLASSES, pred, average_method="geometric")["nmi"] == pytest.approx(expected)


@pytest.mark.parametrize("labels", [[0] * 30, range(30)])
def test_degenerate_clusterings_match_themselves(labels):
    assert compare(labels, labels)[["jscore", "ecs", "vi", "nvi"]].tolist() == pytest.approx([1, 1, 0, 0])


def test_matches_go_both_ways():
    matches = match_clusters(pd.DataFrame([[9, -1, 0], [1, 6, 3]], ["B", "T"], ["x", "y", "z"]))
    assert matches.drop(columns="direction").to_numpy().tolist() == [
        ["B", "x", 9, False, False],
        ["T", "y", 6, False, True],
        ["B", "x", 9, False, False],
        ["T", "y", 6, False, True],
        ["T", "z", 3, True, True],
    ]
