"""The chi-square difference test of nested fits."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.findings import listing
from ...estimation.engine.basis import Basis
from ...estimation.engine.nesting import kept_basis
from ...estimation.engine.scaled_tests import Difference, DifferenceScaling, Restriction, difference_scaling
from ...models.common.fit import Fit
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotation_minima import FirstOrderRotation
from ...models.populations.populations_fit import PopulationsFit
from ...models.regularized.regularized_fit import RegularizedFit
from ...reporting.diagnostics import IRREGULAR_FIT_CODES
from ..estimators.access import fit_of, unfrozen
from ..estimators.base import BifactorEstimator
from .nested_fits import contains, holds_more, n_common_factors

# The larger model may fit worse by this much, as a chi-square, from where its optimizer stopped.
ROUNDING = 0.5


def likelihood_ratio_test(restricted: BifactorEstimator, full: BifactorEstimator) -> pd.Series:
    """Test a model against one that contains it, both fitted to the same data by the same method.

    Examples are a second-order against a bifactor model, the rating scale against the graded model, and uncorrelated
    against correlated group factors. Under "mlr" and "wlsmv" the difference of two scaled chi-squares is not a
    chi-square, so the unscaled difference gets a scaling of its own: that of Satorra and Bentler (2001), or of Satorra
    (2000) with a shift.

    Returns
    -------
    Series
        ``chi2``, ``df`` and ``p_value``, and for those two methods ``chi2_unscaled``. ``attrs["note"]`` says when the
        p-value is only approximate.
    """
    small = _maximized(restricted)
    large = _maximized(full)
    _check_comparable(small, large)
    if isinstance(small, PopulationsFit) and isinstance(large, PopulationsFit):
        difference = _between_levels(small, large)
        notes = _irregularity(large)
    else:
        difference = _between_models(small, large)
        notes = _cautions(small, large)

    result = {"chi2": difference.chi2, "df": difference.df, "p_value": chdtrc(difference.df, difference.chi2)}
    if difference.scaled is not None:
        result["chi2_unscaled"] = max(difference.unscaled, 0.0)
        notes.insert(0, difference.scaled.note)
    table = pd.Series(result)
    table.attrs["note"] = " ".join(notes)
    return table


def _check_comparable(small: Fit, large: Fit) -> None:
    """Refuse fits of different kinds or to different data, and a `small` one that does not have fewer parameters."""
    if small.model.likelihood != large.model.likelihood:
        raise ValueError("A density and a pattern probability cannot be compared. Use compare_models.")
    if isinstance(small, PopulationsFit) != isinstance(large, PopulationsFit):
        raise ValueError("One model has several populations and the other one. Compare levels of invariance instead.")
    if _method(small) != _method(large):
        raise ValueError(
            f"The models were fitted by different methods, {_method(small)} and {_method(large)}. Fit both by one."
        )
    if not small.shares_data(large):
        raise ValueError(
            "The two models were not fitted to the same data: the same rows, weights and columns, in one order and one "
            "coding. To match fit(X), a matrix must be X.cov(ddof=0)."
        )
    if small.n_parameters >= large.n_parameters:
        raise ValueError(
            f"The restricted model comes first and must have fewer parameters; got {small.n_parameters} and "
            f"{large.n_parameters}. Compare models that are not nested by bic()."
        )


def _method(fit: Fit) -> str:
    return fit.method if isinstance(fit, LinearFit | PopulationsFit) else "marginal likelihood"


def _between_levels(small: PopulationsFit, large: PopulationsFit) -> Difference:
    """The difference between two fits of one model in several populations."""
    if not holds_more(small, large):
        raise ValueError(
            "The first model is not a special case of the second. Both must have the same estimator and reference, "
            "and the first must hold equal all that the second does. Compare others by bic() or compare_models."
        )
    difference = large.difference(small)
    _check_order(difference.unscaled)
    return difference


def _between_models(small: Fit, large: Fit) -> Difference:
    """The difference between two models of one population."""
    if not contains(large, small):
        raise ValueError(
            "The first model is not a special case of the second: their groups, links or correlations conflict. "
            "Compare them by bic() or compare_models."
        )
    statistic = _misfit(small) - _misfit(large)
    _check_order(statistic)
    scaled = None
    if isinstance(small, LinearFit) and isinstance(large, LinearFit):
        scaled = _scaling(small, large)
    return Difference(statistic, large.n_parameters - small.n_parameters, scaled)


def _misfit(fit: Fit) -> float:
    """Minus twice the log-likelihood or, since WLSMV has none, its unscaled statistic."""
    if fit.log_likelihood is not None:
        return -2 * fit.log_likelihood
    return fit.unscaled() if isinstance(fit, LinearFit) else np.nan


def _check_order(statistic: float) -> None:
    if statistic < -ROUNDING:
        raise ValueError(
            f"The larger model fits worse, by {-statistic:.1f}, so it is not at its maximum. Raise n_init or max_iter."
        )


def _scaling(small: LinearFit, large: LinearFit) -> DifferenceScaling | None:
    """The scaling of the difference under MLR and WLSMV."""
    if small.robust is None or large.robust is None:
        return None
    information = large.robust.information
    (bread,) = information.breads

    def restriction() -> Restriction:
        table = large.parameter_table()
        basis = Basis.of(table.constraints, [bread])
        observed = np.isfinite(large.evidence.correlation)
        kept = kept_basis(table, basis, bread, small.parameter_table(), observed, int(small.df - large.df))
        return Restriction(information, basis, kept)

    return difference_scaling(small.robust, small.df, large.robust, large.df, restriction)


def _cautions(small: Fit, large: Fit) -> list[str]:
    """The reasons why the p-value of two models of one population is only approximate."""
    is_rotated = large.model.factors.free is None
    # A second-order model is a regular point of the bifactor model with the same zeros, so it has as many factors.
    n_factors = n_common_factors(small.model) if is_rotated else len(small.model.factors.names)
    notes = _irregularity(large)
    if n_common_factors(large.model) > n_factors:
        notes = [
            "An absent factor is not a regular null hypothesis, so the p-value is approximate and tends to be small."
        ]
    if not is_rotated and large.solutions and large.model.factors.n_groups:
        notes.append("The groups were learned from these data, which makes the p-value too small.")
    return notes


def _irregularity(large: Fit) -> list[str]:
    codes = dict.fromkeys(finding.code for finding in large.findings if finding.code in IRREGULAR_FIT_CODES)
    if not codes:
        return []
    return [f"The larger fit is not regular ({listing(codes)}), so the p-value is approximate and may be too small."]


def _maximized(estimator: BifactorEstimator) -> Fit:
    """The estimator's fit, provided that it is at the optimum of something that has a test."""
    if not isinstance(unfrozen(estimator), BifactorEstimator):
        raise TypeError(f"Expected a fitted bifactor estimator; got {type(estimator).__name__}.")
    fit = fit_of(estimator)
    if isinstance(fit, RegularizedFit):
        raise ValueError("A shrunken estimate does not maximize the likelihood. Compare it by compare_models or bic().")
    if isinstance(fit, LinearFit) and fit.evidence.polychoric and fit.robust is None:
        raise ValueError(
            "Polychoric correlations have no normal-theory likelihood, so a likelihood-ratio test of them would be far "
            "too ready to reject. Fit the answers with method='wlsmv' or GradedBifactorIRT, or use compare_models."
        )
    if any(finding.code == "smoothed" for finding in fit.findings):
        raise ValueError(
            "The model was fitted to a smoothed copy of a matrix that is not positive definite, so it has no "
            "likelihood to test. Fit the answers themselves, gaps and all."
        )
    if fit.evidence is None or (isinstance(fit, LinearFit) and fit.method in ("uls", "gls")):
        raise ValueError(
            "A likelihood-ratio test needs fits that maximize their likelihood (method='ml' or 'mlr' on Pearson "
            "correlations, or GradedBifactorIRT), or method='wlsmv'. Use compare_models for others."
        )
    n_groups = fit.model.factors.n_groups
    if isinstance(fit, LinearFit) and isinstance(fit.rotation, FirstOrderRotation) and n_groups:
        raise ValueError(
            "Orthogonalized loadings do not maximize the likelihood. To test the first-order factors of "
            f"SchmidLeiman({n_groups}), use ExploratoryBifactor({n_groups - 1})."
        )
    return fit
