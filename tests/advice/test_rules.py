"""The rules of docs/tree.md, on made-up evidence."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from scclustval._advice import RULES, audit_resolutions
from scclustval._advice.batches import find_counterparts
from scclustval._advice.boundaries import Boundary, cluster_verdicts
from scclustval._advice.faults import find_deficit, find_doublets
from scclustval._advice.tree import grow_tree
from scclustval._core import Rows, Threads
from scclustval._evidence import BatchCounts, BoundaryEvidence, Geometry, Valley
from scclustval._evidence.gathering import RESOLUTIONS, affordable_seeds
from scclustval._expression import Expression, cluster_profiles


def boundary(apart=0.8, d_prime=4.0, reproducibility=0.9, depth=0.3, has_gap=False, sizes=(500, 500)):
    valley = Valley(max(depth, 0.501), 0) if has_gap else Valley(depth, 0.5)
    return Boundary(BoundaryEvidence(apart, d_prime, reproducibility, valley, sizes), RULES)


def chain(*links):
    """The boundaries of leaves in a row, which do not change as they merge."""

    def adjacent(groups):
        return {(left, right): links[left[-1]] for left, right in pairwise(sorted(groups))}

    return SimpleNamespace(
        among=adjacent,
        rules=RULES,
        evidence=SimpleNamespace(batches=None),
        geometry=SimpleNamespace(sizes=np.ones(len(links) + 1)),
    )


def test_strength():
    assert boundary(0.5, 4 * np.e, depth=0.8).strength == pytest.approx(0.5 + 0.15 + 0.2 * 0.5)
    assert boundary(0.5, depth=-2).strength == pytest.approx(0.5 - 0.2 * 0.6)


@pytest.mark.parametrize(
    ("evidence", "verdict"),
    [
        ({"has_gap": True, "reproducibility": 0.1}, "distinct"),
        ({"reproducibility": 0.7, "apart": 0.38, "sizes": (20, 500)}, "continuous"),
        ({"reproducibility": 0.69}, "arbitrary"),
        ({"apart": 0.37}, "arbitrary"),
        ({"apart": 0.1, "depth": 0.6, "sizes": (100, 500)}, "continuous"),
        ({"depth": 0.6, "sizes": (99, 500)}, "too small"),
        ({"sizes": (500, 19)}, "too small"),
        ({"sizes": (500, 19), "reproducibility": 0.1}, "too small"),
        ({"sizes": (500, 19), "reproducibility": 0.1, "d_prime": 3.9}, "arbitrary"),
    ],
)
def test_a_boundarys_verdict(evidence, verdict):
    assert boundary(**evidence).verdict == verdict


def test_a_cluster_stands_by_its_worst_boundary_unless_only_the_neighbour_is_too_small():
    a, b, c, tiny = (0,), (1,), (2,), (3,)
    found = cluster_verdicts(
        {(a, b): boundary(has_gap=True), (b, c): boundary(), (a, tiny): boundary(sizes=(500, 10))}
    )
    assert {group: standing[:2] for group, standing in found.items()} == {
        a: ("distinct", b),
        b: ("continuous", c),
        c: ("continuous", b),
        tiny: ("too small", a),
    }


def test_the_levels_cut_at_their_strengths():
    strengths = [0.37, 0.39, 0.60, 0.62, 1.05, 1.07, 1.2]
    tree = grow_tree(chain(*(boundary(at, has_gap=at > 1) for at in strengths)))
    assert tree.levels == (3, 5, 7)
    assert [split.boundary.evidence.apart for split in tree.splits] == strengths[::-1]


def test_a_weak_gap_stays_at_the_fine_level_and_is_recommended_if_it_is_the_only_one():
    weak = boundary(0.1, has_gap=True)
    assert grow_tree(chain(boundary(1.2, has_gap=True), weak, boundary(0.2))).levels == (2, 2, 3)
    assert grow_tree(chain(weak, boundary(0.5))).cuts[2] == [(0,), (1, 2)]
    assert grow_tree(chain(weak, boundary(0.5))).levels == (2, 2, 3)


@pytest.mark.parametrize(("d_prime", "k"), [(2.9, 1), (3.1, 2)])
def test_without_a_gap_only_a_long_gradient_is_cut(d_prime, k):
    assert grow_tree(chain(boundary(d_prime=d_prime))).levels == (k, k, k)


def test_the_resolutions_rise_by_thirds_of_an_octave():
    steps = 2 ** (np.arange(-14, 13) / 3)
    assert audit_resolutions(96) == pytest.approx(steps, rel=0.05)
    assert RESOLUTIONS == audit_resolutions(5) == audit_resolutions(96)[:21]


@pytest.mark.parametrize(("n_cells", "n_runs"), [(50_000, 20), (50_001, 6), (500_000, 6), (500_001, 4)])
def test_large_data_gets_fewer_runs(n_cells, n_runs):
    assert affordable_seeds(0, 20, n_cells) == range(n_runs)


@pytest.mark.parametrize(("angle", "is_repeated"), [(0, True), (55, True), (65, False), (180, False)])
@pytest.mark.parametrize("length", [0.05, 3])
def test_a_batch_shift_repeats_within_sixty_degrees_whatever_its_length(angle, is_repeated, length):
    turned = np.array([0, np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    centres = np.array([[0, 0, 0], [0, 1, 0], [20, 0, 0], [20, 0, 0] + length * turned])
    leaves = np.arange(4).repeat(30)
    geometry = Geometry(centres[leaves], sparse.identity(120, format="csr"), leaves)
    found = find_counterparts(BatchCounts(leaves, leaves % 2), geometry, [(0,), (1,), (2,), (3,)], RULES)
    assert found == {((0,), (1,)): is_repeated, ((2,), (3,)): is_repeated}


def doublets_among(*mixtures):
    """Draw a cluster of counts for each row of weights on three types, whose markers come last."""
    types, codes = np.full((3, 2500), 0.5), np.arange(len(mixtures)).repeat(60)
    types[:, -60:] += 20 * np.eye(3).repeat(20, axis=1)
    counts = Expression(Rows(np.random.default_rng(0).poisson((mixtures @ types)[codes]), "X"), Threads())
    profiles = cluster_profiles(counts, pd.DataFrame(index=range(2500)), codes)
    return {
        code: (fit.first, fit.second, fit.worth)
        for code, fit in find_doublets(profiles, list(range(len(mixtures))), RULES).items()
    }


def test_large_cells_are_no_doublets_of_two_pieces_of_their_type():
    assert doublets_among([1, 0, 0], [1, 0, 0], [0, 1, 0], [2, 0, 0]) == {}


@pytest.mark.parametrize(
    ("of_first", "of_second", "is_doublet"),
    [(1, 1, True), (0.7, 0.7, True), (0.6, 0.6, False), (1.6, 0.2, False), (2, 0, False)],
)
def test_doublets_are_worth_more_than_a_cell_and_have_two_real_parents(of_first, of_second, is_doublet):
    expected = {3: (0, 2, pytest.approx(of_first + of_second, abs=0.1))} if is_doublet else {}
    assert doublets_among(*np.eye(3), [of_first, 0, of_second]) == expected


@pytest.mark.parametrize(
    ("measure", "own", "n_others", "is_poor"),
    [
        ("depth", 54, 11, True),
        ("depth", 54, 10, False),  # a reference under half its size is itself the exception
        ("depth", 56, 40, False),
        ("depth", 300, 40, False),
        ("genes detected", 59, 40, True),
        ("genes detected", 61, 40, False),
        ("mitochondrial share", 200, 40, True),
        ("mitochondrial share", 199, 40, False),
        ("mine", 99, 40, True),
        ("mine", 101, 40, True),
        ("mine", 100, 40, False),
    ],
)
def test_how_far_a_measure_must_differ_to_mean_low_quality(measure, own, n_others, is_poor):
    quality = pd.DataFrame({measure: [own] * 21 + [100.0] * n_others})
    found = find_deficit(0, [1], np.split(np.arange(len(quality)), [21]), quality, None, RULES)
    assert (found and found.difference[:3]) == ((measure, own, 100) if is_poor else None)
