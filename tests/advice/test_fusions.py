"""Cell types that an integration has laid over each other, and the choice among integrations."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData

import scclustval as ccv
from scclustval._cli import main
from tests.advice.planted import GENES, OTHER, QUICK, A, B, C, cells, joined
from tests.helpers import blobs

D, SHIFT = slice(75, 100), slice(300, 360)


def study(*, shift=3):
    """Two samples that differ in some genes. Both hold `c` and `d`; one holds `a`, and the other `b`."""
    kinds = {"a": (150, (A, 25)), "c": (150, (C, 25)), "d": (150, (D, 25))}
    shifted = {"b": (120, (B, 25)), "c2": (150, (C, 25)), "d2": (150, (D, 25))}
    adata = cells(**kinds, **{name: (*kind, (SHIFT, shift)) for name, kind in shifted.items()})
    adata.obs["sample"] = np.where(adata.obs["label"].isin(list(kinds)), "first", "second")
    adata.obs["label"] = adata.obs["label"].str[0]
    pca = adata.obsm["X_pca"] = sc.pp.pca(np.log1p(adata.X.toarray()), 12)

    def laid_over(types):
        in_sample = pd.DataFrame(pca).groupby([adata.obs["sample"].to_numpy(), types]).transform("mean")
        return (pca - in_sample + pd.DataFrame(pca).groupby(types).transform("mean")).to_numpy()

    adata.obsm["X_integrated"] = laid_over(adata.obs["label"].to_numpy())
    adata.obsm["X_overcorrected"] = laid_over(adata.obs["label"].replace("b", "a").to_numpy())
    noise = np.random.default_rng(0).normal(size=pca.shape) * pca[:, 0].std()
    adata.obsm["X_smeared"] = adata.obsm["X_integrated"] + noise
    return adata


def bar_notes(adata):
    return [text.get_text() for text in ccv.pl.score_integrations(adata, show=False).texts]


@pytest.fixture(scope="module")
def overcorrected():
    adata = study()
    ccv.tl.assess(adata, use_rep="X_overcorrected", batch_key="sample", n_seeds=2, **QUICK)
    return adata


def test_a_fused_cluster_is_flagged_and_leads_the_summary(overcorrected):
    assert joined(overcorrected, "assess_labels") == ["a+b", "c", "d"]
    clusters = ccv.get.table(overcorrected, "assess", "clusters").query("k == 3")
    (fused,) = clusters[clusters["differs_by_sample"]].itertuples()
    assert (fused.n_cells, fused.action) == (270, "split")
    assert set(clusters["action"][~clusters["differs_by_sample"]]) == {"keep"}
    assert ccv.get.summary(overcorrected).startswith("Use 3 clusters. Split 1 cluster ")
    of_first, of_second, _ = (set(part.replace(",", "").split()) for part in fused.reason.split(". ")[:3])
    assert {"150", "first"} <= of_first
    assert {"120", "second"} <= of_second
    assert [len(words & set(GENES[markers])) for words, markers in ((of_first, A), (of_second, B))] == [3, 3]


def test_it_comes_with_labels_that_split_it(overcorrected):
    assert joined(overcorrected, "assess_split") == ["a", "b", "c", "d"]
    assert 'obs["assess_split"]' in ccv.get.summary(overcorrected)
    assert "differs by sample" in ccv.pl.assess(overcorrected, kind="labels", show=False).get_title()


def test_a_change_in_every_cluster_is_no_fusion():
    adata = study(shift=40)
    adata = adata[adata.obs["label"].isin(["c", "d"])].copy()
    ccv.tl.audit(adata, "label", use_rep="X_integrated", batch_key="sample", **QUICK)
    assert not ccv.get.table(adata, "audit", "clusters")["differs_by_sample"].any()
    assert "audit_split" not in adata.obs


def test_assess_does_not_join_what_it_would_flag():
    kinds = {"a1": (150, (A, 25)), "a2": (150, (A, 25), (slice(200, 206), 60)), "b": (300, (B, 25))}
    adata = cells(**kinds, c=(300, (C, 25)))
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    assert joined(adata, "assess_labels") == ["a1+a2", "b", "c"]
    adata.obs["sample"] = np.where(np.arange(900) < 300, np.arange(900) // 150, np.arange(900) % 2)
    ccv.tl.assess(adata, batch_key="sample", n_seeds=2, **QUICK)
    assert joined(adata, "assess_labels") == joined(adata, "assess_coarse") == ["a1", "a2", "b", "c"]


def test_with_too_many_samples_for_all_genes_the_most_variable_serve(monkeypatch):
    monkeypatch.setattr("scclustval._expression.profiles._MAX_SAMPLE_SUMS", 6 * 150)
    adata = study()
    adata.obs["mine"] = adata.obs["label"].replace("b", "a")
    ccv.tl.audit(adata, "mine", use_rep="X_overcorrected", batch_key="sample", **QUICK)
    assert ccv.get.table(adata, "audit", "clusters")["differs_by_sample"].tolist() == [True, False, False]


@pytest.fixture(scope="module")
def compared():
    adata = study()
    use_reps = ["X_pca", "X_overcorrected", "X_smeared", "X_integrated"]
    ccv.tl.score_integrations(adata, use_reps, batch_key="sample", progress=False)
    return adata


def test_the_best_integration_neither_splits_nor_fuses(compared):
    scores = ccv.get.table(compared, "score_integrations", "scores").set_index("use_rep")
    assert compared.uns["score_integrations"]["best"] == "X_integrated"
    assert scores.loc["X_integrated", ["split", "fused"]].tolist() == [0, 0]
    assert scores.loc["X_pca", ["split", "fused"]].tolist() == pytest.approx([600 / 870, 0])
    assert scores.loc["X_overcorrected", ["split", "fused"]].tolist() == pytest.approx([0, 270 / 870])
    assert scores["smears"].to_dict() == dict.fromkeys(scores.index, False) | {"X_smeared": True}


def test_every_view_names_it(compared, tmp_path):
    summary = ccv.get.summary(compared, "score_integrations")
    labels = compared.obsm["score_integrations_labels"]["X_overcorrected"]
    assert summary.startswith("Use X_integrated:")
    assert f"In X_overcorrected, cluster {labels.iloc[0]} may be fused." in summary
    assert 'The best was "X_integrated"' in ccv.get.methods(compared)
    assert "0% + 0%, best of these" in bar_notes(compared)
    assert "Use X_integrated:" in ccv.report(compared, tmp_path / "report.html").read_text(encoding="utf-8")


def test_any_name_is_compared_or_named_as_left_out_and_a_tie_is_called_one():
    adata = study()[::2].copy()
    good = adata.obsm["X_integrated"]
    adata.obsm = {"X_emb": good, "X_rpca": good[:, ::-1], "proteins": np.abs(good), "X_umap": good[:, :2]}
    ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    assert list(adata.obsm["score_integrations_labels"]) == ["X_emb", "X_rpca"]
    summary = ccv.get.summary(adata, "score_integrations")
    assert summary.startswith("X_emb and X_rpca tie.")
    assert summary.endswith('Not compared, unless you name them: obsm["proteins"].')
    assert 'a tie between "X_emb" and "X_rpca"' in ccv.get.methods(adata)
    assert bar_notes(adata) == ["0% + 0%, tied for best"] * 2


def test_a_graph_is_judged_by_its_edges_and_not_by_the_coordinates_behind_it():
    adata = study()
    for name in ("integrated", "overcorrected", "smeared"):
        ccv.pp.graph(adata, use_rep=f"X_{name}", key_added=name)
        adata.uns[name]["params"] |= {"use_rep": "X_pca", "bbknn": {}}
    graphs = ["integrated", "overcorrected", "smeared"]
    ccv.tl.score_integrations(adata, "X_pca", neighbors_key=graphs, batch_key="sample", progress=False)
    scores = ccv.get.table(adata, "score_integrations", "scores").set_index("use_rep")
    assert scores["split"][:3].tolist() == pytest.approx([600 / 870, 0, 0])
    assert scores["fused"][:3].tolist() == pytest.approx([0, 0, 270 / 870])
    assert 'pass neighbors_key="integrated"' in ccv.get.summary(adata, "score_integrations")


def test_coordinates_or_a_graph_that_ignore_the_types_are_ruled_out():
    adata = study()[::2].copy()
    adata.obsm = {"X_pca": adata.obsm["X_pca"], "X_noise": np.random.default_rng(0).normal(size=(435, 3))}
    ccv.pp.graph(adata, use_rep="X_noise", key_added="noise")
    adata.uns["noise"]["params"]["use_rep"] = "X_pca"
    ccv.tl.score_integrations(adata, neighbors_key="noise", batch_key="sample", progress=False)
    assert ccv.get.table(adata, "score_integrations", "scores")["smears"].tolist() == [False, True, True]


def test_an_erased_state_of_the_condition_counts_as_fused():
    adata = cells(a=(120, (A, 25)), state=(120, (A, 25), (OTHER, 3)), b=(240, (B, 25)))
    is_treated = np.repeat([False, True, False, True], 120)
    adata.obs["treated"], adata.obs["sample"] = is_treated, 2 * is_treated + np.arange(480) % 2
    adata.obsm["X_pca"] = pca = sc.pp.pca(np.log1p(adata.X.toarray()), 6)
    adata.obsm["X_forced"] = forced = pca.copy()
    forced[120:240] += pca[:120].mean(axis=0) - pca[120:240].mean(axis=0)
    ccv.tl.score_integrations(adata, batch_key="sample", condition_key="treated", progress=False)
    scores = ccv.get.table(adata, "score_integrations", "scores")
    assert scores[["split", "fused"]].to_numpy().tolist() == [[0, 0], [0, 0.5]]
    assert "a state that follows the condition" in ccv.get.summary(adata, "score_integrations")


def test_without_genes_no_view_gives_a_share_of_fused_cells():
    whole = study()[::2]
    adata = AnnData(obs=whole.obs.copy(), obsm={"X_emb": whole.obsm["X_overcorrected"].copy()})
    ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    assert ccv.get.table(adata, "score_integrations", "scores")["fused"].isna().all()
    for text in (ccv.get.summary(adata, "score_integrations"), ccv.get.methods(adata)):
        assert "fusion could not be checked" in text
        assert "% fused" not in text
    assert bar_notes(adata) == ["0%, fusion not checked, best of these"]


def test_clusters_that_an_audit_doubts_for_their_samples_count_as_split():
    adata = blobs([100, 100, 100, 100])
    adata.obsm["X_pca"] = adata.X.copy()
    adata.obs["sample"] = np.r_[np.repeat([0, 1], 100), np.arange(200) % 2]
    adata = AnnData(obs=adata.obs, obsm=dict(adata.obsm))
    ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    ccv.tl.audit(adata, "truth", batch_key="sample", **QUICK)
    assert ccv.get.table(adata, "audit", "clusters")["action"].tolist() == ["check", "check", "keep", "keep"]
    assert ccv.get.table(adata, "score_integrations", "scores")["split"].item() == 0.5


def test_a_mudata_is_told_to_pass_one_modality():
    mdata = SimpleNamespace(mod={"gex": None, "adt": None})
    with pytest.raises(TypeError, match=r"one of its modalities \(.*gex.*adt.*\).*joint embedding"):
        ccv.tl.assess(mdata)


def test_a_smear_does_not_win_even_against_no_integration():
    adata = study()
    ccv.tl.score_integrations(adata, ["X_smeared", "X_pca"], batch_key="sample", progress=False)
    assert adata.uns["score_integrations"]["best"] == "X_pca"
    assert ccv.get.summary(adata, "score_integrations").startswith("Try another integration")


def test_if_each_sample_is_one_type_the_data_cannot_tell():
    adata = study()
    adata = adata[adata.obs["label"].isin(["a", "b"])].copy()
    ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    assert ccv.get.summary(adata, "score_integrations").startswith("The data cannot tell")


def test_one_sample_is_refused():
    adata = cells(a=(40, (A, 25)), b=(40, (OTHER, 25)))
    adata.obs["sample"], adata.obsm["X_pca"] = "only", adata.X[:, :5].toarray()
    with pytest.raises(ccv.InputError, match="two samples or more"):
        ccv.tl.score_integrations(adata, batch_key="sample")


def test_the_command_goes_on_with_the_best(tmp_path, capsys):
    study().write_h5ad(tmp_path / "cells.h5ad")
    options = [
        "--use-rep",
        "X_overcorrected",
        "--use-rep",
        "X_integrated",
        "--embedding",
        "none",
        "--n-seeds",
        "2",
        "-q",
    ]
    for batch, status in (([], 2), (["--batch", "sample"], 0)):
        with pytest.raises(SystemExit) as stopped:
            main(["assess", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "out"), *options, *batch])
        assert stopped.value.code == status
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert summary["integrations"]["best"] == summary["params"]["use_rep"] == "X_integrated"
    assert "\n\nUse X_integrated:" in capsys.readouterr().out  # after the status


def test_a_factor_for_each_gene_in_all_cells_is_no_fusion():
    adata = cells(a=(300, (A, 25)), b=(300, (B, 25)), c=(300, (C, 25)))
    rng, values, adata.obs["sample"] = np.random.default_rng(0), adata.X.toarray(), np.arange(900) % 2
    values[::2] = rng.binomial(values[::2].astype(int), rng.choice([0.05, 1], len(GENES), p=[0.3, 0.7]))
    adata.X = values
    ccv.tl.audit(adata, "label", batch_key="sample", **QUICK)
    assert not ccv.get.table(adata, "audit", "clusters")["differs_by_sample"].any()


def test_a_batch_effect_that_passes_for_two_types_still_counts_as_split():
    adata = cells(a=(300, (A, 25)), b=(300, (B, 25)), c=(300, (C, 25)))
    rng, values, adata.obs["sample"] = np.random.default_rng(0), adata.X.toarray(), np.arange(900) % 2
    adata.obsm["X_integrated"] = sc.pp.pca(np.log1p(values), 12)
    is_lower = rng.random(len(GENES)) < 0.5
    for sample, genes in enumerate((is_lower, ~is_lower)):
        values[sample::2] = rng.binomial(values[sample::2].astype(int), np.where(genes, 0.2, 1))
    adata.X, adata.obsm["X_pca"] = values, sc.pp.pca(np.log1p(values), 12)
    ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    assert ccv.get.table(adata, "score_integrations", "scores")["split"].tolist() == [1, 0]
