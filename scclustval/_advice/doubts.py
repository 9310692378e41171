"""Cells that lie among those of another cluster, and the pairs of clusters that are confused."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Labels, counted, spelled
from .._evidence import MIN_CELLS, count_votes
from .phrases import cluster_names
from .rules import Rules

_MAX_PAIRS = 3  # in one sentence


class Confusion(NamedTuple):
    """The cells of one cluster that lie among those of another."""

    cluster: str
    other: str
    n_cells: int
    n_doubted: int  # the others lie where the two clusters mingle
    overlap: bool


@dataclass(frozen=True)
class Doubts:
    """For each cell, how few of its neighbours share its label, and the code of a better one, or -1."""

    scores: np.ndarray
    suggested: np.ndarray
    confusions: list[Confusion]  # from the most cells down


def find_doubts(
    adjacency: sparse.csr_matrix, labels: Labels, catch_alls: Collection[int], rules: Rules
) -> Doubts:
    """Suggest the label that leads among a cell's neighbours, if that is unusual for its cluster.

    In a cluster that overlaps another, even the core has mixed neighbours, so few of its cells are doubted.
    A label such as "Unassigned" is no kind of cell: it gets no votes, so it is never suggested.
    """
    codes, names = labels
    is_kind = ~np.isin(np.arange(len(names)), list(catch_alls))
    votes = count_votes(adjacency, codes, is_kind)
    in_core = pd.Series(votes.own).groupby(codes).quantile(rules.core_quantile).reindex(range(len(names)))
    is_unusual = votes.own <= in_core.to_numpy()[codes] - rules.doubt_shortfall
    is_outvoted = votes.rival - votes.own >= rules.doubt_lead

    outvoted = pd.DataFrame({"own": codes, "other": votes.rival_codes, "is_doubted": is_unusual})[is_outvoted]
    pairs = outvoted.groupby(["own", "other"])["is_doubted"].agg(["size", "sum"]).reset_index()
    least_mingled = np.maximum(rules.overlap_share * np.bincount(codes[codes >= 0]), MIN_CELLS)
    confusions = [
        Confusion(names[own], names[other], n_cells, n_doubted, n_cells - n_doubted >= least_mingled[own])
        for own, other, n_cells, n_doubted in pairs.to_numpy().tolist()
    ]
    return Doubts(
        (1 - votes.own).clip(0, 1),
        np.where(is_outvoted & is_unusual, votes.rival_codes, -1),
        sorted(confusions, key=lambda pair: -pair.n_cells),
    )


def describe_confusions(confusions: pd.DataFrame, n_cells: int) -> Iterator[str]:
    """Name the pairs that overlap, count the doubted cells, and say where most of those lie."""
    overlapping = confusions[confusions["overlap"]]
    pairs = {frozenset(pair): pair for pair in zip(overlapping["cluster"], overlapping["other"], strict=True)}
    if pairs:
        named = [" with ".join(cluster_names([side]) for side in pair) for pair in pairs.values()]
        more = f"; and {counted(len(named) - _MAX_PAIRS, 'other pair')}" if len(named) > _MAX_PAIRS else ""
        yield (
            "Some clusters overlap, so a cell that lies between them could belong to either: "
            f"{'; '.join(named[:_MAX_PAIRS])}{more}."
        )
    doubted = confusions[confusions["n_doubted"] > 0].sort_values("n_doubted", ascending=False, kind="stable")
    if n_doubted := int(doubted["n_doubted"].sum()):
        most = [
            f"{row.n_doubted:,} of {cluster_names([row.cluster])} among {cluster_names([row.other])}"
            for row in doubted.head(_MAX_PAIRS).itertuples()
        ]
        share = f"{n_doubted / n_cells:.1%}" if n_doubted >= n_cells / 1000 else "under 0.1%"
        verb, opening = "lies" if n_doubted == 1 else "lie", ", such as" if len(doubted) > _MAX_PAIRS else ":"
        yield (
            f"{counted(n_doubted, 'cell')} ({share}) {verb} among the cells of another cluster, and may be "
            f"mislabelled{opening} {spelled(most)}."
        )
