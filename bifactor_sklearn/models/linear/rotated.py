"""Extract unrestricted factors, and rotate them: toward bifactor structure, toward given groups, or for Schmid-Leiman.

J is the number of items and K the number of extracted factors.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, inner
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.workers import Workers
from ...data.arguments.groups import Grouping, factor_names
from ...estimation.linear.discrepancy import make_discrepancy
from ...estimation.linear.extraction import extract, most_factors
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...estimation.linear.schmid_leiman import SecondOrder, iterate_target, second_order_of
from ...estimation.rotation.geometry import rotation_between
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.rotator import search_findings
from ...estimation.rotation.solutions import Arrangement, RotationResult, Solution, make_solution, principal_axes
from ...reporting import diagnostics
from ..common.factors import Factors
from .finishing import misfit
from .linear_fit import LinearFit
from .rotation_minima import BifactorRotation, FirstOrderMinimum, FirstOrderRotation, Rotation
from .unrestricted import fit_unrotated

# The most starts for the orthogonal rotation that an oblique one is compared with.
ORTHOGONAL_COMPARISON_STARTS = 30
# The extraction with one factor fewer is never reported, so a loose tolerance will do.
SMALLER_EXTRACTION_TOL = 1e-4


def fit_exploratory(sample: Sample, n_groups: int, options: RotationOptions, pairs: Array, starts: Starts) -> LinearFit:
    """Fit Jennrich and Bentler's exploratory bifactor model: extract ``n_groups + 1`` factors, and rotate them.

    `pairs` (J, J) marks the items whose residuals may correlate.
    """
    options = options.for_items(sample.codebook.names)
    estimate, fit = fit_unrotated(sample, n_groups + 1, starts, pairs)
    findings: list[Finding] = []
    target = None
    if n_groups:
        smaller = _extract_one_factor_fewer(sample, estimate, options, starts)
        findings += _check_last_factor(sample, smaller, estimate, options)
        if not options.rotates(n_groups):
            message = (
                "With one group factor no criterion can tell it from the general factor, so the two are the "
                "principal axes, and the second is a contrast between items. Two clusters need n_group_factors=2."
            )
            findings.append(Finding("single_group_factor", message))
        elif options.criterion == "slid":
            unrotated = fit.model.factors.loadings
            first_order = smaller.standardized()[0]
            target, has_settled = iterate_target(unrotated, first_order, sample.method, options, starts)
            if not has_settled:
                message = (
                    "The iterated target kept changing, so the one met most closely was used. Try fewer group factors."
                )
                findings.append(Finding("not_converged", message, kind="convergence"))
    return _rotate_fit(sample, fit.with_findings(after=findings), options, target, starts)


def fit_to_target(
    sample: Sample, grouping: Grouping, options: RotationOptions, pairs: Array, starts: Starts
) -> LinearFit:
    """Fit an exploratory structural equation model (ESEM), with or without a general factor.

    Every loading is free, and those outside the given groups are rotated toward zero. `pairs` (J, J) marks the items
    whose residuals may correlate.
    """
    n_items, n_factors = grouping.members.shape
    if n_factors > max(most_factors(n_items), 1):
        raise ValueError(
            f"With every cross-loading free, {n_items} items can identify at most {most_factors(n_items)} factors, but "
            f"item_groups asks for {n_factors}. Use fewer groups, or a model without cross-loadings."
        )
    estimate, fit = fit_unrotated(sample, n_factors, starts, pairs)
    findings: list[Finding] = []
    if n_factors > 1:
        smaller = _extract_one_factor_fewer(sample, estimate, options, starts)
        findings = _check_last_factor(sample, smaller, estimate, options)
    factors = replace(fit.model.factors, names=grouping.factor_names, general=options.general, given=grouping.members)
    fit = _with_factors(fit, factors).with_findings(before=grouping.findings, after=findings)
    # NaN leaves an entry of the target unspecified.
    target = np.where(grouping.members, np.nan, 0.0)
    return _rotate_fit(sample, fit, options, target, starts)


def _with_factors(fit: LinearFit, factors: Factors) -> LinearFit:
    return replace(fit, model=replace(fit.model, factors=factors))


def _extract_one_factor_fewer(sample: Sample, estimate: FitBatch, options: RotationOptions, starts: Starts) -> FitBatch:
    n_factors = estimate.loadings.shape[2]
    # SLiD builds its first target from this solution, so there it is worth looking past a local optimum.
    retry = options.criterion == "slid"
    return extract(sample.discrepancy, n_factors - 1, SMALLER_EXTRACTION_TOL, starts.max_iter, retry)


def _check_last_factor(sample: Sample, smaller: FitBatch, larger: FitBatch, options: RotationOptions) -> list[Finding]:
    """Warn if the factor that the `larger` extraction adds to the `smaller` explains no more than noise would."""
    n_items, n_factors = larger.loadings.shape[1:]
    drop = _chi_square_drop(sample, smaller, larger)
    return diagnostics.vanishing_factor(drop, n_items, n_factors, options.general)


def _chi_square_drop(sample: Sample, smaller: FitBatch, larger: FitBatch) -> float:
    """Return the drop in chi-square between two extractions, by the likelihood whichever method made them."""
    likelihood = sample.discrepancy
    if sample.method != "ml":
        likelihood = make_discrepancy("ml", likelihood.spectrum, sample.observed)
    smaller_values, _, _ = likelihood(smaller.loadings, smaller.psi)
    larger_values, _, _ = likelihood(larger.loadings, larger.psi)
    drop = smaller_values[0] - larger_values[0]
    if sample.anchor is not None and sample.fits_rows:
        # With many missing answers, the sample's discrepancy already weights each pair by its sampling variance.
        _, effective_size = sample.sampling_variances.discrepancy()
        return float(drop * effective_size)
    smaller_common = smaller.loadings[0] @ smaller.loadings[0].T
    larger_common = larger.loadings[0] @ larger.loadings[0].T
    return sample.sampling_variances.chi_square(drop, smaller_common, larger_common)


def _rotate_fit(
    sample: Sample, fit: LinearFit, options: RotationOptions, target: Array | None, starts: Starts
) -> LinearFit:
    """Rotate an unrotated fit by the criterion in `options`, or toward `target` (J, K), and adopt the lowest minimum.

    With too few group factors to rotate, the only solution is the principal axes.
    """
    factors = fit.model.factors
    unrotated = factors.loadings
    if options.rotates(factors.n_groups):
        result = options.bifactor_rotator(unrotated, target).search(starts, options.salience)
        minima = result.solutions
    else:
        result = None
        minima = [make_solution(0.0, starts.n_init, principal_axes(unrotated), np.eye(unrotated.shape[1]))]

    first_group = 1 if options.general else 0
    solutions = []
    signs = []
    for minimum in minima:
        reflection = _conventional_reflection(sample, minimum.loadings, factors.given)
        loadings = reflection.columns(minimum.loadings)
        correlation = reflection.correlation(minimum.factor_correlation)
        solution = make_solution(minimum.value, minimum.count, loadings, correlation, options.salience, first_group)
        solutions.append(solution)
        signs.append(reflection.signs)

    rotation = BifactorRotation(name=options.name, oblique=options.oblique, signs=signs, target=target)
    if options.oblique and options.general and factors.n_groups > 1:
        rotation = replace(rotation, orthogonal=_orthogonal_loadings(unrotated, options, target, starts))
    return _adopt_lowest_minimum(sample, fit, rotation, solutions, result, starts)


def _conventional_reflection(sample: Sample, loadings: Array, given_groups: Array | None) -> Arrangement:
    """Return the reflection after which each factor's keyed loadings sum to zero or more. It keeps their order.

    If the factors were rotated toward `given_groups` (J, K), only the items of a factor's group count in its sum.
    """
    keyed = sample.codebook.keyed(loadings)
    if given_groups is not None:
        keyed = keyed * given_groups
    return Arrangement.conventional(keyed, fixed=loadings.shape[1])


def _orthogonal_loadings(unrotated: Array, options: RotationOptions, target: Array | None, starts: Starts) -> Array:
    """Rotate orthogonally by the same criterion, so that an oblique rotation's omega can be compared with it."""
    few_starts = replace(starts, n_init=min(starts.n_init, ORTHOGONAL_COMPARISON_STARTS), workers=Workers())
    rotator = replace(options, oblique=False).bifactor_rotator(unrotated, target)
    return rotator.search(few_starts).loadings


