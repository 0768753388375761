"""What every estimator shares: reading input, fitting all or nothing, scoring and reporting."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array, inner
from .._findings import Finding, announce, listing
from .._workers import Workers, one_blas_thread
from ..inputs.answers import Answers, check_weight_order, column_ranges, read_answers, read_weights
from ..inputs.categories import UNKNOWN_POLICIES, encode
from ..inputs.groups import factor_names, read_counts
from ..inputs.parameters import check_between, check_count, check_option, draw_seed, is_count
from ..inputs.table import read_table
from ..linear.exact import free_pattern
from ..optimize import Starts
from ..report.diagnostics import UNSOUND_ERRORS
from ..report.errors import StandardErrors
from ..report.reliability import Scale
from ..report.statistics import information_criteria, statistics_table
from ..report.summary import Summary
from ..rotation.solutions import SALIENT, Arrangement, by_group
from ..scoring.posterior import Posterior

E = TypeVar("E", bound="BifactorEstimator")


def is_fitted_attribute(name: str) -> bool:
    """Public results end in an underscore. `_record` is a dict of the arrays and builtins that methods need besides."""
    return name == "_record" or (name.endswith("_") and not name.startswith("_"))


class BifactorEstimator(TransformerMixin, BaseEstimator):
    """Base of all estimators. Scores and reports are computed afresh from the published attributes."""

    max_iter: int
    tol: float
    handle_unknown: str
    random_state: Any
    n_jobs: int | None
    verbose: bool

    item_names_: list[str]
    factor_names_: list[str]
    n_samples_: float
    n_parameters_: int
    n_iter_: int
    converged_: bool
    likelihood_: str
    log_likelihood_: float
    diagnostics_: list[Finding]
    _record: dict[str, Any]

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments, unchanged, as scikit-learn requires."""
        self.__dict__.update({name: value for name, value in arguments.items() if name not in ("self", "__class__")})

    def _check_parameters(self) -> None:
        read_counts(getattr(self, "n_group_factors", 0))
        check_count("max_iter", self.max_iter)
        check_between("tol", self.tol)
        check_option("handle_unknown", self.handle_unknown, UNKNOWN_POLICIES)
        if self.n_jobs is not None and not (is_count(self.n_jobs) and self.n_jobs != 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0; got {self.n_jobs!r}.")

    def _fit_answers(self, answers: Answers) -> None:
        raise NotImplementedError

    def _posterior(self, values: Array) -> Posterior:
        raise NotImplementedError

    def _pattern_posterior(self, values: Array) -> Posterior:
        """As `_posterior`, with the probability of the response pattern for a likelihood."""
        return self._posterior(values)

    def _expected_answers(self, scores: Array) -> Array:
        raise NotImplementedError

    def _draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _test(self) -> tuple[dict[str, float], str]:
        """The statistics that compare the model with the data, and what they are or why some are absent."""
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    # Fitting

    def fit(self: E, X: Any, y: Any = None, sample_weight: Any = None) -> E:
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

        def work(draft: E) -> None:
            answers = read_answers(X, sample_weight)
            draft._remember_items(X, answers.names, answers.findings)
            draft._record["labels"] = [answers.labels.get(j) for j in range(len(answers.names))]
            draft._workers().say(f"correlating {len(answers.names)} items over {answers.n_samples:,.10g} respondents")
            draft._fit_answers(answers)

        return self._refit(work)

    def _refit(self: E, work: Callable[[E], None]) -> E:
        """Do `work` on an unfitted copy, and take over its attributes only if all goes well."""
        self._check_parameters()
        draft = copy.copy(self)
        draft.__dict__ = {name: value for name, value in vars(self).items() if not is_fitted_attribute(name)}
        with one_blas_thread():
            work(draft)
        announce(draft.diagnostics_)
        self.__dict__ = draft.__dict__
        return self

    def _remember_items(self, X: Any, names: list[str], findings: list[Finding]) -> None:
        validate_data(self, X, skip_check_array=True)
        self.n_features_in_, self.item_names_, self.diagnostics_ = len(names), list(names), list(findings)
        self._record = {"labels": [None] * len(names), "levels": None, "seed": draw_seed(self.random_state)}

    def _remember_categories(self, levels: list[Array], thresholds: Array) -> None:
        self._record["levels"], self.thresholds_ = levels, thresholds
        self.categories_ = [
            found if labels is None else np.array([labels[int(place) - 1] for place in found], dtype=object)
            for found, labels in zip(levels, self._record["labels"], strict=True)
        ]

    def _publish(self, loadings: Array, phi: Array, item_groups: Array, names: list[str] | None = None) -> None:
        self.loadings_, self.factor_correlation_, self.item_groups_ = loadings, phi, item_groups
        self.communalities_ = inner(loadings @ phi, loadings)
        self.uniquenesses_ = 1 - self.communalities_
        self.n_group_factors_ = loadings.shape[1] - 1
        self.factor_names_ = names or factor_names(self.n_group_factors_)

    def _workers(self) -> Workers:
        return Workers.within_fit(self.n_jobs, self.verbose)

    def _starts(self, n_init: int) -> Starts:
        return Starts(n_init, self.max_iter, self.tol, self._record["seed"], self._workers())

    # Scoring

    def _read(self, X: Any) -> Array:
        check_is_fitted(self)
        if not hasattr(X, "columns"):
            X = X if hasattr(X, "shape") else np.asarray(X)
            if len(X.shape) != 2:
                check_array(X, dtype=None, ensure_all_finite=False)
        validate_data(self, X, skip_check_array=True, reset=False)
        table = read_table(X, {j: found for j, found in enumerate(self._record["labels"]) if found is not None})
        # scikit-learn checks names only if they are all strings, and not for every kind of frame.
        if table.names != self.item_names_ and sorted(table.names) == sorted(self.item_names_):
            raise ValueError(
                f"X has the items in another order than in fit. Put them in this one: {listing(self.item_names_)}."
            )
        values = table.values
        column_ranges(values, self.item_names_)
        return values

    def _codes(self, values: Array) -> Array:
        check_option("handle_unknown", self.handle_unknown, UNKNOWN_POLICIES)
        codes, findings = encode(values, self._record["levels"], self.item_names_, self.handle_unknown)
        announce(findings)
        return codes

    def transform(self, X: Any) -> Array:
        """Posterior means of the factors, from whichever items each row answered.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)

        Returns
        -------
        ndarray of shape (n_samples, 1 + n_group_factors_)
            A row with no answers gets the prior mean, zero.
        """
        return self._posterior(self._read(X)).means

    def posterior_std(self, X: Any) -> Any:
        """Posterior standard deviations: the standard errors of `transform`. A DataFrame if X is one."""
        return _like(X, self._posterior(self._read(X)).stds, self.factor_names_)

    def score_samples(self, X: Any) -> Array:
        """Each row's log-likelihood: a density in X's units or a pattern's probability, as ``likelihood_`` says."""
        return self._posterior(self._read(X)).log_likelihood

    def _read_weighted(self, X: Any, sample_weight: Any) -> tuple[Array, Array]:
        """X as numbers, and weights that are zero for rows with no answers."""
        check_weight_order(X, sample_weight)
        values = self._read(X)
        weights = read_weights(sample_weight, len(values)) * ~np.isnan(values).all(axis=1)
        if not weights.any():
            raise ValueError("X has no row with an answer and a positive weight, so there is nothing to score.")
        return values, weights

    def _total(self, X: Any, sample_weight: Any, pattern: bool = False) -> tuple[float, float]:
        """The log-likelihood of the rows that have answers, and their total weight."""
        values, weights = self._read_weighted(X, sample_weight)
        values = values if weights.all() else values[weights > 0]
        posterior = self._pattern_posterior(values) if pattern else self._posterior(values)
        return float(posterior.log_likelihood @ weights[weights > 0]), float(weights.sum())

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Mean log-likelihood of the rows that have answers. Higher is better.

        Scores are comparable only between models with the same ``likelihood_``; across them, use
        `pattern_log_likelihood`.
        """
        total, weight = self._total(X, sample_weight)
        return total / weight

    def _criteria(self, X: Any, sample_weight: Any) -> tuple[float, float]:
        check_is_fitted(self)
        if X is not None:
            total, weight = self._total(X, sample_weight)
            return information_criteria(total, self.n_parameters_, weight)
        if not hasattr(self, "log_likelihood_"):
            raise ValueError("This model has no log_likelihood_ of its own: pass the answers, as in bic(X).")
        return information_criteria(self.log_likelihood_, self.n_parameters_, self.n_samples_)

    def aic(self, X: Any = None, sample_weight: Any = None) -> float:
        """Akaike's criterion on X, or from ``log_likelihood_`` without it. Lower is better."""
        return self._criteria(X, sample_weight)[0]

    def bic(self, X: Any = None, sample_weight: Any = None) -> float:
        """The Bayesian information criterion on X, or from ``log_likelihood_`` without it. Lower is better."""
        return self._criteria(X, sample_weight)[1]

    def _read_scores(self, scores: Any) -> Array:
        check_is_fitted(self)
        if isinstance(scores, pd.DataFrame) and set(scores.columns) == set(self.factor_names_):
            scores = scores[self.factor_names_]
        scores = check_array(scores, dtype=float)
        if scores.shape[1] != len(self.factor_names_):
            raise ValueError(f"Expected one column for each of {self.factor_names_}; got {scores.shape[1]} columns.")
        return scores

    def inverse_transform(self, X: Any) -> Any:
        """Expected answers (n_samples, n_items) at factor scores X. Text labels count as their positions, from 1."""
        return _like(X, self._expected_answers(self._read_scores(X)), self.item_names_)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Any:
        """Simulate respondents. A DataFrame if the model was fitted to named columns."""
        check_is_fitted(self)
        check_count("n_samples", n_samples)
        values = self._draw(n_samples, np.random.default_rng(draw_seed(random_state)))
        if not hasattr(self, "feature_names_in_"):
            return values
        frame = pd.DataFrame(values, columns=self.item_names_)
        for name, labels in zip(self.item_names_, self._record["labels"], strict=True):
            if labels is not None:
                codes = np.clip(frame[name].round(), 1, len(labels)).astype(int) - 1
                frame[name] = pd.Categorical.from_codes(codes, labels, ordered=True)
        return frame

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The factors' names: ``general``, then ``group_1``... or the names given in ``item_groups``."""
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(f"input_features should have length equal to the {self.n_features_in_} items.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(self.factor_names_, dtype=object)

    # Reporting

    def _members(self) -> Array:
        """The items (J, 1 + G) of the total score and of each subscale."""
        return free_pattern(self.item_groups_, len(self.factor_names_))

    def _align(self, loadings: Array) -> Arrangement:
        """How to bring the factors of another solution into line with this one's."""
        return Arrangement.matching(loadings, self.loadings_)

    def _scale(self) -> Scale:
        check_is_fitted(self)
        names = self.item_names_, self.factor_names_
        return Scale(
            self.loadings_, self.factor_correlation_, self._members(), *names, getattr(self, "thresholds_", None)
        )

    def reliability(self, *, by: str = "factor", reverse: Any = "auto") -> pd.DataFrame:
        """Omega, explained common variance and related indices; see `bifactor_indices` for arguments and columns.

        Subscales follow ``item_groups_``. Ordinal fits add ``omega_observed`` and ``omega_hierarchical_observed``, for
        the sum of the category numbers rather than of the underlying responses. ``attrs["note"]`` says which is which.
        """
        return self._scale().table(by, reverse)

    def _statistics(self) -> pd.Series:
        check_is_fitted(self)
        with one_blas_thread():
            values, note = self._test()
        if hasattr(self, "log_likelihood_"):
            values |= {"log_likelihood": self.log_likelihood_, "aic": self.aic(), "bic": self.bic()}
        return statistics_table(values, note)

    def fit_statistics(self) -> pd.Series:
        """Chi-square, RMSEA with its 90% interval, CFI, TLI, SRMR and information criteria.

        ``attrs["note"]`` names the test. Where it is not defined, its entries are NaN and a warning says why.
        """
        table = self._statistics()
        if np.isnan(table["p_value"]):
            announce([Finding("no_test", table.attrs["note"])])
        return table

    def _frame(self, values: Array, columns: Any = None) -> pd.DataFrame:
        return pd.DataFrame(values, self.item_names_, self.factor_names_ if columns is None else columns)

    def _was_fitted_to(self, values: Array, weights: Array) -> bool:
        """Judged by the total weight and, where there is one, the log-likelihood."""
        if not np.isclose(weights.sum(), getattr(self, "n_samples_", np.nan)):
            return False
        if not hasattr(self, "log_likelihood_"):
            return True
        total = self._posterior(values[weights > 0]).log_likelihood @ weights[weights > 0]
        return bool(np.isclose(total, self.log_likelihood_, rtol=1e-7, atol=0))

    def _training_rows(self, X: Any, sample_weight: Any, reason: str) -> tuple[Array, Array]:
        """The rows of X that count and their weights, provided that they are what the model was fitted to."""
        if X is None:
            raise ValueError(f"{reason}, so standard errors need them again: call standard_errors(X).")
        values, weights = self._read_weighted(X, sample_weight)
        if not self._was_fitted_to(values, weights):
            raise ValueError(
                "X is not the training data: its likelihood differs. Pass the same rows and weights as to fit."
            )
        return values[weights > 0], weights[weights > 0]

    def _labelled_errors(
        self, loadings: Array, phi: Array, psi: Array, note: str, **more: pd.DataFrame
    ) -> StandardErrors:
        doubtful = [found.code for found in self.diagnostics_ if found.code in UNSOUND_ERRORS]
        if doubtful or np.isnan(loadings).any():
            causes = listing(doubtful) or "flat directions"
            caution = (
                f"Standard errors assume a regular interior optimum, which this fit is not ({causes}); "
                "they are NaN where undefined and rough elsewhere. bootstrap() is safer."
            )
            announce([Finding("irregular_errors", caution)])
            note = f"{note} {caution}"
        correlation = pd.DataFrame(phi, self.factor_names_, self.factor_names_)
        return StandardErrors(self._frame(loadings), correlation, pd.Series(psi, self.item_names_), note, **more)

    def summary(self, *, cutoff: float = SALIENT, reverse: Any = "auto") -> Summary:
        """Loadings by group, fit, reliability and diagnostics, to print or to show in a notebook.

        Parameters
        ----------
        cutoff : float, default=0.2
            Smaller loadings are dimmed.
        reverse : "auto", False or list of item names, default="auto"
            As in `reliability`.
        """
        scale = self._scale()
        keys, findings = scale.keys(reverse)
        order = by_group(self.item_groups_)
        loadings = self._frame(
            np.column_stack([self.loadings_, self.communalities_]), [*self.factor_names_, "communality"]
        )
        people = f", {self.n_samples_:,.10g} respondents" if hasattr(self, "n_samples_") else ""
        title = (
            f"{type(self).__name__}: {self.n_features_in_} items{people}, a general factor and {self.n_group_factors_} "
            f"group factors; {self._describe()}."
        )
        phi = pd.DataFrame(self.factor_correlation_, self.factor_names_, self.factor_names_)
        remarks = self.diagnostics_ + findings
        return Summary(title, loadings.iloc[order], phi, self._statistics(), scale.by_factor(keys), remarks, cutoff)


def _like(X: Any, values: Array, columns: list[str]) -> Any:
    return pd.DataFrame(values, X.index, columns) if isinstance(X, pd.DataFrame) else values
