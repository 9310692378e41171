"""The stored table `splits` as a tree."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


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
    def evidence(self) -> str:
        """What draws the fork between its children, or else its verdict."""
        fork = self.children[0].origin
        if getattr(fork, "merged_as_batch", fork.batch):  # release 0.2 marked only merged batches
            return "batch"
        if getattr(fork, "condition", "") == "follows":
            return "condition"
        return "unspanned" if fork.batch else fork.verdict

    @property
    def genes(self) -> list[str]:
        """The genes that are higher in it than on the other side of the fork where it appears."""
        return list(filter(None, getattr(self.origin, "genes_a", "").split(", ")))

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


def grow_branches(root: Branch, splits: pd.DataFrame) -> list[Branch]:
    """Follow the rows of `splits` down from the root."""
    by_name = {(1, root.names[1]): root}
    for row in splits.itertuples():
        branch = parent = by_name[row.parent_k, row.parent]
        if row.is_split:
            parent.children.append(branch := Branch(row.n_cells, {}, row))
        branch.names[row.k], by_name[row.k, row.cluster] = row.cluster, branch
    return root.descendants()
