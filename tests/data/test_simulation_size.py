"""The limit on a simulation counts all that it holds in memory."""

import numpy as np
import pytest

from bifactor_sklearn.datasets import make_bifactor


@pytest.mark.parametrize(
    ("n_samples", "options"),
    [
        (10**9, {"n_group_factors": 0, "items_per_group": 1}),
        (10**9, {"loadings": [[0.5]]}),
        (10**6, {"loadings": np.full((1, 1000), 0.01)}),
        (1, {"loadings": np.full((1, 10**5), 0.001)}),
    ],
)
def test_a_simulation_that_would_exhaust_the_memory_is_refused(n_samples, options, monkeypatch):
    # This is the first step after the check, so a check that fails to refuse allocates nothing.
    monkeypatch.delattr("bifactor_sklearn.data.datasets.simulated._factor_correlation")
    with pytest.raises(ValueError, match=r"limit is \d"):
        make_bifactor(n_samples, **options)
