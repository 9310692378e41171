"""Labels in which every advised split is made."""

import numpy as np

from .._core.labels import Labels, number_by_size
from .._evidence.geometry import Group
from .audit import Audit
from .concerns import ConcernKind, find_concerns
from .merging import Merger


def split_labels(audit: Audit) -> Labels | None:
    """Label the cells anew if any cluster is to be split: the parts of "3" become "3,0", "3,1" and so on."""
    codes = np.full(len(audit.evidence.positions), -1)
    names: list[str] = []
    for code, group in enumerate(audit.groups):
        cells, name = audit.evidence.cells(group), audit.names[code]
        codes[cells] = len(names)
        concerns = find_concerns(audit, code)
        if concerns and concerns[0].action == "split":
            parts = number_by_size(_part_of_each(cells, audit, code, concerns[0].kind))
            codes[cells] += parts
            names += [_unused(f"{name},{part}", audit) for part in range(int(parts.max()) + 1)]
        else:
            names.append(name)
    return Labels(codes, np.array(names, dtype=object)) if len(names) > len(audit.groups) else None


def _part_of_each(cells: np.ndarray, audit: Audit, code: int, kind: ConcernKind) -> np.ndarray:
    """Divide a cluster's cells by their samples, by the clusters that they lie among, or at its gaps."""
    evidence = audit.evidence
    if kind == "fusion":
        return np.where(audit.faults.fusions[code].is_first[evidence.sample_codes[cells]], 0, 1)
    if kind == "catch_all":
        return _host_of_each(cells, audit, code)
    part_of_leaf = np.zeros(len(evidence.geometry.leaves), int)
    for part, population in enumerate(audit.populations[code].groups):
        part_of_leaf[list(population)] = part
    return part_of_leaf[evidence.leaf_of_cell[cells]]


def _host_of_each(cells: np.ndarray, audit: Audit, code: int) -> np.ndarray:
    """Tell which kind of cell each of a catch-all's lies among, from 1 up. Those among none get 0."""
    groups: list[Group] = []
    for host in sorted({*audit.populations, *audit.faults.catch_alls[code]}):
        groups += audit.populations[host].groups if host in audit.populations else [audit.groups[host]]
    kinds = Merger(audit.boundaries, groups)
    kinds.merge_all(lambda boundary: boundary.verdict == "arbitrary")
    fine_clusters, counts = audit.evidence.fine_clusters, audit.evidence.in_fine_clusters(kinds.groups)
    has_host = counts.sum(axis=0) >= audit.rules.catch_all.host_share * np.bincount(fine_clusters)
    return np.where(has_host, counts.argmax(axis=0) + 1, 0)[fine_clusters[cells]]


def _unused(name: str, audit: Audit) -> str:
    return _unused(f"{name}'", audit) if name in audit.names else name
