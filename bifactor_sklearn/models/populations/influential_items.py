"""Whether the factor means of a scalar or strict fit rest on one item that seems to be biased."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from ...core.arrays import Array
from ...core.findings import Finding
from ...estimation.engine.basis import Basis
from ...estimation.engine.equality_tests import EqualityTest, EqualityTests
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.score_tests import rough_equality_tests
from .factor_scales import populations_model
from .populations_fit import PopulationsFit
from .populations_model import PopulationsModel
from .problem import Problem

# The chance that any item of a sound scale is taken for biased.
ALPHA = 0.01
# The chance that such a scale has to pay for the proper tests.
SCREENING_ALPHA = 0.1
# A biased item matters if freeing it moves some mean by this many of the reference's standard deviations.
FAR = 0.15
# The model is refitted for so many items at most, and only if one step toward that fit moves a mean this far.
MOST_REFITS = 2
PROMISING = 0.1


@dataclass(frozen=True)
class _Shift:
    """The mean that moves most between two fits."""

    factor: str
    population: int
    before: float
    after: float

    @property
    def size(self) -> float:
        return abs(self.after - self.before)


def suspect_items(problem: Problem, estimate: Estimate, rough_informations: list[Array], rough_basis: Basis) -> Array:
    """The items (J,) that are worth a proper test, by a cheap one of each of their cells in each population."""
    problem.objective.prepare(estimate.values)
    gradients = problem.objective.gradients(estimate.values)
    # With two populations, the reference's tests would repeat the other's.
    populations = range(len(gradients)) if len(gradients) > 2 else [1]
    owners = problem.owners[problem.compared]
    critical_value = chdtri(1, SCREENING_ALPHA / (len(owners) * len(populations)))
    is_suspect = np.zeros(len(problem.populations.pooled.names), dtype=bool)
    for population in populations:
        information = rough_informations[population]
        tests = rough_equality_tests(rough_basis, information, gradients[population], population, problem.compared)
        is_suspect[owners[tests > critical_value]] = True
    return is_suspect


def influential_items(problem: Problem, fit: PopulationsFit, exempt: Array, suspects: Array) -> list[Finding]:
    """A finding if freeing one of the `suspects` (J,) both improves the fit and moves a factor's mean far."""
    n_refits = 0
    for item, test in _biased_items(problem, fit, suspects):
        # One step can leave the admissible values, and then says nothing of the means.
        with np.errstate(invalid="ignore"):
            if _largest_shift(problem, fit, test.values).size < PROMISING:
                continue
        freed = problem.fit_from(fit.estimate.values, fit.level, exempt | (np.arange(len(exempt)) == item))
        shift = _largest_shift(problem, fit, freed.values)
        if freed.converged and shift.size >= FAR:
            return [_finding(fit.model.codebook.names[item], shift, fit.model)]
        n_refits += 1
        if n_refits == MOST_REFITS:
            break
    return []


def _biased_items(problem: Problem, fit: PopulationsFit, suspects: Array) -> list[tuple[int, EqualityTest]]:
    """The `suspects` whose score test of `differential_functioning` is significant, with that test.

    A biased item makes its neighbours look biased too, so the largest test comes first.
    """
    if fit.robust is not None and fit.robust.is_wlsmv:
        information = fit.robust.information
    else:
        information = problem.objective.information(fit.estimate.values, observed=False)
    tests = EqualityTests(problem.objective, fit.estimate, fit.model.reference, information)
    biased = []
    for item in np.flatnonzero(suspects).tolist():
        test = tests.score_test(np.flatnonzero(problem.compared & (problem.owners == item)))
        if test.df and chdtrc(test.df, test.chi2) < ALPHA / len(suspects):
            biased.append((item, test))
    return sorted(biased, key=lambda pair: pair[1].df - pair[1].chi2)


def _identified_means(model: PopulationsModel) -> tuple[Array, list[str]]:
    """The means (P, k) that are identified, and their factors: of a second-order model, the first-order ones."""
    table = model.mean_table if model.first_order_table is None else model.first_order_table
    return table.to_numpy(), list(table.columns)


def _largest_shift(problem: Problem, fit: PopulationsFit, values: Array) -> _Shift:
    """Between the `fit` and other `values` (P, n) of its table."""
    before, factors = _identified_means(fit.model)
    after, _ = _identified_means(populations_model(problem, values, fit.level, fit.model.place))
    changes = np.nan_to_num(np.abs(after - before))
    population, factor = divmod(int(changes.argmax()), len(factors))
    return _Shift(factors[factor], population, before[population, factor], after[population, factor])


def _finding(item: str, shift: _Shift, model: PopulationsModel) -> Finding:
    message = (
        f"The means rest on {item}, which seems to work differently in the populations. With it free, the mean of "
        f"{shift.factor} in {model.labels[shift.population]!r} moves from {shift.before:.2f} to {shift.after:.2f}. Run "
        "differential_functioning, name the biased items in free=, and report the means both ways."
    )
    return Finding("influential_item", message, (item,))
