"""Bootstrap intervals for loadings and reliability."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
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
from ...models.common.factors import Factors
from ...models.common.fit import Fit
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_fit import PopulationsFit
from ...models.populations.populations_model import PopulationsModel
from ...models.regularized.regularized_fit import RegularizedFit
from ...reporting.error_records import BootstrapResult
from ...reporting.omega import is_raw
from ..estimators.access import fit_of, read_weighted, unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.settings import changed_since
from .pattern_scorer import quiet_fit


@dataclass
class _Replicate:
    loadings: Array
    phi: Array
    reliability: Array
    stayed: Array
    codes: list[str]
    further: dict[str, Array]


def _further(fit: Fit, arrangement: Arrangement) -> dict[str, tuple[Array, pd.Index]]:
    """The estimates that only some models have, by the name of their table, with its index."""
    model, names, found = fit.model, fit.model.factors.names, {}
    if isinstance(model, PopulationsModel):
        index = pd.MultiIndex.from_product([model.labels, names], names=["population", "factor"])
        found["factor_means"] = arrangement.columns(model.means).ravel(), index
        found["factor_variances"] = model.spreads[:, arrangement.order].ravel() ** 2, index
        model = model.base
    if isinstance(model, LinearModel) and model.second_order is not None and model.factors.n_groups:
        found["second_order_loadings"] = (
            model.second_order.arranged(arrangement).second_order,
            pd.Index(names[1:], name="factor"),
        )
    if model.factors.errors is not None:
        pairs, items = np.nonzero(np.triu(model.factors.errors, 1)), np.array(model.codebook.names, dtype=object)
        index = pd.MultiIndex.from_arrays([items[each] for each in pairs], names=["item", "other"])
        found["error_correlation"] = model.factors.errors[pairs], index
    return found


def _nearest(fit: Fit, estimate: Fit) -> Fit:
    """If the estimate is not the lowest minimum of its rotation, the replicate's minimum that is nearest to it."""
    adopted = isinstance(estimate, LinearFit) and estimate.rotation is not None and estimate.rotation.index > 0
    if not adopted or not isinstance(fit, LinearFit) or fit.solutions is None:
        return fit
    factors = estimate.model.factors
    aligned = np.array([factors.align(other.loadings).columns(other.loadings) for other in fit.solutions])
    return fit.adopt(int(np.sum((aligned - factors.loadings) ** 2, axis=(1, 2)).argmin()))


def _has_other_layers(factors: Factors, estimate: Factors) -> bool:
    """Whether a replicate's `factors` cannot be matched one to one with those of the `estimate`."""
    return len(factors.names) != len(estimate.names) or factors.n_domains != estimate.n_domains


def _replicate(
    template: BifactorEstimator,
    estimate: Fit,
    X: pd.DataFrame,
    weights: Array,
    strata: Array,
    keys: Array,
    raw: bool,
    seed: np.random.SeedSequence,
) -> _Replicate | str:
    rng, counts = np.random.default_rng(seed), np.zeros(len(weights), dtype=int)
    for stratum in np.unique(strata):
        own = weights[strata == stratum]
        counts[strata == stratum] = rng.multinomial(round(own.sum()), own / own.sum())
    try:
        fit = fit_of(quiet_fit(template, X, counts))
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error)
    if not fit.converged:
        return "The fit did not converge."
    fit = _nearest(fit, estimate)
    found, wanted = fit.model.factors, estimate.model.factors
    if _has_other_layers(found, wanted):
        return f"The resample has other layers than the estimate's {wanted.composition()}."
    arrangement = wanted.align(found.loadings)
    loadings, phi = arrangement.columns(found.loadings), arrangement.correlation(found.correlation)
    scale = replace(fit.scale(), loadings=loadings, phi=phi, members=wanted.members)
    stayed = arrangement.groups(found.item_groups) == wanted.item_groups
    codes = list(dict.fromkeys(finding.code for finding in fit.findings if finding.kind == "fit"))
    further = {name: values for name, (values, _) in _further(fit, arrangement).items()}
    return _Replicate(loadings, phi, _indices(scale.by_factor(keys, raw)).to_numpy(), stayed, codes, further)


def _holds_count(estimator: BifactorEstimator, fit: Fit) -> bool:
    """Whether replicates are told the estimate's number of factors.

    Given groups fix that number, unless layers may be added to them. Domains are found reliably only by counting the
    groups first.
    """
    factors = fit.model.factors
    if getattr(estimator, "item_groups", None) is None:
        return factors.n_domains == 0
    return isinstance(fit, RegularizedFit) and factors.layers is None


def _template(estimator: BifactorEstimator, fit: Fit) -> BifactorEstimator:
    """An unfitted copy with the estimate's seed, and its number of group factors or its tree."""
    template = clone(estimator)
    template._common().set_params(random_state=fit.seed)
    if "n_group_factors" in template.get_params() and _holds_count(template, fit):
        template.set_params(n_group_factors=fit.model.factors.n_groups)
    if "parents" in template.get_params():
        template.set_params(parents=fit.model.factors.parents)
    return template


def _crossed(**axes: Iterable[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes))


def _indices(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["puc", "n_items"])


