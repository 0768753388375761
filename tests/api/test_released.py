"""Programs, pickles and model files of earlier releases keep working."""

import importlib
import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import release_1
import release_2
from numpy.testing import assert_allclose, assert_array_equal
from plain import DATA
from release_1 import CASES, GAPS, WHOLE, WORDS
from sklearn.base import clone

import bifactor_sklearn as bf

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

RECORD = json.loads((DATA / "format_1" / "program.json").read_text())
each_case = pytest.mark.parametrize("name", CASES)
each_format = pytest.mark.parametrize("version", [1, 2])


def unpickled(version):
    return pickle.loads((DATA / f"format_{version}" / "models.pickle").read_bytes())


def check(model, name):
    compare(model, CASES[name][1], RECORD["results"][name])


def compare(model, X, results):
    found, wanted = release_1.results(model, X), dict(results)
    assert set(wanted.pop("attributes")) <= set(found["attributes"]) and wanted.pop("title") == found["title"]
    if "unrotated_loadings_" in wanted:  # Their signs are those of eigenvectors, which differ between processors.
        unrotated = np.array(found["unrotated_loadings_"])
        found["unrotated_loadings_"] = unrotated * np.sign((unrotated * wanted["unrotated_loadings_"]).sum(axis=0))
    for key, value in wanted.items():
        assert_allclose(found[key], value, rtol=1e-4, atol=5e-4, err_msg=key)


def test_parameters_keep_their_names_places_and_defaults():
    def without_modules(signatures):
        return {re.sub(r"bifactor_sklearn.*\.", "", name): parameters for name, parameters in signatures.items()}

    now = without_modules(release_1.signatures())
    for name, old in without_modules(RECORD["signatures"]).items():
        positional = [each for each in old if "POSITIONAL" in each]
        assert set(old) <= set(now[name]) and now[name][: len(positional)] == positional, name


def test_what_an_old_pickle_can_name_is_found_in_its_former_module():
    for path in (name for name in RECORD["signatures"] if name.startswith("bifactor_sklearn")):
        module, _, name = path.rpartition(".")
        assert callable(getattr(importlib.import_module(module), name))


def test_a_function_is_unpickled_by_its_former_module_in_a_new_process():
    stored = b"cbifactor_sklearn.selection.scoring\npattern_log_likelihood\n."
    code = f"import pickle; print(pickle.loads({stored!r}).__module__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "bifactor_sklearn"


@each_case
def test_the_program_gives_the_same_results(name):
    check(CASES[name][0](), name)


@each_case
@each_format
def test_pickles_open_whole_and_can_be_saved_again(version, name, tmp_path):
    model = unpickled(version)[name]
    assert "_record" not in vars(model) and clone(model).get_params().keys() == model.get_params().keys()
    bf.save_model(model, tmp_path / "again.json")
    check(bf.load_model(tmp_path / "again.json"), name)


@each_case
def test_files_of_format_2_open_whole(name):
    check(bf.load_model(DATA / "format_2" / f"{name.replace(' ', '_')}.json"), name)


@each_format
def test_a_pickled_search_scores_and_refits(version):
    models = unpickled(version)
    assert_allclose(models["search"].transform(WHOLE.head(3)), RECORD["search"], atol=1e-6)
    assert_allclose(models["search"].fit(WHOLE).transform(WHOLE.head(3)), RECORD["search"], atol=1e-4)
    assert models["unfitted"].fit(WHOLE).n_group_factors_ == 3


@each_format
def test_stored_rotations_can_adopt_another_minimum(version):
    stored, fresh = unpickled(version)["second minimum"], CASES["second minimum"][0]()
    assert stored.solution_index_ == 1
    assert stored.adopt_solution(0).diagnostics_ == fresh.adopt_solution(0).diagnostics_
    assert_allclose(stored.loadings_, fresh.loadings_, atol=1e-4)


