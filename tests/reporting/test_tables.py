"""Alpha and raw-score omega, renamed factors, and the tables of a manuscript."""

import html
import pickle
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

SURVEY = make_bifactor(800, n_group_factors=3, items_per_group=4, n_categories=5)
X, GROUPS = SURVEY.data, SURVEY.item_groups
ITEMS = list(X)
TURNED = X.assign(**{ITEMS[1]: 6 - X[ITEMS[1]]})
MODELS = {
    "pearson": lambda: bf.ConfirmatoryBifactor(GROUPS, reverse=[ITEMS[1]]),
    "wlsmv": lambda: bf.SecondOrderFactors(GROUPS, method="wlsmv", correlation="polychoric", reverse=[ITEMS[1]]),
    "graded": lambda: bf.GradedBifactorIRT(item_groups=GROUPS, reverse=[ITEMS[1]]),
    "no general": lambda: bf.CorrelatedFactors(GROUPS, reverse=[ITEMS[1]], correlated_errors=[ITEMS[3:5]]),
    "rotated": lambda: bf.SchmidLeiman(3, reverse=[ITEMS[1]]),
    "regularized": lambda: bf.RegularizedBifactor(3, reverse=[ITEMS[1]]),
}


def alpha(covariance):
    size = len(covariance)
    return size / (size - 1) * (1 - np.trace(covariance) / np.sum(covariance.to_numpy()))


@pytest.mark.parametrize("name", MODELS)
def test_alpha_is_that_of_the_keyed_answers(name):
    model = MODELS[name]().fit(TURNED)
    for scale, matrix in (("raw", X.cov()), ("standardized", X.corr())):
        own = model.item_groups_ == model.item_groups_.max()
        wanted = alpha(matrix), alpha(matrix.loc[own, own])
        assert_allclose(model.reliability(scale=scale)["alpha"].iloc[[0, -1]], wanted)


def test_alpha_with_gaps_weights_and_no_answers():
    gapped, weights = X.mask(np.random.default_rng(0).random(X.shape) < 0.1), np.arange(len(X)) % 3
    repeated = gapped.loc[gapped.index.repeat(weights)]
    for model in (
        bf.ConfirmatoryBifactor(GROUPS),
        bf.ConfirmatoryBifactor(GROUPS, correlation="polychoric"),
        bf.GradedBifactorIRT(item_groups=GROUPS),
    ):
        found = model.fit(gapped, sample_weight=weights).reliability(scale="raw")["alpha"].iloc[0]
        assert_allclose(found, alpha(repeated.cov()), atol=0.003)
    given = bf.ConfirmatoryBifactor(GROUPS).fit_covariance(bf.polychoric_correlation(X), 800)
    assert given.reliability()["alpha"].isna().all() and "alpha" not in str(given.summary())
    assert "unit variance" in given.reliability(scale="raw").attrs["note"]
    with pytest.raises(ValueError, match="'standardized'"):
        given.reliability(scale="sum")


def test_raw_omega_is_the_share_of_the_sum_that_the_general_factor_explains():
    """Against the regression of simulated sums on the true factor, with unequal units and unequal steps."""
    rng, n = np.random.default_rng(0), 300_000
    for model in (
        bf.ConfirmatoryBifactor(GROUPS).fit(X * np.geomspace(1, 30, 12)),
        bf.ConfirmatoryBifactor(GROUPS, correlation="polychoric").fit(X**4),
    ):
        factors = rng.normal(size=(n, 4))
        responses = factors @ model.loadings_.T + rng.normal(size=(n, 12)) * np.sqrt(model.uniquenesses_)
        if hasattr(model, "scale_"):
            total = responses @ model.scale_
        else:
            total = sum(
                np.array(c)[np.searchsorted(t, r)]
                for c, t, r in zip(model.categories_, model.thresholds_, responses.T, strict=True)
            )
        explained = (
            pd.Series(total).groupby(pd.qcut(factors[:, 0], 500, labels=False)).transform("mean").var() / total.var()
        )
        assert_allclose(model.reliability(scale="raw")["omega_hierarchical"].iloc[0], explained, atol=0.005)
        assert abs(model.reliability()["omega_hierarchical"].iloc[0] - explained) > 0.02


