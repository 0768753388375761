import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import DATA, GAPPED, MODELS, SURVEY, THURSTONE, codes, finding
from scipy.sparse import csr_array

import bifactor_sklearn as bf
from bifactor_sklearn import datasets
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.data.arguments.groups import read_item_groups

X = SURVEY.data
WORDS = np.array(["never", "rarely", "often", "always"])
LABELLED = X.apply(lambda column: pd.Categorical.from_codes(column, WORDS, ordered=True))


def confirm(**options):
    return bf.ConfirmatoryBifactor(SURVEY.item_groups, **options)


@pytest.mark.parametrize(
    "variant",
    [
        GAPPED.astype("Int64"),
        GAPPED.astype("Float32"),
        GAPPED.astype(object).where(GAPPED.notna(), None),
        GAPPED.astype(object).where(GAPPED.notna(), pd.NA).to_numpy(),
        GAPPED.map(lambda value: f" {value:g} "),
        GAPPED.astype("category"),
        GAPPED.to_numpy().astype(str),
        GAPPED.to_numpy().tolist(),
        np.ma.masked_array(GAPPED.fillna(9).to_numpy(), GAPPED.isna()),
        pl.DataFrame(GAPPED.to_dict("list")).fill_nan(None).cast(pl.Int8),
    ],
    ids=lambda variant: type(variant).__name__,
)
def test_other_spellings_read_as_the_same_numbers(variant):
    assert_array_equal(read_answers(variant).values, GAPPED)
    assert_allclose(confirm().fit(variant).transform(variant), confirm().fit(GAPPED).transform(GAPPED))


def test_booleans():
    for variant in (X > 1, (X > 1).astype("boolean"), (X > 1).astype(str)):
        assert_array_equal(read_answers(variant).values, X > 1)


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_ordered_labels_and_empty_rows(make):
    clean, model = make().fit(X + 1), make().fit(LABELLED.reindex(range(-3, 500)))
    assert_allclose(model.loadings_, clean.loadings_, atol=1e-8)
    assert model.n_samples_ == 500
    enum = pl.DataFrame(LABELLED.astype(str).to_dict("list")).cast(pl.Enum(WORDS.tolist()))
    for variant in (LABELLED, LABELLED.astype(str), enum):
        assert_allclose(model.transform(variant), clean.transform(X + 1), atol=1e-5)
    empty = LABELLED.reindex([-1])
    assert not model.transform(empty).any() and model.score_samples(empty) == 0
    assert_allclose(model.posterior_std(empty), 1)
    assert model.sample(5, random_state=0).dtypes.equals(LABELLED.dtypes)
    with pytest.raises(ValueError, match=r"item_1.*labels never, rarely"):
        model.transform(X)
    with pytest.raises(ValueError, match="knows it as numbers"):
        clean.transform(LABELLED)


def test_an_ordered_categorical_of_numbers_follows_its_order():
    backward = X.assign(item_1=pd.Categorical(X["item_1"], [3, 2, 1, 0], ordered=True))
    model = bf.GradedBifactorIRT(0).fit(backward)
    assert model.loadings_[0, 0] < 0 and list(model.categories_[0]) == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (3, r"\(always 3\) is constant"),
        (np.nan, "is empty"),
        (WORDS[X["item_7"]], "ordered=True"),
        (pd.Categorical(WORDS[X["item_7"]]), "ordered=True"),
        (X["item_7"].astype(str) + ",5", "decimal=','"),
        (X["item_7"].astype(str).mask(X.index == 4, "refused"), "'refused'.*na_values"),
        (X["item_7"].astype(float).mask(X.index == 5, -np.inf), "-inf in row 5"),
        (pd.Timestamp("2020-01-01"), "dates"),
    ],
)
def test_unusable_column_is_named_with_its_cure(column, message):
    with pytest.raises(ValueError, match=f"item_7.*{message}"):
        confirm().fit(X.assign(item_7=column))


@pytest.mark.parametrize(
    ("column", "code"),
    [
        *((X["item_7"].mask(X.index % 50 == 0, value), "missing_code") for value in (-99, 999, 9, -9, 33)),
        ((X["item_7"] + 1).mask(X.index == 0, -1), "missing_code"),
        (X["item_7"].mask(X.index < 2, 98).mask(X.index == 9, 99), "missing_code"),
        (pd.Series(np.random.default_rng(0).normal(50, 10, 500)).mask(X.index < 3, -99), "missing_code"),
        (GAPPED["item_7"].fillna(GAPPED["item_7"].mean()), "stray_fraction"),
        (GAPPED["item_7"].fillna(GAPPED.mean(axis=1)), "stray_fraction"),
        (np.arange(500) < 2, "nearly_constant"),
        (pd.Categorical(WORDS[X["item_7"]], ordered=True), "alphabetical_labels"),
        (np.arange(500), "id_column"),
        (np.random.default_rng(0).permutation(500) + 1000, "id_column"),
        (3 - X["item_6"], "duplicate_column"),
        (X.iloc[:, :5].sum(axis=1), "dependent_columns"),
        (X.iloc[:, :6].mean(axis=1).round(2), "dependent_columns"),
    ],
)
def test_suspect_column_is_named(column, code):
    with pytest.warns(bf.DataWarning, match="item_7"):
        model = confirm().fit(X.assign(item_7=column))
    assert "item_7" in finding(model, code).items


