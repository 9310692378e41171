"""The rules of docs/rules.md, on made-up evidence."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from scclustval._advice.boundaries import Boundary
from scclustval._advice.faults import find_deficit, is_doublet
from scclustval._advice.findings import Action, Flag, Verdict
from scclustval._advice.merging import BatchLayout, share_no_batches
from scclustval._advice.rules import RULES, LevelRules
from scclustval._advice.tree import grow_tree
from scclustval._core.labels import Labels
from scclustval._evidence.gaps import Valley
from scclustval._evidence.gathering import RESOLUTIONS, affordable_seeds
from scclustval._evidence.genes import GeneDifference
from scclustval._evidence.geometry import Assortativity, Geometry
from scclustval._evidence.groups import BoundaryEvidence
from scclustval._evidence.markers import MarkerFold
from scclustval._evidence.quality import fit_doublets
from scclustval._evidence.samples import BatchCounts
from scclustval._expression.gene_sets import catalog_genes
from scclustval._expression.profiles import cluster_profiles
from scclustval._expression.values import Expression
from scclustval._runs.passes import Rows
from scclustval._runs.threads import Threads
from scclustval._text.vocabulary import ACTIONS, FLAGS, VERDICTS


def boundary(
    apart=0.8,
    d_prime=4.0,
    reproducibility=0.9,
    depth=0.3,
    has_gap=False,
    sizes=(500, 500),
    effect=0.1,
    own_effects=(0, 0),
    is_panel=False,
    assortativity=(0.8, 0.05),
    n_clear=0,
    fold=None,
    markers=(3.0, 0),  # their fold against other cells, and those of the smaller side alone
):
    valley = Valley(max(depth, 0.501), 0) if has_gap else Valley(depth, 0.5)
    genes = SimpleNamespace(
        is_panel=is_panel,
        difference=lambda *_: GeneDifference(
            effect, own_effects, ([], []), [[(effect, 0)], []], n_clear=n_clear
        ),
    )
    by_leaf = SimpleNamespace(
        batches=None,
        conditions=None,
        without_design=None,
        markers=None
        if fold is None
        else SimpleNamespace(fold=lambda *_: MarkerFold(fold, 0.1, *markers, [])),
        genes=None if effect is None else genes,
        geometry=SimpleNamespace(
            assortativity=lambda *_: Assortativity(*assortativity), size=lambda side: sizes[side[0] > 0]
        ),
        runs=SimpleNamespace(apart=lambda *_: apart),
        boundary=lambda *_: BoundaryEvidence(d_prime, np.array([reproducibility]), valley),
        local_valley=lambda *_: None,
        d_prime=lambda *_: d_prime,
    )
    return Boundary(((0,), (1,)), by_leaf, RULES)


def chain(*links, rules=RULES):
    """The boundaries of leaves in a row, which do not change as they merge."""
    leaves = [(leaf,) for leaf in range(len(links) + 1)]
    return SimpleNamespace(
        between=lambda first, second: replace(links[first[-1]], sides=(first, second), rules=rules),
        rules=rules,
        evidence=SimpleNamespace(batches=None, by_sample=None),
        geometry=SimpleNamespace(leaves=leaves, adjacent=lambda groups: pairwise(sorted(groups))),
    )


@pytest.mark.parametrize(
    ("evidence", "is_one_type"),
    [
        ({"fold": 0.99}, True),
        ({"fold": 1.0}, False),
        ({}, False),
        ({"fold": 0.3, "markers": (0.9, 0)}, False),
        ({"fold": 0.3, "markers": (1.4, 0)}, True),
        ({"fold": 0.3, "markers": (1.4, 0), "has_gap": True}, False),
        ({"fold": 0.3, "markers": (1.5, 0), "has_gap": True}, True),
        ({"fold": 0.3, "markers": (3, 3), "sizes": (500, 99)}, False),
        ({"fold": 0.3, "markers": (3, 2), "sizes": (500, 99)}, True),
        ({"fold": 0.3, "markers": (3, 3), "sizes": (500, 100)}, True),
    ],
)
def test_two_sides_are_one_type_if_strong_markers_do_not_tell_them_apart(evidence, is_one_type):
    assert boundary(**evidence).is_one_type == is_one_type


@pytest.mark.parametrize(("fold", "is_close"), [(0.8, False), (0.9, True), (1.1, True), (1.2, False)])
def test_a_fold_within_its_error_of_the_limit_is_a_close_call(fold, is_close):
    assert boundary(fold=fold).is_close_call == is_close


def test_strength():
    assert boundary(0.5, 4 * np.e, depth=0.8).strength == pytest.approx(0.5 + 0.15 + 0.2 * 0.5)
    assert boundary(0.5, depth=-2).strength == pytest.approx(0.5 - 0.2 * 0.6)


MOVES = {"reproducibility": 0.69, "d_prime": 3}
MINGLED = MOVES | {"assortativity": (0.1, 0.05)}


@pytest.mark.parametrize(
    ("evidence", "verdict"),
    [
        ({"has_gap": True, "reproducibility": 0.1}, "distinct"),
        ({"reproducibility": 0.7, "apart": 0.38, "sizes": (20, 500)}, "continuous"),
        ({"apart": 0.1, "depth": 0.6, "sizes": (100, 500)}, "continuous"),
        ({"depth": 0.6, "sizes": (20, 500)}, "continuous"),
        ({"sizes": (500, 19)}, "too small"),
        ({"sizes": (500, 19), "reproducibility": 0.1, "effect": 2}, "too small"),
        # Genes decide what clustering does not draw again.
        (MOVES | {"effect": 0.39}, "arbitrary"),
        ({"apart": 0.37}, "arbitrary"),
        (MOVES | {"effect": 0.4}, "graded"),
        (MOVES | {"n_clear": 20}, "graded"),
        (MOVES | {"n_clear": 13}, "arbitrary"),
        (MINGLED | {"effect": 0.4}, "graded"),
        (MOVES | {"effect": 0.4, "sizes": (10, 500)}, "graded"),
        # Where they cannot, only a cut at random is noise.
        (MOVES | {"sizes": (50, 500)}, "arbitrary"),
        (MOVES | {"sizes": (49, 500)}, "too small"),
        (MOVES | {"effect": None}, "graded"),
        (MOVES | {"is_panel": True}, "graded"),
        (MINGLED | {"sizes": (10, 500)}, "arbitrary"),
        (MINGLED | {"sizes": (9, 500)}, "too small"),
        (MINGLED | {"effect": None}, "arbitrary"),
        (MOVES | {"effect": None, "assortativity": (0.1, 0.03)}, "graded"),
        (MOVES | {"effect": None, "assortativity": (0.25, 0.1)}, "graded"),
        (MOVES | {"effect": None, "assortativity": (0, 0.25)}, "graded"),
        # A small type far off.
        ({"sizes": (500, 12), "d_prime": 5, "own_effects": (0, 0.4)}, "distinct"),
        ({"sizes": (500, 12), "d_prime": 5, "own_effects": (2, 0.3)}, "too small"),
        ({"sizes": (500, 12), "d_prime": 4.9, "own_effects": (0, 2)}, "too small"),
        ({"sizes": (500, 12), "d_prime": 5, "own_effects": (0, 2), "apart": 0.5}, "too small"),
        ({"sizes": (500, 12), "d_prime": 5, "own_effects": (0, 2), "depth": 0.25}, "too small"),
        ({"sizes": (500, 12), "d_prime": 8, "effect": None}, "distinct"),
        ({"sizes": (500, 100), "d_prime": 8}, "continuous"),
    ],
)
def test_a_boundarys_verdict(evidence, verdict):
    assert boundary(**evidence).verdict == verdict


def test_the_levels_cut_at_their_strengths():
    strengths = [0.37, 0.39, 0.54, 0.56, 1.05, 1.07, 1.2]  # a gap adds 0.04
    links = [boundary(strength, has_gap=strength > 1) for strength in strengths]
    tree = grow_tree(chain(*links))
    assert tree.levels == (3, 5, 7)
    assert [merge.boundary.apart for merge in tree.merges] == strengths[::-1]
    assert grow_tree(chain(*links, rules=RULES._replace(levels=LevelRules(recommended=0.5)))).levels == (
        3,
        6,
        7,
    )


def test_the_vocabulary_has_a_term_for_each_stored_word():
    assert list(VERDICTS) == list(get_args(Verdict))
    assert list(FLAGS) == list(get_args(Flag))
    assert set(ACTIONS) == set(get_args(Action))


def test_the_rules_are_frozen():
    with pytest.raises(AttributeError):
        RULES.genes.effect = 1


def test_the_recommended_level_keeps_even_a_weak_gap():
    weak = boundary(0.1, has_gap=True)
    assert grow_tree(chain(boundary(1.2, has_gap=True), weak, boundary(0.2))).levels == (2, 3, 3)
    tree = grow_tree(chain(weak, boundary(0.5)))
    assert (tree.merges[0].boundary.sides, tree.levels) == (((0,), (1, 2)), (2, 2, 3))


@pytest.mark.parametrize(
    ("evidence", "k"),
    [
        ({"d_prime": 2.9}, 1),
        ({"d_prime": 3.1}, 2),
        ({"d_prime": 3.1, "depth": -1}, 1),
        ({"d_prime": 2.9, "effect": 0.4}, 2),
        ({"d_prime": 2.9, "effect": 0.4, "apart": 0.5}, 2),
        ({"d_prime": 2.9, "effect": 2, "is_panel": True}, 1),
        ({"d_prime": 2.9, "effect": 2, "reproducibility": 0.5}, 1),
    ],
)
def test_without_a_gap_only_a_long_gradient_or_one_with_genes_is_cut(evidence, k):
    assert grow_tree(chain(boundary(**evidence))).levels == (k, k, k)


def test_the_resolutions_rise_by_thirds_of_an_octave():
    assert np.array(RESOLUTIONS) == pytest.approx(2 ** (np.arange(-14, 7) / 3), rel=0.05)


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
    batches, groups = BatchCounts(leaves, Labels(leaves % 2, ["a", "b"])), [(0,), (1,), (2,), (3,)]
    layout = BatchLayout(batches, geometry, groups, share_no_batches(batches, groups, RULES), RULES)
    repeats = {shift.sides: shift.is_repeated for shift in layout.shifts() if shift.is_batch_effect}
    assert repeats == {((0,), (1,)): is_repeated, ((2,), (3,)): is_repeated}


def doublets_among(*mixtures):
    """Draw a cluster of counts for each row of weights on three types, whose markers come last."""
    types, codes = np.full((3, 2500), 0.5), np.arange(len(mixtures)).repeat(60)
    types[:, -60:] += 20 * np.eye(3).repeat(20, axis=1)
    counts = Expression(Rows(np.random.default_rng(0).poisson((mixtures @ types)[codes]), "X"), Threads())
    names = pd.RangeIndex(2500).astype(str)
    (profiles,), _ = cluster_profiles(counts, catalog_genes(names, names, {}, np.zeros(2500, bool)), [codes])
    clusters = list(range(len(mixtures)))
    fits = fit_doublets(profiles, clusters, clusters)
    return {code: (fit.first, fit.second, fit.worth) for code, fit in fits.items() if is_doublet(fit, RULES)}


def test_large_cells_are_no_doublets_of_two_pieces_of_their_type():
    assert doublets_among([1, 0, 0], [1, 0, 0], [0, 1, 0], [2, 0, 0]) == {}


@pytest.mark.parametrize(
    ("of_first", "of_second", "are_doublets"),
    [(1, 1, True), (0.7, 0.7, True), (0.6, 0.6, False), (1.6, 0.2, False), (2, 0, False)],
)
def test_doublets_are_worth_more_than_a_cell_and_have_two_real_parents(of_first, of_second, are_doublets):
    expected = {3: (0, 2, pytest.approx(of_first + of_second, abs=0.1))} if are_doublets else {}
    assert doublets_among(*np.eye(3), [of_first, 0, of_second]) == expected


@pytest.mark.parametrize(
    ("measure", "median", "n_others", "is_poor"),
    [
        ("depth", 40, 11, True),
        ("depth", 40, 10, False),  # a reference under half its size is itself the exception
        ("depth", 41, 40, False),
        ("depth", 300, 40, False),
        ("genes detected", 50, 40, True),
        ("genes detected", 51, 40, False),
        ("mitochondrial share", 200, 40, True),
        ("mitochondrial share", 199, 40, False),
        ("mine", 99, 40, True),
        ("mine", 101, 40, True),
        ("mine", 100, 40, False),
        ("mine", 101, 11, False),  # most cells are like its own
    ],
)
def test_how_far_a_measure_must_differ_to_mean_low_quality(measure, median, n_others, is_poor):
    quality = pd.DataFrame({measure: [median] * 21 + [100.0] * n_others})
    deficit = find_deficit(
        0, [1], np.split(np.arange(len(quality)), [21]), quality, np.zeros(len(quality), int), None, RULES
    )
    assert (deficit and deficit.difference[:3]) == ((measure, median, 100) if is_poor else None)
