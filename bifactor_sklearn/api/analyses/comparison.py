"""Cross-validate several models on the same folds and on one likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ...core.arrays import Array
from ...core.checks import check_count, check_option, draw_seed, is_count
from ...core.findings import Finding, announce, listing, silence
from ...core.types import Data, Folds, Labelled, RandomState, Vector
from ...core.workers import Workers
from ...data.answers.weights import check_row_order, read_weights
from ...models.common.model import Scoring
from ...reporting.fit_indices import information_criteria
from ..estimators.access import fit_of, read_rows
from .pattern_scorer import final_input, final_step, is_frozen, quiet_fit

COLUMNS = ["likelihood", "n_group_factors", "n_parameters", "log_likelihood", "aic", "bic"]
COLUMNS += ["heldout", "heldout_difference", "heldout_se", "findings", "error"]
INDICES = ["chi2", "df", "cfi", "tli", "rmsea", "srmr"]


@dataclass
class _Outcome:
    """One fit, and the log-likelihoods of its test rows."""

    error: str = ""
    logs: Array = field(default_factory=lambda: np.empty(0))
    answered: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0))  # added to a density, gives that of standardized items
    sketch: Array = field(default_factory=lambda: np.empty(0))  # the same for any two models that saw the same data
    n_parameters: float = 0
    n_group_factors: int = 0
    findings: list[Finding] = field(default_factory=list)
    indices: dict[str, float] = field(default_factory=dict)  # of a fit to all rows


def take_rows(X: Labelled, rows: Array) -> Data:
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def _sketch(values: Array, pattern: bool) -> Array:
    """A number for each column that survives exactly the changes that leave likelihoods comparable: any one-to-one
    recoding for patterns, a linear one for densities."""
    if pattern:
        values = np.column_stack([pd.factorize(column)[0] for column in values.T])
    else:
        values = np.nan_to_num(np.abs(values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0), nan=-1.0)
    return np.sort(np.random.default_rng(0).random(len(values)) @ values)


@dataclass
class _Split:
    """Weights of all rows in training and in testing."""

    train: Array
    test: Array


def _folds(cv: Folds | Literal[False], weights: Array, groups: Vector | None, seed: int) -> tuple[list[_Split], bool]:
    """The folds, and whether they share out the respondents within a row rather than whole rows."""
    from sklearn.model_selection import GroupKFold, KFold, check_cv  # slow to import, and needed only here

    if cv is False:
        return [], False
    if is_count(cv):
        check_count("cv", cv, 2)
        if groups is None and weights.max() > 1 and not (weights % 1).any():
            # Holding out whole rows of a frequency table would test only on patterns that training never saw.
            shares = np.random.default_rng(seed).multinomial(weights.astype(int), np.full(cv, 1 / cv))
            return [_Split(weights - share, share) for share in shares.T], True
        cv = KFold(cv, shuffle=True, random_state=seed) if groups is None else GroupKFold(cv)
    rows = np.arange(len(weights))
    pairs = check_cv(cv).split(rows, groups=groups)
    return [_Split(*(weights * np.bincount(rows[part], minlength=len(rows)) for part in pair)) for pair in pairs], False


def _run(X: Labelled, pattern: bool, task: tuple[BaseEstimator, _Split]) -> _Outcome:
    model, split = task
    train, test = np.flatnonzero(split.train), np.flatnonzero(split.test)
    try:
        model = quiet_fit(model, take_rows(X, train), split.train[train])
        last = final_step(model)
        with silence():
            values, fitted = read_rows(last, final_input(model, X)), fit_of(last).model
            posterior = fitted.pattern_posterior if pattern else fitted.posterior
            # A rare category must cost every model the same, so none may skip it.
            logs = posterior(values[test], Scoring("nearest")).log_likelihood
        read, values = values, fitted.answers(values)
        if is_frozen(model) and fit_of(last).was_fitted_to(read, split.train * ~np.isnan(values).all(axis=1)):
            raise ValueError("It is frozen and was fitted to X, so no row is held out from it. Pass it unfrozen.")
        tested = split.train is split.test and not is_frozen(model)
        indices = fit_of(last).statistics()[INDICES].to_dict() if tested else {}
    except Exception as error:
        return _Outcome(f"{type(error).__name__}: {error}")
    seen = ~np.isnan(values[test])
    units = np.zeros(len(test)) if pattern else seen @ np.log(np.nanstd(values, axis=0))
    counts = last.n_parameters_, last.n_group_factors_
    return _Outcome(
        "", logs, seen.sum(axis=1) > 0, units, _sketch(values, pattern), *counts, last.diagnostics_, indices
    )


def _is_ordinal(model: BaseEstimator) -> bool:
    return bool(get_tags(final_step(model)).input_tags.categorical)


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
    """Compare models by held-out likelihood, AIC and BIC, all on one scale, and give their fit indices.

    Each model is fitted to all rows, for those, and to the same folds. As soon as one model is ordinal, all are
    scored by the probability of the response pattern. The models passed in are not changed.

    Parameters
    ----------
    models : dict of name to estimator or Pipeline
        A Pipeline may recode or rescale items. If it drops, merges or imputes answers, all must do so alike.
    X : array-like or data frame of shape (n_samples, n_items)
    cv : int, splitter, iterable of (train, test) or False, default=5
        An integer gives shuffled folds. False skips them, and keeps the models in their order.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies. With whole numbers and an integer `cv`, each row's respondents are shared out among the folds.
    groups : array-like of shape (n_samples,), optional
        Clusters of rows, such as schools, to keep within one fold. ``heldout_se`` then allows for them.
    likelihood : {"auto", "pattern"}, default="auto"
        "pattern" uses pattern probabilities even if every model is a Pearson fit.
    random_state : int, Generator, RandomState or None, default=0
        For the shuffle.
    n_jobs : int, optional
        Fits to run at once, on joblib's current backend.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        By name, best held-out first: ``likelihood``, ``n_group_factors``, ``n_parameters``, ``log_likelihood``,
        ``aic``, ``bic``, ``heldout`` (mean per row), ``heldout_difference`` from the best and its paired standard
        error ``heldout_se``, the codes of its doubtful ``findings``, and ``error``. A model that fails has NaN and
        its reason there. ``pearson_cuts`` marks a Pearson fit scored on patterns, which it does with equally spaced
        cuts; give it ``correlation="polychoric"`` to judge its structure alone. Last come ``chi2``, ``df``, ``cfi``,
        ``tli``, ``rmsea`` and ``srmr`` from ``fit_statistics()``, which compare only within one method.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict from names to estimators, such as {'exact': ExactBifactorALM(4)}.")
    check_option("likelihood", likelihood, ("auto", "pattern"))
    pattern = any([likelihood == "pattern", *map(_is_ordinal, models.values())])
    answers: Labelled = X if hasattr(X, "shape") else np.asarray(X)
    check_row_order(answers, sample_weight)
    check_row_order(answers, groups, "groups")
    weights = read_weights(sample_weight, answers.shape[0])
    if groups is not None:
        groups = np.ravel(groups)
        if pd.isna(groups).any():
            raise ValueError(f"groups is missing for row {pd.isna(groups).argmax()}. Give it a cluster, or drop it.")
    folds, within_rows = _folds(cv, weights, groups, draw_seed(random_state))
    splits = [_Split(weights, weights), *folds]
    tasks = [(model, split) for model in models.values() for split in splits]
    outcomes = iter(Workers(n_jobs, verbose).map(partial(_run, answers, pattern), tasks, "fits"))
    results = {name: [next(outcomes) for _ in splits] for name in models}

    errors = {name: next((outcome.error for outcome in found if outcome.error), "") for name, found in results.items()}
    working = [name for name in models if not errors[name]]
    if not working:
        raise ValueError(
            "No model could be fitted. " + " ".join(f"{name!r}: {error}" for name, error in errors.items())
        )
    standard = min(working, key=lambda name: isinstance(models[name], Pipeline))
    reference = results[standard][0]
    rows: dict[str, dict[str, Any]] = {}
    weights = weights[weights > 0] * reference.answered
    for name in working:
        if not all(_same(outcome.sketch, reference.sketch) for outcome in results[name]):
            errors[name] = (
                f"Its last step does not see the same answers as that of {standard!r}, so their likelihoods cannot be "
                "compared. Select, impute or transform X before the comparison."
            )
            continue
        whole, *others = results[name]
        total = float((whole.logs + whole.units - reference.units) @ weights)
        criteria = information_criteria(total, whole.n_parameters, weights.sum())
        codes = [found.code for found in whole.findings if found.kind in ("fit", "convergence")]
        codes += [found.code for other in others for found in other.findings if found.kind == "convergence"]
        if pattern and not _is_ordinal(models[name]):
            codes.append("pearson_cuts")
        if is_frozen(models[name]):
            codes.append("frozen")
        values = [whole.n_group_factors, whole.n_parameters, total, *criteria]
        rows[name] = (
            dict(zip(COLUMNS[1:6], values, strict=True), findings=", ".join(dict.fromkeys(codes))) | whole.indices
        )
    if folds:
        _add_heldout(rows, results, standard, splits, within_rows, groups)

    records = [
        {"likelihood": "pattern" if pattern else "density", "findings": "", "error": errors[n]} | rows.get(n, {})
        for n in models
    ]
    table = pd.DataFrame(records, pd.Index(list(models), name="model", tupleize_cols=False), COLUMNS + INDICES)
    _report(
        errors,
        {name: results[name][0].findings for name in rows},
        {name: row["findings"] for name, row in rows.items()},
    )
    return table.sort_values("heldout", ascending=False, kind="stable")


