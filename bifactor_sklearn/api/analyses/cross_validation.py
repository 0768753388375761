"""Split the rows into folds, fit and score a model on each, and compare the held-out log-likelihoods of models.

n is the number of rows and J that of items. A model is scored either by the probability of each response pattern or by
the normal density of each row, and `pattern` says which.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ...core.arrays import Array
from ...core.checks import check_count, is_count
from ...core.findings import Finding, silence
from ...core.types import Data, Folds, Labelled
from ...models.common.model import Scoring
from ..estimators.access import fit_of, read_rows
from .pattern_scorer import final_input, final_step, is_frozen, quiet_fit

FIT_INDICES = ["chi2", "df", "cfi", "tli", "rmsea", "srmr", "srmr_bentler"]
# The relative difference between two checksums that is put down to rounding.
CHECKSUM_TOL = 1e-6


@dataclass
class Split:
    """The weights (n,) of all the rows in training and in testing. A row with a weight of zero is left out."""

    train: Array
    test: Array

    @property
    def is_whole_sample(self) -> bool:
        return self.train is self.test


@dataclass
class FoldPlan:
    """The splits on which every model is fitted and scored."""

    whole_sample: Split
    folds: list[Split]
    # Whether the folds share out the respondents within each row of a frequency table, rather than whole rows.
    divides_rows: bool = False


def _empty() -> Array:
    return np.empty(0)


@dataclass
class Outcome:
    """One model's fit to the training rows of a split, and its scores on the test rows; or why it failed."""

    error: str = ""
    log_likelihoods: Array = field(default_factory=_empty)  # of each test row
    has_answers: Array = field(default_factory=_empty)  # whether each test row has any answer
    # Added to a row's log-density, this gives the log-density of the standardized items. It is zero for patterns.
    log_jacobians: Array = field(default_factory=_empty)
    checksums: Array = field(default_factory=_empty)  # (J,) the same for any two models that saw the same answers
    n_parameters: float = 0
    n_group_factors: int = 0
    findings: list[Finding] = field(default_factory=list)
    fit_indices: dict[str, float] = field(default_factory=dict)  # only for a fit to the whole sample

    def saw_same_answers(self, other: "Outcome") -> bool:
        if self.checksums.shape != other.checksums.shape:
            return False
        return np.allclose(self.checksums, other.checksums, rtol=CHECKSUM_TOL, atol=0)


@dataclass
class ModelOutcomes:
    """One model's outcomes on the splits of a `FoldPlan`."""

    whole_sample: Outcome
    folds: list[Outcome]

    def __iter__(self) -> Iterator[Outcome]:
        return iter([self.whole_sample, *self.folds])

    @property
    def first_error(self) -> str:
        """The reason for the model's first failure, or an empty string if it had none."""
        return next((outcome.error for outcome in self if outcome.error), "")


class HeldOutScore(NamedTuple):
    """A model's cross-validated columns in the table of `compare_models`."""

    heldout: float  # the mean log-likelihood of a held-out respondent
    heldout_difference: float  # that mean less the best model's
    heldout_se: float  # the standard error of the difference


def plan_folds(cv: Folds | Literal[False], weights: Array, groups: Array | None, seed: int) -> FoldPlan:
    """Turn the `cv` argument of `compare_models` into splits of rows with these frequency `weights` (n,).

    `groups` (n,) labels clusters of rows that are to stay within one fold.
    """
    from sklearn.model_selection import GroupKFold, KFold, check_cv  # slow to import, and needed only here

    whole_sample = Split(weights, weights)
    if cv is False:
        return FoldPlan(whole_sample, [])
    if is_count(cv):
        check_count("cv", cv, 2)
        is_frequency_table = weights.max() > 1 and not (weights % 1).any()
        if groups is None and is_frequency_table:
            # Holding out whole rows of a frequency table would test only on patterns that training never saw.
            counts = np.random.default_rng(seed).multinomial(weights.astype(int), np.full(cv, 1 / cv))
            folds = [Split(weights - held_out, held_out) for held_out in counts.T]
            return FoldPlan(whole_sample, folds, divides_rows=True)
        cv = KFold(cv, shuffle=True, random_state=seed) if groups is None else GroupKFold(cv)

    rows = np.arange(len(weights))

    def weights_of(selection: Array) -> Array:
        # A splitter may name a row more than once.
        return weights * np.bincount(rows[selection], minlength=len(rows))

    folds = [Split(weights_of(train), weights_of(test)) for train, test in check_cv(cv).split(rows, groups=groups)]
    return FoldPlan(whole_sample, folds)


