"""All that an assessment or an audit has found. Every view reads this, and works out no advice of its own.

The fields have the names under which they are stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from .._text.vocabulary import CAUSES, FLAGS, VERDICTS, Term
from .tables import UNKNOWN


@dataclass(eq=False)
class Branch:
    """A cluster, from the k at which it appears until it is split."""

    n_cells: int
    names: dict[int, str]  # its label at each of those k
    origin: Any = None  # its row of `splits` at the fork where it appears; the root has none
    children: list["Branch"] = field(default_factory=list)

    @property
    def first(self) -> int:
        """The k at which it appears."""
        return min(self.names)

    @property
    def last(self) -> int:
        """The last k at which it is whole."""
        return max(self.names)

    @property
    def fork(self) -> Any:
        """The row of `splits` for the boundary between its children, from the first one's side."""
        return self.children[0].origin

    @property
    def genes(self) -> list[str]:
        """The genes that are higher in it than on the other side of the fork where it appears."""
        return list(filter(None, self.origin.genes_a.split(", "))) if self.origin else []

    def descendants(self) -> list["Branch"]:
        """List itself and all below it, each before its children."""
        ordered, waiting = [], [self]
        while waiting:
            ordered.append(waiting.pop())
            waiting += ordered[-1].children[::-1]
        return ordered

    def names_at(self, k: int) -> list[str]:
        """Name the clusters that it consists of at a cut. There are none if it is part of a larger one."""
        return [branch.names[k] for branch in self.descendants() if k in branch.names]


def fork_mark(fork: Any) -> Term:
    """Give what draws a fork, or else its verdict."""
    if fork.merged_as_batch:
        return CAUSES["batch"]
    if fork.merged_by_markers:
        return CAUSES["markers"]
    if fork.condition == "follows":
        return CAUSES["condition"]
    return CAUSES["unspanned"] if fork.batch else VERDICTS[fork.verdict]


def grow_branches(root: Branch, splits: pd.DataFrame) -> list[Branch]:
    """Follow the rows of `splits` down from the root."""
    by_name = {(1, root.names[1]): root}
    for row in splits.itertuples():
        branch = parent = by_name[row.parent_k, row.parent]
        if row.is_split:
            parent.children.append(branch := Branch(row.n_cells, {}, row))
        branch.names[row.k], by_name[row.k, row.cluster] = row.cluster, branch
    return root.descendants()


MIN_CUTS_SHOWN = 6  # also if the fine level has fewer clusters

_BY_CUT = ("clusters", "boundaries", "markers", "joins", "histograms", "batches", "quality")
_OF_THE_WEAKEST = ("verdict", "depth", "reproducibility")


class Scope(NamedTuple):
    """What the findings rest on, and what the data did not allow."""

    skipped: Sequence[str]
    note: str
    n_samples: int
    likely_batch_key: str
    confounded: bool
    n_copies: int
    n_unmeasured_genes: int
    rules_revision: int


@dataclass(frozen=True)
class Findings:
    """The tables on one clustering, or on every cut of a tree."""

    scope: Scope
    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    markers: pd.DataFrame
    joins: pd.DataFrame
    histograms: pd.DataFrame
    batches: pd.DataFrame
    quality: pd.DataFrame
    expression: pd.DataFrame

    @property
    def needing_attention(self) -> pd.DataFrame:
        """The clusters with any action but `keep`."""
        return self.clusters[~self.clusters["action"].isin(["keep", ""])]

    @property
    def flags(self) -> list[list[str]]:
        """The labels of each cluster's flags."""
        marks = self.clusters[list(FLAGS)].to_dict("records")
        return [[FLAGS[name].label for name, is_set in own.items() if is_set] for own in marks]


@dataclass(frozen=True)
class AuditFindings(Findings):
    """What `tl.audit` found."""

    confusions: pd.DataFrame


@dataclass(frozen=True)
class TreeFindings(Findings):
    """What `tl.assess` found. If the cuts are not `nested`, they have no forks, and one level."""

    candidates: pd.DataFrame
    splits: pd.DataFrame
    runs: pd.DataFrame
    stable: bool
    n_clusters: int
    n_coarse: int
    n_fine: int
    n_fewest: int  # clusters that another seed may well recommend
    n_most: int
    resolution: float
    agreement: float
    nested: bool

    def at(self, k: int) -> Self:
        """Keep the rows on the clusters of one cut."""
        tables = {name: getattr(self, name) for name in _BY_CUT}
        return replace(
            self, **{name: own[own["k"] == k].reset_index(drop=True) for name, own in tables.items()}
        )

    @property
    def levels(self) -> dict[str, int]:
        """The number of clusters at each level, from coarse to fine."""
        levels = {"coarse": self.n_coarse, "recommended": self.n_clusters, "fine": self.n_fine}
        return {name: int(k) for name, k in levels.items() if self.nested or name == "recommended"}

    @property
    def cuts_shown(self) -> pd.DataFrame:
        """The candidates worth showing, by k: those down to the fine level, and always the first few."""
        table = self.candidates.sort_values("k")
        return table[table["k"] <= max(self.n_fine, MIN_CUTS_SHOWN)] if self.nested else table

    @property
    def last_k(self) -> int:
        """The cut whose clusters are the smallest parts that a view has."""
        return int(max(self.cuts_shown["k"], default=1) if self.nested else self.n_clusters)

    @property
    def forks(self) -> pd.DataFrame:
        """A row for the boundary that each cut shown adds, between `cluster` and `other`."""
        sides = self.splits[self.splits["is_split"] & (self.splits["k"] <= self.last_k)]
        return sides.iloc[::2].assign(other=sides["cluster"].iloc[1::2].to_numpy()).reset_index(drop=True)

    def crossings(self, level_k: int) -> pd.DataFrame:
        """Give each fork's weakest boundary at one level, or else at the recommended or the fine level."""
        crossing = self.boundaries[self.boundaries["fork"] != UNKNOWN]
        by_level = [crossing[crossing["k"] == k] for k in (level_k, self.n_clusters, self.n_fine)]
        return pd.concat(by_level).drop_duplicates("fork").set_index("fork")

    def branches(self, root: Branch, last_k: int, level_k: int) -> list[Branch]:
        """Give the tree down to one cut, with the evidence of one level. Parents precede their children."""
        if not self.nested:
            return []
        splits, crossings = self.splits[self.splits["k"] <= last_k].copy(), self.crossings(level_k)
        is_crossed = splits["is_split"] & splits["k"].isin(crossings.index)
        for column in _OF_THE_WEAKEST:
            splits.loc[is_crossed, column] = crossings[column][splits["k"][is_crossed]].to_numpy()
        return grow_branches(root, splits)
