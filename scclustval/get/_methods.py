"""A methods paragraph for a paper."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from anndata import AnnData

from .._anndata.findings import LEVEL_SUFFIXES
from .._anndata.read import check_adata
from .._anndata.results import Stored, stored_functions
from .._core import checks
from .._core.docs import shared_docs
from .._core.messages import spelled
from .._errors import InputValueError
from . import _citations as papers
from ._advice_methods import assessment_sentences
from ._descriptions import DESCRIPTIONS, other_arguments

_CLUSTERINGS = ("groupby", "pred", "a", "b", "keys")  # the arguments that name what a result is about


@dataclass(frozen=True)
class Methods:
    """The paragraph's two parts, between which the report puts the reader's edits, and the references."""

    analyses: str
    software: str
    references: list[str]


@shared_docs
def methods(adata: AnnData, keys: str | Sequence[str] | None = None, *, level: str = "recommended") -> str:
    """Return a paragraph for the methods of a paper, followed by the references that it cites.

    It gives the parameters, the results and the versions that are stored with each result, so it stays true
    if the object changes. It cannot know what you did before or after, such as filtering or renaming: add
    that.

    Parameters
    ----------
    {adata}
    keys
        The `key_added` of the results to describe. By default all.
    level
        The level of an assessment that you have used: `"recommended"`, `"coarse"` or `"fine"`.
    """
    check_adata(adata)
    chosen = sorted(stored_functions(adata)) if keys is None else checks.several("keys", keys)
    if not (results := [Stored(adata, key) for key in chosen]):
        raise InputValueError("adata holds no scclustval result to describe. Run ccv.tl.assess first.")
    for stored in results:
        stored.warn_if_stale()
    found = methods_of(results, level)
    return "\n".join([f"{found.analyses} {found.software}", "", *found.references]).strip()


def methods_of(results: Sequence[Stored], level: str = "recommended") -> Methods:
    """Describe some results, in the order of an analysis."""
    sentences: list[str] = []
    for stored in sorted(results, key=lambda stored: list(DESCRIPTIONS).index(stored["function"])):
        if stored["function"] == "tl.assess":
            sentences += assessment_sentences(stored, level)
        else:
            sentences += DESCRIPTIONS[stored["function"]].sentences(stored)
        sentences += other_arguments(stored)
    analyses, software = _citing_once(" ".join(sentences)), " ".join(_versions(results))
    references = sorted(paper.reference for paper in papers.PAPERS if paper.short in analyses + software)
    return Methods(analyses, software, references)


def methods_of_clusters(adata: AnnData, column: str) -> Methods:
    """Describe how one column of labels was made and checked, and leave out what is about other clusters."""
    results, level = [], "recommended"
    for key in sorted(stored_functions(adata)):
        stored = Stored(adata, key)
        if stored["function"] == "tl.assess":
            levels = {key + suffix: name for name, suffix in LEVEL_SUFFIXES.items()}
            about, level = list(levels), levels.get(column, level)
        else:
            about = [name for argument in _CLUSTERINGS for name in stored.listed(argument)]
        if column in about or not about:
            results.append(stored)
    return methods_of(results, level)


def _citing_once(paragraph: str) -> str:
    """Leave out each citation after its first mention."""
    paper, cited = "|".join(re.escape(paper.short) for paper in papers.PAPERS), set()

    def first_mentions(citation: re.Match[str]) -> str:
        new = [short for short in citation[1].split("; ") if short not in cited]
        cited.update(new)
        return f" ({'; '.join(new)})" if new else ""

    return re.sub(rf" \(((?:(?:{paper})(?:; )?)+)\)", first_mentions, paragraph)


def _versions(results: Sequence[Stored]) -> Iterator[str]:
    """Name each set of versions that made a result."""
    used = dict.fromkeys((stored["version"], stored["libraries"]) for stored in results)
    sets = [f"scclustval {ours}" + (f" (with {others})" if others else "") for ours, others in used]
    yield f"These analyses used {spelled(sets)}, a plugin for scanpy ({papers.SCANPY.short})."
    if any(stored["function"] in ("tl.assess", "tl.audit", "tl.score_integrations") for stored in results):
        yield (
            "Its rules for judging boundaries are described in its documentation, and are not peer-reviewed."
        )
