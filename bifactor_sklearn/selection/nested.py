"""The likelihood-ratio test of nested fits."""

import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtrc

from .._findings import listing
from ..estimators.access import fit_of, unfrozen
from ..estimators.base import BifactorEstimator
from ..models.fit import Fit
from ..models.graded import GradedModel
from ..models.linear import LinearModel
from ..models.linear_fit import LinearFit
from ..models.model import Model
from ..models.regularized_fit import RegularizedFit
from ..models.rotations import FirstOrderRotation
from ..report.diagnostics import UNSOUND_ERRORS


def likelihood_ratio_test(restricted: BifactorEstimator, full: BifactorEstimator) -> pd.Series:
    """Test a model against one that contains it, both fitted by maximum likelihood to the same data.

    Examples are one factor against a bifactor model, the rating scale against the graded model, and uncorrelated
    against correlated group factors.

    Returns
    -------
    Series
        ``chi2``, ``df`` and ``p_value``. ``attrs["note"]`` says when the p-value is only approximate.
    """
    small, large = _maximized(restricted), _maximized(full)
    if small.model.likelihood != large.model.likelihood:
        raise ValueError("A density and a pattern probability cannot be compared. Use compare_models.")
    if not small.shares_data(large):
        raise ValueError(
            "The two models were not fitted to the same data: the same rows, weights and columns, in one order and one "
            "coding. To match fit(X), a matrix must be X.cov(ddof=0)."
        )
    df = large.n_parameters - small.n_parameters
    if df <= 0:
        raise ValueError(
            f"The restricted model comes first and must have fewer parameters; got {restricted.n_parameters_} and "
            f"{full.n_parameters_}. Compare models that are not nested by bic()."
        )
    if not _contains(large.model, small.model):
        raise ValueError(
            "The first model is not a special case of the second: their groups, links or correlations conflict. "
            "Compare them by bic() or compare_models."
        )
    chi2 = 2 * (full.log_likelihood_ - restricted.log_likelihood_)
    if chi2 < -0.5:
        raise ValueError(
            f"The larger model fits worse, by {-chi2:.1f}, so it is not at its maximum. Raise n_init or max_iter."
        )
    notes = []
    if full.n_group_factors_ > restricted.n_group_factors_:
        notes.append(
            "An absent factor is not a regular null hypothesis, so the p-value is approximate and tends to be small."
        )
    elif irregular := [found.code for found in large.findings if found.code in UNSOUND_ERRORS]:
        notes.append(
            f"The larger fit is not regular ({listing(irregular)}), so the p-value is approximate and may be too small."
        )
    if large.model.factors.free is not None and large.solutions and full.n_group_factors_:
        notes.append("The groups were learned from these data, which makes the p-value too small.")
    result = pd.Series({"chi2": max(chi2, 0.0), "df": df, "p_value": chdtrc(df, max(chi2, 0.0))})
    result.attrs["note"] = " ".join(notes)
    return result


def _maximized(estimator: BifactorEstimator) -> Fit:
    """The estimator's fit, provided that it is at the maximum of a likelihood."""
    if not isinstance(unfrozen(estimator), BifactorEstimator):
        raise TypeError(f"Expected a fitted bifactor estimator; got {type(estimator).__name__}.")
    fit = fit_of(estimator)
    if isinstance(fit, RegularizedFit):
        raise ValueError("A shrunken estimate does not maximize the likelihood. Compare it by compare_models or bic().")
    if isinstance(fit, LinearFit) and fit.evidence.polychoric:
        raise ValueError(
            "Polychoric correlations have no normal-theory likelihood, so a likelihood-ratio test of them would be far "
            "too ready to reject. Fit GradedBifactorIRT to the answers, or use compare_models."
        )
    if any(found.code == "smoothed" for found in fit.findings):
        raise ValueError(
            "The model was fitted to a smoothed copy of a matrix that is not positive definite, so it has no "
            "likelihood to test. Fit the answers themselves, gaps and all."
        )
    if fit.log_likelihood is None or (isinstance(fit, LinearFit) and fit.method != "ml"):
        raise ValueError(
            "A likelihood-ratio test needs fits that maximize their likelihood: method='ml' on Pearson "
            "correlations, or GradedBifactorIRT. Use compare_models for others."
        )
    n_groups = fit.model.factors.n_groups
    if isinstance(fit, LinearFit) and isinstance(fit.rotation, FirstOrderRotation) and n_groups:
        raise ValueError(
            "Orthogonalized loadings do not maximize the likelihood. To test the first-order factors of "
            f"SchmidLeiman({n_groups}), use ExploratoryBifactor({n_groups - 1})."
        )
    return fit


def _contains(full: Model, restricted: Model) -> bool:
    if full.factors.free is None:
        return restricted.factors.n_groups <= full.factors.n_groups
    if isinstance(full, GradedModel) and isinstance(restricted, GradedModel):
        if full.link != restricted.link or full.rating_scale > restricted.rating_scale:
            return False
    elif isinstance(full, LinearModel) and isinstance(restricted, LinearModel):
        if not restricted.factors.n_groups:
            return True
        if restricted.factors.free is None or restricted.oblique > full.oblique:
            return False
    # Each restricted factor needs a factor of its own in the full model that covers its items.
    covers = ~(restricted.factors.members[:, 1:].T @ ~full.factors.members[:, 1:])
    rows, columns = linear_sum_assignment(~covers)
    return len(rows) == len(covers) and bool(covers[rows, columns].all())
