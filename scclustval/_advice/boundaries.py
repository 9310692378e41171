"""The verdict on the boundary between two groups of leaves, taken by itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._evidence.gaps import Valley
from .._evidence.genes import GeneDifference, GeneEvidence
from .._evidence.geometry import Group, Pair, pair
from .._evidence.groups import BoundaryEvidence, GroupEvidence
from .._evidence.markers import MarkerFold
from .._evidence.quality import auroc
from .._evidence.samples import ConditionCounts
from .._expression.gene_sets import RIBOSOMAL
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS
from .findings import Verdict
from .rules import Rules


class ConditionLink(NamedTuple):
    """One side of a boundary is found only under some conditions."""

    side: Group
    conditions: list[str]
    n_holding: int  # their samples that hold the side
    n_samples: int
    is_replicated: bool  # if not, a condition has one sample, and the data cannot tell the two apart


class SetDriver(NamedTuple):
    """A set that has `n_genes` of the `n_strongest` genes."""

    name: str
    n_genes: int
    n_strongest: int


class MeasureDriver(NamedTuple):
    """A measure, and its median on each side."""

    name: str
    lower: float
    higher: float


@dataclass(frozen=True)
class Boundary:
    """The evidence on one boundary, read by the rules. Each score is measured only when it is asked for."""

    sides: Pair
    by_leaf: GroupEvidence
    rules: Rules
    shift: float = 0.0  # standard errors by which it is made stronger, to see whether a call is close

    @cached_property
    def evidence(self) -> BoundaryEvidence:
        """Its scores. A gap must show near it too, since two bent groups project as two humps."""
        evidence = self.by_leaf.boundary(*self.sides)
        whole = evidence.valley
        local = self.by_leaf.local_valley(*self.sides) if is_gap(whole, self.rules) else None
        if local:
            valley = Valley(min(whole.depth, local.depth), max(whole.p_value, local.p_value), local.error)
            evidence = evidence._replace(valley=valley)
        return evidence.shifted(self.shift) if self.shift else evidence

    @cached_property
    def apart(self) -> float:
        """The share of pairs of cells across it that runs separate."""
        return self.by_leaf.runs.apart(*self.sides)

    @cached_property
    def sizes(self) -> tuple[int, int]:
        return self.by_leaf.geometry.size(self.sides[0]), self.by_leaf.geometry.size(self.sides[1])

    @property
    def n_cells(self) -> int:
        """The cells on the smaller side."""
        return min(self.sizes)

    @property
    def has_gap(self) -> bool:
        return is_gap(self.evidence.valley, self.rules)

    @cached_property
    def strength(self) -> float:
        """`apart`, raised by distance and by a valley. The levels are cuts of this."""
        rules = self.rules.strength
        depth = max(self.evidence.valley.depth - rules.lowest_depth, 0)
        return self.least_strength + rules.depth_weight * depth

    @cached_property
    def least_strength(self) -> float:
        """The strength if there were no valley at all, which is the costly score."""
        rules = self.rules.strength
        distance = float(np.log(max(self.by_leaf.d_prime(*self.sides), 0.1) / rules.typical_d_prime))
        depth = rules.lowest_depth - rules.typical_depth
        return self.apart + rules.d_prime_weight * distance + rules.depth_weight * depth

    @cached_property
    def is_reproducible(self) -> bool:
        """Whether clustering draws it again, and not only at a few resolutions."""
        evidence, rules = self.evidence, self.rules
        is_strong = self.strength >= rules.levels.fine or evidence.valley.depth > rules.gap.depth
        return is_strong and evidence.reproducibility >= rules.reproducibility

    @property
    def is_natural(self) -> bool:
        """Whether the cells have an edge here, or may have one that runs would miss."""
        is_small = self.n_cells < self.rules.gap.cells
        is_overlooked = is_small and self.evidence.d_prime >= self.rules.island.overlooked_d_prime
        return self.is_separated or self.is_reproducible or is_overlooked

    @property
    def has_no_edge(self) -> bool:
        """Whether neither the cells' positions nor the condition draw it."""
        return not self.is_natural and self.condition is None

    @property
    def is_separated(self) -> bool:
        return self.has_gap or self.is_island

    @property
    def is_island(self) -> bool:
        """Whether a side has too few cells to show a gap, but lies far off."""
        evidence, rules = self.evidence, self.rules
        is_small = rules.island.cells <= self.n_cells < rules.island.max_cells
        if not is_small or evidence.valley.depth <= rules.island.depth:
            return False
        if evidence.d_prime >= rules.island.remote_d_prime:
            return True
        is_clear = evidence.d_prime >= rules.island.d_prime and self.strength >= rules.levels.recommended
        if not is_clear or not self.genes:
            return False
        return self.genes.own_effects[self.sizes.index(self.n_cells)] >= rules.genes.effect

    @cached_property
    def genes(self) -> GeneDifference | None:
        return self.by_leaf.genes.difference(*self.sides) if self.by_leaf.genes else None

    @property
    def differs_in_genes(self) -> bool:
        """Whether genes differ by more than clustering could make of noise."""
        return _differ(self.by_leaf, self.sides, self.rules)

    @cached_property
    def differs_only_between_samples(self) -> bool:
        """Whether it has no edge, and its genes differ over all cells, but not once the samples are known."""
        if self.is_natural or self.condition or self.differs_in_genes:
            return False
        pooled = self.by_leaf.without_design
        return pooled is not None and _differ(pooled, self.sides, self.rules)

    @property
    def has_many_genes(self) -> bool:
        """Whether there are enough genes to speak for the cells. A panel may lack the one that matters."""
        return self.by_leaf.genes is not None and not self.by_leaf.genes.is_panel

    @cached_property
    def markers(self) -> MarkerFold | None:
        """How far the sides' own markers set them apart, if the genes allow a fold."""
        markers = self.by_leaf.markers.fold(*self.sides) if self.by_leaf.markers else None
        return markers._replace(fold=markers.fold + self.shift * markers.error) if markers else None

    @property
    def marker_fold(self) -> float:
        """NaN if the genes allow no fold."""
        return self.markers.fold if self.markers else np.nan

    def markers_differ(self, limit: float) -> bool:
        """Tell whether the fold reaches a limit, or a rare side has markers of its own."""
        if self.markers is None:
            return False
        is_rare = self.n_cells < self.rules.markers.rare_share * max(self.sizes)
        is_marked_rarity = is_rare and self.markers.n_own >= self.rules.markers.rare_markers
        return self.markers.fold >= limit or is_marked_rarity

    @cached_property
    def is_one_type(self) -> bool:
        """Whether the markers set the sides apart from other cells, but not from each other.

        Weak markers, as in a mixture or among the cells of one type, cannot show that two groups are one.
        """
        rules = self.rules.markers
        limit = rules.shared_within_samples if self.n_shared_samples else rules.shared
        if self.markers is None or self.markers_differ(limit):
            return False
        margin = rules.margin if self.is_separated else 0
        return self.markers.against_rest >= limit + margin and not self.condition

    @property
    def are_two_types(self) -> bool:
        """Whether their markers differ by more than a batch effect would make them."""
        return self.marker_fold >= self.rules.markers.apart

    @cached_property
    def n_shared_samples(self) -> int | None:
        """The samples that hold both sides, if samples are known."""
        batches = self.by_leaf.batches
        if batches is None or not any(batches.holding(side).any() for side in self.sides):
            return None
        return int(batches.spanning(*self.sides).sum())

    @property
    def batch_overlap(self) -> float:
        """How far the sides share their samples, if those are known."""
        return self.by_leaf.batches.overlap(*self.sides) if self.by_leaf.batches else np.nan

    @cached_property
    def confined(self) -> dict[Group, ConditionLink]:
        """The sides that some conditions lack. Labels on mingled cells that differ in nothing have none."""
        if (conditions := self.by_leaf.conditions) is None:
            return {}
        links = [
            _find_condition_link(conditions, *sides, self.rules) for sides in (self.sides, self.sides[::-1])
        ]
        if not any(links) or self._is_random_cut:
            return {}
        if self.by_leaf.genes and self.by_leaf.genes.is_led_by_unmeasured(*self.sides):
            return {}
        return {link.side: link for link in links if link}

    @property
    def condition(self) -> ConditionLink | None:
        """How it goes with the condition, if it does."""
        return max(self.confined.values(), key=lambda link: link.is_replicated, default=None)

    @property
    def may_be_batch(self) -> bool:
        """Whether the sides differ, no sample spans it, and no condition is shown to explain that."""
        is_explained = self.condition is not None and self.condition.is_replicated
        return self.n_shared_samples == 0 and not is_explained and not self._is_random_cut

    @cached_property
    def driver(self) -> SetDriver | MeasureDriver | None:
        """What stands out on it, if anything does: a set among the strongest genes, or else a measure."""
        evidence = self.by_leaf.genes
        leading_set = _leading_set(evidence, self.genes, self.rules) if evidence and self.genes else None
        return leading_set or _leading_measure(self.by_leaf, self.sides, self.genes, self.rules)

    @property
    def is_mingled(self) -> bool:
        """Whether the cells of the two sides are each other's neighbours as often as chance would have it."""
        return _are_mingled(self.by_leaf, self.sides, self.rules)

    @property
    def _is_random_cut(self) -> bool:
        return not self.is_natural and self.is_mingled and not self.differs_in_genes

    @property
    def cells_needed(self) -> int:
        """How large both sides must be for a verdict, where there is no gap."""
        return self.rules.gap.cells if self.is_natural else self.rules.genes.cells

    @cached_property
    def verdict(self) -> Verdict:
        """Ask for a gap, then for runs that draw the boundary again, and then for any difference at all."""
        if self.is_separated:
            return "distinct"
        if self.is_natural or self.n_cells < self.rules.least_cells:
            return "continuous" if self.n_cells >= self.cells_needed else "too small"
        if self.differs_in_genes or self.condition or self.differs_only_between_samples:
            return "graded"
        if self.is_mingled:
            return "arbitrary"
        if not self.has_many_genes:
            return "graded"
        return "arbitrary" if self.n_cells >= self.cells_needed else "too small"

    @cached_property
    def is_close_call(self) -> bool:
        """Whether the noise of the evidence could change the verdict, or whether the sides are one type."""
        shifted = (replace(self, shift=sign * self.rules.close_errors) for sign in (-1, 1))
        return any(
            (other.verdict, other.is_one_type) != (self.verdict, self.is_one_type) for other in shifted
        )


