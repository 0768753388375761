import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import DATA, GAPPED, SURVEY, Quartimax
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import bifactor_sklearn as bf
from bifactor_sklearn.api.storage import model_file
from bifactor_sklearn.rotation import Bifactor, Target

BINNED = GAPPED.assign(item_1=pd.cut(GAPPED["item_1"], [-1, 0, 2, 3]))
TARGET = np.where(SURVEY.loadings[:, 1:] == 0, 0, np.nan)
STORED = json.loads((DATA / "format_1" / "expected.json").read_text())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


@pytest.mark.parametrize(
    "model",
    [
        bf.ExploratoryBifactor(3, rotation=Bifactor(Target(TARGET)), n_init=5, random_state=np.random.default_rng(0)),
        bf.ExploratoryBifactor(np.int64(3), rotation="slid", n_init=5, oblique=True),
        bf.SchmidLeiman(range(4), n_init=5, correlation="polychoric").set_output(transform="pandas"),
        bf.RegularizedBifactor([0, 3], reverse=[], correlation="polychoric"),
        bf.ExactBifactorALM((2, 3), n_init=2),
        bf.ExactHierarchicalALM((0, 0, 1, 1), n_init=2),
        bf.ConfirmatoryBifactor({"Größe": ["item_1", "item_2", "item_3"], 7: ["item_5", "item_6", "item_7"]}),
        bf.GradedBifactorIRT(item_groups=pd.Series(SURVEY.item_groups, GAPPED.columns), link="logit"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_round_trip_is_exact(model, path):
    bf.save_model(model.fit(BINNED), path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = bf.load_model(path)
    assert vars(loaded).keys() == vars(model).keys() and type(loaded.transform(BINNED)) is type(model.transform(BINNED))
    assert_array_equal(loaded.transform(BINNED), model.transform(BINNED))
    assert str(loaded.summary()) == str(model.summary()) and loaded.diagnostics_ == model.diagnostics_
    assert loaded.sample(3, 0).equals(model.sample(3, 0))
    assert_array_equal(clone(loaded).fit(BINNED).loadings_, model.loadings_)
    if hasattr(model, "selection_"):
        pd.testing.assert_frame_equal(loaded.selection_, model.selection_)


@pytest.mark.parametrize("name", [name for name in STORED if name != "rows"])
def test_files_of_format_1_still_open(name):
    model, wanted = bf.load_model(DATA / "format_1" / f"{name}.json"), STORED[name]
    X = pd.DataFrame(STORED["rows"], columns=model.item_names_, dtype=float)
    assert type(model).__name__ == name
    assert_allclose(model.transform(X), wanted["scores"], atol=1e-6)
    assert_allclose(model.score_samples(X), wanted["score_samples"], atol=1e-6)
    assert_allclose(model.summary().reliability["omega_hierarchical"], wanted["omega_hierarchical"])
    assert_allclose(model.summary().fit["srmr"], wanted["srmr"])
    assert model.sample(2).shape == (2, X.shape[1]) and clone(model).get_params().keys() == model.get_params().keys()
    if hasattr(model, "adopt_solution"):
        assert model.adopt_solution(-1).criterion_ == model.solutions_[-1].value


def test_no_respondent_is_in_the_file(path):
    X = bf.datasets.make_bifactor(25, n_group_factors=0).data
    bf.save_model(bf.ConfirmatoryBifactor().fit(X), path)
    assert not any(repr(value)[:12] in path.read_text() for value in X.to_numpy().ravel().tolist())


def test_a_users_criterion_is_not_stored_as_code(path):
    model = bf.SchmidLeiman(3, rotation=Quartimax(), n_init=2, max_iter=5).fit(SURVEY.data)
    with pytest.warns(bf.BifactorWarning, match="only its name"):
        bf.save_model(model, path)
    assert str(bf.load_model(path).summary()) == str(model.summary())
    with pytest.raises(ValueError, match="Quartimax"):
        bf.load_model(path).standard_errors()


def test_bad_files_are_refused_by_kind(path):
    model = bf.ConfirmatoryBifactor().fit(GAPPED)
    bf.save_model(model, path)
    good = path.read_bytes()
    forged = json.loads(good)
    forged["model"]["state"]["transform"] = 1
    forged["sha256"] = model_file.checksum(forged["model"])
    for content, message in [
        (good[: len(good) // 2], "truncated"),
        (b"", "truncated"),
        (b'{"weights": [1]}', "not a model"),
        (b"a,b\n1,2", "not a model"),
        (pickle.dumps(model), "pickle"),
        (good.replace(b'"format_version": 3', b'"format_version": 4'), "Upgrade"),
        (good.replace(b'"n_samples", 500', b'"n_samples", 501'), "edited"),
        (json.dumps(forged).encode(), "edited"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            bf.load_model(path)
    with pytest.raises(TypeError, match="Pipeline"):
        bf.save_model(make_pipeline(model), path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        bf.save_model(bf.ConfirmatoryBifactor().fit(GAPPED), path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]
