"""The graded model: with given groups, with learned ones, or from known parameters."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import SymmetricMatrix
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
from ...estimation.graded.fitting import Calibration, Checked, Responses
from ...estimation.graded.group_search import COMPARISON_TOL, calibrate_groups, learn_groups, learn_ungrouped, penalized
from ...estimation.graded.items import Items
from ...estimation.graded.limited_information import score_moments
from ...estimation.graded.quadrature import Grid
from ...estimation.graded.residual_correlations import stepped_correlation
from ...estimation.linear.sample_builders import polychoric_variances
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import check_degrees_of_freedom, free_pattern, most_groups
from ...estimation.rotation.solutions import Arrangement, exact_solution
from ...estimation.statistics.polychoric import polychorics
from ...reporting import diagnostics
from ...reporting.misfit import local_dependence, misfit_by_residuals
from ..common.evidence import GradedEvidence
from ..common.pattern_checks import examine_pattern
from ..linear.group_counts import Counting, fit_counts
from .graded_fit import GradedFit
from .graded_model import GradedModel


@dataclass(frozen=True, eq=False)
class GradedSample:
    codebook: Codebook
    responses: Responses
    evidence: GradedEvidence
    findings: list[Finding]


def graded_sample(
    answers: Answers, link: str, rating_scale: bool, n_quadrature: int | Auto, starts: Starts
) -> GradedSample:
    answers = answer_scales.on_common_labels(answers) if rating_scale else answers
    weights, levels = answers.weights, require_ordinal(answers.levels, answers.names)
    codes = Codebook.of(answers, levels).encode(answers.values, "error")
    pairs = polychorics(codes, weights, answers.names)
    fingerprint = Fingerprint.of_codes(codes, weights, pairs.counts)
    findings = answer_scales.unused_categories(answers)
    if rating_scale:
        levels, findings = answer_scales.rating_scale(answers, levels)
        codes = Codebook.of(answers, levels).encode(answers.values, "error")
    sizes = np.array([len(found) for found in levels])
    counts = category_counts(codes, weights, sizes.max())
    thresholds = normal_thresholds(np.where(counts == 0, 0.5, counts) if rating_scale else counts)
    nodes, sampling_variances = None if n_quadrature == "auto" else n_quadrature, polychoric_variances(pairs, answers)
    data = Responses(
        codes, weights, sizes, thresholds, sampling_variances, answers.many_gaps, answers.key, link, rating_scale, nodes
    )
    selective = answers.selective_gaps
    if selective:
        anchor = calibrate_groups(data, np.full(len(sizes), -1), starts).advance(COMPARISON_TOL)
        correlation, information = stepped_correlation(anchor.items, codes, weights)
        information *= pairs.observed / answers.design_effect
        data = replace(
            data,
            sampling_variances=SamplingVariances.of_pairs(
                SymmetricMatrix(correlation), sampling_variances.n_samples, information, jointly=True
            ),
        )
    pairwise = None
    if answers.overlap is not None:
        pairwise = Overlap.of(np.where(codes < 0, np.nan, codes), weights).pair_correlation()
    moments = score_moments(codes, weights, sizes.max())
    evidence = GradedEvidence(answers.n_samples, fingerprint, counts, *moments, pairwise, selective)
    return GradedSample(Codebook.of(answers, levels), data, evidence, findings)


def fit_given_groups(sample: GradedSample, grouping: Grouping, count: GroupCount, starts: Starts) -> GradedFit:
    n_groups = len(grouping.factor_names) - 1
    check_agreement(count, grouping)
    check_degrees_of_freedom(free_pattern(grouping.columns, n_groups + 1), False)
    calibration = calibrate_groups(sample.responses, grouping.columns, starts)
    return _finish(sample, calibration, grouping.factor_names).with_findings(before=grouping.findings)


def fit_learned_groups(sample: GradedSample, count: GroupCount, ungrouped: bool, starts: Starts) -> GradedFit:
    data, n_items = sample.responses, len(sample.codebook.names)
    most = most_groups(n_items, False, MIN_GROUP_SIZE, ungrouped)
    fewest, n_samples = 1 if ungrouped else 2, sample.evidence.n_samples
    counting = Counting(fewest, most, n_items, n_samples, data.sampling_variances, data.many_gaps)
    cost = (lambda fit: fit.criteria()[1]) if ungrouped else None
    return fit_counts(count, counting, lambda n: _learn(sample, n, ungrouped, starts), _selection_row, starts, cost)


def known_parameters(given: GivenItems, link: str) -> GradedFit:
    """The factors keep the order and the signs that they were given in."""
    items = Items.from_matrices(given.slopes, given.intercepts, given.groups, link)
    unchanged = Arrangement(np.arange(items.n_factors), np.ones(items.n_factors))
    codebook = Codebook(given.names, given.labels, given.levels)
    model = GradedModel.of(codebook, items, False, Grid.for_items(items, 2), unchanged, given.factor_names)
    return GradedFit(model=model, evidence=None, n_parameters=model.parametrization().size, findings=[])


def _selection_row(fit: GradedFit) -> dict[str, float]:
    return {"log_likelihood": np.nan if fit.log_likelihood is None else fit.log_likelihood}


def _learn(sample: GradedSample, n_groups: int, ungrouped: bool, starts: Starts) -> GradedFit:
    names, n_samples = sample.codebook.names, sample.evidence.n_samples
    if not n_groups:
        return _finish(sample, calibrate_groups(sample.responses, np.full(len(names), -1), starts), None)
    calibrations = (learn_ungrouped if ungrouped else learn_groups)(sample.responses, n_groups, starts)
    behind = [calibrations[0].log_likelihood - each.log_likelihood for each in calibrations]
    criteria = [penalized(each) for each in calibrations]
    fit = _finish(sample, calibrations[0], None)
    best, solutions = _selection_row(fit)["log_likelihood"], []
    for items, gap in zip((each.items for each in calibrations), behind, strict=True):
        loadings = items.widen(items.standardized()[0])
        order = Arrangement.conventional(sample.codebook.keyed(loadings))
        parts = order.columns(loadings), np.eye(n_groups + 1), order.groups(items.groups)
        solutions.append(exact_solution(2 * (gap - best) / n_samples, 1, *parts))
    effective = sample.responses.sampling_variances.n_samples
    gaps = [(criterion - criteria[0]) * effective / n_samples for criterion in criteria]
    findings = diagnostics.near_ties(solutions, gaps, names)
    findings += diagnostics.empty_groups(solutions[0], names, fit.model.factors.names)
    return replace(fit, solutions=solutions).with_findings(after=findings)


def _finish(sample: GradedSample, calibration: Calibration, names: list[str] | None) -> GradedFit:
    """Given groups come with their `names` and keep their order."""
    checked, items, data = calibration.finish(), calibration.items, calibration.data
    keyed = sample.codebook.keyed(items.widen(items.standardized()[0]))
    arrangement = Arrangement.conventional(keyed, fixed=1 if names is None else items.n_factors)
    model = GradedModel.of(sample.codebook, items, data.rating_scale, checked.grid, arrangement, names)
    shared_steps = data.rating_scale and data.n_categories.max() > 2
    examined = examine_pattern(
        sample.codebook, model.factors, data.sampling_variances, False, names is None, shared_steps
    )
    n_parameters = calibration.model.size
    if data.link == "probit" and not shared_steps:
        # There the loadings enter through the underlying correlations alone, exactly.
        n_parameters -= model.factors.members.sum() - examined.n_parameters
    df = np.triu(data.sampling_variances.weights() > 0, 1).sum() - examined.n_parameters
    findings = _numerical_findings(calibration, checked) + model.findings() + examined.findings
    findings += misfit_by_residuals(data.sampling_variances, model.factors.implied(), df)
    if not sample.evidence.selective_gaps:
        findings += local_dependence(
            data.sampling_variances, model.factors.implied(), model.factors.uniquenesses, model.codebook.names
        )
    variances = checked.posterior.stds[:, arrangement.order] ** 2
    return GradedFit(
        model=model,
        evidence=sample.evidence,
        n_parameters=int(n_parameters),
        log_likelihood=checked.log_likelihood,
        n_iter=calibration.n_iter,
        converged=calibration.converged,
        marginal_reliability=1 - data.weights @ variances / sample.evidence.n_samples,
        findings=findings,
    )


def _numerical_findings(calibration: Calibration, checked: Checked) -> list[Finding]:
    if not calibration.converged:
        return [diagnostics.not_converged("The marginal likelihood", calibration.starts.max_iter)]
    if checked.error <= calibration.data.allowed_error:
        return []
    fixed = calibration.data.n_quadrature is not None
    cure = "Use n_quadrature='auto' or more nodes." if fixed else "Compare likelihoods no more closely."
    message = f"The log-likelihood changes by {checked.error:.2g} between two quadrature grids. {cure}"
    return [Finding("coarse_quadrature", message)]
