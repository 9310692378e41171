import inspect
import re

import numpy as np
import pytest

import scclustval as ccv
from scclustval._evidence import gathering
from tests.catalogue import CALLS, call, example, function, key_of
from tests.helpers import batched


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
    facts += ["gave 3 clusters", "Across 3 further runs", "scclustval 0.2.7", f"numpy {np.__version__}"]
    assert [fact for fact in facts if fact not in paragraph] == []
    assert ("Waltman and van Eck (2013)" in references, "Traag" in references) == (True, False)


@pytest.mark.parametrize("name", CALLS)
def test_every_result_has_a_summary_and_a_sentence_and_every_citation_a_reference(name):
    adata = call(name, example(), copy=True)
    paragraph, *_, references = ccv.get.methods(adata, key_of(name)).split("\n\n")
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


# These change no result, only name where it is, or name the graph, which is itself described.
LEFT_OUT = {
    "adata",
    "n_jobs",
    "progress",
    "client",
    "checkpoint",
    "key_added",
    "copy",
    "neighbors_key",
    "obsp",
}
# The paragraph takes these from the result and not from the parameters, so the call is made again.
OTHER_VALUES = {
    "algorithms": ["slm"],
    "counts_layer": "twice",
    "feature_sets": {"b": list("4567")},
    "kinds": "knn",
    "n_clusters": 3,
    "n_neighbors": 7,
    "n_pcs": 3,
    "n_seeds": 3,
    "resolution": 0.7,
    "resolutions": [0.1, 0.7, 2],
    "restrict_to": ("other", [1]),
    "search": True,
    "steps": [2],
    "use_rep": "X_other",
}
# Without these, some arguments have no effect.
IN_FORCE = {
    "tl.assess": {"batch_key": "other"},
    "tl.audit": {"batch_key": "other"},
    "tl.pac": {"algorithm": "leiden", "n_clusters": [3, 4]},
    "tl.stability": {"groupby": "truth"},
}
OF_THE_SAME_TYPE = {
    "kind": "snn",
    "measure": "count",
    "objective": "cpm",
    "penalty": "min",
    "metric": "cosine",
}


def changed(argument, value):
    if argument in OF_THE_SAME_TYPE:
        return OF_THE_SAME_TYPE[argument]
    if isinstance(value, list):
        return [changed(argument, value[0]) if value else 1]
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int | float) else "changed"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_every_argument_changes_the_paragraph_or_is_left_out_on_purpose(name):
    adata = example()
    adata.obsm["X_other"], adata.layers["twice"] = adata.X[:, :5].copy(), 2 * adata.X
    if "n_neighbors" in inspect.signature(function(name)).parameters:
        del adata.obsp["connectivities"]
    named = IN_FORCE.get(name, {})
    done = call(name, adata, copy=True, **named)
    params, paragraph, unsaid = done.uns[key_of(name)]["params"], ccv.get.methods(done), []
    for argument in inspect.signature(function(name)).parameters.keys() - LEFT_OUT:
        done.uns[key_of(name)]["params"] = params | {argument: changed(argument, params.get(argument))}
        if argument in params and ccv.get.methods(done) != paragraph:
            continue
        options = {argument: OTHER_VALUES[argument]} if argument in OTHER_VALUES else {}
        options |= {"use_rep": "X_other"} if argument == "n_pcs" and name != "tl.score_integrations" else {}
        before = (
            ccv.get.methods(call(name, adata, copy=True, **named, use_rep="X_other"))
            if len(options) > 1
            else paragraph
        )
        if not options or ccv.get.methods(call(name, adata, copy=True, **named | options)) == before:
            unsaid.append(argument)
    assert unsaid == []


def test_it_describes_what_was_analysed_and_not_todays_object(pbmc):
    pbmc.obsm["X_harmony_pca"] = pbmc.obsm["X_pca"][:, :7] @ np.triu(np.ones((7, 7)))
    ccv.pp.graph(pbmc, n_neighbors=12, n_pcs=20)
    ccv.tl.seed_stability(pbmc, n_seeds=2, neighbors_key="graph")
    ccv.tl.hplus(pbmc, "louvain", use_rep="X_pca")
    ccv.tl.hplus(pbmc, "louvain", use_rep="X_harmony_pca", key_added="named")
    pbmc.obsm["X_pca"] = pbmc.obsm["X_harmony_pca"]
    ccv.tl.hplus(pbmc, "louvain", use_rep="X_pca", key_added="replaced")
    ccv.pp.graph(pbmc, n_neighbors=30, kind="snn")
    facts = {
        "seed_stability": "a graph of nearest neighbours (k = 12)",
        "hplus": "50 principal components",
        "named": '7 dimensions of "X_harmony_pca"',
        "replaced": '7 dimensions of "X_pca"',
    }
    assert [key for key, fact in facts.items() if fact not in ccv.get.methods(pbmc, key)] == []


def test_merges_of_batches_are_told_and_the_ecc_of_other_numbers_of_clusters_is_not():
    adata = ccv.tl.assess(batched(), batch_key="batch", n_seeds=2, n_subsamples=4, copy=True)
    paragraph, fine = ccv.get.methods(adata), ccv.get.methods(adata, level="fine")
    assert "merged as batch effects (3 boundaries)" in paragraph
    assert "consistency" not in paragraph
    assert "merged" not in fine
    assert "which all gave 6 clusters, the mean element-centric consistency" in fine