def _same(sketch: Array, other: Array) -> bool:
    return sketch.shape == other.shape and np.allclose(sketch, other, rtol=1e-6, atol=0)


def _add_heldout(
    rows: dict[str, dict[str, Any]],
    results: dict[str, list[_Outcome]],
    standard: str,
    splits: list[_Split],
    within_rows: bool,
    groups: Vector | None,
) -> None:
    """Means, and differences from the best with the standard errors of the rows' own differences."""
    (whole, *folds), (reference, *outcomes) = splits, results[standard]
    # A row tested more than once counts once, with its mean, unless each time stands for other respondents.
    tested = np.concatenate([np.flatnonzero(fold.test) for fold in folds])
    cases = np.arange(len(tested)) if within_rows else np.unique(tested, return_inverse=True)[1]
    answered = np.concatenate([outcome.answered for outcome in outcomes])
    test_weights = np.concatenate([fold.test[fold.test > 0] for fold in folds]) * answered
    weights = np.bincount(cases, test_weights) / np.bincount(cases)
    units, heldout = reference.units[np.searchsorted(np.flatnonzero(whole.test), tested)], {}
    for name in rows:
        logs = np.concatenate([outcome.logs + outcome.units for outcome in results[name][1:]]) - units
        heldout[name] = np.bincount(cases, logs) / np.bincount(cases)
    clusters = None if groups is None else np.asarray(groups)[np.unique(tested)]
    means = {name: float(np.average(logs, weights=weights)) for name, logs in heldout.items()}
    for name, logs in heldout.items():
        best = max(means, key=means.__getitem__)
        difference = means[name] - means[best]
        error = _standard_error(logs - heldout[best] - difference, weights, clusters)
        rows[name] |= {"heldout": means[name], "heldout_difference": difference, "heldout_se": error}


