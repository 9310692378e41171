"""Judge each cluster of a clustering, whoever made it. `docs/rules.md` describes the checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from .._evidence import Group
from .boundaries import Boundaries
from .faults import Faults, find_faults
from .names import cluster_names
from .populations import Counterpart, find_batch_counterparts, find_populations
from .rules import Rules
from .verdicts import Verdicts, judge_clustering

MAX_CLUSTERS = 1000


@dataclass
class Audit:
    """What the checks found, by the code of each cluster. Unless it `is_checked`, it has only verdicts."""

    boundaries: Boundaries
    groups: list[Group]
    names: Sequence[str]
    verdicts: Verdicts
    is_checked: bool = False
    faults: Faults = field(default_factory=Faults)
    populations: dict[int, list[int]] = field(default_factory=dict)  # their sizes, where there are several
    counterparts: dict[int, Counterpart] = field(default_factory=dict)

    @property
    def rules(self) -> Rules:
        """The rules in use."""
        return self.boundaries.rules

    def named(self, codes: Sequence[int], limit: int = 8) -> str:
        """Name some clusters in a sentence."""
        return cluster_names([self.names[code] for code in codes], limit)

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


def audit_groups(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Look for faults first, then weigh the boundaries between the sound clusters."""
    sizes = map(boundaries.geometry.size, groups)
    judged = [code for code, n_cells in enumerate(sizes) if n_cells >= boundaries.rules.least_cells]
    faults = find_faults(boundaries, groups, judged)
    sound = [code for code in judged if code not in faults.clusters]
    populations = {code: find_populations(boundaries, groups[code]) for code in sound}
    return Audit(
        boundaries,
        groups,
        names,
        judge_clustering(boundaries, groups, faults.clusters),
        is_checked=True,
        faults=faults,
        populations={code: found for code, found in populations.items() if len(found) > 1},
        counterparts=find_batch_counterparts(boundaries, groups, sound),
    )