def fit_schmid_leiman(sample: Sample, n_groups: int, options: RotationOptions, starts: Starts) -> LinearFit:
    """Fit `n_groups` correlated factors and a second-order factor above them, and orthogonalize the two levels.

    For first-order loadings A and second-order loadings gamma, the Schmid-Leiman loadings (J, 1 + n_groups) are
    ``A @ gamma`` on the general factor and ``A * sqrt(1 - gamma**2)`` on the group factors.
    """
    options = options.for_items(sample.codebook.names)
    estimate, fit = fit_unrotated(sample, max(n_groups, 1), starts)
    unrotated = estimate.standardized()[0]
    if n_groups:
        result = options.first_order_rotator(unrotated).search(starts)
        outcomes = [_orthogonalize(sample, estimate, unrotated, rotated, options) for rotated in result.solutions]
    else:
        result = None
        outcomes = [_general_factor_alone(sample, estimate, unrotated, starts)]
    solutions = [solution for solution, _ in outcomes]
    minima = [minimum for _, minimum in outcomes]
    rotation = FirstOrderRotation(name=options.name, minima=minima, max_iter=starts.max_iter)
    fit = _with_factors(fit, replace(fit.model.factors, names=factor_names(n_groups)))
    return _adopt_lowest_minimum(sample, fit, rotation, solutions, result, starts)


