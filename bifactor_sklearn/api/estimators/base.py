"""What every estimator shares: it holds parameters, calls its method and publishes the fit."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from ...core.arrays import Array
from ...core.checks import check_between, check_cells, check_count, check_option, draw_seed
from ...core.findings import Finding, announce
from ...core.optimize import Starts
from ...core.types import Data, Key, Labelled, Labels, Matrix, RandomState, Reverse, Vector
from ...core.workers import Workers, one_blas_thread
from ...data.answers.answers import Answers, read_answers
from ...data.answers.categories import UNKNOWN_POLICIES
from ...data.arguments.groups import new_factor_names, read_counts
from ...estimation.rotation.solutions import SALIENT
from ...estimation.scoring.posterior import Posterior
from ...models.common.fit import Fit
from ...reporting.fit_indices import information_criteria
from ...reporting.omega import is_raw
from ...reporting.summary import Summary
from ...reporting.summary_errors import Errors
from ..storage import format_1
from ..storage.form import restore, store
from .access import feature_names, fit_of, log_likelihood, read_rows, read_scores, scoring_of
from .attributes import SOURCES, assigned, is_fitted_attribute, published
from .settings import settings

E = TypeVar("E", bound="BifactorEstimator")


class BifactorEstimator(TransformerMixin, BaseEstimator):
    """Base of all estimators. A subclass checks its own parameters and says which method to call."""

    reverse: Key = None  # also for a subclass whose constructor does not take it
    max_iter: int
    tol: float
    handle_unknown: str
    random_state: RandomState
    n_jobs: int | None
    verbose: bool

    loadings_: Array
    factor_correlation_: Array
    uniquenesses_: Array
    communalities_: Array
    item_groups_: Array
    item_names_: list[str]
    factor_names_: list[str]
    n_group_factors_: int
    n_samples_: float
    n_parameters_: float
    n_iter_: int
    converged_: bool
    likelihood_: str
    log_likelihood_: float
    diagnostics_: list[Finding]
    _fit: Fit

    def _store(self, arguments: Mapping[str, object]) -> None:
        """Keep a constructor's arguments, unchanged, as scikit-learn requires."""
        self.__dict__.update({name: value for name, value in arguments.items() if name not in ("self", "__class__")})

    def _check_parameters(self) -> None:
        read_counts(getattr(self, "n_group_factors", 0))
        check_count("max_iter", self.max_iter)
        check_between("tol", self.tol)
        check_option("handle_unknown", self.handle_unknown, UNKNOWN_POLICIES)
        Workers(self.n_jobs)

    def _common(self) -> "BifactorEstimator":
        """The estimator that holds the parameters which all have, such as `tol` and `n_jobs`."""
        return self

    def _starts(self) -> Starts:
        common = self._common()
        return Starts(1, common.max_iter, common.tol, draw_seed(common.random_state), scoring_of(self).workers)

    def _check_width(self, n_items: int) -> None:
        """Refuse more items than the method can take, before any work is done on them."""

    def _fit_answers(self, answers: Answers, starts: Starts) -> Fit:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    # Fitting and storing

    def fit(self: E, X: Data, y: object = None, sample_weight: Vector | None = None) -> E:
        """Fit the model. If the call fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)
            NaN is a missing answer.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: a weight of 3 is the same as three copies of the row.

        Returns
        -------
        self
        """

        def method(starts: Starts) -> Fit:
            starts.workers.say(f"correlating {len(answers.names)} items over {answers.n_samples:,.10g} respondents")
            return self._fit_answers(answers, starts).with_findings(before=answers.findings)

        self._check_parameters()
        if hasattr(X, "shape") and len(X.shape) == 2:
            self._check_width(X.shape[1])
        with one_blas_thread():
            answers = read_answers(X, sample_weight, self.reverse)
        return self._run(method, X)

    def _run(self: E, method: Callable[[Starts], Fit], columns: Data) -> E:
        """Call the method and publish its fit. Nothing changes until all else has gone well."""
        seen, starts = feature_names(columns), self._starts()
        with one_blas_thread():
            fit = replace(method(starts), seed=starts.seed, settings=settings(self.get_params(deep=False)))
        announce(fit.findings)
        parameters = {name: value for name, value in vars(self).items() if not is_fitted_attribute(name)}
        self.__dict__ = parameters | seen
        return self._publish(fit)

    def _publish(self: E, fit: Fit) -> E:
        self.__dict__.update(published(fit), _fit=fit)
        return self

    def __setattr__(self, name: str, value: object) -> None:
        """Scores and reports follow the public attributes, also when a user sets one."""
        if name in SOURCES and "_fit" in vars(self):
            self._fit = assigned(self._fit, name, value)
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """The fit in its stored form, in place of the attributes that come from it."""
        state = super().__getstate__()
        if "_fit" not in state:
            return state
        derived = published(self._fit)
        return {name: value for name, value in state.items() if name not in derived} | {"_fit": store(self._fit)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """Parameters that an older release did not have take their defaults."""
        parameters = inspect.signature(type(self).__init__).parameters.values()
        state = {each.name: each.default for each in parameters if each.default is not each.empty} | dict(state)
        super().__setstate__({name: value for name, value in state.items() if name != format_1.RECORD})
        if format_1.RECORD in state:
            in_fit = self.get_params(deep=False) | format_1.recorded_parameters(state)
            self._publish(replace(format_1.migrate(state), settings=settings(in_fit)))
        elif "_fit" in state:
            self._publish(restore(state["_fit"]))

    # Scoring

    def _posterior(self, X: Data) -> Posterior:
        return fit_of(self).model.posterior(read_rows(self, X), scoring_of(self))

    def transform(self, X: Data) -> Array:
        """Posterior means of the factors, from whichever items each row answered.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)

        Returns
        -------
        ndarray of shape (n_samples, 1 + n_group_factors_)
            A row with no answers gets the prior mean, zero.
        """
        return self._posterior(X).means

    def posterior_std(self, X: Data) -> Labelled:
        """Posterior standard deviations: the standard errors of `transform`. A DataFrame if X is one."""
        return _like(X, self._posterior(X).stds, self.factor_names_)

    def score_samples(self, X: Data) -> Array:
        """Each row's log-likelihood: a density in X's units or a pattern's probability, as ``likelihood_`` says."""
        return self._posterior(X).log_likelihood

    def score(self, X: Data, y: object = None, sample_weight: Vector | None = None) -> float:
        """Mean log-likelihood of the rows that have answers. Higher is better.

        Scores are comparable only between models with the same ``likelihood_``; across them, use
        `pattern_log_likelihood`.
        """
        total, weight = log_likelihood(self, X, sample_weight)
        return total / weight

    def _criteria(self, X: Data | None, sample_weight: Vector | None) -> tuple[float, float]:
        if X is None:
            return fit_of(self).criteria()
        total, weight = log_likelihood(self, X, sample_weight)
        return information_criteria(total, self.n_parameters_, weight)

    def aic(self, X: Data | None = None, sample_weight: Vector | None = None) -> float:
        """Akaike's criterion on X, or from ``log_likelihood_`` without it. Lower is better."""
        return self._criteria(X, sample_weight)[0]

    def bic(self, X: Data | None = None, sample_weight: Vector | None = None) -> float:
        """The Bayesian information criterion on X, or from ``log_likelihood_`` without it. Lower is better."""
        return self._criteria(X, sample_weight)[1]

    def inverse_transform(self, X: Matrix) -> Labelled:
        """Expected answers (n_samples, n_items) at factor scores X. Text labels count as their positions, from 1."""
        return _like(X, fit_of(self).model.expected_answers(read_scores(self, X)), self.item_names_)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Labelled:
        """Simulate respondents. A DataFrame if the model was fitted to named columns."""
        model = fit_of(self).model
        check_count("n_samples", n_samples)
        check_cells(n_samples, model.n_items)
        values = model.draw(n_samples, np.random.default_rng(draw_seed(random_state)))
        return model.frame(values) if hasattr(self, "feature_names_in_") else values

    def get_feature_names_out(self, input_features: Collection[str] | None = None) -> Array:
        """The factors' names: ``general``, then ``group_1``... or the names given in ``item_groups``."""
        model = fit_of(self).model
        if input_features is not None:
            if len(input_features) != model.n_columns:
                raise ValueError(f"input_features should have length equal to the {model.n_columns} columns.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(model.factors.names, dtype=object)

    def rename_factors(self: E, names: Mapping[str, str]) -> E:
        """Give factors other names, as in ``{"group_1": "mood"}``, in all tables, scores and figures.

        Returns the model itself. A new fit may order its factors otherwise, so it starts from the plain names again.
        """
        fit = fit_of(self)
        return self._publish(fit.renamed(new_factor_names(names, fit.model.factors.names)))

    # Reporting

    def reliability(
        self, *, by: str = "factor", reverse: Reverse = "auto", scale: str = "standardized"
    ) -> pd.DataFrame:
        """Omega, explained common variance and related indices; see `bifactor_indices` for arguments and columns.

        "auto" follows the estimator's own ``reverse`` if that was given. Subscales follow ``item_groups_``.

        Ordinal fits add ``omega_observed`` and ``omega_hierarchical_observed``, for
        the sum of the category numbers rather than of the underlying responses. ``attrs["note"]`` says which is which.

        With ``scale="raw"``, ``omega``, ``omega_hierarchical`` and Cronbach's ``alpha`` are those of the sum of the
        answers as they were given, not of standardized ones. Alpha always comes from the answers' own covariances, and
        is NaN if the model does not have those.
        """
        return fit_of(self).scale().table(by, reverse, scale)

    def fit_statistics(self) -> pd.Series:
        """Chi-square, RMSEA with its 90% interval, CFI, TLI, SRMR and information criteria.

        ``attrs["note"]`` names the test. Where it is not defined, its entries are NaN and a warning says why.
        """
        table = fit_of(self).statistics()
        if np.isnan(table["p_value"]):
            announce([Finding("no_test", table.attrs["note"])])
        return table

    def residual_correlations(self) -> pd.DataFrame:
        """Observed minus model correlations. NaN for a pair of items that nobody answered together.

        For the graded model they are Pearson correlations of the category numbers, among those who answered both.
        """
        return fit_of(self).residual_correlations()

    def summary(
        self,
        *,
        cutoff: float = SALIENT,
        reverse: Reverse = "auto",
        scale: str = "standardized",
        errors: Errors = None,
        labels: Labels = None,
    ) -> Summary:
        """Loadings by group, fit, reliability and diagnostics, to print, to show in a notebook or to export.

        Parameters
        ----------
        cutoff : float, default=0.2
            Smaller loadings are dimmed.
        reverse : "auto", False or list of item names, default="auto"
        scale : {"standardized", "raw"}, default="standardized"
            As in `reliability`.
        errors : StandardErrors or BootstrapResult, optional
            Of this fit, to show beside the estimates.
        labels : dict or Series, optional
            The text to show in place of items' names.
        """
        fit = fit_of(self)
        return fit.completed(fit.summary(type(self).__name__, cutoff, reverse, is_raw(scale)), errors, labels)


def _like(X: Data, values: Array, columns: list[str]) -> Labelled:
    return pd.DataFrame(values, X.index, columns) if isinstance(X, pd.DataFrame) else values