@each_format
def test_stored_models_still_know_their_data(version):
    models = unpickled(version)
    for small, large in [("one factor", "confirmatory"), ("rating scale", "graded")]:
        wanted = bf.likelihood_ratio_test(CASES[small][0](), CASES[large][0]())
        assert_allclose(bf.likelihood_ratio_test(models[small], models[large]), wanted, atol=1e-3)
        assert_allclose(bf.likelihood_ratio_test(models[small], CASES[large][0]()), wanted, atol=1e-3)
    assert bf.bootstrap(models["polychoric"], WORDS, 2).n_failed == 0
    shuffled = GAPS.assign(item_1=np.roll(GAPS["item_1"], 1))
    with pytest.raises(ValueError, match="not the training data"):
        models["confirmatory"].standard_errors(shuffled)
    with pytest.raises(ValueError, match="other data"):
        bf.bootstrap(models["polychoric"], WORDS.assign(item_1=WORDS["item_2"]), 2)


@pytest.mark.parametrize("name", ["confirmatory", "graded", "matrix"])
def test_attributes_that_a_user_sets_are_followed_and_stored(name, tmp_path):
    model, X = CASES[name][0](), CASES[name][1]
    before = model.transform(X)
    model.factor_names_ = ["distress", "a", "b", "c"]
    model.wave_ = 2
    model.loadings_[:, 0] *= -1
    if name == "graded":
        model.slopes_ = model.slopes_ * [-1, 1, 1, 1]
    bf.save_model(model, tmp_path / "model.json")
    for each in (model, pickle.loads(pickle.dumps(model)), bf.load_model(tmp_path / "model.json")):
        assert_allclose(each.transform(X), before * [-1, 1, 1, 1], atol=1e-9)
        assert_array_equal(each.reliability().index, model.factor_names_)
        assert each.wave_ == 2


def test_a_pickle_from_a_newer_format_is_refused():
    state = CASES["one factor"][0]().__getstate__()
    state["_fit"]["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade"):
        bf.ConfirmatoryBifactor().__setstate__(state)


@pytest.mark.parametrize("name", ["regularized", "ungrouped"])
def test_models_that_are_new_in_format_2_open_whole(name):
    stored = json.loads((DATA / "format_2" / "results.json").read_text())[name]
    for model in (bf.load_model(DATA / "format_2" / f"{name}.json"), unpickled(2)[name]):
        compare(model, GAPS, stored)


BOTH = GAPS.assign(site=np.resize(["north", "south"], len(GAPS)))


def reported(model):
    X = BOTH if hasattr(model, "populations_") else GAPS
    return {
        "scores": model.transform(X.head(3)),
        "fit": model.fit_statistics().drop("srmr_bentler"),  # which release 2 did not have
        "errors": model.standard_errors(X).loadings["affect"],
        "reliability": model.reliability(scale="raw"),
    }


@pytest.mark.parametrize(
    "name", ["correlated", "second order", "esem", "populations", "ordinal populations", "graded populations"]
)
def test_stored_rivals_and_populations_open_whole(name):
    folder = DATA / "format_2"
    wanted = json.loads((folder / "rivals_results.json").read_text())[name]
    for model in (
        bf.load_model(folder / f"{name.replace(' ', '_')}.json"),
        pickle.loads((folder / "rivals.pickle").read_bytes())[name],
    ):
        for key, value in reported(model).items():
            assert_allclose(value, wanted[key], rtol=1e-4, atol=5e-4, err_msg=key)


@pytest.mark.parametrize("name", release_2.CASES)
@pytest.mark.parametrize("version", [2, 3])
def test_stored_sandwiches_give_the_errors_and_difference_tests_of_release_2(version, name):
    wanted = json.loads((DATA / "format_2" / "robust_results.json").read_text())[name]
    folder = DATA / f"format_{version}"
    from_pickle = pickle.loads((folder / "robust.pickle").read_bytes())[name]
    from_file = bf.load_model(folder / f"robust_{name.replace(' ', '_')}.json")
    restricted, full = release_2.fitted(name)
    if (
        name == "wlsmv populations"
    ):  # Release 2's scaling of the difference depended on the reference, by about 1% here.
        corrected = bf.likelihood_ratio_test(restricted, full).tolist()
        assert corrected[0] == pytest.approx(wanted["difference"][0], rel=0.01)
        wanted["difference"] = corrected
    for pair in [from_pickle, (from_file, full), (restricted, from_pickle[1])]:
        for key, value in release_2.results(*pair).items():
            assert_allclose(value, wanted[key], rtol=1e-4, atol=1e-4, err_msg=key)
