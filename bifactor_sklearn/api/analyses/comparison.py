"""Compare several models on the same folds and on one likelihood."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ...core.arrays import Array
from ...core.checks import check_option, draw_seed
from ...core.findings import Finding, announce, listing
from ...core.types import Data, Folds, Labelled, RandomState, Vector
from ...core.workers import Workers
from ...data.answers.clusters import read_clusters
from ...data.answers.weights import check_row_order, read_weights
from ...reporting.fit_indices import information_criteria
from .cross_validation import FIT_INDICES, FoldPlan, ModelOutcomes, Outcome, fit_and_score, heldout_scores, plan_folds
from .pattern_scorer import final_step, is_frozen

COLUMNS = [
    "likelihood",
    "n_group_factors",
    "n_parameters",
    "log_likelihood",
    "aic",
    "bic",
    "heldout",
    "heldout_difference",
    "heldout_se",
    "findings",
    "error",
    *FIT_INDICES,
]


def compare_models(
    models: Mapping[str, BaseEstimator],
    X: Data,
    cv: Folds | Literal[False] = 5,
    *,
    sample_weight: Vector | None = None,
    groups: Vector | None = None,
    likelihood: str = "auto",
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Compare models by cross-validated likelihood, AIC and BIC, all on one scale, and give their fit indices.

    Each model is fitted once to all the rows, for its AIC, BIC and fit indices. It is also cross-validated, on the same
    folds as the others: it is fitted without the rows of one fold, and scored by their ("held-out") log-likelihood.

    A normal density cannot be compared with the probability of ordinal answers. So as soon as one model is ordinal, all
    are scored by the probability of each respondent's pattern of answers. The models that you pass are not changed.

    Parameters
    ----------
    models : dict of name to estimator or Pipeline
        The models to compare, such as those of `rival_models`. A Pipeline may recode or rescale the items. If one
        drops, merges or imputes answers, all the models must do so in the same way.
    X : array-like or data frame of shape (n_samples, n_items)
        The answers, with a row for each respondent.
    cv : int, splitter, iterable of (train, test) or False, default=5
        An integer is a number of folds, to which the rows are assigned at random. You can also pass a scikit-learn
        splitter, or the training and test rows of each fold. False skips cross-validation, and keeps the models in the
        order given.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights: the number of respondents that each row stands for. If they are whole numbers and `cv` is an
        integer, the respondents of each row are shared out among the folds.
    groups : array-like of shape (n_samples,), optional
        The cluster of each row, such as a school or a person, as numbers or text. A cluster is kept within one fold,
        and ``heldout_se`` allows for the clustering.
    likelihood : {"auto", "pattern"}, default="auto"
        "pattern" uses the probabilities of the response patterns even if every model is fitted to Pearson correlations.
    random_state : int, Generator, RandomState or None, default=0
        The seed for assigning rows to folds.
    n_jobs : int, optional
        The number of fits to run at once, on joblib's current backend.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each model, under its name, with the best held-out log-likelihood first. The columns are:

        - ``likelihood``: "density" or "pattern", the scale on which all the models were scored.
        - ``n_group_factors``, ``n_parameters``, ``log_likelihood``, ``aic`` and ``bic``, from the fit to all rows.
        - ``heldout``: the mean held-out log-likelihood per row.
        - ``heldout_difference`` and ``heldout_se``: its difference from that of the best model, and the paired standard
          error of that difference.
        - ``findings``: the codes of the warnings that make the fit doubtful. ``pearson_cuts`` marks a Pearson fit that
          was scored on response patterns, for which it uses equally spaced thresholds. Give that model
          ``correlation="polychoric"`` to judge its structure alone.
        - ``error``: the reason why a model failed. Its numbers are then NaN.
        - ``chi2``, ``df``, ``cfi``, ``tli``, ``rmsea``, ``srmr`` and ``srmr_bentler``, from ``fit_statistics()``.
          Compare these only among models that were estimated by the same method.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict from names to estimators, such as {'exact': ExactBifactorALM(4)}.")
    check_option("likelihood", likelihood, ("auto", "pattern"))
    ordinal_models = [name for name, model in models.items() if _is_ordinal(model)]
    pattern = likelihood == "pattern" or bool(ordinal_models)
    answers: Labelled = X if hasattr(X, "shape") else np.asarray(X)
    check_row_order(answers, sample_weight)
    check_row_order(answers, groups, "groups")
    weights = read_weights(sample_weight, answers.shape[0])
    clusters = None
    if groups is not None:
        clusters, cluster_findings = read_clusters(groups, weights)
        announce(cluster_findings)

    plan = plan_folds(cv, weights, clusters, draw_seed(random_state))
    outcomes = _fit_all(models, answers, pattern, plan, Workers(n_jobs, verbose))
    reference_name = _choose_reference(models, outcomes)
    reference = outcomes[reference_name]
    errors = {name: _reason_to_leave_out(outcomes[name], reference, reference_name) for name in models}
    compared = {name: outcomes[name] for name in models if not errors[name]}
    codes = {name: _finding_codes(models[name], compared[name], pattern) for name in compared}

    rows: dict[str, dict[str, object]] = {}
    for name in models:
        rows[name] = {"likelihood": "pattern" if pattern else "density", "findings": "", "error": errors[name]}
    for name in compared:
        rows[name] |= _whole_sample_columns(compared[name].whole_sample, reference.whole_sample, weights)
        rows[name]["findings"] = ", ".join(codes[name])
    if plan.folds:
        for name, score in heldout_scores(compared, reference, plan, clusters).items():
            rows[name] |= score._asdict()

    index = pd.Index(list(models), name="model", tupleize_cols=False)
    table = pd.DataFrame(list(rows.values()), index=index, columns=COLUMNS)
    _announce_findings(compared, errors, codes, is_clustered=groups is not None)
    return table.sort_values("heldout", ascending=False, kind="stable")


def _is_ordinal(model: BaseEstimator) -> bool:
    return bool(get_tags(final_step(model)).input_tags.categorical)


def _fit_all(
    models: Mapping[str, BaseEstimator], answers: Labelled, pattern: bool, plan: FoldPlan, workers: Workers
) -> dict[str, ModelOutcomes]:
    """Fit and score every model on the whole sample and on every fold, as one list of tasks for the workers."""
    splits = [plan.whole_sample, *plan.folds]
    tasks = [(model, split) for model in models.values() for split in splits]
    results = iter(workers.map(partial(fit_and_score, answers, pattern), tasks, "fits"))
    outcomes = {}
    for name in models:
        whole_sample = next(results)
        folds = [next(results) for _ in plan.folds]
        outcomes[name] = ModelOutcomes(whole_sample, folds)
    return outcomes


def _choose_reference(models: Mapping[str, BaseEstimator], outcomes: dict[str, ModelOutcomes]) -> str:
    """Return the name of the model whose answers all others must share, and in whose units densities are reported.

    It is the first model that did not fail. One that is not a Pipeline is preferred, since it sees X as it was given.
    """
    working = [name for name in models if not outcomes[name].first_error]
    if not working:
        reasons = " ".join(f"{name!r}: {outcomes[name].first_error}" for name in models)
        raise ValueError(f"No model could be fitted. {reasons}")
    plain_estimators = [name for name in working if not isinstance(models[name], Pipeline)]
    return plain_estimators[0] if plain_estimators else working[0]


def _reason_to_leave_out(outcomes: ModelOutcomes, reference: ModelOutcomes, reference_name: str) -> str:
    """Return why a model cannot be compared with the others, or an empty string if it can."""
    if outcomes.first_error:
        return outcomes.first_error
    if all(outcome.saw_same_answers(reference.whole_sample) for outcome in outcomes):
        return ""
    return (
        f"Its last step does not see the same answers as that of {reference_name!r}, so their likelihoods cannot be "
        "compared. Select, impute or transform X before the comparison."
    )


def _finding_codes(model: BaseEstimator, outcomes: ModelOutcomes, pattern: bool) -> list[str]:
    """Return, each once, the codes of the doubts about the fit to all rows, and of any fold's failure to converge."""
    codes = [finding.code for finding in outcomes.whole_sample.findings if finding.kind in ("fit", "convergence")]
    for fold in outcomes.folds:
        codes += [finding.code for finding in fold.findings if finding.kind == "convergence"]
    if pattern and not _is_ordinal(model):
        codes.append("pearson_cuts")
    if is_frozen(model):
        codes.append("frozen")
    return list(dict.fromkeys(codes))


