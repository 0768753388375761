"""From the runs of the regularized estimate to a fit: its factors, its posterior and what is doubtful about it."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...data.arguments.groups import Grouping, factor_names
from ...estimation.layers.layout import Layers, crossing_among_groups
from ...estimation.layers.rivalry import rivalry
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...estimation.partitions.omega_profile import FAR_OMEGA
from ...estimation.regularized.estimates import Standardized, omega_interval
from ...estimation.regularized.propagation import Propagation
from ...estimation.regularized.runs import penalized_evidence
from ...estimation.rotation.solutions import Arrangement, Solution, make_solution
from ...reporting import diagnostics
from ...reporting.layer_findings import crossing_factors, keyed_groups, with_rival
from ..common.factors import Factors
from ..linear.finishing import linear_fit, misfit
from ..linear.linear_fit import LinearFit
from .layering import Verdict
from .regularized_fit import SMALL, RegularizedFit, Shrinkage

# Runs whose log-evidence differs by less than this are nearly tied.
EVIDENCE_TIE = 2.0
# Two runs ended at the same solution if no loading differs by this much.
SAME_SOLUTION = 0.05
# Omega hierarchical is undetermined if its interval is this wide, unless every reading of it is below the second.
WIDE_INTERVAL = 0.3
WEAK_OMEGA = 0.5
# The kinds of factor, in the order in which they are reported.
GENERAL, GROUP, DOMAIN, CROSSING = range(4)
ADVICE = (
    "omega_interval_ covers both readings. If you can name that factor's items, fit it with ConfirmatoryBifactor; this "
    "estimator adds one under n_group_factors='auto' if it is clear enough, and the key in reverse= helps."
)


@dataclass(frozen=True, eq=False)
class Reporter:
    """Turns the runs on one sample into fits."""

    sample: Sample
    grouping: Grouping | None
    salience: float
    starts: Starts

    def fit(self, runs: list[Propagation], verdict: Verdict | None) -> RegularizedFit:
        """Make a fit from the one-layer `runs`, best first, and the `verdict` on further layers.

        A learned group that is really a method factor or a pair of items is reported as a crossing factor. Without a
        `verdict`, as while the groups are being counted, every factor is taken for a group.
        """
        tells_roles = verdict is not None and self.grouping is None
        verdict = verdict or Verdict()
        flat = [Standardized(run) for run in runs]
        if verdict.layered is None:
            estimates = flat
            layers = Layers.none(len(flat[0].loadings))
        else:
            estimates = [Standardized(verdict.layered.run)]
            layers = verdict.layered.layout.layers
        best = estimates[0]
        arrangement, layers = self._arrange(best, layers, tells_roles)
        solutions = self._solutions(estimates, arrangement, layers.count)
        fit = self._linear_fit(best, solutions[0], layers)

        key = fit.model.scale().keys("auto")[0][:, 0]
        shrinkage = self._shrinkage(estimates, arrangement, layers.count, key)
        findings = self._structure_findings(fit, solutions, key) + misfit(fit, self.sample)
        findings += _undetermined(estimates, shrinkage, key)
        findings += _two_groups(solutions[0], shrinkage, layers.count)
        if self.grouping is not None:
            names = fit.model.factors.names[: len(self.grouping.factor_names)]
            items = self.sample.codebook.names
            findings += diagnostics.moved_items(self.grouping.members, solutions[0].item_groups, items, names)
        findings = with_rival(findings, best.loadings, best.correlation, self.sample.codebook.key, ADVICE)
        fit = replace(fit, solutions=solutions).with_findings(after=findings)
        shrinkage = self._allowing_for_others(shrinkage, flat[0], verdict, key)
        return RegularizedFit(**vars(fit), shrinkage=shrinkage)

    def _arrange(self, estimate: Standardized, layers: Layers, tells_roles: bool) -> tuple[Arrangement, Layers]:
        """Order the factors: groups, domains, then crossing factors, each kind by falling size unless it was given.

        If it `tells_roles`, a group that really crosses the others is moved among the crossing factors.
        """
        loadings = estimate.loadings
        n_columns = loadings.shape[1] - layers.count
        n_domains = layers.domains.shape[1]
        kinds = np.repeat([GENERAL, GROUP, DOMAIN, CROSSING], [1, n_columns - 1, n_domains, layers.crossing.shape[1]])
        members = np.abs(loadings) >= self.salience
        members[:, kinds == DOMAIN] = layers.domains
        if tells_roles:
            kinds[crossing_among_groups(loadings[:, :n_columns], self.salience)] = CROSSING
        sizes = np.sum(loadings**2, axis=0)
        if self.grouping is not None:
            sizes[:n_columns] = 0.0
        order = np.lexsort((-sizes, kinds))
        members = members[:, order]
        arranged = Layers(members[:, kinds[order] == DOMAIN], members[:, kinds[order] == CROSSING])
        return Arrangement.in_order(self.sample.codebook.keyed(loadings), order), arranged

    def _solutions(self, estimates: list[Standardized], arrangement: Arrangement, n_layers: int) -> list[Solution]:
        """Return the distinct ends of the runs. A value is twice the log-evidence by which it trails, per respondent.

        The `arrangement` and `n_layers` are those of the best run. The others get the conventional order and no layers.
        """
        best_evidence = penalized_evidence(estimates[0].run)
        solutions: list[Solution] = []
        for estimate in estimates:
            if solutions:
                fixed = 1 if self.grouping is None else len(self.grouping.factor_names)
                arrangement = Arrangement.conventional(self.sample.codebook.keyed(estimate.loadings), fixed)
                n_layers = 0
            loadings = arrangement.columns(estimate.loadings)
            same = [index for index, solution in enumerate(solutions) if _is_same(loadings, solution.loadings)]
            if same:
                earlier = solutions[same[0]]
                solutions[same[0]] = replace(earlier, count=earlier.count + 1)
                continue
            shortfall = max(best_evidence - penalized_evidence(estimate.run), 0.0)
            value = 2 * shortfall / estimate.run.target.n_samples
            correlation = arrangement.correlation(estimate.correlation)
            without_layers = loadings[:, : loadings.shape[1] - n_layers]
            solution = make_solution(value, 1, without_layers, correlation, self.salience)
            solutions.append(replace(solution, loadings=loadings))
        return solutions

    def _linear_fit(self, estimate: Standardized, solution: Solution, layers: Layers) -> LinearFit:
        n_groups = solution.loadings.shape[1] - 1 - layers.count
        names = factor_names(n_groups) if self.grouping is None else self.grouping.factor_names
        factors = Factors.of(
            solution.loadings.copy(),
            solution.factor_correlation.copy(),
            solution.item_groups.copy(),
            names=[*names, *layers.names(taken=names)],
        )
        factors = replace(factors, layers=layers if layers.count else None)
        run = estimate.run
        on_the_rows = _on_the_rows(self.sample, factors, estimate)
        on_the_rows.n_iter[0] = run.n_iter
        on_the_rows.converged[0] = run.change <= self.starts.tol
        fit = linear_fit(self.sample, on_the_rows, factors, run.n_parameters, self.starts.max_iter)
        return replace(fit, model=replace(fit.model, oblique=run.point.is_oblique))

    def _shrinkage(
        self, estimates: list[Standardized], arrangement: Arrangement, n_layers: int, key: Array
    ) -> Shrinkage:
        """Collect what the posterior of the best run says, with the factors in their reported order."""
        estimate = estimates[0]
        deviations = estimate.standard_errors()
        chances = np.abs(arrangement.columns(estimate.salience_probability(self.salience, deviations.loadings)))
        on_groups = chances[:, 1 : chances.shape[1] - n_layers]
        # An item's likeliest salient group is its own, and any others are cross-loadings.
        salient_cross_per_item = on_groups.sum(axis=1) - on_groups.max(axis=1, initial=0)
        return Shrinkage(
            loading_errors=np.abs(arrangement.columns(deviations.loadings)),
            correlation_errors=np.abs(arrangement.correlation(deviations.correlation)),
            uniqueness_errors=deviations.uniquenesses,
            salience_probability=chances,
            omega_interval=omega_interval(estimates, key),
            departure=estimate.run.tilted.typical_departure(),
            cross_loadings=estimate.run.tilted.typical_cross_loading(),
            n_salient_cross=float(np.sum(salient_cross_per_item)),
            log_evidence=penalized_evidence(estimate.run),
        )

    def _structure_findings(self, fit: LinearFit, solutions: list[Solution], key: Array) -> list[Finding]:
        factors = fit.model.factors
        items = self.sample.codebook.names
        flat = factors.without_layers()
        of_groups = [replace(solutions[0], loadings=flat.loadings), *solutions[1:]]
        findings = fit.model.findings()
        findings += diagnostics.salient_structure(of_groups, 0, items, flat.names, "Try fewer group factors.")
        if factors.layers is not None:
            findings += crossing_factors(
                factors.loadings, factors.correlation, factors.layers, key, self.sample.codebook, factors.names
            )
        if self.grouping is None:
            findings += keyed_groups(flat.members, key, self.sample.codebook, flat.names)
        return findings

    def _allowing_for_others(self, shrinkage: Shrinkage, flat: Standardized, verdict: Verdict, key: Array) -> Shrinkage:
        """Stretch omega's interval over the other readings of the data. `flat` is the best one-layer run."""
        limits = list(shrinkage.omega_interval)
        rivals = rivalry(flat.loadings, flat.correlation, self.sample.codebook.key)
        if verdict.layered is None:
            if rivals is not None:
                limits.append(rivals.general + rivals.common)
        elif rivals is None and penalized_evidence(flat.run) > penalized_evidence(verdict.layered.run):
            limits += omega_interval([flat], key)
        if verdict.domains is not None:
            with_domains = Standardized(verdict.domains.run)
            limits += omega_interval([with_domains], key)
            shrinkage = replace(shrinkage, omega_with_domains=with_domains.omega(key))
        return replace(shrinkage, omega_interval=(min(limits), max(limits)))


