"""Every verdict, flag and action, once. The summary, the plots, the page and the manual all read this.

Within each group, the order is the rank: the first is the most urgent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from .._core.messages import spelled

MAX_LISTED = 30  # clusters in one sentence or list

_MARK = "\ue001"  # a character for private use, which stands before and after each name
_GREEN = "#009E73"
_BLUE = "#0072B2"
_ORANGE = "#E69F00"
_RED = "#D55E00"
_PURPLE = "#882255"
_GREY = "#8C8C8C"


@dataclass(frozen=True)
class Term:
    """A word that results store, and how each view shows it."""

    name: str
    label: str  # a few words, for a legend or a list
    meaning: str  # for the manual
    sentence: str = ""  # see each group
    color: str = _RED
    marker: str = "^"  # as matplotlib names it


def _by_name(*terms: Term) -> dict[str, Term]:
    return {term.name: term for term in terms}


# In a methods paragraph, the sentence follows "Three clusters were".
VERDICTS = _by_name(
    Term(
        "arbitrary",
        label="no sign of a difference",
        meaning="There is no gap, the boundary does not come back, and the genes differ no more than noise "
        "would. This is often one cell type, cut up by a high resolution.",
        sentence="not shown to differ from a neighbour",
        marker="X",
    ),
    Term(
        "graded",
        label="a gradual difference",
        meaning="There is no gap, and the boundary does not come back, or only at high resolutions. But the "
        "two sides differ, as subtypes or two stages of one differentiation do.",
        sentence="different from a neighbour without a reproducible boundary",
        color=_ORANGE,
        marker="P",
    ),
    Term(
        "too small",
        label="too few cells to tell",
        meaning="There are too few cells to tell a rare type from a few stray cells.",
        sentence="too small to test",
        color=_GREY,
        marker="d",
    ),
    Term(
        "continuous",
        label="no clear gap, but reproducible",
        meaning="There is no clear gap. But when we cluster random subsamples of the cells, the same "
        "boundary comes back, as it does between NK cells and CD8 T cells.",
        sentence="reproducible without a drop in density",
        color=_BLUE,
        marker="s",
    ),
    Term(
        "distinct",
        label="well separated",
        meaning="There is a gap between the cluster and every neighbour, as between B cells and T cells.",
        sentence="set apart by a drop in density",
        color=_GREEN,
        marker="o",
    ),
)

# What may draw a fork of the tree. Where one applies, the fork shows it in place of its verdict.
CAUSES = _by_name(
    Term("batch", "only batches differ", "The sides are one kind of cell.", color=_PURPLE, marker="D"),
    Term("markers", "same markers", "The sides may be one kind of cell.", color=_GREY, marker="h"),
    Term("condition", "follows the condition", "Only some conditions have one of the sides.", color=_PURPLE),
    Term(
        "unspanned", "from different samples", "No sample is rich in both sides.", color=_PURPLE, marker="v"
    ),
)

# In a methods paragraph, the sentence follows "Two clusters were flagged for".
FLAGS = _by_name(
    Term(
        "differs_by_sample",
        label="differs by sample",
        meaning="It holds one kind of cell in some samples, and another in the rest. An integration may have "
        "fused two types, or some samples hold other cells, such as a tumour's. This needs `batch_key`.",
        sentence="holding different cells in different samples",
    ),
    Term(
        "mixed",
        label="mixed",
        meaning="It holds two or more groups with a gap between them, and with different markers. Or it is a "
        'label such as "Unassigned", whose cells are scattered among other clusters.',
        sentence="holding several populations",
    ),
    Term(
        "batch",
        label="batch",
        meaning="It looks like another cluster, but comes from other samples. This needs `batch_key`.",
        sentence="differing from another cluster only by sample",
    ),
    Term(
        "doublets",
        label="doublets",
        meaning="Its counts look like those of two other clusters added together.",
        sentence="doublets",
    ),
    Term(
        "low_quality",
        label="low quality",
        meaning="It looks like another cluster, with no markers of its own. But it has far fewer counts or "
        "genes, or more mitochondrial counts.",
        sentence="low quality",
    ),
)

ACTIONS = _by_name(
    Term("integrate", "Integrate the batches", "Samples split this cell type."),
    Term("remove", "Remove", "These are doublets or damaged cells."),
    Term("split", "Split", "It holds more than one kind of cell."),
    Term("merge", "Join to a neighbour", "Nothing sets it apart."),
    Term("check", "Check", "The evidence is not enough for advice.", color=_ORANGE),
    Term("choose", "Your choice", "It differs from a neighbour, but only gradually.", color=_ORANGE),
    Term("keep", "Keep", "No boundary and no check speaks against it.", color=_GREEN),
)

STATUSES = _by_name(
    Term("fail", "Fail", "Something is wrong with the cells. Mend that first, and cluster again."),
    Term("warn", "Warning", "Some clusters should be changed, or looked at.", color=_ORANGE),
    Term("pass", "Pass", "Nothing needs changing, though some clusters may be your choice.", color=_GREEN),
)

# The sentence is the `text` of the problem. `_text.summaries` fills in what stands in braces.
PROBLEMS = _by_name(
    Term(
        "wrong_coordinates",
        label="wrong coordinates",
        meaning="The coordinates hold clear clusters, but no gene differs between them. Their rows are "
        "probably in another order than the cells.",
        sentence="Recompute the coordinates first: no gene follows them, so their rows may be out of order.",
    ),
    Term(
        "copies",
        label="repeated cells",
        meaning="Some cells are exact copies of others, as when a sample is read twice.",
        sentence="Remove the repeated cells first: {n_copies:,} are exact copies of others.",
    ),
    Term(
        "missing_genes",
        label="missing genes",
        meaning="Whole samples lack some genes, as after an outer join. Those genes count in no comparison "
        "here, but they can still shape your PCA.",
        sentence="Drop the {n_unmeasured_genes:,} genes that are absent from whole samples first, and make "
        "the PCA again.",
    ),
    Term(
        "integrate",
        label="samples split cell types",
        meaning="The same cell types lie apart in different samples. This needs `batch_key`.",
        sentence="Integrate the samples first, and cluster again: {share} of the cells are in types that "
        "separate by sample.",
    ),
    Term(
        "remove",
        label="artefacts",
        meaning="Some clusters are doublets or damaged cells.",
        sentence="Remove {clusters} of doublets or damaged cells.",
    ),
    Term(
        "split",
        label="mixed clusters",
        meaning="Some clusters hold more than one kind of cell.",
        sentence="Split {clusters} with more than one kind of cell.",
    ),
    Term(
        "merge",
        label="needless clusters",
        meaning="Nothing sets some clusters apart from a neighbour.",
        sentence="Merge {clusters} that nothing sets apart.",
    ),
    Term(
        "check",
        label="doubtful clusters",
        meaning="Something speaks against some clusters, but not enough for advice.",
        sentence="Check {clusters} before naming {them}.",
        color=_ORANGE,
    ),
)

# The checks that data may not allow. The sentence says what was lacking, where the user can supply it.
CHECKS = _by_name(
    Term("batch", "batches", "", "needs batch_key"),
    Term("differs_by_sample", "types fused by an integration", ""),
    Term("doublets", "doublets", "", "needs counts"),
    Term("low_quality", "cell quality", ""),
    Term("mitochondrial", "mitochondrial genes", ""),
    Term("gene_sets", "cell cycle and stress", "", "needs gene symbols"),
    Term("markers", "marker genes", ""),
)


def fork_mark(fork: Any) -> Term:
    """Give what draws a fork, which is a row of `splits`, or else its verdict."""
    if fork.merged_as_batch:
        return CAUSES["batch"]
    if fork.merged_by_markers:
        return CAUSES["markers"]
    if fork.condition == "follows":
        return CAUSES["condition"]
    if fork.batch:
        return CAUSES["unspanned"]
    return VERDICTS[fork.verdict]


def marked(name: str) -> str:
    """Mark a cluster's name in a sentence, so that views can replace it."""
    return f"{_MARK}{name}{_MARK}"


def short_name(name: str) -> str:
    """Write a number as it is, and words in quotes."""
    return marked(name) if name.isdecimal() else f'"{marked(name)}"'


def cluster_names(names: Sequence[str], limit: int = 8) -> str:
    """Name clusters in a sentence: numbers as in "clusters 1 and 2", and words in quotes."""
    if all(name.isdecimal() for name in names):
        noun = "clusters" if len(names) > 1 else "cluster"
        return f"{noun} {spelled([marked(name) for name in names], limit)}"
    return spelled([f'"{marked(name)}"' for name in names], limit)


def unmarked(text: str) -> str:
    """Remove the marks around names."""
    return text.replace(_MARK, "")


def name_positions(text: str) -> str:
    """List where each name starts and ends once the marks are removed, to be stored beside the text."""
    return " ".join(map(str, accumulate(map(len, text.split(_MARK)[:-1]))))


def pieces_at(text: str, positions: str) -> list[str]:
    """Cut a text at the stored positions of its names, so that every second piece is a name."""
    edges = [0, *map(int, positions.split()), len(text)]
    return [text[start:end] for start, end in pairwise(edges)]
