"""Ways to get a graded model: with given groups, with learned ones, or from known parameters."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import Auto, GroupCount
from ...data.answers import answer_scales
from ...data.answers.answers import Answers
from ...data.answers.categories import category_counts, normal_thresholds, require_ordinal
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import Overlap
from ...data.arguments.calibration import GivenItems
from ...data.arguments.groups import MIN_GROUP_SIZE, Grouping, check_agreement
from ...estimation.graded.fitting import Calibration, CheckedResult, Responses
from ...estimation.graded.group_search import (
    COMPARISON_TOL,
    calibrate_groups,
    learn_groups,
    learn_ungrouped,
    penalized_deviance,
)
from ...estimation.graded.items import Items
from ...estimation.graded.limited_information import score_moments
from ...estimation.graded.quadrature import Grid
from ...estimation.graded.residual_correlations import stepped_correlation
from ...estimation.linear.sample_builders import polychoric_variances
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import check_degrees_of_freedom, free_pattern, most_groups
from ...estimation.rotation.solutions import Arrangement, Solution, exact_solution
from ...estimation.statistics.polychoric import polychorics
from ...reporting import diagnostics
from ...reporting.dependence_findings import local_dependence
from ...reporting.misfit import has_suspect_residuals, misfit_by_residuals, misfit_of_ordinal_fit
from ..common.evidence import GradedEvidence
from ..common.pattern_checks import examine_pattern
from ..linear.group_counts import Counting, fit_chosen_count
from .graded_fit import GradedFit
from .graded_model import GradedModel

# On a common rating scale an item may leave a category unused. This count keeps its starting thresholds finite.
EMPTY_CATEGORY_COUNT = 0.5
# Known parameters come with no data to check a grid on, so they get a fine one.
KNOWN_PARAMETERS_GRID_LEVEL = 2
# The limited-information test's cost grows with the sixth power of the number of items. Up to here it is small beside
# that of the fit.
MOST_ITEMS_TESTED_IN_FIT = 40


@dataclass(frozen=True, eq=False)
class GradedSample:
    """Answers prepared for the graded model: `responses` are for fitting, and `evidence` is what a fit keeps."""

    codebook: Codebook
    responses: Responses
    evidence: GradedEvidence
    findings: list[Finding]


def graded_sample(
    answers: Answers, link: str, rating_scale: bool, n_quadrature: int | Auto, starts: Starts
) -> GradedSample:
    """Code the answers as category numbers, and compute the statistics that starting values and fit tests need."""
    if rating_scale:
        answers = answer_scales.on_common_labels(answers)
    weights = answers.weights
    levels = require_ordinal(answers.levels, answers.names)
    codes = Codebook.of(answers, levels).encode(answers.values, "error")
    pairs = polychorics(codes, weights, answers.names)
    fingerprint = Fingerprint.of_codes(codes, weights, pairs.counts)
    findings = answer_scales.unused_categories(answers)
    if rating_scale:
        # So far each item had only the categories that were used. From here on all the items share one scale.
        levels, findings = answer_scales.rating_scale(answers, levels)
        codes = Codebook.of(answers, levels).encode(answers.values, "error")

    n_categories = np.array([len(item_levels) for item_levels in levels])
    counts = category_counts(codes, weights, n_categories.max())
    start_counts = np.where(counts == 0, EMPTY_CATEGORY_COUNT, counts) if rating_scale else counts
    responses = Responses(
        codes,
        weights,
        n_categories,
        normal_thresholds(start_counts),
        polychoric_variances(pairs, answers),
        answers.has_heavy_missingness,
        answers.key,
        link,
        rating_scale,
        None if n_quadrature == "auto" else n_quadrature,
    )
    selective = answers.selective_gaps
    if selective:
        responses = _with_stepped_correlation(responses, pairs.observed / answers.design_effect, starts)

    pairwise = None
    if answers.overlap is not None:
        pairwise = Overlap.of(np.where(codes < 0, np.nan, codes), weights).pair_correlation()
    n_complete, proportions, products = score_moments(codes, weights, n_categories.max())
    evidence = GradedEvidence(
        answers.n_samples, fingerprint, counts, n_complete, proportions, products, pairwise, selective
    )
    return GradedSample(Codebook.of(answers, levels), responses, evidence, findings)


def _with_stepped_correlation(responses: Responses, pair_weights: Array, starts: Starts) -> Responses:
    """Replace the polychoric correlations, which selectively missing answers bias, by those from a one-factor fit.

    The information behind each correlation is multiplied by `pair_weights` (J, J).
    """
    one_factor = _calibrate_one_factor(responses, starts).advance(COMPARISON_TOL)
    correlation, information = stepped_correlation(one_factor.items, responses.codes, responses.weights)
    information *= pair_weights
    sampling_variances = SamplingVariances.of_pairs(
        SymmetricMatrix(correlation), responses.sampling_variances.n_samples, information, jointly=True
    )
    return replace(responses, sampling_variances=sampling_variances)


def _calibrate_one_factor(responses: Responses, starts: Starts) -> Calibration:
    no_groups = np.full(len(responses.n_categories), -1)
    return calibrate_groups(responses, no_groups, starts)


def fit_given_groups(sample: GradedSample, grouping: Grouping, count: GroupCount, starts: Starts) -> GradedFit:
    """Fit the model with the user's groups, after checking that they agree with `count` and can be identified."""
    check_agreement(count, grouping)
    check_degrees_of_freedom(free_pattern(grouping.columns, len(grouping.factor_names)), False)
    calibration = calibrate_groups(sample.responses, grouping.columns, starts)
    fit = _finish(sample, calibration, grouping.factor_names)
    return fit.with_findings(before=grouping.findings)