@pytest.mark.parametrize(
    "data",
    [
        datasets.load_conspiracist_beliefs().data,
        datasets.load_holzinger_swineford().data,
        datasets.load_icar().data,
        pd.read_csv(DATA / "bfi25.csv"),
        X - 2,
        X / 2,
        X * 33,
        datasets.make_bifactor(500, n_categories=10).data,
        datasets.make_bifactor(500, n_categories=11).data - 5,
        datasets.make_bifactor(500, n_categories=11).data * 10,
        datasets.make_bifactor(200).data.mul(15).add(100).round(),
    ],
)
def test_ordinary_data_raise_no_alarm(data):
    assert not read_answers(data).findings


def test_whole_table_problems():
    assert "few_rows" in codes(confirm().fit(datasets.make_bifactor(10, items_per_group=4).data))
    for data, error, message in [
        (THURSTONE, ValueError, "fit_covariance"),
        (THURSTONE.where(np.tri(9, dtype=bool)), ValueError, "fit_covariance"),
        (THURSTONE.reset_index(), ValueError, "index_col=0"),
        (np.zeros((3, 2001)), ValueError, "limit is 2,000"),
        (csr_array(X), TypeError, "toarray"),
        (X.set_axis(["a", "a", *X.columns[2:]], axis=1), ValueError, "named a"),
    ]:
        with pytest.raises(error, match=message):
            bf.SchmidLeiman().fit(data)
    with pytest.raises(ValueError, match="limit is 100"):
        bf.SchmidLeiman(101).fit(X)
    with pytest.raises(ValueError, match=r"item_7.*more than 30"):
        bf.GradedBifactorIRT(0).fit(X.assign(item_7=np.arange(500) % 31))
    for weights, message in [
        (np.full(500, 1 / 500), "frequencies"),
        (np.r_[-1, np.ones(499)], "row 0"),
        ([1, 2], "500 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            confirm().fit(X, sample_weight=weights)


CSV = GAPPED.to_csv(index=False, float_format="%g")


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("\ufeff" + CSV.replace("\n", "\r\n"), None),
        (CSV.replace(",", " , "), None),
        (CSV.replace("\n", "\n\n" + "," * 11 + "\n"), None),
        (GAPPED.to_csv(index=False, na_rep=" NA"), None),
        (GAPPED.to_csv(index=False, sep=";", float_format="%g"), "sep=';'"),
        (GAPPED.to_csv(index=False, sep="\t"), r"sep='\\t'"),
        (X.astype(float).to_csv(index=False, sep=";", decimal=","), "sep=';'"),
        ("Survey of 2024\n" + CSV, "skiprows"),
        ("Survey of 2024" + "," * 11 + "\n" + CSV, "skiprows"),
        (CSV.replace("\n", "\n" + ",".join(["How often?"] * 12) + "\n", 1), r"skiprows=\[1\]"),
        (CSV.replace("\n", ",\n"), "Unnamed: 12.*empty"),
        ("sep=,\n" + CSV, "skiprows=1 "),
        (CSV.replace("\n", ",\n").replace(",\n", "\n", 1), "index_col=False"),
        (GAPPED.to_csv(), "Unnamed: 0.*row number"),
        (X.to_csv(index=False, header=False), "header=None"),
        (X.to_csv(index=False) + ",".join(map(str, X.sum())), "far from"),
    ],
    ids=range(16),
)
def test_files_as_people_save_them(text, outcome):
    frame = pd.read_csv(io.BytesIO(text.encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.DataWarning)
        if outcome is None:
            assert_allclose(bf.SchmidLeiman(0).fit(frame).loadings_, bf.SchmidLeiman(0).fit(GAPPED).loadings_)
        else:
            with pytest.raises((ValueError, bf.DataWarning), match=outcome):
                bf.SchmidLeiman(0).fit(frame)


@pytest.mark.parametrize("make", [lambda: confirm(correlation="polychoric"), lambda: bf.GradedBifactorIRT(0)])
def test_unseen_category(make):
    clipped = X.assign(item_7=X["item_7"].clip(upper=2))
    model = make().fit(clipped)
    with pytest.warns(bf.DataWarning, match="'item_7' holds 3"):
        assert_array_equal(model.transform(X), model.transform(clipped))
    skipped = X.assign(item_7=X["item_7"].where(X["item_7"] < 3))
    assert_array_equal(model.set_params(handle_unknown="missing").transform(X), model.transform(skipped))
    with pytest.raises(ValueError, match="'item_7' holds 3"):
        model.set_params(handle_unknown="error").transform(X)


def test_pearson_scores_notice_values_out_of_range():
    model, coded = confirm().fit(X), X.assign(item_7=X["item_7"].mask(X.index == 0, 9))
    with pytest.warns(bf.DataWarning, match="'item_7' holds 9"):
        model.transform(coded)
    assert_allclose(
        model.set_params(handle_unknown="missing").transform(coded), model.transform(coded.where(coded < 9))
    )
    continuous = datasets.make_bifactor(200, items_per_group=4).data
    with pytest.raises(ValueError, match="'item_1' holds -99"):
        confirm(handle_unknown="error").fit(continuous).transform(continuous.assign(item_1=-99))


def test_labels_get_advice_on_labels_and_shuffled_weights_are_refused():
    with pytest.raises(ValueError, match=r"ordered=True.*drop it\.$"):
        confirm().fit(LABELLED.astype(str))
    with pytest.raises(ValueError, match="another order"):
        confirm().fit(X.sort_values("item_1"), sample_weight=X["item_2"] + 1)
    model = confirm().fit(LABELLED)
    assert bf.bootstrap(model, LABELLED.astype(str), 3).n_failed == 0


def test_reordered_columns_are_refused_even_when_named_by_numbers():
    numbered = X.set_axis(range(12), axis=1)
    with pytest.raises(ValueError, match="another order"):
        confirm().fit(numbered).transform(numbered.iloc[:, ::-1])


def test_item_groups_in_every_form():
    names = list("abcdef")
    for given, columns, factors in [
        ([5, 5, 0, 0, -1, None], [2, 2, 1, 1, -1, -1], ["group_1", "group_2"]),
        (np.array([2, 2, 1, 1, np.nan, 1]), [2, 2, 1, 1, -1, 1], ["group_1", "group_2"]),
        (["z", "z", "y", "y", pd.NA, "z"], [1, 1, 2, 2, -1, 1], ["z", "y"]),
        ({"late": ["e", "f"], "early": ("a", "b")}, [2, 2, -1, -1, 1, 1], ["late", "early"]),
        (pd.Series([1, 1, 1, 2, 2, 2], list("fedcba")), [2, 2, 2, 1, 1, 1], ["group_1", "group_2"]),
        ([1, 1, 2, 3, 3, 3], [1, 1, -1, 2, 2, 2], ["group_1", "group_2"]),
    ]:
        grouping = read_item_groups(given, names)
        assert grouping.columns.tolist() == columns and grouping.factor_names == ["general", *factors]
    assert grouping.findings[0].items == ("c",)
    for given, message in [
        ([1, 2], "2 labels"),
        ({"g": ["a", "q"]}, "'q', which is not a column"),
        ({"g": ["a", "b"], "h": ["b", "c"]}, "one group"),
        ([["a", "b"], ["c", "d"]], "lists"),
        ([1] * 6, "every item"),
        (["general"] * 3 + ["b"] * 3, "general factor's"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_item_groups(given, names)


def test_covariance_gives_the_fit_of_the_rows():
    rows, matrix = confirm().fit(X), confirm().fit_covariance(X.cov(ddof=0), 500, X.mean()[::-1])
    assert_allclose(matrix.fit_statistics(), rows.fit_statistics())
    assert_allclose(matrix.transform(X), rows.transform(X), atol=1e-7)
    with pytest.warns(bf.DataWarning, match="no means"):
        confirm().fit_covariance(X.corr(), 500).transform(X)


def test_a_single_triangle_is_enough():
    values, wanted = THURSTONE.to_numpy(), bf.SchmidLeiman(3).fit_covariance(THURSTONE, 213).loadings_
    ragged = [list(row[: j + 1]) for j, row in enumerate(values)]
    for triangle in (np.tril(values), np.triu(values), THURSTONE.where(np.tri(9, dtype=bool)), ragged):
        assert_allclose(bf.SchmidLeiman(3).fit_covariance(triangle, 213).loadings_, wanted)


def edited(value, both=True):
    matrix = THURSTONE.copy()
    matrix.iloc[1, 0] = value
    matrix.iloc[0, 1] = value if both else matrix.iloc[0, 1]
    return matrix


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (edited(0.288, both=False), "not symmetric: 'Sentences' with 'Vocabulary'"),
        (edited(8.28), "correlation of 8.28"),
        (edited(np.nan), "finite"),
        (THURSTONE.iloc[::-1], "mislabelled"),
        (THURSTONE.reset_index(), "index_col=0"),
        (THURSTONE - np.eye(9), "diagonal"),
        (X, "square"),
    ],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        bf.SchmidLeiman(3).fit_covariance(matrix, 213)


@pytest.mark.parametrize(
    ("method", "message"), [("ml", "largest change is 0"), ("gls", "smoothed"), ("uls", "unsmoothed")]
)
def test_a_matrix_that_is_not_positive_definite(method, message):
    with pytest.warns(bf.DataWarning, match=message):
        model = bf.SchmidLeiman(3, method=method).fit_covariance(edited(-0.8), 213)
    assert np.isfinite(model.loadings_).all() and np.isnan(model.fit_statistics()["chi2"])
