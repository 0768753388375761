"""The base class of the linear estimators, which model Pearson or polychoric correlations."""

from typing import TypeVar

import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ...core.checks import check_option
from ...core.findings import announce
from ...core.optimize import Starts
from ...core.types import Data, Matrix, Vector
from ...core.workers import one_blas_thread
from ...data.answers.answers import Answers
from ...data.answers.matrices import read_covariance
from ...estimation.linear.discrepancy import METHODS, PLAIN_METHODS
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import answers_sample, check_robust_size, matrix_sample
from ...estimation.rotation.options import RotationOptions
from ...models.linear.linear_fit import LinearFit
from ...models.linear.modification_indices import modification_table
from ...reporting.error_records import StandardErrors
from .access import optional_rows, scoring_of
from .base import BifactorEstimator

LinearT = TypeVar("LinearT", bound="LinearEstimator")

# The message for each pair of `method` and `correlation` that cannot be combined.
INCOMPATIBLE_OPTIONS = {
    ("wlsmv", "pearson"): (
        "method='wlsmv' is for ordinal items, and needs correlation='polychoric'. For continuous scores that are not "
        "normal, use method='mlr'."
    ),
    ("mlr", "polychoric"): (
        "method='mlr' corrects a normal likelihood, which polychoric correlations do not have. Use method='wlsmv' for "
        "ordinal items, or correlation='pearson' to treat them as continuous."
    ),
}


class LinearEstimator(BifactorEstimator):
    """Base of the estimators that model a correlation matrix. A subclass implements `_fit_sample`."""

    method: str
    correlation: str

    _fit: LinearFit

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, METHODS)
        check_option("correlation", self.correlation, ("pearson", "polychoric"))
        if (self.method, self.correlation) in INCOMPATIBLE_OPTIONS:
            raise ValueError(INCOMPATIBLE_OPTIONS[self.method, self.correlation])

    def _check_width(self, n_items: int) -> None:
        check_robust_size(n_items, self.method)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        """Fit the estimator's model to a sample's correlations, whether they came from answers or from a matrix."""
        raise NotImplementedError

    def _rotation(self) -> RotationOptions | None:
        """Check and return the options of the rotation, or None for an estimator that does not rotate."""
        return None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = self.correlation == "polychoric"
        return tags

    def _fit_answers(self, answers: Answers, starts: Starts) -> LinearFit:
        sample = answers_sample(answers, self.method, self.correlation)
        return self._fit_sample(sample, starts).with_findings(before=sample.findings)

    def fit_covariance(self: LinearT, cov: Matrix, n_samples: float, mean: Vector | None = None) -> LinearT:
        """Fit the model to a covariance matrix or to Pearson correlations, such as published ones.

        This corresponds to lavaan's ``sample.cov``.

        Parameters
        ----------
        cov : array-like or DataFrame of shape (n_items, n_items)
            The whole matrix, or one triangle with the diagonal. It is used as given, and not rescaled by (N - 1) / N.
            To reproduce the likelihood of `fit` to the last digit, pass ``X.cov(ddof=0)``.
        n_samples : int
            The number of respondents behind the matrix.
        mean : array-like of shape (n_items,), optional
            The items' means, which are needed only to score raw answers. They are zero by default.

        Returns
        -------
        self
        """
        self._check_parameters()
        self._check_matrix_suffices()
        given = read_covariance(cov, n_samples, mean)
        self._check_width(len(given.names))

        # The estimator remembers the columns of this table, to check the answers that it scores later.
        columns = cov if hasattr(cov, "columns") else given.covariance
        if isinstance(cov, pd.DataFrame) and given.names != [str(label) for label in cov.columns]:
            columns = pd.DataFrame(columns=given.names)

        def estimate(starts: Starts) -> LinearFit:
            sample = matrix_sample(given, n_samples, self.method, self.reverse)
            return self._fit_sample(sample, starts).with_findings(before=sample.findings)

        return self._run(estimate, columns)

    def _check_matrix_suffices(self) -> None:
        """Refuse the options that need the answers themselves."""
        if self.method in PLAIN_METHODS:  # Its keys are the robust methods.
            raise ValueError(
                f"method={self.method!r} needs the answers themselves, to see how the correlations vary: call fit(X). "
                "For a matrix, use method='ml' and correlation='pearson'."
            )
        if self.correlation != "pearson":
            raise ValueError(
                "fit_covariance needs correlation='pearson': a polychoric fit needs the answers, for its thresholds. "
                "A matrix of polychorics passed here gives valid loadings, but no valid test or standard error."
            )

    def standard_errors(self, X: Data | None = None, sample_weight: Vector | None = None) -> StandardErrors:
        """Compute the standard errors of the standardized estimates, by the delta method.

        With "mlr" and "wlsmv" they are robust (sandwich) standard errors. With the other methods they assume that the
        answers are normally distributed.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items), optional
            The data that the model was fitted to. They are needed only with ``method="ml"`` when some answers were
            missing, to compute the observed information.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that were passed to `fit`, if any.

        Returns
        -------
        StandardErrors
            Tables that are labelled and shaped like the fitted attributes.
        """
        check_is_fitted(self)
        rows = optional_rows(self, X, sample_weight)
        workers = scoring_of(self).workers
        return self._fit.standard_errors(rows, workers, self._rotation())


# The functions below are methods that only some linear estimators have. Those estimators assign them in their classes.


def adopt_solution(self: LinearT, index: int) -> LinearT:
    """Make another local minimum of the rotation the fitted model, without refitting.

    The loadings, scores, reliability and diagnostics all follow the adopted solution.

    Parameters
    ----------
    index : int
        The solution's position in ``solutions_``. 0 goes back to the one with the lowest criterion.

    Returns
    -------
    self
    """
    check_is_fitted(self)
    fit = self._fit.adopt(index)
    announce(fit.rotation.findings if fit.rotation else [])
    return self._publish(fit)


def modification_indices(
    self: LinearEstimator, X: Data | None = None, sample_weight: Vector | None = None
) -> pd.DataFrame:
    """Estimate how far the chi-square would fall if a loading or a residual correlation fixed at zero were freed.

    This corresponds to lavaan's ``modindices``. Do not chase the indices. Among so many, some are large by chance.
    Changes that are chosen in this way seldom hold in a new sample, and the revised model's tests are too lenient.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_items), optional
        The data that the model was fitted to. They are needed if some answers were missing, and with the methods "mlr"
        and "wlsmv".
    sample_weight : array-like of shape (n_samples,), optional
        The weights that were passed to `fit`, if any.

    Returns
    -------
    DataFrame
        A row for each parameter, with the largest index first. A parameter that would not be identified is left out.

        - ``kind``: "loading", or "error" for a correlation of residuals.
        - ``item`` and ``other``: the item, and the factor or the second item.
        - ``chi2``: the modification index, on one degree of freedom. It is robust if the method is.
        - ``expected_change``: the expected change in the standardized loading or in the correlation.
    """
    check_is_fitted(self)
    with one_blas_thread():
        return modification_table(self._fit, optional_rows(self, X, sample_weight))
