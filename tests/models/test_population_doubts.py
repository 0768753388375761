"""In several populations, every number means what its label says, or the fit says that it does not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import clusters, codes, finding

import bifactor_sklearn as bf

ORDINAL = {"method": "wlsmv", "correlation": "polychoric"}
GROUPS = list("aaaabbbbcccc")
ITEMS = [f"x{number}" for number in range(12)]
BIFACTOR = clusters(np.tile([0.75, 0.65, 0.45, 0.55], 3), np.tile([0.25, 0.45, 0.65, 0.55], 3), 4)
CUTS = [-1.2, -0.4, 0.4, 1.2]


def responses(n_samples, seed, means=0.0, scales=1.0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(means, scales, (n_samples, 4))
    return factors @ BIFACTOR.T + rng.normal(size=(n_samples, 12)) * np.sqrt(1 - np.sum(BIFACTOR**2, axis=1))


def stacked(*parts):
    frames = [pd.DataFrame(part, columns=ITEMS).assign(site=label) for label, part in zip("ABC", parts, strict=False)]
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("kind", [bf.CorrelatedFactors, bf.SecondOrderFactors, bf.ConfirmatoryBifactor])
def test_wlsmv_difference_tests_do_not_depend_on_the_reference(kind):
    biased = responses(400, 1, 0.4, 1.3) + np.tile([0.25, 0, -0.2], 4)
    X = stacked(np.digitize(responses(700, 0), CUTS), np.digitize(biased, CUTS))
    first, second = (bf.measurement_invariance(kind(GROUPS, **ORDINAL), X, "site", reference=label) for label in "AB")
    assert_allclose(first["delta_chi2"], second["delta_chi2"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_degrees_of_freedom_are_the_same_in_every_sample(seed):
    """Binary items hardly tell a factor's variance from their own, so some of these variances run off."""
    X = stacked(responses(300, seed) > 0.2, responses(300, seed + 10, 0.2, 1.2) > 0.2)
    table = bf.measurement_invariance(bf.CorrelatedFactors(GROUPS, **ORDINAL), X, "site")
    assert table["df"].tolist() == [102, 102, 102, 108, 120]
