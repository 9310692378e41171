import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from scclustval._core.labels import Labels
from scclustval._evidence.genes import GeneEvidence
from scclustval._evidence.markers import MarkerEvidence
from scclustval._evidence.samples import BatchCounts
from scclustval._expression.gene_sets import catalog_genes
from scclustval._expression.profiles import cluster_profiles
from scclustval._expression.values import Expression
from scclustval._runs.passes import Rows
from scclustval._runs.threads import Threads

CODES = np.repeat([0, 1, 2], [120, 80, 100])


def evidence(values, samples=None, names=None):
    names = pd.Index(names or [f"g{gene}" for gene in range(values.shape[1])])
    genes = catalog_genes(names, names, {}, np.zeros(len(names), bool))
    (profiles,), _ = cluster_profiles(Expression(Rows(values, "X"), Threads()), genes, [CODES], samples)
    batches = None if samples is None else BatchCounts(CODES, Labels(samples, np.unique(samples)))
    return GeneEvidence(profiles, np.arange(3), batches)


def counts(depths=(1, 1, 1), fold=4):
    """Genes 0 to 2 are higher in cluster 0, and genes 3 and 4 in cluster 1."""
    means = np.full((3, 300), 2.0)
    means[0, :3] *= fold
    means[1, 3:5] *= fold
    return np.random.default_rng(0).poisson((means * np.array(depths)[:, None])[CODES]).astype(float)


def logged(values):
    return np.log1p(values / values.sum(axis=1, keepdims=True) * np.median(values.sum(axis=1)))


@pytest.mark.parametrize(("n_genes", "n_strongest"), [(15, 1), (33, 2), (300, 5)])
def test_the_gene_effect_equals_its_definition(n_genes, n_strongest):
    values = np.random.default_rng(0).normal(size=(300, n_genes)) * np.array([1, 2, 1])[CODES, None]
    values[CODES == 0, :6] += [3, -2.5, 2, 1.5, -1, 0.8]
    a, b = values[CODES == 0], values[CODES > 0]
    error = np.sqrt(np.maximum(a.var(0) / 120 + b.var(0) / 180, a.var(0) / 180 + b.var(0) / 120))
    effects = (np.abs(a.mean(0) - b.mean(0)) - 3 * error).clip(0)
    effects /= np.sqrt((a.var(0) + b.var(0)) / 2 + 0.05 * values.var(0))
    difference = evidence(values).difference((0,), (1, 2))
    assert difference.effect == pytest.approx(np.sort(effects)[-n_strongest:].mean())
    assert [side[0].gene for side in difference.higher] == ["g0", "g1"]
    assert evidence(values).difference((1, 2), (0,)).higher[0][0].gene == "g1"


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_matrix,
        logged,
        lambda values: logged(values) / np.log(2),
        lambda values: (logged(values) - logged(values).mean(0)) / logged(values).std(0),
    ],
    ids=["sparse", "logs", "logs to base 2", "scaled"],
)
def test_every_kind_of_values_gives_the_effect_and_genes_of_the_counts(form):
    expected, difference = (evidence(values).difference((0,), (1,)) for values in (counts(), form(counts())))
    assert difference.effect == pytest.approx(expected.effect, rel=1e-4)
    named = [{gene.gene for gene in side if gene.effect > 0.4} for side in difference.higher]
    assert named == [{"g0", "g1", "g2"}, {"g3", "g4"}]


def test_lower_total_counts_alone_are_no_difference():
    values = counts(depths=(1, 0.1, 1), fold=1)
    a, b = logged(values)[CODES == 0], logged(values)[CODES == 1]
    assert np.median((a.mean(0) - b.mean(0)) / np.sqrt((a.var(0) + b.var(0)) / 2)) > 0.7  # the logs do differ
    assert evidence(values).difference((0,), (1,)).effect < 0.4


def test_a_gene_that_only_differs_between_samples_is_no_difference_within_them():
    rng = np.random.default_rng(0)
    samples = (rng.random(300) < np.array([0.25, 0.75, 0.5])[CODES]).astype(int)
    values = rng.normal(size=(300, 10))
    values[:, 0] += 8 * samples
    values[:, 1] += 2 * (CODES == 0)
    pooled, within = (evidence(values, given).difference((0,), (1,)) for given in (None, samples))
    assert [gene.gene for gene in pooled.higher[1]] == ["g0"]
    assert (within.is_within_samples, within.higher[1], within.higher[0][0].gene) == (True, [], "g1")


def test_samples_that_hardly_span_a_boundary_do_not_decide_it():
    samples = np.where(np.arange(300) % 40 == 0, 3, CODES)
    difference = evidence(counts(), samples).difference((0,), (1,))
    assert (difference.is_within_samples, difference.effect) == (
        False,
        evidence(counts()).difference((0,), (1,)).effect,
    )


def test_a_set_of_genes_leaves_room_for_the_other_markers():
    values = np.random.default_rng(0).normal(size=(300, 100))
    values[CODES == 0, :20] += np.linspace(6, 2, 20)
    names = [*(f"RPL{number}" for number in range(10, 22)), *(f"g{number}" for number in range(12, 100))]
    genes = evidence(values, names=names)
    assert sum(marker.gene.startswith("RPL") for marker in MarkerEvidence(genes).ranked((0,), (1,), 10)) == 2
    assert sum(gene.gene.startswith("RPL") for gene in genes.difference((0,), (1,)).higher[0]) == 1


def test_the_marker_fold_equals_its_definition():
    rng, means = np.random.default_rng(0), np.full((3, 300), 0.2)
    means[:2, :30] *= 10
    means[0, 30:40] *= np.linspace(5, 40, 10)
    means[1, :8] *= 3
    logs = logged(values := rng.poisson(means[CODES]).astype(float))
    linear, is_detected = np.expm1(logs), logs > 0
    pseudocount = 0.02 * np.quantile(linear.sum(0) / is_detected.sum(0), 0.25)

    def beyond_chance(a, b):
        errors = a.var(0) / len(a) + b.var(0) / len(b), a.var(0) / len(b) + b.var(0) / len(a)
        return a.mean(0) - b.mean(0) - 3 * np.sqrt(np.maximum(*errors))

    total = 0
    for inside, other in ((CODES == 0, CODES == 1), (CODES == 1, CODES == 0)):
        spread = np.sqrt((logs[inside].var(0) + logs[~inside].var(0)) / 2 + 0.05 * logs.var(0))
        markers = np.argsort(-beyond_chance(logs[inside], logs[~inside]) / spread)[:20]
        folds = np.log2((linear[inside].mean(0) + pseudocount) / (linear[other].mean(0) + pseudocount)).clip(
            0, 4
        )
        total += (folds * (beyond_chance(logs[inside], logs[other]) > 0))[markers].sum()
    for given in (values, logs, np.log1p(10 * linear)):
        measured = MarkerEvidence(evidence(given)).fold((0,), (1,))
        assert measured.fold == pytest.approx(total / 40, rel=1e-4 if given is values else 0.1)
    assert set(measured.shared) <= {f"g{gene}" for gene in range(30)}


def test_scaled_values_and_panels_have_no_marker_fold():
    for values in (logged(counts()) - 1, counts()[:, :50]):
        assert MarkerEvidence(evidence(values)).fold((0,), (1,)) is None
