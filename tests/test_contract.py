"""The input and storage rules, for every public function."""

import inspect
import json
import random
from functools import cache

import anndata as ad
import igraph
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scclustval as ccv
from tests.catalogue import CALLS, call, example, function, key_of
from tests.helpers import assert_same, contents

every_function = pytest.mark.parametrize("name", CALLS)
TAKE_LABELS = [name for name, options in CALLS.items() if "truth" in str(options)]
ONLY_GRAPH = ["tl.method_stability", "tl.resolution_stability", "tl.seed_stability"]
TAKE_X = sorted(set(CALLS) - {*ONLY_GRAPH, "tl.ecc", "tl.ecs", "tl.jscore"})

LABEL_FORMS = {
    "str": lambda s: s.astype(str),
    "object": lambda s: s.astype(str).astype(object),
    "float": lambda s: s.astype(float),
    "unused categories": lambda s: s.astype(pd.CategoricalDtype([-5, 0, 1, 2, 9])),
    "nullable": lambda s: s.astype("Int8"),
    "Arrow integers": lambda s: s.astype("int64[pyarrow]"),
    "Arrow strings": lambda s: s.astype(str).astype("string[pyarrow]"),
}
MATRIX_FORMS = {
    "float32": lambda x: x.astype(np.float32),
    "integer": lambda x: x.astype(np.int32),
    "Fortran order": np.asfortranarray,
    "CSR": sparse.csr_matrix,
    "CSC": sparse.csc_array,
    "Dask": lambda x: pytest.importorskip("dask.array").from_array(x, chunks=(25, -1)),
}


def stored(adata, name):
    entry = adata.uns[key_of(name)]
    fields = json.loads(entry["fields"])
    return {"uns": entry} | {
        slot: {key: getattr(adata, slot)[key] for key in keys} for slot, keys in fields.items()
    }


def result(name, adata, **options):
    assert call(name, adata, **options) is None
    return stored(adata, name)


@cache
def expected(name):
    return result(name, example())


def test_the_catalogue_is_complete():
    assert set(CALLS) == {
        f"{module}.{name}" for module in ("pp", "tl") for name in getattr(ccv, module).__all__
    }
    assert set(ccv.pl.__all__) == {name[3:] for name in CALLS} - {"graph"} | {"markers"}


@every_function
def test_signature_and_docstring(name):
    parameters = inspect.signature(function(name)).parameters
    positional = [p.name for p in parameters.values() if p.kind is not p.KEYWORD_ONLY]
    assert (positional[0], len(positional) <= 3) == ("adata", True)
    assert (parameters["key_added"].default, parameters["copy"].default) == (key_of(name), False)
    headings = [line for line in function(name).__doc__.splitlines() if not line.startswith(" ")]
    assert set(parameters) <= {word for line in headings for word in line.split(", ")}


@pytest.mark.parametrize("form", LABEL_FORMS)
@pytest.mark.parametrize("name", TAKE_LABELS)
def test_every_form_of_labels(name, form):
    adata = example()
    adata.obs = adata.obs.apply(LABEL_FORMS[form])
    assert_same(result(name, adata), expected(name))


@pytest.mark.parametrize("name", TAKE_LABELS)
def test_boolean_labels(name):
    as_bool, as_int = example(), example()
    as_bool.obs, as_int.obs = as_bool.obs > 0, (as_int.obs > 0).astype(int)
    actual, wanted = result(name, as_bool), result(name, as_int)
    if name == "tl.audit":  # its column keeps the user's names
        actual["obs"], wanted["obs"] = (
            result["obs"]["audit_labels"].cat.codes for result in (actual, wanted)
        )
    if name == "tl.score_clusterings":
        actual["uns"]["label_digests"] = wanted["uns"]["label_digests"]  # they tell False from 0
    for slot in ("uns",) if name == "tl.score_clusterings" else ("obs", "obsm"):  # tables spell the labels
        assert_same(actual[slot], wanted[slot])


@pytest.mark.parametrize("name", TAKE_LABELS)
def test_missing_labels_score_nan_with_one_warning(name):
    adata = example()
    adata.obs["truth"] = adata.obs["truth"].where(np.arange(60) >= 3)
    with pytest.warns(UserWarning, match="3 of 60 cells") as caught:
        actual = result(name, adata)
    assert len(caught) == 1
    assert actual["obs"].pop("audit_suggested", pd.Series())[:3].isna().all()  # and it is for most others too
    for values in [*actual["obs"].values(), *actual["obsm"].values()]:
        assert pd.isna(np.reshape(np.asarray(values), (60, -1))[:, 0]).tolist() == [True] * 3 + [False] * 57