class Boundaries:
    """The boundaries among groups of one set of leaves. Each is measured once."""

    def __init__(self, evidence: GroupEvidence, rules: Rules, shift: float = 0.0) -> None:
        self.evidence = evidence
        self.geometry = evidence.geometry
        self.rules = rules
        self._shift = shift
        self._known: dict[Pair, Boundary] = {}
        self.divisions: dict[Group, list[Group]] = {}  # the parts that gaps divide a cluster into
        self.has_wrong_coordinates = False  # whether no gene follows them, so that no cluster can be kept

    def between(self, first: Group, second: Group) -> Boundary:
        sides = pair(first, second)
        if sides not in self._known:
            self._known[sides] = Boundary(sides, self.evidence, self.rules, self._shift)
        return self._known[sides]

    @cached_property
    def without_design(self) -> "Boundaries | None":
        """The same boundaries as if no samples and no conditions were named, if any are."""
        pooled = self.evidence.without_design
        return Boundaries(pooled, self.rules, self._shift) if pooled else None

    def may_differ(self, first: Group, second: Group) -> bool:
        """Tell whether genes, the condition, or with few genes the coordinates, set two groups apart."""
        genes = self.evidence.genes
        if _differ(self.evidence, (first, second), self.rules):
            return True
        if self.evidence.conditions and self.between(first, second).condition:
            return True
        has_few_genes = genes is None or genes.is_panel
        return has_few_genes and not _are_mingled(self.evidence, (first, second), self.rules)


