import re

import numpy as np
import pytest

import scclustval as ccv
from scclustval._evidence import gathering
from tests.catalogue import CALLS, call, example, key_of


def test_it_gives_the_runs_that_were_done_and_cites_what_was_used(planted, monkeypatch):
    monkeypatch.setattr(gathering, "_MOST_RUNS", [(100, 3)])
    planted.obsm["X_scVI"] = planted.X[:, :5].copy()
    del planted.obsp["connectivities"]
    ccv.tl.assess(
        planted, use_rep="X_scVI", n_neighbors=12, algorithm="slm", resolutions=[0.1, 0.5, 2], fraction=0.75
    )
    planted.uns["assess"]["version"] = "0.2.7"
    paragraph, references = ccv.get.methods(planted).split("\n\n")
    facts = [
        "k = 12",
        '5 dimensions of "X_scVI"',
        "3 random subsamples of 75%",
        "3 resolutions from 0.1 to 2",
    ]
    facts += ["gave 3 clusters", "Across 3 runs", "scclustval 0.2.7", f"numpy {np.__version__}"]
    assert [fact for fact in facts if fact not in paragraph] == []
    assert ("Waltman and van Eck (2013)" in references, "Traag" in references) == (True, False)


@pytest.mark.parametrize("name", CALLS)
def test_every_result_has_a_summary_and_a_sentence_and_every_citation_a_reference(name):
    adata = call(name, example(), copy=True)
    paragraph, references = ccv.get.methods(adata, key_of(name)).split("\n\n")
    if name.startswith("tl."):
        assert adata.uns[key_of(name)]["source"] in (summary := ccv.get.summary(adata))
        assert not re.search(r"\b(None(?! of)|nan)\b", summary)
    assert not paragraph.startswith("These analyses used")
    assert not re.search(r"\b(None|nan)\b|obs[mp]?\[", paragraph)
    cited = re.findall(r"(\w+) (?:et al\.|and van Eck) (\d{4})", paragraph)
    assert sorted(cited) == sorted(re.findall(r"^(\w+).*?\((\d{4})\)", references, re.MULTILINE))


def test_without_results():
    with pytest.raises(ValueError, match="no scclustval result"):
        ccv.get.methods(example())