def fit_learned_groups(sample: GradedSample, count: GroupCount, ungrouped: bool, starts: Starts) -> GradedFit:
    """Learn the groups, and their number if `count` leaves it open. With `ungrouped`, items may stay out of all."""
    responses = sample.responses
    n_items = len(sample.codebook.names)
    fewest = 1 if ungrouped else 2
    most = most_groups(n_items, False, MIN_GROUP_SIZE, ungrouped)
    counting = Counting(
        fewest, most, n_items, sample.evidence.n_samples, responses.sampling_variances, responses.has_heavy_missingness
    )

    def fit_with(n_groups: int) -> GradedFit:
        return _learn(sample, n_groups, ungrouped, starts)

    cost = _bic if ungrouped else None
    return fit_chosen_count(count, counting, fit_with, _selection_row, starts, cost)


def known_parameters(given: GivenItems, link: str) -> GradedFit:
    """Build a model from known item parameters. The factors keep the order and the signs that they were given in."""
    items = Items.from_matrices(given.slopes, given.intercepts, given.groups, link)
    unchanged = Arrangement(np.arange(items.n_factors), np.ones(items.n_factors))
    codebook = Codebook(given.names, given.labels, given.levels)
    grid = Grid.for_items(items, KNOWN_PARAMETERS_GRID_LEVEL)
    model = GradedModel.of(codebook, items, False, grid, unchanged, given.factor_names)
    return GradedFit(model=model, evidence=None, n_parameters=model.parametrization().size, findings=[])


def _bic(fit: GradedFit) -> float:
    _, bic = fit.criteria()
    return bic


def _log_likelihood(fit: GradedFit) -> float:
    return np.nan if fit.log_likelihood is None else fit.log_likelihood


def _selection_row(fit: GradedFit) -> dict[str, float]:
    return {"log_likelihood": _log_likelihood(fit)}


def _learn(sample: GradedSample, n_groups: int, ungrouped: bool, starts: Starts) -> GradedFit:
    """Learn a grouping with this many groups, and keep the runners-up as the fit's other solutions."""
    if not n_groups:
        return _finish(sample, _calibrate_one_factor(sample.responses, starts), None)
    search = learn_ungrouped if ungrouped else learn_groups
    calibrations = search(sample.responses, n_groups, starts)
    leader = calibrations[0]

    # The groupings are compared before the leader is taken further, while all have the same tolerance and grid level.
    shortfalls = [leader.log_likelihood - calibration.log_likelihood for calibration in calibrations]
    criteria = [penalized_deviance(calibration) for calibration in calibrations]
    fit = _finish(sample, leader, None)

    n_samples = sample.evidence.n_samples
    solutions = []
    for calibration, shortfall in zip(calibrations, shortfalls, strict=True):
        mean_deviance = 2 * (shortfall - _log_likelihood(fit)) / n_samples
        solutions.append(_solution(sample.codebook, calibration.items, n_groups, mean_deviance))

    names = sample.codebook.names
    effective_n = sample.responses.sampling_variances.n_samples
    differences = [(criterion - criteria[0]) * effective_n / n_samples for criterion in criteria]
    findings = diagnostics.near_ties(solutions, differences, names)
    findings += diagnostics.empty_groups(solutions[0], names, fit.model.factors.names)
    return replace(fit, solutions=solutions).with_findings(after=findings)


