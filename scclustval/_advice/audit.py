"""Judge each cluster of a clustering, whoever made it. `docs/rules.md` describes the checks."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._evidence import Group
from .boundaries import Boundaries, Boundary
from .faults import Faults, find_faults
from .names import cluster_names
from .neighbors import ordered, pairs_across_the_design
from .populations import Counterpart, find_batch_counterparts, find_populations
from .rules import Rules
from .verdicts import BoundaryVerdict, Verdicts, judge_clustering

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

    def are_neighbors(self, a: int, b: int) -> bool:
        """Tell whether the boundary between two clusters counts for them."""
        return b in self.verdicts.clusters[a].neighbors

    def between(self, own: int, other: int) -> BoundaryVerdict:
        """Give the verdict on a boundary from one side. The two clusters need not be neighbours."""
        if self.are_neighbors(own, other):
            return self.verdicts.clusters[own].neighbors[other]
        sides = self.groups[own], self.groups[other]
        boundary = self.boundaries.between(*sides)
        return BoundaryVerdict(boundary.verdict, boundary, sides)

    def closest_across(self, code: int, is_wanted: Callable[[Boundary], bool]) -> int | None:
        """Find the closest sound neighbour, among those across some kind of boundary."""
        neighbors = self.verdicts.clusters[code].neighbors
        wanted = [at for at in neighbors if at in self.verdicts.sound and is_wanted(neighbors[at].boundary)]
        own, *others = self.boundaries.geometry.centroids([self.groups[at] for at in (code, *wanted)])
        return wanted[np.linalg.norm(others - own, axis=1).argmin()] if wanted else None

    def condition_partner(self, code: int) -> int | None:
        """Find what takes a cluster's place under the conditions that lack it."""
        return self.closest_across(code, lambda boundary: self.groups[code] in boundary.confined)


def large_enough(boundaries: Boundaries, groups: list[Group], without: Collection[int] = ()) -> list[int]:
    """List the clusters that have enough cells to be flagged, or to count against another."""
    sizes, least = map(boundaries.geometry.size, groups), boundaries.rules.least_cells
    return [code for code, n_cells in enumerate(sizes) if n_cells >= least and code not in without]


def audit_groups(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Look for faults first, then weigh the boundaries between the sound clusters."""
    faults = find_faults(boundaries, groups, large_enough(boundaries, groups))
    sound = large_enough(boundaries, groups, without=faults.clusters)
    populations = {code: find_populations(boundaries, groups[code]) for code in sound}
    counterparts = find_batch_counterparts(boundaries, groups, sound)
    further = pairs_across_the_design(boundaries, groups, sound)
    further |= {ordered(code, counterpart.cluster) for code, counterpart in counterparts.items()}
    return Audit(
        boundaries,
        groups,
        names,
        judge_clustering(boundaries, groups, sound, further),
        is_checked=True,
        faults=faults,
        populations={code: found for code, found in populations.items() if len(found) > 1},
        counterparts=counterparts,
    )
