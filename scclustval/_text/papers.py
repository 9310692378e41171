"""The papers that a methods paragraph may cite."""

import re
from typing import NamedTuple


class Paper(NamedTuple):
    """How a sentence names it, and its entry in the references."""

    short: str
    reference: str


CLUSTASSESS = Paper(
    "Shahsavari et al. 2022",
    "Shahsavari, Munteanu and Mohorianu (2022). bioRxiv. doi:10.1101/2022.01.31.478592",
)
ELEMENT_CENTRIC = Paper(
    "Gates et al. 2019",
    "Gates, Wood, Hetrick and Ahn (2019). Scientific Reports. doi:10.1038/s41598-019-44892-y",
)
GRAM = Paper(
    "Rahman et al. 2022", "Rahman, Johnson and Subba Rao (2022). arXiv. doi:10.48550/arXiv.2202.08236"
)
HPLUS = Paper(
    "Dyjack et al. 2024",
    "Dyjack, Baker, Braverman, Langmead and Hicks (2024). Biostatistics. doi:10.1093/biostatistics/kxac035",
)
JSCORE = Paper(
    "Ahmadinejad et al. 2023",
    "Ahmadinejad, Chung and Liu (2023). PeerJ Computer Science. doi:10.7717/peerj-cs.1545",
)
LEIDEN = Paper(
    "Traag et al. 2019",
    "Traag, Waltman and van Eck (2019). Scientific Reports. doi:10.1038/s41598-019-41695-z",
)
LOUVAIN = Paper(
    "Blondel et al. 2008",
    "Blondel et al. (2008). Journal of Statistical Mechanics. doi:10.1088/1742-5468/2008/10/P10008",
)
PAC = Paper(
    "Şenbabaoğlu et al. 2014",
    "Şenbabaoğlu, Michailidis and Li (2014). Scientific Reports. doi:10.1038/srep06207",
)
SCANPY = Paper(
    "Wolf et al. 2018", "Wolf, Angerer and Theis (2018). Genome Biology. doi:10.1186/s13059-017-1382-0"
)
SLM = Paper(
    "Waltman and van Eck 2013",
    "Waltman and van Eck (2013). European Physical Journal B. doi:10.1140/epjb/e2013-40829-0",
)

_PAPERS = (CLUSTASSESS, ELEMENT_CENTRIC, GRAM, HPLUS, JSCORE, LEIDEN, LOUVAIN, PAC, SCANPY, SLM)


def references(paragraph: str) -> list[str]:
    return sorted(paper.reference for paper in _PAPERS if paper.short in paragraph)


def citing_once(paragraph: str) -> str:
    """Leave out each citation after its first mention."""
    any_paper = "|".join(re.escape(paper.short) for paper in _PAPERS)
    cited: set[str] = set()

    def first_mentions(citation: re.Match[str]) -> str:
        new = [short for short in citation[1].split("; ") if short not in cited]
        cited.update(new)
        return f" ({'; '.join(new)})" if new else ""

    return re.sub(rf" \(((?:(?:{any_paper})(?:; )?)+)\)", first_mentions, paragraph)