def is_gap(valley: Valley, rules: Rules) -> bool:
    """Tell whether the density drops far enough, beyond chance."""
    return valley.depth > rules.gap.depth and valley.p_value < rules.gap.p_value


def marking_set(evidence: GroupEvidence, group: Group, rules: Rules) -> str:
    """Name the set of genes, such as the cell cycle, that has many of the genes that define a group."""
    if evidence.genes is None or evidence.markers is None:
        return ""
    defining = evidence.markers.defining(group)
    sets = evidence.genes.sets
    n_genes = {name: int(is_member[defining].sum()) for name, is_member in sets.items() if name != RIBOSOMAL}
    name = min(n_genes, key=lambda name: (-n_genes[name], sets[name].sum()))
    needed = max(rules.drivers.many_genes, rules.drivers.enrichment * sets[name].mean() * len(defining))
    return name if n_genes[name] >= needed else ""


def low_depth(evidence: GroupEvidence, group: Group, rules: Rules) -> MeasureDriver | None:
    """Tell whether a group's cells have far fewer counts than the others, or without counts fewer genes."""
    limits = {TOTAL_COUNTS: rules.quality.counts_ratio, GENES_DETECTED: rules.quality.genes_ratio}
    if (measure := next((name for name in limits if name in evidence.quality), None)) is None:
        return None
    others = tuple(sorted(set(range(len(evidence.geometry.sizes))).difference(group)))
    values = evidence.quality[measure].to_numpy()
    median, rest_median = (np.median(values[evidence.some_cells(side)]) for side in (group, others))
    if median <= limits[measure] * rest_median:
        return MeasureDriver(measure_label(measure), median, rest_median)
    return None