def limits(samples: Array, confidence: float, estimates: Array | None = None) -> Array:
    """Lower and upper percentile limits of each column, corrected for median bias if the `estimates` are given."""
    n, columns = len(samples), np.arange(samples.shape[1])
    below = np.full(len(columns), 0.5)
    if estimates is not None:
        below += np.sign(np.nan_to_num(estimates - samples)).mean(axis=0) / 2
    bias = ndtri(np.clip(below, 1 / (n + 1), n / (n + 1)))
    places = (n - 1) * ndtr(2 * bias + np.array([[-1], [1]]) * ndtri((1 + confidence) / 2))
    ordered, left = np.sort(samples, axis=0), np.minimum(places.astype(int), n - 2)
    return ordered[left, columns] + (places - left) * (ordered[left + 1, columns] - ordered[left, columns])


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
    """Refit to resamples of the respondents, for intervals and the stability of the groups.

    Each replicate repeats the whole fit, with the number of group factors or the tree held at the estimate's, and is
    then aligned to the estimate in the order and signs of its factors. If a solution other than the first was adopted,
    each replicate takes its own minimum nearest to that one. Several populations are resampled each within itself.
    A resample that has other layers than a regularized estimate counts as failed.

    Loadings and correlations get percentile intervals. Reliability gets bias-corrected ones, because its bias is not
    small beside its standard error, and a plain percentile interval would double it.

    Parameters
    ----------
    estimator : estimator
        If it is fitted to X, that fit is the estimate. Otherwise a copy is fitted first. It is not changed.
    X : array-like or data frame of shape (n_samples, n_items)
    n_resamples : int, default=500
    confidence : float, default=0.95
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies.
    reverse : "auto", False or list of item names, default="auto"
    scale : {"standardized", "raw"}, default="standardized"
        As in the estimator's ``reliability``.
    random_state : int, Generator, RandomState or None, default=0
    n_jobs : int, optional
        Replicates to fit at once, on joblib's current backend. The result does not depend on it.
    verbose : bool, default=False
        Show a progress bar.
    """
    estimator, workers = unfrozen(estimator), Workers(n_jobs, verbose)
    if not isinstance(estimator, BifactorEstimator):
        raise TypeError(
            f"Expected a bifactor estimator; got {type(estimator).__name__}. Of a Pipeline, pass the last step."
        )
    check_count("n_resamples", n_resamples, 2)
    raw = is_raw(scale)
    check_between("confidence", confidence, 0, 1)
    fitted = hasattr(estimator, "loadings_")
    estimate = estimator if fitted else clone(estimator).fit(X, sample_weight=sample_weight)
    fit = fit_of(estimate)
    values, weights = read_weighted(estimate, X, sample_weight)
    if fitted and not fit.was_fitted_to(values, weights):
        raise ValueError(
            "The estimator was fitted to other data than X. Pass the same rows and weights, or an unfitted one."
        )
    if changed := changed_since(fit, estimate):
        raise ValueError(
            f"The parameters have changed since the fit ({listing(changed)}), so resamples would not repeat it. Fit "
            "the estimator again, or set them back."
        )
    scores = fit.scale()
    keys, remarks = scores.keys(reverse)
    numbers, strata = (
        pd.DataFrame(fit.model.answers(values), columns=estimate.item_names_, copy=False),
        np.zeros(len(values)),
    )
    template = _template(estimate, fit)
    if isinstance(fit, PopulationsFit):
        strata, by = values[:, -1], "".join(estimate.item_names_) + " population"
        numbers = numbers.assign(**{by: strata})
        template.set_params(by=by, reference=fit.model.reference)
    seeds = np.random.SeedSequence(draw_seed(random_state)).spawn(n_resamples)
    resample = partial(_replicate, template, fit, numbers, weights, strata, keys, raw)
    outcomes = workers.map(resample, seeds, "resamples")
    replicates = [outcome for outcome in outcomes if isinstance(outcome, _Replicate)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        message = (
            f"{failures.total()} of {n_resamples} resamples failed, most often because: {failures.most_common(1)[0][0]}"
        )
        if len(replicates) < 2:
            raise ValueError(message)
        remarks.append(Finding("failed_resamples", f"{message} The intervals leave them out and may be too narrow."))
    announce(remarks)

    def intervals(point: Array, samples: list[Array], index: pd.Index, corrected: bool = False) -> pd.DataFrame:
        stack = np.array(samples).reshape(len(samples), -1)
        lower, upper = limits(stack, confidence, point.ravel() if corrected else None)
        columns = {"estimate": point.ravel(), "se": stack.std(axis=0, ddof=1), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)

    items, factors, indices = estimate.item_names_, estimate.factor_names_, _indices(scores.by_factor(keys, raw))
    samples = [replicate.loadings for replicate in replicates]
    phi = intervals(estimate.factor_correlation_, [r.phi for r in replicates], _crossed(factor=factors, other=factors))
    resampled = [replicate.reliability for replicate in replicates]
    reliability = intervals(indices.to_numpy(), resampled, _crossed(factor=indices.index, index=indices.columns), True)
    if not fit.model.factors.general:
        reliability = reliability.dropna(subset="estimate")
    reliability.attrs = indices.attrs
    further = {
        name: intervals(point, [replicate.further[name] for replicate in replicates], index)
        for name, (point, index) in _further(fit, Arrangement(np.arange(len(factors)), np.ones(len(factors)))).items()
    }
    return BootstrapResult(
        loadings=intervals(estimate.loadings_, samples, _crossed(item=items, factor=factors)),
        factor_correlation=phi[np.triu(estimate.factor_correlation_, 1).ravel() != 0],
        reliability=reliability,
        group_stability=pd.Series(
            np.mean([r.stayed for r in replicates], axis=0), pd.Index(items, name="item"), name="stability"
        ),
        loading_samples=np.array(samples),
        confidence=confidence,
        n_resamples=n_resamples,
        n_failed=failures.total(),
        failures=dict(failures),
        findings=dict(Counter(code for replicate in replicates for code in replicate.codes)),
        **further,
    )
