"""The chi-square difference test of nested fits."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.findings import listing
from ...estimation.engine.sandwich import Robust, Scaling, difference_scaling
from ...models.common.fit import Fit
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotation_minima import FirstOrderRotation
from ...models.populations.populations_fit import PopulationsFit
from ...models.regularized.regularized_fit import RegularizedFit
from ...reporting.diagnostics import UNSOUND_ERRORS
from ..estimators.access import fit_of, unfrozen
from ..estimators.base import BifactorEstimator
from .nesting import contains, holds_more, rank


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
    small, large = _maximized(restricted), _maximized(full)
    if small.model.likelihood != large.model.likelihood:
        raise ValueError("A density and a pattern probability cannot be compared. Use compare_models.")
    methods = [getattr(fit, "method", "marginal likelihood") for fit in (small, large)]
    if isinstance(small, PopulationsFit) != isinstance(large, PopulationsFit):
        raise ValueError("One model has several populations and the other one. Compare levels of invariance instead.")
    if methods[0] != methods[1]:
        raise ValueError(
            f"The models were fitted by different methods, {methods[0]} and {methods[1]}. Fit both by one."
        )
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
    if isinstance(small, PopulationsFit) and isinstance(large, PopulationsFit):
        if not holds_more(small, large):
            raise ValueError(
                "The first model is not a special case of the second. Both must have the same estimator and reference, "
                "and the first must hold equal all that the second does. Compare others by bic() or compare_models."
            )
        _check_order(2 * (small.estimate.objective - large.estimate.objective))
        return _result(*large.difference(small), _irregular(large))
    if not contains(large.model, small.model):
        raise ValueError(
            "The first model is not a special case of the second: their groups, links or correlations conflict. "
            "Compare them by bic() or compare_models."
        )
    if isinstance(small, LinearFit) and isinstance(large, LinearFit) and large.evidence.polychoric:
        chi2 = small.unscaled() - large.unscaled()
    else:
        chi2 = 2 * (full.log_likelihood_ - restricted.log_likelihood_)
    _check_order(chi2)
    notes = []
    # A second-order model is a regular point of the bifactor model with the same zeros.
    rotated = large.model.factors.free is None
    if rank(large.model) > (rank(small.model) if rotated else len(small.model.factors.names)):
        notes.append(
            "An absent factor is not a regular null hypothesis, so the p-value is approximate and tends to be small."
        )
    else:
        notes += _irregular(large)
    if large.model.factors.free is not None and large.solutions and full.n_group_factors_:
        notes.append("The groups were learned from these data, which makes the p-value too small.")
    if isinstance(small, LinearFit) and isinstance(large, LinearFit) and small.robust and large.robust:
        return _result(chi2, df, _scaling(small, large, small.robust, large.robust), notes)
    return _result(chi2, df, None, notes)


def _irregular(fit: Fit) -> list[str]:
    codes = listing(dict.fromkeys(found.code for found in fit.findings if found.code in UNSOUND_ERRORS))
    return (
        [f"The larger fit is not regular ({codes}), so the p-value is approximate and may be too small."]
        if codes
        else []
    )


def _result(difference: float, df: float, scaled: tuple[Scaling, str] | None, notes: list[str]) -> pd.Series:
    chi2 = difference = max(difference, 0.0)
    if scaled is not None:
        chi2, notes = scaled[0](difference), [scaled[1], *notes]
    result = pd.Series(
        {"chi2": chi2, "df": df, "p_value": chdtrc(df, chi2)} | ({"chi2_unscaled": difference} if scaled else {})
    )
    result.attrs["note"] = " ".join(notes)
    return result


def _check_order(chi2: float) -> None:
    if chi2 < -0.5:
        raise ValueError(
            f"The larger model fits worse, by {-chi2:.1f}, so it is not at its maximum. Raise n_init or max_iter."
        )


def _scaling(small: LinearFit, large: LinearFit, restricted: Robust, full: Robust) -> tuple[Scaling, str]:
    df, polychoric = int(small.df - large.df), large.evidence.polychoric

    def restriction() -> tuple[float, float]:
        cells = np.nonzero(np.tril(np.isfinite(large.evidence.correlation), -1 if polychoric else 0))
        kept, whole = (
            fit.model.tangents().entries(*cells)[:, : len(robust.sandwich.bread)]
            for fit, robust in ((small, restricted), (large, full))
        )
        return full.sandwich.restriction(np.linalg.lstsq(whole, kept, rcond=1e-9)[0], df)

    traces = None if polychoric else small.df * restricted.scaling.scale - large.df * full.scaling.scale
    return difference_scaling(df, traces, restriction)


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
    if any(found.code == "smoothed" for found in fit.findings):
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