def _orthogonalize(
    sample: Sample, estimate: FitBatch, unrotated: Array, rotated: Solution, options: RotationOptions
) -> tuple[Solution, FirstOrderMinimum]:
    """Return the Schmid-Leiman solution of one minimum of the first-order rotation, and the record of that minimum."""
    second_order = second_order_of(rotated.loadings, rotated.factor_correlation, options, sample.method)
    arrangement = Arrangement.conventional(sample.codebook.keyed(second_order.orthogonalized()))
    second_order = second_order.arranged(arrangement)
    loadings = second_order.proper()
    rotation_matrix = rotation_between(unrotated, rotated.loadings, rotated.factor_correlation)
    solution = make_solution(rotated.value, rotated.count, loadings, np.eye(loadings.shape[1]), options.salience)
    solution = replace(solution, item_groups=second_order.subscales(solution.item_groups, options.salience))
    return solution, FirstOrderMinimum(second_order, rotation_matrix, _log_likelihood(sample, estimate, loadings))


def _general_factor_alone(
    sample: Sample, estimate: FitBatch, unrotated: Array, starts: Starts
) -> tuple[Solution, FirstOrderMinimum]:
    """Return the only Schmid-Leiman solution with no group factors, and its record with no first-order factors."""
    loadings = Arrangement.conventional(sample.codebook.keyed(unrotated)).columns(unrotated)
    no_second_order = SecondOrder(np.empty((len(loadings), 0)), np.empty((0, 0)), np.empty(0), converged=True)
    solution = make_solution(0.0, starts.n_init, loadings, np.eye(1))
    return solution, FirstOrderMinimum(no_second_order, None, _log_likelihood(sample, estimate, loadings))


def _log_likelihood(sample: Sample, estimate: FitBatch, loadings: Array) -> float | None:
    """Return the normal log-likelihood of standardized `loadings` on uncorrelated factors; None for ordinal answers.

    The items keep the means and variances that they have in the `estimate`.
    """
    if sample.thresholds is not None:
        return None
    standard_deviations = estimate.scales()
    uniquenesses = 1 - inner(loadings, loadings)
    model = FitBatch.guess(loadings * standard_deviations[:, :, None], uniquenesses * standard_deviations**2)
    model.mean = estimate.mean
    return sample.log_likelihood(sample.deviance(model))


def _adopt_lowest_minimum(
    sample: Sample,
    fit: LinearFit,
    rotation: Rotation,
    solutions: list[Solution],
    result: RotationResult | None,
    starts: Starts,
) -> LinearFit:
    """Record the rotation in the unrotated fit, and move that fit to the first of the `solutions`.

    `result` is the outcome of the search for minima, or None if there was nothing to rotate.
    """
    if result is not None:
        converged = fit.converged and result.converged
        n_iter = max(fit.n_iter or 0, result.n_iter)
        fit = replace(fit, converged=converged, n_iter=n_iter)
        fit = fit.with_findings(after=search_findings(result, starts))
    fit = replace(fit, rotation=rotation, solutions=solutions).adopt(0)
    return fit.with_findings(after=misfit(fit, sample))
