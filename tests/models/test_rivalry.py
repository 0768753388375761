"""Correlated groups that hide the general factor are noticed, by every kind of fit."""

import numpy as np
import pytest
from plain import codes, crossed, finding, omega_h, true_omega

import bifactor_sklearn as bf
from bifactor_sklearn.core.findings import Finding
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.layers.rivalry import rivalry
from bifactor_sklearn.reporting.layer_findings import UNDETERMINED, with_rival

WORDED = make_bifactor(2000, loadings=crossed()).data


def test_the_common_factor_of_equally_correlated_groups_has_its_plain_share():
    loadings = np.column_stack([np.full(9, 0.2), 0.7 * np.repeat(np.eye(3), 3, axis=0)])
    correlation = np.eye(4)
    correlation[1:, 1:] = 0.4 * np.eye(3) + 0.6
    total = 1.8**2 + 2.1**2 * (3 + 6 * 0.6) + 9 * (1 - 0.04 - 0.49)
    rivals = rivalry(loadings, correlation, None)
    assert rivals.general == pytest.approx(1.8**2 / total)
    assert rivals.common == pytest.approx(6.3**2 * 0.6 / total, abs=1e-4)
    assert rivalry(loadings, np.eye(4), None) is None


@pytest.mark.parametrize(
    "model",
    [
        bf.ExactBifactorALM(3),
        bf.ExactBifactorALM(3, oblique="auto"),
        bf.ConfirmatoryBifactor(np.arange(18) // 6, oblique=True),
        bf.RegularizedBifactor(3),
    ],
    ids=repr,
)
def test_a_displaced_general_factor_is_undetermined_and_not_weak(model):
    model.set_params(reverse=[]).fit(WORDED)
    assert omega_h(model) < 0.55
    assert "weak_general_factor" not in codes(model)
    message = finding(model, "undetermined_general_factor").message
    assert float(message.split("up to ")[1][:4]) == pytest.approx(true_omega(crossed()), abs=0.07)
    assert "ConfirmatoryBifactor" in message


def test_the_regularized_interval_reaches_the_rival():
    lower, upper = bf.RegularizedBifactor(3, reverse=[]).fit(WORDED).omega_interval_
    assert lower < true_omega(crossed()) < upper


def test_a_general_factor_that_is_weak_with_its_rival_too_is_still_called_weak():
    loadings = np.column_stack([np.full(12, 0.1), 0.7 * np.repeat(np.eye(4), 3, axis=0)])
    correlation = np.eye(5)
    correlation[1:, 1:] = 0.85 * np.eye(4) + 0.15
    weak = Finding("weak_general_factor", "")
    assert [each.code for each in with_rival([weak], loadings, correlation, None)] == [weak.code, UNDETERMINED]
    correlation[1:, 1:] = 0.4 * np.eye(4) + 0.6
    assert [each.code for each in with_rival([weak], loadings, correlation, None)] == [UNDETERMINED]
