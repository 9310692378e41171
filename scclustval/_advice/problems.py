"""What is wrong with the cells, whatever their labels. It all comes from the leaves and their tree."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr

from .._core.messages import timed
from .._evidence.genes import GroupExpression, beyond_chance
from .._runs.threads import one_blas_thread
from .audit import Audit
from .boundaries import Boundaries
from .merging import joined, share_no_batches
from .rules import ProblemRules
from .tree import SampleColumn, Tree, find_sample_columns, grow_tree


class CellFacts(NamedTuple):
    """What every level of a tree, and every audit of the same cells, reports alike."""

    is_split: np.ndarray  # for each cell, whether samples split its type so that they need integrating
    n_copies: int
    n_unmeasured_genes: int
    has_wrong_coordinates: bool
    sample_columns: Sequence[SampleColumn]

    def impose_on(self, audit: Audit) -> None:
        """Keep an audit's advice in line: labels alone can suggest a batch effect, but not show one."""
        audit.boundaries.has_wrong_coordinates = self.has_wrong_coordinates
        if not self.is_split.any():
            audit.counterparts = {
                code: counterpart._replace(is_repeated=False)
                for code, counterpart in audit.counterparts.items()
            }


@timed("problems")
def find_cell_facts(boundaries: Boundaries, tree: Tree | None = None) -> CellFacts:
    """Examine the leaves of the fine clustering. Without a tree, one is grown only if they raise a doubt."""
    evidence = boundaries.evidence
    get_tree = cache(lambda: tree or grow_tree(boundaries))
    with one_blas_thread():
        return CellFacts(
            is_split=np.isin(evidence.leaf_of_cell, _leaves_to_integrate(boundaries, get_tree)),
            n_copies=evidence.n_copies,
            n_unmeasured_genes=int(evidence.genes.is_unmeasured.sum()) if evidence.genes else 0,
            has_wrong_coordinates=_has_wrong_coordinates(boundaries, get_tree),
            sample_columns=find_sample_columns(boundaries, get_tree),
        )


def _leaves_to_integrate(boundaries: Boundaries, get_tree: Callable[[], Tree]) -> list[int]:
    """List the leaves of the types that samples split, if that repeats or concerns many cells."""
    batches, geometry = boundaries.evidence.batches, boundaries.geometry
    if batches is None or not share_no_batches(batches, geometry.leaves, boundaries.rules).any():
        return []
    tree = get_tree()
    if _is_confounded(tree):
        return []
    merges = [merge for merge in tree.merges if merge.is_batch]
    leaves = sorted({leaf for merge in merges for leaf in joined(merge.boundary.sides)})
    share = geometry.sizes[leaves].sum() / geometry.sizes.sum()
    is_repeated = any(merge.is_repeated for merge in merges)
    return leaves if is_repeated or share >= boundaries.rules.problems.split_share else []


def _is_confounded(tree: Tree) -> bool:
    """Tell whether no sample holds two types, so that integrating could just as well fuse them."""
    between_types = [merge.boundary for merge in tree.merges[: tree.levels.recommended - 1]]
    clearest = [boundary for boundary in between_types if boundary.is_separated] or between_types
    return bool(clearest) and all(boundary.may_be_batch for boundary in clearest)


def _has_wrong_coordinates(boundaries: Boundaries, get_tree: Callable[[], Tree]) -> bool:
    """Tell whether the coordinates hold large clusters, and yet no gene sets any cells apart."""
    genes, leaves, rules = boundaries.evidence.genes, boundaries.geometry.leaves, boundaries.rules.problems
    if genes is None or genes.is_panel or len(leaves) < 2:
        return False
    for in_leaf in map(genes.expression, leaves):
        if _differ_beyond_chance(in_leaf, genes.whole.without(in_leaf), rules.strong_errors, rules):
            return False
    tree = get_tree()
    between_types = [merge.boundary for merge in tree.merges[: tree.levels.recommended - 1]]
    large = [boundary for boundary in between_types if boundary.n_cells >= boundaries.rules.genes.cells]
    sides = [(genes.expression(boundary.sides[0]), genes.expression(boundary.sides[1])) for boundary in large]
    if any(_differ_beyond_chance(a, b, rules.strong_errors, rules) for a, b in sides):
        return False
    # Genes vary together, so by chance many of them differ a little across the odd boundary.
    n_weakly_marked = sum(_differ_beyond_chance(a, b, rules.weak_errors, rules) for a, b in sides)
    return n_weakly_marked < len(sides) / 2


def _differ_beyond_chance(a: GroupExpression, b: GroupExpression, n_errors: int, rules: ProblemRules) -> bool:
    """Tell whether more genes differ by so many standard errors than between random sets of cells."""
    n_differing = np.count_nonzero(beyond_chance(a.logs, b.logs, n_errors=n_errors))
    return bool(bdtrc(n_differing - 1, len(a.logs.mean), 2 * ndtr(-n_errors)) < rules.p_value)
