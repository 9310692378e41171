"""Labels such as "Unassigned", whose cells lie among those of several other clusters."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import Group
from .boundaries import Boundaries


def find_catch_alls(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int]
) -> dict[int, list[int]]:
    """Find the clusters whose cells mostly lie among those of others, on both sides of a gap."""
    rules, counts = boundaries.rules, boundaries.evidence.in_fine_clusters(groups)
    hosting = counts * (counts >= rules.host_share * counts.sum(axis=0))
    found = {}
    for code in judged:
        shares = _host_shares(code, counts[code], hosting)
        hosts = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)].tolist()
        if shares.sum() < rules.hosted_share or shares[hosts[1:]].sum() < rules.scattered_share:
            continue
        guests = _guests(boundaries, groups[code], {host: groups[host] for host in hosts})
        # Its own cells go with their hosts, so that a stage between two others fills the gap between them.
        main, *others = (tuple(sorted(groups[host] + guests[host])) for host in hosts)
        beyond = [
            host
            for host, side in zip(hosts[1:], others, strict=True)
            if boundaries.between(main, side).has_gap
        ]
        # A real state between two others has no gene of its own either.
        has_third_host = shares[beyond[1:]].sum() >= rules.third_host_share
        far_apart = [groups[host] for host in (hosts[0], *beyond)]
        if not (has_third_host and _lacks_own_genes(boundaries, groups[code], far_apart)):
            mingled = _mingled_hosts(boundaries, groups, code, guests)
            beyond = [host for host in beyond if {hosts[0], host} <= mingled]
        if shares[beyond].sum() >= rules.scattered_share:
            found[code] = [hosts[0], *beyond]
    return found


def _host_shares(code: int, own_counts: np.ndarray, hosting: np.ndarray) -> np.ndarray:
    """Find the share of a cluster's cells that each other hosts, as the largest in their fine cluster."""
    occupied = np.flatnonzero(own_counts)
    others = hosting[:, occupied]
    others[code] = 0
    return np.bincount(others.argmax(axis=0), own_counts[occupied] * others.any(axis=0)) / own_counts.sum()


def _guests(boundaries: Boundaries, group: Group, hosts: dict[int, Group]) -> dict[int, Group]:
    """Give each leaf of a group to the nearest host."""
    centroids = boundaries.geometry.centroids
    nearest = cdist(centroids([(leaf,) for leaf in group]), centroids(list(hosts.values()))).argmin(axis=1)
    return {host: tuple(np.compress(nearest == at, group).tolist()) for at, host in enumerate(hosts)}


def _lacks_own_genes(boundaries: Boundaries, group: Group, hosts: list[Group]) -> bool:
    """Tell whether no gene is higher in it than in all its hosts."""
    genes = boundaries.evidence.genes
    if genes is None or genes.is_panel:
        return False
    return genes.effect_over_all(group, hosts) < boundaries.rules.gene_effect


def _mingled_hosts(
    boundaries: Boundaries, groups: list[Group], code: int, guests: dict[int, Group]
) -> set[int]:
    """Find the hosts among which its cells do not keep to themselves, as those of a real type would."""
    assortativity, limit = boundaries.geometry.assortativity, boundaries.rules.guest_assortativity
    all_hosts = tuple(sorted(leaf for host in guests for leaf in groups[host]))
    if assortativity(groups[code], all_hosts).value < limit:
        return set(guests)
    return {host for host, own in guests.items() if assortativity(own, groups[host]).value < limit}
