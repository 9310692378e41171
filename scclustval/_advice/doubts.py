"""Cells that lie among those of another cluster, and the pairs of clusters that are confused."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Labels
from .._evidence import MIN_CELLS, count_votes
from .rules import Rules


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
    A label such as "Unassigned" is no kind of cell: it gets no votes, and none of its cells is at home in it.
    """
    codes, names = labels
    is_kind = ~np.isin(np.arange(len(names)), list(catch_alls))
    votes = count_votes(adjacency, codes, is_kind)
    in_core = (
        pd.Series(votes.own).groupby(codes).quantile(rules.doubt.core_quantile).reindex(range(len(names)))
    )
    is_unusual = ~is_kind[codes] | (votes.own <= in_core.to_numpy()[codes] - rules.doubt.shortfall)
    is_outvoted = votes.rival - votes.own >= rules.doubt.lead

    outvoted = pd.DataFrame({"own": codes, "other": votes.rival_codes, "is_doubted": is_unusual})[is_outvoted]
    pairs = outvoted.groupby(["own", "other"])["is_doubted"].agg(["size", "sum"]).reset_index()
    least_mingled = np.maximum(rules.doubt.overlap_share * np.bincount(codes[codes >= 0]), MIN_CELLS)
    confusions = [
        Confusion(names[own], names[other], n_cells, n_doubted, n_cells - n_doubted >= least_mingled[own])
        for own, other, n_cells, n_doubted in pairs.to_numpy().tolist()
    ]
    return Doubts(
        (1 - votes.own).clip(0, 1),
        np.where(is_outvoted & is_unusual, votes.rival_codes, -1),
        sorted(confusions, key=lambda pair: -pair.n_cells),
    )
