"""The stored table `splits` as a tree."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .vocabulary import CAUSES, VERDICTS, Term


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