def measure_label(measure: str) -> str:
    """Give the name that a measure has as a driver, and on the page."""
    return "total counts" if measure == TOTAL_COUNTS else measure


def _differ(evidence: GroupEvidence, sides: Pair, rules: Rules) -> bool:
    """Ask for a few strong genes, many weak ones, or a single one, as CD8A would be.

    Clustering can cut along one noisy gene, so that must be stronger unless the sides are mingled.
    """
    if evidence.genes is None:
        return False
    genes = evidence.genes.difference(*sides)
    if genes.effect >= rules.genes.effect or genes.n_clear >= rules.genes.many:
        return True
    if genes.strongest >= rules.genes.single_effect:
        return True
    return genes.strongest >= rules.genes.effect and _are_mingled(evidence, sides, rules)


def _are_mingled(evidence: GroupEvidence, sides: Pair, rules: Rules) -> bool:
    value, error = evidence.geometry.assortativity(*sides)
    return value < rules.mingled.errors * error and max(value, error) < rules.mingled.limit


def _find_condition_link(
    conditions: ConditionCounts, side: Group, other: Group, rules: Rules
) -> ConditionLink | None:
    """Tell whether some conditions lack one group, although they hold the other."""
    has_it = conditions.holding(side)
    lacks_it = conditions.holding(other) & ~has_it
    if not (has_it.any() and lacks_it.any()) or conditions.p_value(side, other) >= rules.batches.p_value:
        return None
    n_holding = conditions.n_holding(side)[has_it]
    if 2 * n_holding.sum() <= conditions.n_holding(side, other)[has_it].sum():
        return None  # one of a condition's samples is the odd one
    fewest_samples = min(conditions.n_samples[has_it].max(), conditions.n_samples[lacks_it].max())
    n_replicates = min(n_holding.max(), conditions.n_holding(other)[lacks_it].max())
    is_replicated = bool(n_replicates >= rules.batches.replicates)
    if not is_replicated and fewest_samples >= rules.batches.replicates:
        return None
    names = list(conditions.names[np.flatnonzero(has_it)])
    return ConditionLink(
        side, names, int(n_holding.sum()), int(conditions.n_samples[has_it].sum()), is_replicated
    )


def _leading_set(evidence: GeneEvidence, genes: GeneDifference, rules: Rules) -> SetDriver | None:
    """Count each set among the genes of the side that stands out more, and then among the top few of both."""
    stronger = genes.leading[int(np.argmax(genes.own_effects))]
    top = sorted([*genes.leading[0], *genes.leading[1]], reverse=True)[: rules.drivers.top]
    for leading in (stronger, top):
        named = [gene for effect, gene in leading if effect >= rules.genes.named_effect]
        drivers = []
        for name, is_member in evidence.sets.items():
            n_genes = int(is_member[named].sum())
            n_needed = rules.drivers.many_genes if name == RIBOSOMAL else rules.drivers.genes
            is_enough = n_genes > rules.drivers.top / 2 if leading is top else n_genes >= n_needed
            if is_enough and n_genes >= rules.drivers.enrichment * is_member.mean() * len(named):
                drivers.append(SetDriver(name, n_genes, len(named)))
        if drivers:  # of sets with equally many, the narrowest says most
            return min(
                drivers, key=lambda driver: (-driver.n_genes, evidence.sets[driver.name].sum(), driver.name)
            )
    return None


def _leading_measure(
    evidence: GroupEvidence, sides: Pair, genes: GeneDifference | None, rules: Rules
) -> MeasureDriver | None:
    """Types differ in size, so total counts stand out only if the side with fewer has no genes of its own."""
    measures = [name for name in evidence.quality if name not in (GENES_DETECTED, MITOCHONDRIAL_SHARE)]
    cells = [evidence.some_cells(side) for side in sides] if measures else []
    best_score = rules.drivers.auroc
    driver = None
    for name in measures:
        first, second = (
            values[~np.isnan(values)] for values in map(evidence.quality[name].to_numpy().take, cells)
        )
        if not (len(first) and len(second)):
            continue
        higher_first = auroc(first, second)
        medians = sorted([np.median(first), np.median(second)])
        if name == TOTAL_COUNTS:
            has_own_genes = genes and genes.own_effects[int(higher_first > 0.5)] >= rules.genes.effect
            if has_own_genes or medians[0] > rules.drivers.counts_ratio * medians[1]:
                continue
        if (score := max(higher_first, 1 - higher_first)) >= best_score:
            best_score = score
            driver = MeasureDriver(measure_label(str(name)), *medians)
    return driver
