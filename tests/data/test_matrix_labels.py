"""A published matrix is in order unless its labels say otherwise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import THURSTONE

import bifactor_sklearn as bf

NAMES = list(THURSTONE)
LOOSE = ["snt", "words", "fill", "FL", "4lw", "endings", "series", "kin", "grp"]
VALUES = THURSTONE.to_numpy()
SHAPES = [VALUES, np.tril(VALUES), np.triu(VALUES), np.where(np.tri(9), VALUES, np.nan), np.tril(VALUES) / 10]


def fit(values, rows, columns):
    return bf.ConfirmatoryBifactor().fit_covariance(pd.DataFrame(values, rows, columns), 213)


@pytest.mark.parametrize("values", SHAPES)
@pytest.mark.parametrize("short", [LOOSE, list("ABCDEFGHI"), ["v"] * 9, [f"Unnamed: {j}" for j in range(1, 10)]])
def test_loose_labels_are_accepted_and_the_fuller_are_kept(values, short):
    wanted = fit(VALUES, NAMES, NAMES).loadings_
    for model in (fit(values, NAMES, short), fit(values, short, NAMES)):
        assert model.item_names_ == NAMES
        assert_allclose(model.loadings_, wanted, atol=1e-5)


@pytest.mark.parametrize("values", SHAPES)
@pytest.mark.parametrize("start", [["voc", "snt"], ["snt", "Sentences"], ["VOCABULARY", "SENTENCES"]])
def test_labels_that_contradict_the_order_are_refused(values, start):
    with pytest.raises(ValueError, match="mislabelled"):
        fit(values, NAMES, start + LOOSE[2:])


@pytest.mark.parametrize("values", SHAPES[:3])
def test_rows_out_of_order_are_refused_under_loose_labels(values):
    with pytest.raises(ValueError, match=r"not symmetric|diagonal"):
        fit(values[::-1], NAMES[::-1], list("ABCDEFGHI"))


@pytest.mark.parametrize("columns", [NAMES[:-1], [name[:3] for name in NAMES[:-1]], range(1, 9)])
def test_a_triangle_without_its_diagonal_is_refused(columns):
    rows = [f"{j}. {name}" for j, name in enumerate(NAMES, 1)][1:]
    with pytest.raises(ValueError, match="without its diagonal"):
        fit(np.tril(VALUES[1:, :-1]), rows, columns)