def _solution(codebook: Codebook, items: Items, n_groups: int, mean_deviance: float) -> Solution:
    """Record one grouping's loadings, with the factors in the conventional order and signs."""
    loadings = items.widen(items.standardized().loadings)
    arrangement = Arrangement.conventional(codebook.keyed(loadings))
    return exact_solution(
        mean_deviance, 1, arrangement.columns(loadings), np.eye(n_groups + 1), arrangement.groups(items.groups)
    )


def _finish(sample: GradedSample, calibration: Calibration, names: list[str] | None) -> GradedFit:
    """Take a calibration to convergence and examine it. Given groups come with their `names` and keep their order."""
    checked = calibration.finish()
    items = calibration.items
    responses = calibration.data
    learned = names is None

    keyed_loadings = sample.codebook.keyed(items.widen(items.standardized().loadings))
    arrangement = Arrangement.conventional(keyed_loadings, fixed=1 if learned else items.n_factors)
    model = GradedModel.of(sample.codebook, items, responses.rating_scale, checked.grid, arrangement, names)

    shared_steps = responses.rating_scale and responses.n_categories.max() > 2
    pattern = examine_pattern(
        sample.codebook, model.factors, responses.sampling_variances, False, learned, shared_steps
    )
    n_parameters = calibration.model.size
    if responses.link == "probit" and not shared_steps:
        # There the loadings enter through the underlying correlations alone, exactly. So those that the correlations
        # do not identify are not counted.
        n_parameters -= model.factors.members.sum() - pattern.n_parameters

    findings = _numerical_findings(calibration, checked) + model.findings() + pattern.findings
    posterior_variances = checked.posterior.stds[:, arrangement.order] ** 2
    fit = GradedFit(
        model=model,
        evidence=sample.evidence,
        n_parameters=int(n_parameters),
        log_likelihood=checked.log_likelihood,
        n_iter=calibration.n_iter,
        converged=calibration.converged,
        marginal_reliability=1 - responses.weights @ posterior_variances / sample.evidence.n_samples,
        findings=findings,
    )
    return fit.with_findings(after=_residual_findings(sample, fit, pattern.n_parameters))


def _residual_findings(sample: GradedSample, fit: GradedFit, n_identified_loadings: float) -> list[Finding]:
    """Report what the residuals of the polychoric correlations show: overall misfit, and dependent pairs.

    The limited-information test is computed here only if they are suspect. Otherwise it waits for the summary.
    """
    sampling_variances = sample.responses.sampling_variances
    model = fit.model
    implied = model.factors.implied()
    n_observed_pairs = np.triu(sampling_variances.weights() > 0, 1).sum()
    df = n_observed_pairs - n_identified_loadings
    if model.n_items <= MOST_ITEMS_TESTED_IN_FIT and has_suspect_residuals(sampling_variances, implied, df):
        design_effect = sample.evidence.n_samples / sampling_variances.n_samples
        findings = misfit_of_ordinal_fit(fit.test(), sampling_variances, implied, df, design_effect)
    else:
        findings = misfit_by_residuals(sampling_variances, implied, df)
    if not sample.evidence.selective_gaps:
        findings += local_dependence(sampling_variances, implied, model.factors.uniquenesses, model.codebook.names)
    return findings


def _numerical_findings(calibration: Calibration, checked: CheckedResult) -> list[Finding]:
    """Report a fit that did not converge or, failing that, a grid that was too coarse."""
    if not calibration.converged:
        return [diagnostics.not_converged("The marginal likelihood", calibration.starts.max_iter)]
    if checked.quadrature_error <= calibration.data.allowed_error:
        return []
    if calibration.data.n_quadrature is None:
        advice = "Compare likelihoods no more closely."
    else:
        advice = "Use n_quadrature='auto' or more nodes."
    message = f"The log-likelihood changes by {checked.quadrature_error:.2g} between two quadrature grids. {advice}"
    return [Finding("coarse_quadrature", message)]
