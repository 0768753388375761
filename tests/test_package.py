"""Bundled data, the layering of the source, and all the code that the documentation shows."""

import ast
import copy
import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import ROOT
from sklearn.metrics import adjusted_rand_score

import bifactor_sklearn as bf
from bifactor_sklearn import datasets

PACKAGE = Path(bf.__file__).parent
# Each imports only from those before it. A name that is not a folder stands for the files directly in its area.
FOLDERS = {
    "core": ["core", "optimize"],
    "data": ["answers", "arguments", "files", "datasets"],
    "estimation": [
        "statistics",
        "rotation",
        "scoring",
        "engine",
        "linear",
        "partitions",
        "layers",
        "regularized",
        "graded",
    ],
    "reporting": ["formats", "reporting"],
    "models": ["common", "linear", "regularized", "graded", "populations"],
    "api": ["storage", "estimators", "analyses", "plots"],
}
# From lavaan 0.6.14, for the manual's new kind of model. The loadings and their errors are the first item's.
LAVAAN_EQUAL_LOADINGS = {
    "ml": {"chi2": 884.904, "df": 85, "loadings": [0.69829, 0.34885], "errors": [0.011640, 0.013846]},
    "mlr": {"chi2": 726.384, "df": 85, "loadings": [0.69829, 0.34885], "errors": [0.012701, 0.016546]},
    "wlsmv": {"chi2": 980.835, "df": 85, "loadings": [0.76472, 0.32673], "errors": [0.010625, 0.013012]},
}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize(
    ("load", "shape", "n_groups"),
    [
        (datasets.load_conspiracist_beliefs, (2449, 15), 5),
        (datasets.load_holzinger_swineford, (301, 24), 4),
        (datasets.load_harman24, (24, 24), 4),
        (datasets.load_icar, (1525, 16), 4),
    ],
)
def test_bundled_data(load, shape, n_groups):
    bunch = load()
    assert bunch.data.shape == shape and len(bunch.item_groups) == shape[1]
    assert len(set(bunch.item_groups) - {None}) == n_groups and bunch.source in bunch.DESCR and "GPL" in bunch.terms


def test_simulated_data_follow_their_truth():
    options = {"n_group_factors": 2, "group_correlation": 0.3}
    truth = datasets.make_bifactor(100_000, **options)
    wanted = truth.loadings @ truth.factor_correlation @ truth.loadings.T + np.diag(truth.uniquenesses)
    assert_allclose(truth.data.cov(), wanted, atol=0.02)
    ordinal = datasets.make_bifactor(100_000, n_categories=3, missing_rate=0.1, **options)
    assert_allclose(bf.polychoric_correlation(ordinal.data), wanted, atol=0.02)
    assert_allclose(ordinal.data.isna().mean(), 0.1, atol=0.01)


def imports_of(path):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]


def rank(parts):
    """Of a module, from the parts of its name within the package. The package's own files come first."""
    if not parts or parts[0] not in FOLDERS:
        return -1, -1
    folders = FOLDERS[parts[0]]
    folder = parts[1] if len(parts) > 1 and parts[1] in folders else parts[0]
    return list(FOLDERS).index(parts[0]), folders.index(folder) if folder in folders else -1


def test_imports_run_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in (node for node in imports_of(path) if node.level):
            imported = [*parts[: -node.level], *(node.module.split(".") if node.module else [])]
            assert rank(imported) <= rank(parts), f"{path} imports {'.'.join(imported)}"


def test_only_the_public_part_of_scikit_learn_is_imported():
    for path in PACKAGE.rglob("*.py"):
        for node in (node for node in imports_of(path) if (node.module or "").startswith("sklearn")):
            assert "._" not in ".".join([node.module, *(alias.name for alias in node.names)]), path


def test_import_pulls_in_no_extra():
    extras = {"matplotlib", "tqdm", "dask", "polars", "openpyxl", "pyreadstat"}
    code = f"import sys, bifactor_sklearn; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_and_finding_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    source = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    names = [*bf.__all__, *bf.rotation.__all__, *bf.plots.__all__, *datasets.__all__]
    names += re.findall(r'(?:Finding|about)\(\s*"(\w+)"', source)
    assert not [name for name in names if f"`{name}" not in manual and f".{name}" not in manual]


@pytest.mark.parametrize("name", [name for name in bf.__all__ if ">>>" in (getattr(bf, name).__doc__ or "")])
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(getattr(bf, name).__doc__, {}, name, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datasets.load_conspiracist_beliefs().data.to_csv("answers.csv", index=False)
    runpy.run_path(str(ROOT / "examples" / "tutorial_export.py"))
    namespace = {"__name__": "manual"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")
    assert "bf" in namespace
    if page.name == "tutorial.md":
        check_the_tutorials_story(SimpleNamespace(**namespace))


def check_the_tutorials_story(told):
    """Its text, against what examples/tutorial_export.py planted."""
    assert adjusted_rand_score(told.explored.item_groups_, np.repeat(range(3), 5)) == 1
    assert adjusted_rand_score(told.explored.item_groups_, told.second_opinion.item_groups_) == 1
    assert told.biased == ["q7"] and told.invariance.loc["scalar", "p_value"] < 0.001
    assert_allclose(told.partial.factor_means_.loc["Woman"], [0.3, 0, 0, 0], atol=0.25)
    assert_allclose(told.relations.loc["days_off", "correlation"], [0.4, 0, 0.3, 0], atol=0.1)
    assert told.scores.isna().all(axis=1).sum() == 3 and pd.read_csv("scored.csv")["ResponseId"].is_unique


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("pipeline_search", "held-out R2 0.3"),
        ("published_matrix", "Standard errors of the loadings"),
        ("several_populations", "Factor means, and their errors"),
        ("saved_calibration", "rounded to two places"),
        ("rating_scale_recovery", "within 1.96 standard errors"),
    ],
)
def test_examples(name, printed, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("options", [{}, {"method": "mlr"}, {"method": "wlsmv", "correlation": "polychoric"}], ids=str)
def test_the_manuals_new_kind_of_model_is_whole(options):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("## Adding a kind of model")[2]
    builder, estimator, *_ = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(builder.splitlines()) < 30
    namespace = {"__name__": "manual"}
    exec(builder + estimator.partition("beliefs =")[0], namespace)

    X = datasets.load_conspiracist_beliefs().data.dropna()
    model = namespace["EqualLoadings"](np.arange(15) % 5, **options).fit(X)
    wanted = LAVAAN_EQUAL_LOADINGS[options.get("method", "ml")]
    assert_allclose(model.fit_statistics()[["chi2", "df"]], [wanted["chi2"], wanted["df"]], rtol=1e-4)
    assert_allclose(model.loadings_[0, :2], wanted["loadings"], atol=1e-4)
    assert_allclose(model.standard_errors().loadings.iloc[0, :2], wanted["errors"], rtol=2e-3)
    full = bf.ConfirmatoryBifactor(np.arange(15) % 5, **options).fit(X)
    assert bf.likelihood_ratio_test(model, full)["df"] == 10
    assert_allclose(copy.deepcopy(model).transform(X.head()), model.transform(X.head()))
    assert bf.bootstrap(model, X, 2).n_failed == 0 and "general" in str(model.summary())