@pytest.mark.parametrize("name", MODELS)
def test_renamed_factors_are_renamed_everywhere(name, tmp_path):
    model = MODELS[name]().fit(TURNED).set_output(transform="pandas")
    old, scores, errors = model.factor_names_[-1], model.transform(TURNED), model.standard_errors(TURNED)
    assert model.rename_factors({old: "mood"}) is model
    bf.save_model(model, tmp_path / "model.json")
    for each in (model, pickle.loads(pickle.dumps(model)), bf.load_model(tmp_path / "model.json")):
        assert (
            each.factor_names_[-1]
            == each.reliability().index[-1]
            == each.standard_errors(TURNED).loadings.columns[-1]
            == "mood"
        )
        assert old not in str(each.summary(errors=errors))
    pd.testing.assert_frame_equal(model.transform(TURNED), scores.rename(columns={old: "mood"}))
    assert model.fit(TURNED).factor_names_[-1] == old


def test_findings_follow_a_new_name_and_bad_names_change_nothing():
    model = bf.ExploratoryBifactor(5, n_init=20).fit(X)
    before = [found.message for found in model.diagnostics_]
    assert any("group_" in message for message in before)
    for names, message in [
        ({"group_9": "a"}, "no factor 'group_9'"),
        ({"group_1": "group_2"}, "More than one"),
        ({"group_1": 3}, "text"),
        (["a"], "dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.rename_factors(names)
    model.rename_factors({f"group_{k}": f"facet {k}" for k in range(1, 6)})
    assert [found.message for found in model.diagnostics_] == [
        message.replace("group_", "facet ").replace("n_facet f", "n_group_f") for message in before
    ]
    assert len(model.adopt_solution(0).diagnostics_) == len(before)


def workbook_text(summary, path):
    summary.to_excel(path / "tables.xlsx")
    return " ".join(
        str(cell.value) for sheet in openpyxl.load_workbook(path / "tables.xlsx") for row in sheet for cell in row
    )


@pytest.mark.parametrize("name", MODELS)
def test_every_format_stands_alone(name, tmp_path):
    summary = MODELS[name]().fit(TURNED).summary(cutoff=0.5, labels={ITEMS[1]: "I feel calm"})
    texts = (
        html.unescape(summary.to_html()),
        re.sub(r"\\(?=[_%&])|[{}]", "", summary.to_latex()),
        workbook_text(summary, tmp_path),
    )
    for text in texts:
        for part in ("800", "RMSEA", "SRMR", "Cronbach", ": I feel calm", "(R): reverse-keyed", "under 0.5 in size"):
            assert part in text or (
                part.startswith("under")
                and not (summary.loadings.iloc[:, :-1].abs().replace(0, 1) < 0.5).any(axis=None)
            )
        assert all(found.message[:40] in text for found in summary.diagnostics)


def test_errors_and_intervals_stand_beside_their_estimates(tmp_path):
    model = MODELS["no general"]().fit(TURNED)
    errors, resampled, factors = model.standard_errors(), bf.bootstrap(model, TURNED, 20), model.factor_names_
    text = " ".join(str(model.summary(errors=errors)).split())
    assert f"{model.loadings_[1, 0]:.2f} ({errors.loadings.iloc[1, 0]:.2f})" in text and "in parentheses." in text
    assert f"{model.error_correlation_[3, 4]:.2f} ({errors.error_correlation.iloc[3, 4]:.2f})" in text
    text = " ".join(str(model.summary(errors=resampled)).split())
    form = "{estimate:.2f} [{lower:.2f}, {upper:.2f}]".format_map
    assert text.count(form(resampled.factor_correlation.loc[factors[0], factors[1]])) == 2
    assert form(resampled.reliability.loc["total", "alpha"]) in text and "95% bootstrap" in text
    assert "[" not in str(model.summary(errors=resampled, scale="raw")).partition("\nReliability")[2]
    raw = bf.bootstrap(model, TURNED, 20, scale="raw")
    assert_allclose(raw.reliability.loc[("total", "alpha"), "estimate"], alpha(X.cov()))
    assert form(raw.reliability.loc["total", "alpha"]) in " ".join(str(model.summary(errors=raw, scale="raw")).split())

    model.summary(errors=resampled).to_excel(tmp_path / "tables.xlsx")
    sheet = pd.read_excel(tmp_path / "tables.xlsx", index_col=0, nrows=12)
    wanted = resampled.loadings.loc[ITEMS[1], factors[0]][["estimate", "lower", "upper"]]
    assert_allclose(sheet.loc[ITEMS[1]].iloc[:3].astype(float), wanted)

    for other in (errors, resampled):
        with pytest.raises(ValueError, match="not of this fit"):
            MODELS["no general"]().fit(TURNED.head(500)).summary(errors=other)
    with pytest.raises(TypeError, match="standard_errors"):
        model.summary(errors=True)


def test_several_populations_in_a_table():
    both = X.assign(site=np.arange(len(X)) % 2)
    model = (
        bf.MultiGroupBifactor(bf.ConfirmatoryBifactor(GROUPS), "site").fit(both).rename_factors({"general": "distress"})
    )
    errors = model.standard_errors(both, population=1)
    shown = f"{model.factor_means_.loc[1, 'distress']:.2f} ({errors.factor_means.loc[1, 'distress']:.2f})"
    assert shown in " ".join(str(model.summary(errors=errors, population=1)).split())
    assert_allclose(model.reliability(scale="raw", population=1)["alpha"]["distress"], alpha(X[1::2].cov()))
    with pytest.raises(ValueError, match="the one that is shown"):
        model.summary(errors=errors)


def test_a_workbook_holds_text_and_a_failed_one_replaces_nothing(tmp_path):
    names = ["=1+1", "+A1", "@x", "007", "1/2", "#N/A", "a\x07b", *ITEMS[7:]]
    summary = bf.ConfirmatoryBifactor(GROUPS).fit(X.set_axis(names, axis=1)).rename_factors({"general": "=g"}).summary()
    summary.to_excel(tmp_path / "tables.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx").worksheets[0]
    cells = [sheet["B1"], *sheet["A"][1:7]]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in ["=g", *names[:6]]]
    (tmp_path / "folder.xlsx").mkdir()
    with pytest.raises(OSError):
        summary.to_excel(tmp_path / "folder.xlsx")
    with pytest.raises(ValueError, match="xlsx"):
        summary.to_excel(tmp_path / "tables.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.xlsx", "tables.xlsx"]


@cache
def long_latex():
    data = make_bifactor(1500, n_group_factors=7, items_per_group=10)
    labels = {name: f"[{j}] I often feel 100% sure & so_on" + " and on" * (j % 9) for j, name in enumerate(data.data)}
    model = bf.ConfirmatoryBifactor(data.item_groups).fit(data.data)
    return model.summary(errors=model.standard_errors(), labels=labels).to_latex()


def test_a_long_table_comes_in_parts():
    tables = re.findall(r"\n\\begin\{tabular\}(.*?)\n\\end\{tabular\}", long_latex(), re.DOTALL)
    assert max(table.count("\n") for table in tables) < 42 and "(continued)" in long_latex()
    assert all(f"{{[}}{j}{{]}}" in long_latex() for j in range(70))
    assert long_latex().count("{[}0{]}") == 1 and r"\textbf{group\_7}" in long_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_its_pages(tmp_path):
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{long_latex()}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0 and b"Overfull" not in done.stdout
