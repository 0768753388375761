"""The base class of all estimators: it holds parameters, runs a fit, and scores and reports with the result."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from ...core.arrays import Array
from ...core.checks import check_between, check_count, check_option, check_simulation_size, draw_seed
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
from ...reporting.reversed_factors import with_meaning
from ...reporting.summary import Summary
from ...reporting.summary_errors import Errors
from ..storage import format_1
from .access import column_attributes, fit_of, labelled_like, log_likelihood, read_rows, read_scores, scoring_of
from .attributes import ATTRIBUTE_PATHS, is_fitted_attribute, public_attributes, with_attribute
from .pickling import fit_from_state, state_with_defaults, state_with_stored_fit
from .settings import record_settings, unroll_iterators

EstimatorT = TypeVar("EstimatorT", bound="BifactorEstimator")


class BifactorEstimator(TransformerMixin, BaseEstimator):
    """Base of all estimators. A subclass extends `_check_parameters` and implements `_fit_answers`."""

    reverse: Key = None  # The default also serves a subclass whose constructor does not take it.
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

    def _store_parameters(self, arguments: Mapping[str, object]) -> None:
        """Keep a constructor's arguments, unchanged, as scikit-learn requires."""
        self.__dict__.update({name: value for name, value in arguments.items() if name not in ("self", "__class__")})

    def _check_parameters(self) -> None:
        """Raise ValueError for a parameter that is invalid whatever the data are."""
        unroll_iterators(self)
        read_counts(getattr(self, "n_group_factors", 0))
        check_count("max_iter", self.max_iter)
        check_between("tol", self.tol)
        check_option("handle_unknown", self.handle_unknown, UNKNOWN_POLICIES)
        Workers(self.n_jobs)  # Its constructor checks n_jobs.

    def _parameter_holder(self) -> "BifactorEstimator":
        """Return the estimator that holds the common parameters, such as `tol`. A wrapper returns its inner one."""
        return self

    def _starts(self) -> Starts:
        """Return the optimizer's options for a single start, with a seed drawn from `random_state`."""
        common = self._parameter_holder()
        seed = draw_seed(common.random_state)
        return Starts(n_init=1, max_iter=common.max_iter, tol=common.tol, seed=seed, workers=scoring_of(self).workers)

    def _check_width(self, n_items: int) -> None:
        """Refuse more items than the method can take, before any work is done on them."""

    def _fit_answers(self, answers: Answers, starts: Starts) -> Fit:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    # Fitting and storing

    def fit(self: EstimatorT, X: Data, y: object = None, sample_weight: Vector | None = None) -> EstimatorT:
        """Fit the model to respondents' answers. If the call fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)
            The answers, with a row for each respondent. NaN is a missing answer.
        y : ignored
            Accepted because scikit-learn passes it.
        sample_weight : array-like of shape (n_samples,), optional
            Frequency weights: a weight of 3 is the same as three copies of the row.

        Returns
        -------
        self
        """
        self._check_parameters()
        if hasattr(X, "shape") and len(X.shape) == 2:
            self._check_width(X.shape[1])
        with one_blas_thread():
            answers = read_answers(X, sample_weight, self.reverse)

        def estimate(starts: Starts) -> Fit:
            starts.workers.say(f"correlating {len(answers.names)} items over {answers.n_samples:,.10g} respondents")
            return self._fit_answers(answers, starts).with_findings(before=answers.findings)

        return self._run(estimate, X)

    def _run(self: EstimatorT, method: Callable[[Starts], Fit], columns: Data) -> EstimatorT:
        """Call `method` and make its result the estimator's fit. `columns` is a table with the columns of the data."""
        column_names = column_attributes(columns)
        starts = self._starts()
        with one_blas_thread():
            fit = method(starts)
        fit = replace(fit, seed=starts.seed, settings=record_settings(self.get_params(deep=False)))
        fit = fit.with_reversed_factors()
        announce(fit.findings)

        # Only now, when all else has gone well, does the estimator change. It forgets any earlier fit.
        parameters = {name: value for name, value in vars(self).items() if not is_fitted_attribute(name)}
        self.__dict__ = parameters | column_names
        return self._publish(fit)

    def _publish(self: EstimatorT, fit: Fit) -> EstimatorT:
        """Keep the fit, and set the public attributes from it."""
        # The fit may have been renamed, or stored by a release that did not look for reversed factors.
        fit = fit.with_reversed_factors()
        self.__dict__.update(public_attributes(fit), _fit=fit)
        return self

    def __setattr__(self, name: str, value: object) -> None:
        """Set an attribute. A public one changes the fit too, so that scores and reports follow a user's edits."""
        if name in ATTRIBUTE_PATHS and "_fit" in vars(self):
            self._fit = with_attribute(self._fit, name, value)
            if name == "factor_names_":
                self.diagnostics_ = self._fit.with_reversed_factors().findings
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state_with_stored_fit(state, self._fit) if "_fit" in state else state

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        state = state_with_defaults(type(self), state)
        super().__setstate__({name: value for name, value in state.items() if name != format_1.RECORD})
        fit = fit_from_state(self, state)
        if fit is not None:
            self._publish(fit)

    # Scoring

    def _posterior(self, X: Data) -> Posterior:
        return fit_of(self).model.posterior(read_rows(self, X), scoring_of(self))

    def transform(self, X: Data) -> Array:
        """Compute factor scores: the posterior means of the factors, given whichever items each row answered.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)

        Returns
        -------
        ndarray of shape (n_samples, 1 + n_group_factors_)
            The scores, in the order of ``factor_names_``. A row with no answers gets the prior mean, zero. A factor
            whose items are mostly in ``reverse`` is high for those who give them low answers.
        """
        return self._posterior(X).means

    def posterior_std(self, X: Data) -> Labelled:
        """Compute the standard errors of the factor scores, which are the factors' posterior standard deviations.

        The result has the shape of ``transform(X)``. It is a DataFrame if X is one.
        """
        return labelled_like(X, self._posterior(X).stds, self.factor_names_)

    def score_samples(self, X: Data) -> Array:
        """Compute the log-likelihood of each row of X, as an array of shape (n_samples,).

        The likelihood is a density in X's units or the probability of the response pattern, as ``likelihood_`` says.
        """
        return self._posterior(X).log_likelihood

    def score(self, X: Data, y: object = None, sample_weight: Vector | None = None) -> float:
        """Compute the mean log-likelihood of the rows that have answers. Higher is better.

        The arguments are those of `fit`. The result is comparable only between models with the same ``likelihood_``.
        To compare a model of densities with one of response patterns, use `pattern_log_likelihood`.
        """
        total, total_weight = log_likelihood(self, X, sample_weight)
        return total / total_weight

    def _aic_and_bic(self, X: Data | None, sample_weight: Vector | None) -> tuple[float, float]:
        if X is None:
            return fit_of(self).criteria()
        total, total_weight = log_likelihood(self, X, sample_weight)
        return information_criteria(total, self.n_parameters_, total_weight)

    def aic(self, X: Data | None = None, sample_weight: Vector | None = None) -> float:
        """Compute Akaike's information criterion, ``-2 log L + 2 n_parameters_``. Lower is better.

        L is the likelihood of X, with its frequency weights. Without X, ``log_likelihood_`` is used.
        """
        return self._aic_and_bic(X, sample_weight)[0]

    def bic(self, X: Data | None = None, sample_weight: Vector | None = None) -> float:
        """Compute the Bayesian information criterion, ``-2 log L + n_parameters_ log N``. Lower is better.

        L is the likelihood of X's N respondents, with their frequency weights. Without X, ``log_likelihood_`` is used.
        """
        return self._aic_and_bic(X, sample_weight)[1]

    def inverse_transform(self, X: Matrix) -> Labelled:
        """Compute the expected answers of respondents with given factor scores.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_factors)
            Scores on all the factors, as from `transform`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_items)
            A DataFrame if X is one. Categories with text labels count as their positions, from 1.
        """
        model = fit_of(self).model
        expected = model.expected_answers(read_scores(self, X))
        return labelled_like(X, expected, self.item_names_)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Labelled:
        """Simulate the answers of `n_samples` respondents from the model, with `random_state` as the seed.

        The result has the shape (n_samples, n_items). It is a DataFrame if the model was fitted to named columns.
        """
        model = fit_of(self).model
        check_count("n_samples", n_samples)
        check_simulation_size(n_samples, model.n_items)
        rng = np.random.default_rng(draw_seed(random_state))
        values = model.draw(n_samples, rng)
        return model.frame(values) if hasattr(self, "feature_names_in_") else values

    def get_feature_names_out(self, input_features: Collection[str] | None = None) -> Array:
        """Return the factors' names: ``general``, then ``group_1`` and so on, or the names given in ``item_groups``."""
        model = fit_of(self).model
        if input_features is not None:
            if len(input_features) != model.n_columns:
                raise ValueError(f"input_features should have length equal to the {model.n_columns} columns.")
            fitted_features = getattr(self, "feature_names_in_", input_features)
            if list(input_features) != list(fitted_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(model.factors.names, dtype=object)

    def rename_factors(self: EstimatorT, names: Mapping[str, str]) -> EstimatorT:
        """Give factors other names in all tables, scores and figures.

        A new fit may put its factors in another order, so it starts from the plain names again. A factor whose
        items are mostly in ``reverse`` runs against them under any name, and reports show it as ``name (reversed)``.

        Parameters
        ----------
        names : dict
            The new name for each current name that is to change, as in ``{"group_1": "mood"}``.

        Returns
        -------
        self
        """
        fit = fit_of(self)
        new_names = new_factor_names(names, fit.model.factors.names)
        renamed = fit.renamed(new_names)
        n_marked_before = len(with_meaning(fit.model.reversed_factors))
        if len(with_meaning(renamed.model.reversed_factors)) > n_marked_before:
            announce(renamed.model.reversed_factor_findings())
        return self._publish(renamed)

    # Reporting

    def reliability(
        self, *, by: str = "factor", reverse: Reverse = "auto", scale: str = "standardized"
    ) -> pd.DataFrame:
        """Compute omega, explained common variance and related indices. The subscales follow ``item_groups_``.

        Parameters
        ----------
        by : {"factor", "item"}, default="factor"
            Whether the table has a row for each factor or for each item.
        reverse : "auto", False or list of item names, default="auto"
            The items that are scored in reverse. "auto" follows the estimator's own ``reverse`` if that was given, and
            otherwise takes the items that clearly run against the others.
        scale : {"standardized", "raw"}, default="standardized"
            With "raw", ``omega``, ``omega_hierarchical`` and Cronbach's ``alpha`` are those of the sum of the answers
            as they were given, not of standardized answers.

        Returns
        -------
        DataFrame
            `bifactor_indices` describes the columns. Alpha always comes from the covariances of the answers themselves,
            and is NaN if the model does not have those. Ordinal fits add ``omega_observed`` and
            ``omega_hierarchical_observed``, which are for the sum of the category numbers rather than of the underlying
            continuous responses. ``attrs["note"]`` says which is which. If any factors run against their own
            reverse-keyed items, ``attrs["reversed_factors"]`` lists them.
        """
        return fit_of(self).scale().table(by, reverse, scale)

    def fit_statistics(self) -> pd.Series:
        """Compute the test of fit and the fit indices, like lavaan's ``fitMeasures``.

        Returns
        -------
        Series
            The chi-square test, RMSEA with its 90% interval, CFI, TLI, SRMR and the information criteria.
            ``srmr_bentler`` is the customary SRMR; for ordinal items, ``srmr`` leaves out the diagonal.
            ``attrs["note"]`` names the test. Where the test is not defined, its entries are NaN and a warning says why.
        """
        table = fit_of(self).statistics()
        if np.isnan(table["p_value"]):
            announce([Finding("no_test", table.attrs["note"])])
        return table

    def residual_correlations(self) -> pd.DataFrame:
        """Compute the observed correlations of the items minus those that the model implies.

        Returns
        -------
        DataFrame of shape (n_items, n_items)
            NaN marks a pair of items that nobody answered together. For the graded model, the correlations are Pearson
            correlations of the category numbers, among the respondents who answered both items.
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
        """Report the loadings by group, the fit, the reliability and the diagnostics.

        Parameters
        ----------
        cutoff : float, default=0.2
            Loadings that are smaller than this in absolute value are dimmed.
        reverse : "auto", False or list of item names, default="auto"
            The items that are scored in reverse; see `reliability`.
        scale : {"standardized", "raw"}, default="standardized"
            Whether reliability is that of a sum of standardized answers or of raw ones; see `reliability`.
        errors : StandardErrors or BootstrapResult, optional
            The result of `standard_errors` or of `bootstrap` for this fit, to show beside the estimates.
        labels : dict or Series, optional
            The text to show in place of each item's name.

        Returns
        -------
        Summary
            A report to print, to show in a notebook or to export.
        """
        fit = fit_of(self)
        summary = fit.summary(type(self).__name__, cutoff, reverse, is_raw(scale))
        return fit.completed(summary, errors, labels)
