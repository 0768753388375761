"""Extract unrestricted factors, and rotate them: toward bifactor structure, or for Schmid-Leiman."""

from dataclasses import replace

import numpy as np

from .._arrays import Array, inner
from .._findings import Finding, about
from .._workers import Workers
from ..linear.discrepancy import make_discrepancy
from ..linear.extraction import extract, n_unrestricted_parameters
from ..linear.identification import unlinked_items
from ..linear.sample import Sample
from ..linear.schmid_leiman import SecondOrder, iterate_target, second_order_of
from ..linear.structure import Fits
from ..models.factors import Factors
from ..models.linear_fit import LinearFit
from ..models.rotations import BifactorRotation, FirstOrderMinimum, FirstOrderRotation, Rotation
from ..optimize import Starts
from ..report import diagnostics
from ..rotation import RotationResult, Solution
from ..rotation.geometry import turn_of
from ..rotation.options import RotationOptions
from ..rotation.rotator import search_findings
from ..rotation.solutions import Arrangement, make_solution, principal_axes
from .linear import linear_fit, misfit

# Starts of the orthogonal rotation that an oblique one is compared with.
TWIN_STARTS = 30


def fit_exploratory(sample: Sample, n_groups: int, options: RotationOptions, starts: Starts) -> LinearFit:
    """Jennrich and Bentler's rotation of one factor more than there are groups."""
    options = options.for_items(sample.codebook.names)
    estimate, fit = _extract(sample, n_groups + 1, starts)
    unrotated, slid = estimate.standardized()[0], options.criterion == "slid"
    findings, target = [], None
    if n_groups:
        fewer = extract(sample.discrepancy, n_groups, 1e-4, starts.max_iter, slid)
        findings += diagnostics.vanishing_factor(_gain(sample, fewer, estimate), len(unrotated), n_groups + 1)
    if options.rotates(n_groups):
        if slid:
            first_order = fewer.standardized()[0]
            target, settled = iterate_target(unrotated, first_order, sample.method, options, starts)
            if not settled:
                message = (
                    "The iterated target kept changing, so the one met most closely was used. Try fewer group factors."
                )
                findings.append(Finding("not_converged", message, kind="convergence"))
        result = options.bifactor_rotator(unrotated, target).search(starts, options.salience)
        minima = result.solutions
    else:
        result, minima = None, [make_solution(0.0, starts.n_init, principal_axes(unrotated), np.eye(n_groups + 1))]
        if n_groups:
            message = (
                "With one group factor no criterion can tell it from the general factor, so the two are the "
                "principal axes, and the second is a contrast between items. Two clusters need n_group_factors=2."
            )
            findings.append(Finding("single_group_factor", message))
    keyed = sample.codebook.keyed
    reflections = [Arrangement.conventional(keyed(minimum.loadings), fixed=n_groups + 1) for minimum in minima]
    solutions = []
    for minimum, reflection in zip(minima, reflections, strict=True):
        reflected = reflection.columns(minimum.loadings), reflection.correlation(minimum.factor_correlation)
        solutions.append(make_solution(minimum.value, minimum.count, *reflected, options.salience))
    signs = [reflection.signs for reflection in reflections]
    rotation = BifactorRotation(name=options.name, oblique=options.oblique, signs=signs, target=target)
    if options.oblique and n_groups > 1:
        brief = replace(starts, n_init=min(starts.n_init, TWIN_STARTS), workers=Workers())
        twin = replace(options, oblique=False).bifactor_rotator(unrotated, target).search(brief)
        rotation = replace(rotation, orthogonal=twin.loadings)
    return _rotated(sample, fit.with_findings(after=findings), rotation, solutions, result, starts)


def fit_schmid_leiman(sample: Sample, n_groups: int, options: RotationOptions, starts: Starts) -> LinearFit:
    options = options.for_items(sample.codebook.names)
    estimate, fit = _extract(sample, max(n_groups, 1), starts)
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
    return _rotated(sample, fit, rotation, solutions, result, starts)


def _extract(sample: Sample, n_factors: int, starts: Starts) -> tuple[Fits, LinearFit]:
    """The unrotated solution, as the optimizer left it and as a fit."""
    starts.workers.say(f"extracting {n_factors} factors")
    estimate = extract(sample.discrepancy, n_factors, starts.tol, starts.max_iter)
    estimate = sample.finish(estimate, np.ones(estimate.loadings.shape, dtype=bool), False, starts.tol, starts.max_iter)
    unrotated = estimate.standardized()[0]
    factors = Factors.of(unrotated, np.eye(n_factors), np.full(len(unrotated), -1))
    fit = linear_fit(sample, estimate, factors, n_unrestricted_parameters(*unrotated.shape), starts.max_iter)
    fit = replace(fit, model=replace(fit.model, unrotated=unrotated))
    if not sample.observed.all():
        message = (
            "The loadings of {items} are weakly identified or not at all: with some of their correlations unobserved, "
            "too few other items link them on every factor. Do not interpret them; use given or exact groups instead."
        )
        unlinked = unlinked_items(unrotated, sample.observed)
        fit = fit.with_findings(after=about("weak_identification", sample.codebook.names, unlinked, message))
    return estimate, fit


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


def _log_likelihood(sample: Sample, estimate: Fits, loadings: Array) -> float | None:
    """Of standardized loadings on uncorrelated factors, at the means and variances of the `estimate`."""
    if sample.thresholds is not None:
        return None
    scale = estimate.scales()
    model = Fits.guess(loadings * scale[:, :, None], (1 - inner(loadings, loadings)) * scale**2)
    model.mean = estimate.mean
    return sample.log_likelihood(sample.deviance(model))


def _gain(sample: Sample, fewer: Fits, estimate: Fits) -> float:
    """The drop in chi-square from one extraction to the next."""
    likelihood = sample.discrepancy
    if sample.method != "ml":
        likelihood = make_discrepancy("ml", likelihood.spectrum, sample.observed)
    before, after = (likelihood(each.loadings, each.psi)[0][0] for each in (fewer, estimate))
    if sample.anchor is not None and sample.fits_rows:
        return float((before - after) * sample.noise.discrepancy()[1])
    return sample.noise.chi_square(
        before - after, *(each.loadings[0] @ each.loadings[0].T for each in (fewer, estimate))
    )
