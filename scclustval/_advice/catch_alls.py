"""Labels such as "Unassigned", whose cells lie among those of several other clusters: their hosts."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import Group
from .boundaries import Boundaries


def find_catch_alls(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int]
) -> dict[int, list[int]]:
    """Find the clusters whose cells mostly lie among those of others, on both sides of a gap."""
    evidence, rules = boundaries.evidence, boundaries.rules
    counts = evidence.in_fine_clusters(groups)
    hosting = counts * (counts >= rules.catch_all.host_share * counts.sum(axis=0))
    found = {}
    for code in judged:
        cells = evidence.cells(groups[code])
        guests = _cells_by_host(code, cells, evidence.fine_clusters[cells], hosting)
        n_hosted = [len(own) for own in guests.values()]
        least = rules.catch_all.scattered_share * len(cells)
        if sum(n_hosted[1:]) < least:
            continue
        main, *others = guests
        beyond = [host for host in others if _spans_gap(boundaries, groups, guests, main, host)]
        if beyond and not _lacks_own_genes(boundaries, groups[code], [groups[at] for at in (main, *beyond)]):
            mingled = _mingled_hosts(boundaries, groups[code], {host: groups[host] for host in guests})
            beyond = [host for host in beyond if {main, host} <= mingled]
        if sum(len(guests[host]) for host in beyond) >= least:
            found[code] = [main, *beyond]
    return found


def _cells_by_host(
    code: int, cells: np.ndarray, fine_clusters: np.ndarray, hosting: np.ndarray
) -> dict[int, np.ndarray]:
    """Give each cell to the largest other cluster in its fine cluster. The host with most comes first."""
    occupied, position = np.unique(fine_clusters, return_inverse=True)
    others = hosting[:, occupied]
    others[code] = 0
    host_of_cell = np.where(others.any(axis=0), others.argmax(axis=0), -1)[position]
    by_host = {host: cells[host_of_cell == host] for host in np.unique(host_of_cell).tolist() if host >= 0}
    return dict(sorted(by_host.items(), key=lambda item: -len(item[1])))


def _spans_gap(
    boundaries: Boundaries, groups: list[Group], guests: dict[int, np.ndarray], first: int, second: int
) -> bool:
    """Tell whether two hosts have a gap, and their guests lie on its two sides, not in a state between."""
    start, end = boundaries.geometry.centroids([groups[first], groups[second]])
    near, far = (boundaries.evidence.positions[guests[host]].mean(axis=0) for host in (first, second))
    spans = (far - near) @ (end - start) >= boundaries.rules.catch_all.span * (end - start) @ (end - start)
    return bool(spans) and boundaries.between(groups[first], groups[second]).has_gap


def _lacks_own_genes(boundaries: Boundaries, group: Group, hosts: list[Group]) -> bool:
    """Tell whether no gene is higher in it than in all its hosts, of enough genes to expect one."""
    genes = boundaries.evidence.genes
    if genes is None or genes.is_panel:
        return False
    return genes.effect_over_all(group, hosts) < boundaries.rules.genes.effect


def _mingled_hosts(boundaries: Boundaries, group: Group, hosts: dict[int, Group]) -> set[int]:
    """Find the hosts among which its cells do not keep to themselves, as those of a real type would."""
    geometry, limit = boundaries.geometry, boundaries.rules.catch_all.assortativity
    if geometry.assortativity(group, tuple(sorted(sum(hosts.values(), ())))).value < limit:
        return set(hosts)
    leaves = geometry.centroids([(leaf,) for leaf in group])
    nearest = cdist(leaves, geometry.centroids(list(hosts.values()))).argmin(axis=1)
    beside = {host: tuple(np.compress(nearest == at, group).tolist()) for at, host in enumerate(hosts)}
    return {
        host for host, own in beside.items() if own and geometry.assortativity(own, hosts[host]).value < limit
    }