def _is_same(loadings: Array, others: Array) -> bool:
    matched = Arrangement.matching(loadings, others).columns(loadings)
    return bool(np.abs(matched - others).max() < SAME_SOLUTION)


def _on_the_rows(sample: Sample, factors: Factors, estimate: Standardized) -> FitBatch:
    """Return the standardized solution with means and variances, in the sample's units."""
    scales = 1 / estimate.rescaling[:, 0]
    mean = np.zeros(len(sample.scale))
    if sample.anchor is not None and sample.sampling_variances.correlation is not sample.correlation:
        scales = sample.anchor.scales()[0]
        mean = sample.anchor.mean[0]
    loadings = factors.loadings * scales[:, None]
    uniquenesses = factors.uniquenesses * scales**2
    fits = FitBatch.guess(loadings[None], uniquenesses[None])
    fits.correlation[0] = factors.correlation
    fits.mean[0] = mean
    return fits


def _undetermined(estimates: list[Standardized], shrinkage: Shrinkage, key: Array) -> list[Finding]:
    """Warn if omega's interval is very wide, or another start ended far from it with nearly the same evidence."""
    if estimates[0].loadings.shape[1] == 1:
        return []
    least_evidence = shrinkage.log_evidence - EVIDENCE_TIE
    omegas = [estimate.omega(key) for estimate in estimates if penalized_evidence(estimate.run) > least_evidence]
    best = omegas[0]
    others = omegas[1:]
    lower, upper = shrinkage.omega_interval
    if upper - lower < WIDE_INTERVAL and all(abs(other - best) < FAR_OMEGA for other in others):
        return []
    if upper < WEAK_OMEGA and max(omegas) < WEAK_OMEGA:
        return []
    message = (
        f"The strength of the general factor is undetermined. Omega hierarchical is {best:.2f} here, but values from "
        f"{min([lower, *others]):.2f} to {max([upper, *others]):.2f} are about as well supported. Report that range, "
        "and see solutions_."
    )
    return [Finding("undetermined_general_factor", message)]


def _two_groups(solution: Solution, shrinkage: Shrinkage, n_layers: int) -> list[Finding]:
    """Warn if the general factor of a model with two groups rests on the prior.

    Only items with no group, or loadings out of proportion, can fix a general factor between two clusters.
    """
    anchored = np.sum(solution.item_groups < 0) >= 2 or shrinkage.departure >= SMALL
    n_groups = solution.loadings.shape[1] - 1 - n_layers
    if n_groups != 2 or solution.collapsed or anchored:
        return []
    message = (
        "With two groups and nearly proportional loadings, the data fix little but the correlation of the two "
        "clusters. Either could as well be the general factor itself, as n_group_factors=1 would have it. The split "
        "between general and group variance, and so omega hierarchical and its interval, rest on the prior that the "
        "two are about equally close to it."
    )
    return [Finding("two_group_factors", message)]
