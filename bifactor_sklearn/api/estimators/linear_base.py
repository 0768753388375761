"""What the linear estimators share: Pearson and polychoric samples, and fits to a matrix."""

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

L = TypeVar("L", bound="LinearEstimator")

MISMATCHES = {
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
    """Base of the estimators that model a correlation matrix."""

    method: str
    correlation: str

    _fit: LinearFit

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, METHODS)
        check_option("correlation", self.correlation, ("pearson", "polychoric"))
        if (self.method, self.correlation) in MISMATCHES:
            raise ValueError(MISMATCHES[self.method, self.correlation])

    def _check_width(self, n_items: int) -> None:
        check_robust_size(n_items, self.method)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        raise NotImplementedError

    def _rotation(self) -> RotationOptions | None:
        """The parameters of the rotation, checked, if there is one."""
        return None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = self.correlation == "polychoric"
        return tags

    def _fit_answers(self, answers: Answers, starts: Starts) -> LinearFit:
        sample = answers_sample(answers, self.method, self.correlation)
        return self._fit_sample(sample, starts).with_findings(before=sample.findings)

    def fit_covariance(self: L, cov: Matrix, n_samples: float, mean: Vector | None = None) -> L:
        """Fit to a covariance or correlation matrix of Pearson correlations, such as a published one.

        Parameters
        ----------
        cov : array-like or DataFrame of shape (n_items, n_items)
            Whole, or one triangle with the diagonal. It is used as given, so for the likelihood of `fit` to the last
            digit pass ``X.cov(ddof=0)``.
        n_samples : int
            The number of respondents behind it.
        mean : array-like of shape (n_items,), optional
            Item means, needed only to score raw answers. Zero by default.

        Returns
        -------
        self
        """

        def method(starts: Starts) -> LinearFit:
            sample = matrix_sample(given, n_samples, self.method, self.reverse)
            return self._fit_sample(sample, starts).with_findings(before=sample.findings)

        self._check_parameters()
        if self.method in PLAIN_METHODS:
            raise ValueError(
                f"method={self.method!r} needs the answers themselves, to see how the correlations vary: call fit(X). "
                "For a matrix, use method='ml' and correlation='pearson'."
            )
        if self.correlation != "pearson":
            raise ValueError(
                "fit_covariance needs correlation='pearson': a polychoric fit needs the answers, for its thresholds. "
                "A matrix of polychorics passed here gives valid loadings, but no valid test or standard error."
            )
        given = read_covariance(cov, n_samples, mean)
        self._check_width(len(given.names))
        columns = cov if hasattr(cov, "columns") else given.covariance
        if isinstance(cov, pd.DataFrame) and given.names != [str(label) for label in cov.columns]:
            columns = pd.DataFrame(columns=given.names)
        return self._run(method, columns)

    def _adopt(self: L, index: int) -> L:
        check_is_fitted(self)
        fit = self._fit.adopt(index)
        announce(fit.rotation.findings if fit.rotation else [])
        return self._publish(fit)

    def standard_errors(self, X: Data | None = None, sample_weight: Vector | None = None) -> StandardErrors:
        """Standard errors of the standardized estimates, by the delta method.

        They are sandwich ones under "mlr" and "wlsmv", and otherwise assume normal answers.

        Parameters
        ----------
        X, sample_weight : optional
            The training data. Needed only by method="ml" if it had missing answers, for the observed information.
        """
        check_is_fitted(self)
        rows, workers = optional_rows(self, X, sample_weight), scoring_of(self).workers
        return self._fit.standard_errors(rows, workers, self._rotation())


# A method of the estimators whose structure is given.
def modification_indices(
    self: LinearEstimator, X: Data | None = None, sample_weight: Vector | None = None
) -> pd.DataFrame:
    """How far the chi-square would fall if a loading or an error correlation that is held at zero were freed.

    Do not chase them. Among so many some are large by chance, changes chosen this way seldom hold in a new sample,
    and the revised model's tests are too lenient.

    Parameters
    ----------
    X, sample_weight : optional
        The training data. Needed if it had missing answers, and by "mlr" and "wlsmv".

    Returns
    -------
    DataFrame
        Largest first: ``kind`` ("loading" or "error"), ``item``, ``other`` (the factor or the second item),
        ``chi2`` on one degree of freedom, robust if the method is, and ``expected_change`` in the standardized
        loading or the correlation. What would not be identified is left out.
    """
    check_is_fitted(self)
    with one_blas_thread():
        return modification_table(self._fit, optional_rows(self, X, sample_weight))
