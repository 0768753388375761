"""Bootstrap intervals for loadings and reliability.

The "estimate" is the fit to the data as they were given, and a "replicate" the fit to one resample of them. B is the
number of replicates that succeeded, and P the number of estimates in a table.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.base import clone

from ...core.arrays import Array
from ...core.checks import check_between, check_count, draw_seed
from ...core.findings import Finding, announce, listing
from ...core.types import Data, RandomState, Reverse, Vector
from ...core.workers import Workers
from ...estimation.rotation.solutions import Arrangement
from ...models.common.fit import Fit
from ...models.populations.populations_model import PopulationsModel, has_only_first_order_means
from ...reporting.error_records import BootstrapResult
from ...reporting.omega import is_raw
from ..estimators.access import fit_of, read_weighted, unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.settings import changed_since
from .bootstrap_replicates import Replicate, fit_replicate, optional_estimates, plan_resampling, reliability_indices

# A standard deviation takes two values.
FEWEST_REPLICATES = 2


def bootstrap(
    estimator: BifactorEstimator,
    X: Data,
    n_resamples: int = 500,
    *,
    confidence: float = 0.95,
    sample_weight: Vector | None = None,
    reverse: Reverse = "auto",
    scale: str = "standardized",
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Bootstrap standard errors and confidence intervals, and see how often each item stays in its group.

    Respondents are drawn with replacement, and the model is fitted again to each resample. In a multigroup model, each
    population is resampled within itself.

    Every resample repeats the whole analysis, including any rotation or search for the groups. Only the number of group
    factors, or the tree of a hierarchical model, is held at that of the original estimate. The factors are then
    reordered and reflected to match the original ones. If you adopted a rotated solution other than the first, each
    resample uses whichever of its own local minima is nearest to that solution. For `RegularizedBifactor`, a resample
    that ends with other layers (domains or crossing factors) than the original estimate counts as failed.

    Loadings and correlations get percentile intervals. Reliability indices get bias-corrected percentile intervals,
    because their bias is not small compared with their standard errors, and a plain percentile interval would double
    it.

    Parameters
    ----------
    estimator : estimator
        The model. If it has been fitted to X, that fit is the original estimate. If it is unfitted, a copy is fitted
        to X first. The estimator that you pass is not changed.
    X : array-like or data frame of shape (n_samples, n_items)
        The answers, with a row for each respondent.
    n_resamples : int, default=500
        The number of bootstrap samples.
    confidence : float, default=0.95
        The level of the intervals.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights: the number of respondents that each row stands for.
    reverse : "auto", False or list of item names, default="auto"
        The items that are scored in reverse for reliability, as in the estimator's ``reliability``.
    scale : {"standardized", "raw"}, default="standardized"
        Whether reliability is that of sums of standardized items or of raw answers, as in the estimator's
        ``reliability``.
    random_state : int, Generator, RandomState or None, default=0
        The seed for drawing the resamples.
    n_jobs : int, optional
        The number of resamples to fit at once, on joblib's current backend. The result does not depend on it.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    BootstrapResult
        Tables of estimates with their standard errors and intervals, the stability of the groups, and a count of the
        resamples that failed.
    """
    estimator = unfrozen(estimator)
    workers = Workers(n_jobs, verbose)
    if not isinstance(estimator, BifactorEstimator):
        raise TypeError(
            f"Expected a bifactor estimator; got {type(estimator).__name__}. Of a Pipeline, pass the last step."
        )
    check_count("n_resamples", n_resamples, FEWEST_REPLICATES)
    raw = is_raw(scale)
    check_between("confidence", confidence, 0, 1)

    fitted, values, weights = _original_fit(estimator, X, sample_weight)
    fit = fit_of(fitted)
    original_scale = fit.scale()
    keys, findings = original_scale.keys(reverse)

    resampling = plan_resampling(fitted, values, weights, keys, raw)
    seeds = np.random.SeedSequence(draw_seed(random_state)).spawn(n_resamples)
    outcomes = workers.map(partial(fit_replicate, resampling), seeds, "resamples")
    replicates = [outcome for outcome in outcomes if isinstance(outcome, Replicate)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    findings += _check_failures(failures, n_resamples)
    announce(findings)

    reliability = reliability_indices(original_scale.by_factor(keys, raw))
    loading_samples = np.array([replicate.loadings for replicate in replicates])
    loading_labels = _product_index(item=fitted.item_names_, factor=fitted.factor_names_)
    share_stayed = np.mean([replicate.stayed_in_group for replicate in replicates], axis=0)
    finding_counts = Counter(code for replicate in replicates for code in replicate.finding_codes)
    return BootstrapResult(
        loadings=_interval_table(fitted.loadings_, loading_samples, loading_labels, confidence),
        factor_correlation=_factor_correlation_table(fitted, replicates, confidence),
        reliability=_reliability_table(reliability, fit.model.factors.general, replicates, confidence),
        group_stability=pd.Series(share_stayed, index=pd.Index(fitted.item_names_, name="item"), name="stability"),
        loading_samples=loading_samples,
        confidence=confidence,
        n_resamples=n_resamples,
        n_failed=failures.total(),
        failures=dict(failures),
        findings=dict(finding_counts),
        **_optional_tables(fit, replicates, confidence),
    )


def _original_fit(
    estimator: BifactorEstimator, X: Data, sample_weight: Vector | None
) -> tuple[BifactorEstimator, Array, Array]:
    """Return an estimator that is fitted to X, with X as numbers and the weights of its rows.

    An estimator that was fitted already is refused if resamples of X would not repeat that fit.
    """
    was_fitted = hasattr(estimator, "loadings_")
    fitted = estimator if was_fitted else clone(estimator).fit(X, sample_weight=sample_weight)
    fit = fit_of(fitted)
    values, weights = read_weighted(fitted, X, sample_weight)
    if was_fitted and not fit.was_fitted_to(values, weights):
        raise ValueError(
            "The estimator was fitted to other data than X. Pass the same rows and weights, or an unfitted one."
        )
    changed = changed_since(fit, fitted)
    if changed:
        raise ValueError(
            f"The parameters have changed since the fit ({listing(changed)}), so resamples would not repeat it. Fit "
            "the estimator again, or set them back."
        )
    return fitted, values, weights


def _check_failures(failures: Counter[str], n_resamples: int) -> list[Finding]:
    """Return a finding on the failed resamples, which `failures` counts by reason. Raise if too few are left."""
    if not failures:
        return []
    commonest_reason, _ = failures.most_common(1)[0]
    message = f"{failures.total()} of {n_resamples} resamples failed, most often because: {commonest_reason}"
    if n_resamples - failures.total() < FEWEST_REPLICATES:
        raise ValueError(message)
    return [Finding("failed_resamples", f"{message} The intervals leave them out and may be too narrow.")]


def _factor_correlation_table(
    fitted: BifactorEstimator, replicates: list[Replicate], confidence: float
) -> pd.DataFrame:
    """Return the intervals of the pairs of factors that correlate in the estimate, each pair once."""
    samples = np.array([replicate.factor_correlation for replicate in replicates])
    labels = _product_index(factor=fitted.factor_names_, other=fitted.factor_names_)
    table = _interval_table(fitted.factor_correlation_, samples, labels, confidence)
    is_correlated_pair = np.triu(fitted.factor_correlation_, 1).ravel() != 0
    return table[is_correlated_pair]


def _reliability_table(
    indices: pd.DataFrame, has_general_factor: bool, replicates: list[Replicate], confidence: float
) -> pd.DataFrame:
    """Return the bias-corrected intervals of the estimate's reliability `indices`, by factor and index."""
    samples = np.array([replicate.reliability for replicate in replicates])
    labels = _product_index(factor=indices.index, index=indices.columns)
    table = _interval_table(indices.to_numpy(), samples, labels, confidence, correct_bias=True)
    if not has_general_factor:
        # Indices such as omega hierarchical are then undefined.
        table = table.dropna(subset="estimate")
    table.attrs = indices.attrs
    return table


def _optional_tables(fit: Fit, replicates: list[Replicate], confidence: float) -> dict[str, pd.DataFrame]:
    """Return the intervals of the estimates that only some models have, by their names in `BootstrapResult`."""
    n_factors = len(fit.model.factors.names)
    unchanged = Arrangement(np.arange(n_factors), np.ones(n_factors))
    tables = {}
    for name, estimates in optional_estimates(fit, unchanged).items():
        samples = np.array([replicate.optional_estimates[name] for replicate in replicates])
        tables[name] = _interval_table(estimates.values, samples, estimates.labels, confidence)
    if isinstance(fit.model, PopulationsModel) and has_only_first_order_means(fit.model.base):
        # Every resample splits the means by the same convention, so their agreement says nothing.
        means = tables["factor_means"]
        means.loc[means["se"] > 0, ["se", "lower", "upper"]] = np.nan
    return tables


def _product_index(**levels: Iterable[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels))


def _interval_table(
    estimates: Array, samples: Array, labels: pd.Index, confidence: float, correct_bias: bool = False
) -> pd.DataFrame:
    """Return a row for each entry of `estimates`, with its standard error and its interval.

    `samples` stacks the replicates' values, in an array of shape ``(B, *estimates.shape)``.
    """
    estimates = estimates.ravel()
    samples = samples.reshape(len(samples), -1)
    lower, upper = percentile_limits(samples, confidence, estimates if correct_bias else None)
    columns = {"estimate": estimates, "se": samples.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=labels)


def percentile_limits(samples: Array, confidence: float, estimates: Array | None = None) -> Array:
    """Return the lower and upper percentile limits (2, P) of the columns of `samples` (B, P).

    The limits are the quantiles at Phi(2 * z0 - z) and Phi(2 * z0 + z), where Phi is the normal distribution function
    and z its quantile at (1 + confidence) / 2. For plain percentile limits z0 is zero. If the `estimates` (P,) are
    given, the limits are corrected for median bias: z0 is then the normal quantile of the share of samples below the
    estimate, with ties counted as half.
    """
    n_replicates, n_estimates = samples.shape
    share_below = np.full(n_estimates, 0.5)
    if estimates is not None:
        share_below += np.sign(np.nan_to_num(estimates - samples)).mean(axis=0) / 2
    # A share of 0 or 1 would make the correction infinite.
    share_below = np.clip(share_below, 1 / (n_replicates + 1), n_replicates / (n_replicates + 1))
    z0 = ndtri(share_below)
    z = ndtri((1 + confidence) / 2)
    levels = ndtr(2 * z0 + np.array([[-z], [z]]))

    # Interpolate between order statistics as np.quantile does, which cannot take other levels for each column.
    ordered = np.sort(samples, axis=0)
    positions = (n_replicates - 1) * levels
    ranks = np.minimum(positions.astype(int), n_replicates - 2)
    columns = np.arange(n_estimates)
    below = ordered[ranks, columns]
    above = ordered[ranks + 1, columns]
    return below + (positions - ranks) * (above - below)
