"""The rule of each step, on tables that are written out by hand."""

import numpy as np
import pandas as pd
import pytest

from scclustval._stability.comparisons import (
    enough_neighbors,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    stable_ks,
)


def genes(name, ecc, ecs):
    """`ecc` and `ecs` give each size's median at three resolutions."""

    def table(scores, columns):
        rows = [
            (name, size, resolution, scores[size][resolution]) for size in scores for resolution in range(3)
        ]
        long = pd.DataFrame(rows, columns=["feature_set", "step", "resolution", "value"])
        return long.assign(**dict.fromkeys(columns, long["value"])).drop(columns="value")

    return table(ecc, ["ecc_median", "ecc_mean"]).assign(k=5), table(ecs, ["ecs_median"])


def test_of_the_sizes_in_both_upper_halves_the_steadiest_is_chosen():
    ecc = {1: [0.7] * 3, 2: [1, 0.95, 0.8], 3: [0.9, 0.9, 0.88], 4: [0.99] * 3}
    ecs = {2: [0.9] * 3, 3: [0.95] * 3, 4: [0.5] * 3}
    assert rank_genes(*genes("highly variable", ecc, ecs))[:2] == [
        f"{n} highly variable genes" for n in (3, 2)
    ]


def test_in_a_tie_the_smaller_set_of_genes_is_chosen():
    by_step, incremental = genes(
        "highly variable", {1: [1] * 3, 2: [1] * 3, 3: [1] * 3}, {2: [1] * 3, 3: [1] * 3}
    )
    by_step["ecc_mean"] = 0.9 + by_step["step"] / 100
    assert rank_genes(by_step, incremental)[0] == "1 highly variable genes"


@pytest.mark.parametrize(("second", "best"), [(0.93, "a"), (0.96, "b")])
def test_the_first_set_and_algorithm_stay_unless_clearly_beaten(second, best):
    tables = zip(genes("a", {9: [0.9] * 3}, {}), genes("b", {9: [second] * 3}, {}), strict=True)
    assert rank_genes(*map(pd.concat, tables))[0] == f'9 genes of "{best}"'
    assert (
        rank_algorithms(pd.DataFrame({"algorithm": ["a", "b"], "k": 5, "ecc_mean": [0.9, second]}))[0] == best
    )


def test_of_the_graphs_in_the_top_quarter_the_narrowest_is_chosen_and_never_one_cluster():
    median = np.array([0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1])
    table = pd.DataFrame(
        {"embedding": "pca", "kind": "snn", "n_neighbors": range(8), "k": [4] * 7 + [1], "ecc_median": median}
    ).assign(ecc_mean=median, ecc_q75=median, ecc_q25=median - [0, 0, 0, 0, 0, 0.1, 0.2, 0])
    assert rank_graphs(table)[:3] == [f"{n} neighbours (snn)" for n in (5, 6, 4)]


def test_connectivity_takes_the_first_level_stretch():
    table = pd.DataFrame({"n_neighbors": [2, 3, 5, 10, 30], "n_components": [90, 7, 3, 3, 1]})
    assert (enough_neighbors(table), enough_neighbors(table[:3])) == (5, 5)


def test_a_stable_k_is_consistent_and_frequent():
    by_k = pd.DataFrame({"k": [3, 4, 5], "ecc_mean": [0.9, 0.89, 1]})
    resolution_k = pd.DataFrame({"k": [3, 3, 4, 4, 5], "frequency": [0.2, 0.1, 1, 0.4, 0.2]})
    assert (stable_ks(by_k, resolution_k, 30), stable_ks(by_k, resolution_k, 200)) == ([3], [3, 5])
