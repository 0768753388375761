"""A table of loadings that is too wide for a page, whose groups have longer names than its items."""

import numpy as np
import pandas as pd
import pytest

import bifactor_sklearn as bf


@pytest.mark.parametrize("name_length", [2, 3, 4, 5])
def test_short_item_names_under_longer_group_names(name_length):
    names = [f"{j:0{name_length}d}" for j in range(42)]
    slopes = np.column_stack([np.ones(42), np.kron(np.eye(14), np.full((3, 1), 0.6))])
    model = bf.GradedBifactorIRT.from_parameters(pd.DataFrame(slopes, names), np.zeros((42, 1)), link="probit")
    latex = model.summary().to_latex()
    assert all(latex.count(f"\n{name} & ") == 1 for name in names)
    # The 42 items and 14 headings take two pages.
    assert latex.count("% Standardized loadings") == 2