@pytest.mark.parametrize("form", MATRIX_FORMS)
@pytest.mark.parametrize("name", TAKE_X)
def test_every_form_of_matrix(name, form):
    adata = example()
    adata.X = MATRIX_FORMS[form](adata.X)
    assert_same(result(name, adata), expected(name), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "name", [name for name in TAKE_X if "use_rep" in inspect.signature(function(name)).parameters]
)
def test_coordinates_in_a_dataframe(name):
    framed, plain = example(), example()
    framed.obsm["rep"], plain.obsm["rep"] = framed.to_df().astype("Int64"), plain.X
    assert_same(result(name, framed, use_rep="rep"), result(name, plain, use_rep="rep"))


@pytest.mark.parametrize(
    "form",
    [
        sparse.csc_array,
        lambda g: g.astype(np.float32),
        lambda g: g.toarray(),
        lambda g: 2 * sparse.triu(g, format="csr"),
    ],
)
@pytest.mark.parametrize("name", ONLY_GRAPH)
def test_every_form_of_graph(name, form):
    adata = example()
    adata.obsp["connectivities"] = form(adata.obsp["connectivities"])
    assert_same(result(name, adata), expected(name))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@every_function
def test_a_backed_file(name, form, tmp_path):
    adata = example()
    adata.X = form(adata.X)
    adata.write_h5ad(path := tmp_path / "backed.h5ad")
    before, backed = path.read_bytes(), ad.read_h5ad(path, backed="r")
    assert_same(stored(call(name, backed, copy=True), name), expected(name), rtol=1e-9, atol=1e-12)
    assert_same(result(name, backed), expected(name), rtol=1e-9, atol=1e-12)
    backed.file.close()
    assert path.read_bytes() == before


@every_function
def test_a_view_and_a_copy_leave_the_original_alone(name):
    adata = example()
    assert_same(result(name, adata[:60]), expected(name))
    assert_same(stored(call(name, adata, copy=True), name), expected(name))
    assert_same(contents(adata), contents(example()))


@every_function
def test_only_the_listed_keys_change_and_a_rerun_replaces_them(name):
    adata = example()
    call("tl.gram_cluster", adata, key_added="K")
    call(name, adata, key_added="K")
    for slot, keys in json.loads(adata.uns.pop("K")["fields"]).items():
        for key in keys:
            assert f"`{slot}[{key}]`" in function(name).__doc__
            del getattr(adata, slot)[key]
    assert_same(contents(adata) | {"X": adata.X}, contents(example()) | {"X": example().X})


@every_function
def test_threads_and_global_generators_play_no_part(name):
    def draws():
        return random.random(), np.random.random(), igraph.Graph.Erdos_Renyi(9, 0.5).get_edgelist()  # noqa: NPY002

    options = {"n_jobs": 1} if "n_jobs" in inspect.signature(function(name)).parameters else {}
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    undisturbed = draws()
    random.setstate(python)
    np.random.set_state(numpy)  # noqa: NPY002
    assert_same(result(name, example(), **options), expected(name))
    assert draws() == undisturbed


@pytest.mark.parametrize("name", TAKE_X + ONLY_GRAPH)
def test_nan_is_refused_and_nothing_is_lost(name):
    adata = call(name, example(), copy=True)
    adata.X[0, 0] = adata.obsp["connectivities"].data[0] = np.nan
    before = adata.copy()
    with pytest.raises(ValueError, match="1 NaN or infinite"):
        call(name, adata)
    assert_same(contents(adata), contents(before))


@every_function
def test_an_interrupt_while_storing_loses_nothing(name):
    class Interrupting(dict):
        """`uns` is written last."""

        def __setitem__(self, key, value):
            super().__setitem__(key, value)
            raise KeyboardInterrupt

    adata = call("tl.seed_stability", example(), key_added=key_of(name), copy=True)
    before = adata.copy()
    adata.uns = Interrupting(adata.uns)
    with pytest.raises(KeyboardInterrupt):
        call(name, adata)
    assert_same(contents(adata), contents(before))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tl.hplus", {"key_added": "truth"}),
        ("tl.seed_stability", {"neighbors_key": "graph", "key_added": "graph"}),
    ],
)
def test_an_input_cannot_be_overwritten(name, options):
    with pytest.raises(ValueError, match="would overwrite an input"):
        call(name, call("pp.graph", example(), copy=True), **options)