def _standard_error(deviations: Array, weights: Array, clusters: Array | None) -> float:
    """Of a weighted mean, from the rows' deviations from it. Rows of one cluster count as one draw."""
    if clusters is None:
        return float(np.sqrt(np.average(deviations**2, weights=weights) / max(weights.sum() - 1, 1)))
    totals = np.bincount(clusters, weights * deviations)[np.bincount(clusters, weights) > 0]
    if len(totals) < 2:
        return np.nan
    return float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / weights.sum())


def _report(errors: dict[str, str], findings: dict[str, list[Finding]], codes: dict[str, str]) -> None:
    remarks = [found for each in findings.values() for found in each if found.kind == "data"]
    remarks += [Finding("model_failed", f"{name!r} is left out. {error}") for name, error in errors.items() if error]
    if frozen := [repr(name) for name in codes if "frozen" in codes[name]]:
        message = f"{listing(frozen)} is frozen and was not refitted. If it has seen any rows of X, it ranks too high."
        remarks.append(Finding("frozen", message))
    if unconverged := [repr(name) for name in codes if "not_converged" in codes[name]]:
        message = f"{listing(unconverged)} did not converge in every fit, and may be ranked too low. Raise max_iter."
        remarks.append(Finding("not_converged", message, kind="convergence"))
    announce(dict.fromkeys(remarks))