def fit_and_score(X: Labelled, pattern: bool, task: tuple[BaseEstimator, Split]) -> Outcome:
    """Fit a copy of the task's model to the training rows of its split, and score the test rows.

    Any exception is recorded in the outcome, so that one model's failure does not end the comparison.
    """
    model, split = task
    train_rows = np.flatnonzero(split.train)
    test_rows = np.flatnonzero(split.test)
    try:
        model = quiet_fit(model, _take_rows(X, train_rows), split.train[train_rows])
        estimator = final_step(model)
        with silence():
            values = read_rows(estimator, final_input(model, X))
            fit = fit_of(estimator)
            posterior = fit.model.pattern_posterior if pattern else fit.model.posterior
            # A rare category must cost every model the same, so none may skip it.
            log_likelihoods = posterior(values[test_rows], Scoring("nearest")).log_likelihood
        answers = fit.model.answers(values)
        fit_indices = {}
        if is_frozen(model):
            is_empty_row = np.isnan(answers).all(axis=1)
            if fit.was_fitted_to(values, split.train * ~is_empty_row):
                raise ValueError("It is frozen and was fitted to X, so no row is held out from it. Pass it unfrozen.")
        elif split.is_whole_sample:
            fit_indices = fit.statistics()[FIT_INDICES].to_dict()
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")

    is_answered = ~np.isnan(answers[test_rows])
    log_jacobians = np.zeros(len(test_rows)) if pattern else is_answered @ np.log(np.nanstd(answers, axis=0))
    return Outcome(
        log_likelihoods=log_likelihoods,
        has_answers=is_answered.sum(axis=1) > 0,
        log_jacobians=log_jacobians,
        checksums=_checksums(answers, pattern),
        n_parameters=estimator.n_parameters_,
        n_group_factors=estimator.n_group_factors_,
        findings=estimator.diagnostics_,
        fit_indices=fit_indices,
    )


def _take_rows(X: Labelled, rows: Array) -> Data:
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def _checksums(answers: Array, pattern: bool) -> Array:
    """Return a number for each column of `answers` (n, J), by which to tell whether two models saw the same data.

    The numbers survive exactly the changes that leave likelihoods comparable: any one-to-one recoding of an item for
    pattern probabilities, and a linear one for densities. They are sorted, so the order of the items does not matter.
    """
    if pattern:
        canonical = np.column_stack([pd.factorize(column)[0] for column in answers.T])
    else:
        canonical = np.abs(answers - np.nanmean(answers, axis=0)) / np.nanstd(answers, axis=0)
        canonical = np.nan_to_num(canonical, nan=-1.0)
    row_weights = np.random.default_rng(0).random(len(canonical))
    return np.sort(row_weights @ canonical)


def heldout_scores(
    outcomes: dict[str, ModelOutcomes], reference: ModelOutcomes, plan: FoldPlan, groups: Array | None
) -> dict[str, HeldOutScore]:
    """Return each model's mean held-out log-likelihood, and its difference from the best with a paired standard error.

    The standard error comes from each respondent's own difference between the two models, and allows for the clusters
    in `groups` (n,). Densities are all put in the units of the items that the `reference` model saw.
    """
    if not outcomes:
        return {}

    # A row that is tested more than once is one case, with its mean, unless each time it stands for other respondents.
    tested_rows = np.concatenate([np.flatnonzero(fold.test) for fold in plan.folds])
    distinct_rows, cases = np.unique(tested_rows, return_inverse=True)
    if plan.divides_rows:
        cases = np.arange(len(tested_rows))

    def mean_by_case(values: Array) -> Array:
        return np.bincount(cases, values) / np.bincount(cases)

    has_answers = np.concatenate([outcome.has_answers for outcome in reference.folds])
    test_weights = np.concatenate([fold.test[fold.test > 0] for fold in plan.folds])
    case_weights = mean_by_case(test_weights * has_answers)
    clusters = None
    if groups is not None:
        _, clusters = np.unique(groups[distinct_rows], return_inverse=True)

    positions_in_whole_sample = np.searchsorted(np.flatnonzero(plan.whole_sample.test), tested_rows)
    reference_jacobians = reference.whole_sample.log_jacobians[positions_in_whole_sample]
    log_likelihoods = {}
    for name, model_outcomes in outcomes.items():
        standardized = np.concatenate([fold.log_likelihoods + fold.log_jacobians for fold in model_outcomes.folds])
        log_likelihoods[name] = mean_by_case(standardized - reference_jacobians)

    means = {name: float(np.average(by_case, weights=case_weights)) for name, by_case in log_likelihoods.items()}
    best = max(means, key=lambda name: means[name])
    scores = {}
    for name in outcomes:
        difference = means[name] - means[best]
        deviations = log_likelihoods[name] - log_likelihoods[best] - difference
        standard_error = _standard_error_of_mean(deviations, case_weights, clusters)
        scores[name] = HeldOutScore(means[name], difference, standard_error)
    return scores


def _standard_error_of_mean(deviations: Array, weights: Array, clusters: Array | None) -> float:
    """Return the standard error of a weighted mean, from the cases' `deviations` from it.

    `clusters` are numbered from 0, and the cases of one count as one draw. With fewer than two the result is NaN.
    """
    if clusters is None:
        variance = np.average(deviations**2, weights=weights)
        return float(np.sqrt(variance / max(weights.sum() - 1, 1)))
    cluster_totals = np.bincount(clusters, weights * deviations)
    cluster_totals = cluster_totals[np.bincount(clusters, weights) > 0]
    n_clusters = len(cluster_totals)
    if n_clusters < 2:
        return np.nan
    variance_of_total = cluster_totals @ cluster_totals * n_clusters / (n_clusters - 1)
    return float(np.sqrt(variance_of_total) / weights.sum())
