"""Judge each cluster of a clustering, whoever made it. `docs/rules.md` describes the checks."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from .._core import one_blas_thread, timed
from .._evidence import Evidence, Group, Measurements, of_clusters
from .boundaries import Boundaries, Verdict
from .faults import Faults, find_faults
from .populations import Counterpart, find_batch_counterparts, find_populations
from .rules import RULES, Rules
from .verdicts import Verdicts, judge_clustering

Action: TypeAlias = Literal["keep", "choose", "merge", "split", "remove", "integrate", "check"]

MAX_CLUSTERS = 1000

_ACTIONS: dict[Verdict, Action] = {"distinct": "keep", "continuous": "keep", "graded": "choose"}


@dataclass
class Audit:
    """The findings, by the code of each cluster. Those that are not `is_checked` have only verdicts."""

    boundaries: Boundaries
    groups: list[Group]
    verdicts: Verdicts
    is_checked: bool = False
    faults: Faults = field(default_factory=Faults)
    populations: dict[int, list[int]] = field(default_factory=dict)  # their sizes, where there are several
    counterparts: dict[int, Counterpart] = field(default_factory=dict)

    @cached_property
    def is_confounded(self) -> bool:
        """Whether there are gaps, but no sample spans any: as when each sample holds one type."""
        gaps = [found.boundary for found in self.verdicts.boundaries.values() if found.verdict == "distinct"]
        return bool(gaps) and all(gap.may_be_batch for gap in gaps)

    def cannot_tell(self, code: int) -> bool:
        """Tell whether the design leaves it open if a sample, or biology, draws a cluster's boundary."""
        boundary = self.verdicts.clusters[code].deciding.boundary
        if boundary.condition:
            return not boundary.condition.is_replicated
        return self.is_confounded and boundary.may_be_batch

    def action(self, code: int) -> Action:
        """Name the one thing to do first."""
        if code in self.faults.catch_alls:
            return "split"
        if fit := self.faults.doublets.get(code):
            return "remove" if fit.worth >= self.boundaries.rules.certain_doublet_worth else "check"
        if deficit := self.faults.deficits.get(code):
            return "remove" if deficit.is_certain else "check"
        if len(self.verdicts.merged[code]) > 1:
            return "merge"
        if counterpart := self.counterparts.get(code):
            return "integrate" if counterpart.is_repeated else "check"
        if self.cannot_tell(code):
            return "check"
        if code in self.populations:
            return "split"
        judged = self.verdicts.clusters[code]
        if judged.verdict != "graded" and judged.deciding.boundary.may_be_batch:
            return "check"
        return _ACTIONS.get(judged.verdict, "check")


@timed("boundaries")
def audit_clusters(
    evidence: Evidence, codes: np.ndarray, measurements: Measurements, rules: Rules = RULES
) -> Audit:
    """Audit the user's clusters. Code -1 is in none."""
    with one_blas_thread():
        by_leaf, groups = of_clusters(evidence, codes, measurements)
        return audit_groups(Boundaries(by_leaf, rules), groups)


def audit_groups(boundaries: Boundaries, groups: list[Group]) -> Audit:
    """Look for faults first, then weigh the boundaries between the sound clusters."""
    sizes = map(boundaries.geometry.size, groups)
    judged = [code for code, n_cells in enumerate(sizes) if n_cells >= boundaries.rules.cells_to_merge]
    faults = find_faults(boundaries, groups, judged)
    sound = [code for code in judged if code not in faults.clusters]
    populations = {code: find_populations(boundaries, groups[code]) for code in sound}
    return Audit(
        boundaries,
        groups,
        judge_clustering(boundaries, groups, faults.clusters),
        is_checked=True,
        faults=faults,
        populations={code: found for code, found in populations.items() if len(found) > 1},
        counterparts=find_batch_counterparts(boundaries, groups, sound),
    )
