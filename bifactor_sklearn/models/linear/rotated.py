"""Extract unrestricted factors, and rotate them: toward bifactor structure, or for Schmid-Leiman."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, inner
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.workers import Workers
from ...data.arguments.groups import Grouping, factor_names
from ...estimation.linear.discrepancy import make_discrepancy
from ...estimation.linear.extraction import extract, most_factors
from ...estimation.linear.sample import Sample
from ...estimation.linear.schmid_leiman import SecondOrder, iterate_target, second_order_of
from ...estimation.linear.structure import FitBatch
from ...estimation.rotation.geometry import turn_of
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.rotator import search_findings
from ...estimation.rotation.solutions import Arrangement, RotationResult, Solution, make_solution, principal_axes
from ...reporting import diagnostics
from .finishing import misfit
from .linear_fit import LinearFit
from .rotation_minima import BifactorRotation, FirstOrderMinimum, FirstOrderRotation, Rotation
from .unrestricted import fit_unrotated

# Starts of the orthogonal rotation that an oblique one is compared with.
TWIN_STARTS = 30


def fit_exploratory(sample: Sample, n_groups: int, options: RotationOptions, pairs: Array, starts: Starts) -> LinearFit:
    """Jennrich and Bentler's rotation of one factor more than there are groups. `pairs` marks correlated errors."""
    options = options.for_items(sample.codebook.names)
    estimate, fit = fit_unrotated(sample, n_groups + 1, starts, pairs)
    findings: list[Finding] = []
    target, slid = None, options.criterion == "slid"
    if n_groups:
        fewer, findings = _one_fewer(sample, estimate, options, starts)
    if slid and options.rotates(n_groups):
        unrotated, first_order = fit.model.factors.loadings, fewer.standardized()[0]
        target, settled = iterate_target(unrotated, first_order, sample.method, options, starts)
        if not settled:
            message = (
                "The iterated target kept changing, so the one met most closely was used. Try fewer group factors."
            )
            findings.append(Finding("not_converged", message, kind="convergence"))
    if n_groups and not options.rotates(n_groups):
        message = (
            "With one group factor no criterion can tell it from the general factor, so the two are the "
            "principal axes, and the second is a contrast between items. Two clusters need n_group_factors=2."
        )
        findings.append(Finding("single_group_factor", message))
    return _turned(sample, fit.with_findings(after=findings), options, target, starts)


def fit_to_target(
    sample: Sample, grouping: Grouping, options: RotationOptions, pairs: Array, starts: Starts
) -> LinearFit:
    """ESEM, with or without a general factor: every loading is free, and those outside the groups are rotated toward
    zero."""
    n_items, n_factors = grouping.members.shape
    if n_factors > max(most_factors(n_items), 1):
        raise ValueError(
            f"With every cross-loading free, {n_items} items can identify at most {most_factors(n_items)} factors, but "
            f"item_groups asks for {n_factors}. Use fewer groups, or a model without cross-loadings."
        )
    estimate, fit = fit_unrotated(sample, n_factors, starts, pairs)
    findings = _one_fewer(sample, estimate, options, starts)[1] if n_factors > 1 else []
    factors = replace(fit.model.factors, names=grouping.factor_names, general=options.general, given=grouping.members)
    fit = replace(fit, model=replace(fit.model, factors=factors)).with_findings(grouping.findings, findings)
    return _turned(sample, fit, options, np.where(grouping.members, np.nan, 0.0), starts)


def _one_fewer(
    sample: Sample, estimate: FitBatch, options: RotationOptions, starts: Starts
) -> tuple[FitBatch, list[Finding]]:
    """The extraction with one factor fewer, and whether the last was worth having."""
    n_items, n_factors = estimate.loadings.shape[1:]
    fewer = extract(sample.discrepancy, n_factors - 1, 1e-4, starts.max_iter, options.criterion == "slid")
    return fewer, diagnostics.vanishing_factor(_gain(sample, fewer, estimate), n_items, n_factors, options.general)


