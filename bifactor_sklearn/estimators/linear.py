"""What the linear estimators share: Pearson and polychoric samples, and fits to a matrix."""

from typing import TypeVar

import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._findings import announce
from .._types import Data, Matrix, Vector
from ..inputs.answers import Answers
from ..inputs.matrices import read_covariance
from ..inputs.parameters import check_option
from ..linear.discrepancy import METHODS
from ..linear.sample import Sample
from ..linear.samples import matrix_sample, pearson_sample, polychoric_sample
from ..models.linear_fit import LinearFit
from ..optimize import Starts
from ..report.errors import StandardErrors
from ..rotation.options import RotationOptions
from .access import optional_rows, scoring_of
from .base import BifactorEstimator

L = TypeVar("L", bound="LinearEstimator")

SAMPLES = {"pearson": pearson_sample, "polychoric": polychoric_sample}


class LinearEstimator(BifactorEstimator):
    """Base of the estimators that model a correlation matrix."""

    method: str
    correlation: str

    _fit: LinearFit

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, METHODS)
        check_option("correlation", self.correlation, SAMPLES)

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
        sample = SAMPLES[self.correlation](answers, self.method)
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
        """Normal-theory standard errors of the standardized estimates, by the delta method.

        Parameters
        ----------
        X, sample_weight : optional
            The training data. Needed only if it had missing answers, for the observed information.
        """
        check_is_fitted(self)
        rows, workers = optional_rows(self, X, sample_weight), scoring_of(self).workers
        return self._fit.standard_errors(rows, workers, self._rotation())