def _whole_sample_columns(outcome: Outcome, reference: Outcome, weights: Array) -> dict[str, float]:
    """Return the columns that come from a model's fit to all rows, with a density in the units of the `reference`."""
    weights = weights[weights > 0] * reference.has_answers
    row_log_likelihoods = outcome.log_likelihoods + outcome.log_jacobians - reference.log_jacobians
    log_likelihood = float(row_log_likelihoods @ weights)
    aic, bic = information_criteria(log_likelihood, outcome.n_parameters, weights.sum())
    return {
        "n_group_factors": outcome.n_group_factors,
        "n_parameters": outcome.n_parameters,
        "log_likelihood": log_likelihood,
        "aic": aic,
        "bic": bic,
        **outcome.fit_indices,
    }


def _announce_findings(
    compared: dict[str, ModelOutcomes], errors: dict[str, str], codes: dict[str, list[str]], is_clustered: bool
) -> None:
    """Warn, once each, of problems in the data, and of models that were left out, frozen or did not converge."""
    findings = []
    for outcomes in compared.values():
        findings += [finding for finding in outcomes.whole_sample.findings if finding.kind == "data"]
    if is_clustered:
        # The user has said which rows belong together.
        findings = [finding for finding in findings if finding.code != "repeated_people"]
    findings += [Finding("model_failed", f"{name!r} is left out. {error}") for name, error in errors.items() if error]
    frozen = [repr(name) for name in codes if "frozen" in codes[name]]
    if frozen:
        message = f"{listing(frozen)} is frozen and was not refitted. If it has seen any rows of X, it ranks too high."
        findings.append(Finding("frozen", message))
    unconverged = [repr(name) for name in codes if "not_converged" in codes[name]]
    if unconverged:
        message = f"{listing(unconverged)} did not converge in every fit, and may be ranked too low. Raise max_iter."
        findings.append(Finding("not_converged", message, kind="convergence"))
    announce(dict.fromkeys(findings))