def _turned(
    sample: Sample, fit: LinearFit, options: RotationOptions, target: Array | None, starts: Starts
) -> LinearFit:
    unrotated, n_groups = fit.model.factors.loadings, fit.model.factors.n_groups
    n_factors, first = unrotated.shape[1], int(options.general)
    result = (
        options.bifactor_rotator(unrotated, target).search(starts, options.salience)
        if options.rotates(n_groups)
        else None
    )
    axes = make_solution(0.0, starts.n_init, principal_axes(unrotated), np.eye(n_factors))
    minima, keyed = [axes] if result is None else result.solutions, sample.codebook.keyed
    own = 1.0 if fit.model.factors.given is None else fit.model.factors.given
    reflections = [Arrangement.conventional(keyed(minimum.loadings) * own, fixed=n_factors) for minimum in minima]
    solutions = []
    for minimum, reflection in zip(minima, reflections, strict=True):
        reflected = reflection.columns(minimum.loadings), reflection.correlation(minimum.factor_correlation)
        solutions.append(make_solution(minimum.value, minimum.count, *reflected, options.salience, first))
    signs = [reflection.signs for reflection in reflections]
    rotation = BifactorRotation(name=options.name, oblique=options.oblique, signs=signs, target=target)
    if options.oblique and options.general and n_groups > 1:
        brief = replace(starts, n_init=min(starts.n_init, TWIN_STARTS), workers=Workers())
        twin = replace(options, oblique=False).bifactor_rotator(unrotated, target).search(brief)
        rotation = replace(rotation, orthogonal=twin.loadings)
    return _rotated(sample, fit, rotation, solutions, result, starts)


def fit_schmid_leiman(sample: Sample, n_groups: int, options: RotationOptions, starts: Starts) -> LinearFit:
    options = options.for_items(sample.codebook.names)
    estimate, fit = fit_unrotated(sample, max(n_groups, 1), starts)
    unrotated, identity = estimate.standardized()[0], np.eye(n_groups + 1)
    result = options.first_order_rotator(unrotated).search(starts) if n_groups else None
    solutions, minima = [], []
    if result is None:
        loadings = Arrangement.conventional(sample.codebook.keyed(unrotated)).columns(unrotated)
        nothing = SecondOrder(np.empty((len(loadings), 0)), np.empty((0, 0)), np.empty(0), True)
        solutions.append(make_solution(0.0, starts.n_init, loadings, identity))
        minima.append(FirstOrderMinimum(nothing, None, _log_likelihood(sample, estimate, loadings)))
    else:
        for rotated in result.solutions:
            model = second_order_of(rotated.loadings, rotated.factor_correlation, options, sample.method)
            model = model.arranged(Arrangement.conventional(sample.codebook.keyed(model.orthogonalized())))
            loadings, turn = model.proper(), turn_of(unrotated, rotated.loadings, rotated.factor_correlation)
            solution = make_solution(rotated.value, rotated.count, loadings, identity, options.salience)
            solutions.append(replace(solution, item_groups=model.subscales(solution.item_groups, options.salience)))
            minima.append(FirstOrderMinimum(model, turn, _log_likelihood(sample, estimate, loadings)))
    rotation = FirstOrderRotation(name=options.name, minima=minima, max_iter=starts.max_iter)
    fit = replace(fit, model=replace(fit.model, factors=replace(fit.model.factors, names=factor_names(n_groups))))
    return _rotated(sample, fit, rotation, solutions, result, starts)


def _rotated(
    sample: Sample,
    fit: LinearFit,
    rotation: Rotation,
    solutions: list[Solution],
    result: RotationResult | None,
    starts: Starts,
) -> LinearFit:
    """The unrotated fit, moved to the lowest minimum."""
    if result is not None:
        fit = replace(fit, converged=fit.converged and result.converged, n_iter=max(fit.n_iter or 0, result.n_iter))
        fit = fit.with_findings(after=search_findings(result, starts))
    fit = replace(fit, rotation=rotation, solutions=solutions).adopt(0)
    return fit.with_findings(after=misfit(fit, sample))


def _log_likelihood(sample: Sample, estimate: FitBatch, loadings: Array) -> float | None:
    """Of standardized loadings on uncorrelated factors, at the means and variances of the `estimate`."""
    if sample.thresholds is not None:
        return None
    scale = estimate.scales()
    model = FitBatch.guess(loadings * scale[:, :, None], (1 - inner(loadings, loadings)) * scale**2)
    model.mean = estimate.mean
    return sample.log_likelihood(sample.deviance(model))


def _gain(sample: Sample, fewer: FitBatch, estimate: FitBatch) -> float:
    """The drop in chi-square from one extraction to the next."""
    likelihood = sample.discrepancy
    if sample.method != "ml":
        likelihood = make_discrepancy("ml", likelihood.spectrum, sample.observed)
    before, after = (likelihood(each.loadings, each.psi)[0][0] for each in (fewer, estimate))
    if sample.anchor is not None and sample.fits_rows:
        return float((before - after) * sample.sampling_variances.discrepancy()[1])
    return sample.sampling_variances.chi_square(
        before - after, *(each.loadings[0] @ each.loadings[0].T for each in (fewer, estimate))
    )
