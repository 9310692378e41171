"""From the evidence to a tree of clusters with its levels, and the scores of its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Threads, one_blas_thread, timed
from .._evidence import Cut, Evidence, of_leaves, score_cuts
from .boundaries import Boundaries
from .rules import RULES, Rules
from .tree import Tree, grow_tree


@dataclass
class Assessment:
    """The tree, its cuts with two clusters or more, and the evidence behind them."""

    tree: Tree
    cuts: dict[int, Cut]
    boundaries: Boundaries
    runs: pd.DataFrame
    n_subsamples: int


def assess_cells(
    evidence: Evidence,
    batch_codes: np.ndarray | None,
    seeds: Sequence[int],
    threads: Threads,
    rules: Rules = RULES,
) -> Assessment:
    """Grow the tree, and score its cuts with whole runs of these seeds."""
    with timed("tree"), one_blas_thread():
        boundaries = Boundaries(of_leaves(evidence, batch_codes), rules)
        tree = grow_tree(boundaries)
    splits, levels = [split.sides for split in tree.splits], tree.levels
    cuts = score_cuts(evidence, boundaries.evidence, splits, levels, levels.recommended, seeds, threads)
    return Assessment(tree, cuts, boundaries, evidence.whole_runs.runs, len(evidence.sweeps))
