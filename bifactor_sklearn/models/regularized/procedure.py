"""The regularized estimate: count the groups, fit them, and then look for further layers."""

from functools import cache

from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import GroupCount
from ...data.arguments.groups import Grouping, check_agreement, read_counts
from ...estimation.linear.extraction import most_factors
from ...estimation.linear.sample import Sample
from ...estimation.regularized.propagation import Propagation
from ...estimation.regularized.runs import one_layer_runs, sampling_variances_of
from ..linear.group_counts import fit_linear_chosen_count
from .layering import Layering, Verdict
from .regularized_fit import RegularizedFit
from .reporter import Reporter

# The cost of a step grows with the cube of the items, and with the sixth power of the factors.
MOST_ITEMS = 400
MOST_GROUPS = 40


def check_size(n_items: int, n_groups: int) -> None:
    if n_items > MOST_ITEMS or n_groups > MOST_GROUPS:
        asked = f"{n_items:,} items" if n_items > MOST_ITEMS else f"n_group_factors={n_groups}"
        raise ValueError(
            f"RegularizedBifactor's limit is {MOST_ITEMS} items and {MOST_GROUPS} group factors; got {asked}. Use "
            "ExactBifactorALM(oblique='auto', allow_ungrouped=True) or SchmidLeiman, which take more."
        )


def fit_regularized(
    sample: Sample, count: GroupCount, grouping: Grouping | None, salience: float, starts: Starts
) -> RegularizedFit:
    """Fit the regularized model, with given groups as a starting theory or with `count` learned ones.

    A `count` that is given includes any layers. Under "auto" they come on top of the groups.
    """
    n_items = len(sample.scale)
    check_size(n_items, 0 if grouping is None else len(grouping.factor_names) - 1)
    if sample.sampling_variances.inflation is not None:
        # The target then has error added, and needs no smoothing.
        sample.findings = [finding for finding in sample.findings if finding.code != "smoothed"]
    theory = None if grouping is None else grouping.columns
    is_automatic = not read_counts(count)
    layering = Layering(sample, theory, salience, starts)
    reporter = Reporter(sample, grouping, salience, starts)

    @cache
    def runs(n_groups: int) -> list[Propagation]:
        return one_layer_runs(sampling_variances_of(sample), n_groups, theory, starts)

    def with_one_layer(n_groups: int) -> RegularizedFit:
        return reporter.fit(runs(n_groups), None)

    def with_exactly(n_factors: int) -> RegularizedFit:
        verdict = layering.judge(runs(n_factors)[0], fixed_count=True) if n_factors > 1 else Verdict()
        return reporter.fit(runs(n_factors), verdict)

    if grouping is not None:
        check_agreement(count, grouping)
        given = runs(len(grouping.factor_names) - 1)
        verdict = layering.judge(given[0], fixed_count=not is_automatic)
        return reporter.fit(given, verdict).with_findings(before=grouping.findings)

    identifiable = most_factors(n_items)
    most = min(identifiable, MOST_GROUPS) if identifiable >= 2 else 0
    if not is_automatic:
        return fit_linear_chosen_count(count, 1, most, sample, with_exactly, starts)
    flat = fit_linear_chosen_count(count, 1, most, sample, with_one_layer, starts, _cost)
    if not any(finding.code == "automatic_count" for finding in flat.findings):
        return flat
    counted = runs(flat.model.factors.n_groups)
    fit = reporter.fit(counted, layering.judge(counted[0], fixed_count=False))
    return fit.with_findings(before=[_count_note(fit, flat)])


def _cost(fit: RegularizedFit) -> float:
    """Return minus twice the log-evidence, which is on the scale of BIC."""
    return -2 * fit.shrinkage.log_evidence


def _count_note(fit: RegularizedFit, flat: RegularizedFit) -> Finding:
    """Return the note on what "auto" chose. Without layers it is that of the `flat` fit, which counted the groups."""
    factors = fit.model.factors
    if factors.layers is None:
        return next(finding for finding in flat.findings if finding.code == "automatic_count")
    message = (
        f"n_group_factors='auto' chose {factors.n_groups} factors beside the general one: {factors.composition()}. "
        "Pass a sequence of numbers to compare this model's own BIC."
    )
    return Finding("automatic_count", message, kind="note")
