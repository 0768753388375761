"""What the estimators with exact zeros share."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._findings import Finding
from ..inputs.parameters import check_between, check_count, check_flag
from ..linear.exact import balance_pairs, deepest_factor, fit_pattern
from ..linear.incomplete import FullInformation
from ..linear.information import Tangents
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..optimize import Schedule
from ..partitions.learning import learn_partitions
from ..partitions.tree import Tree
from ..report import diagnostics
from ..rotation.solutions import Arrangement, Solution, exact_solution
from .linear import LinearEstimator

# The information matrix is examined during the fit only up to this many parameters.
EXAMINED_PARAMETERS = 1500
PAPER_STARTS, SEEDING_STARTS, MOST_STARTS = 50, 8, 24


class StructuredEstimator(LinearEstimator):
    """Base of the estimators whose loadings are free on a pattern and zero off it."""

    def _fit_given(
        self, sample: Sample, free: Array, oblique: bool, n_init: Any, names: list[str] | None = None
    ) -> Fits:
        self._workers().say("fitting the loadings")
        adaptive = n_init == "auto"
        n_init = int(np.clip(2**16 // free.size, 2, MOST_STARTS)) if adaptive else n_init
        fit = fit_pattern(sample.discrepancy, free, oblique, self._starts(n_init), adaptive)
        fit = sample.finish(fit, free[None], oblique, self.tol, self.max_iter)
        self._publish_structure(sample, fit, free, oblique, np.arange(free.shape[1]), names)
        return fit

    @staticmethod
    def _arrange(fit: Fits, free: Array, oblique: bool, order: Array) -> tuple[Array, Array, Array]:
        """Standardized loadings, correlations and free pattern, with the factors in `order`."""
        loadings = fit.standardized()[0]
        if not oblique or free.shape[1] < 3:
            balance_pairs(loadings, 1 - (loadings**2).sum(axis=1), free)
        arrangement = Arrangement.in_order(loadings, order)
        return arrangement.columns(loadings), arrangement.correlation(fit.correlation[0]), free[:, order]

    def _publish_structure(
        self, sample: Sample, fit: Fits, free: Array, oblique: bool, order: Array, names: list[str] | None = None
    ) -> None:
        loadings, phi, free = self._arrange(fit, free, oblique, order)
        n_items, n_factors = free.shape
        oblique = oblique and n_factors > 2
        self._publish(loadings, phi, deepest_factor(free), names)
        self._record |= {"free": free, "oblique": oblique}
        pairs = (free.sum(axis=0) == 2) & (not oblique)
        n_parameters = int(free.sum() - pairs.sum() + n_items + oblique * (n_factors - 1) * (n_factors - 2) // 2)
        self._publish_fit(sample, fit, n_parameters)

        findings = self._loading_findings() + diagnostics.two_item_groups(
            free, oblique, self.item_names_, self.factor_names_
        )
        if oblique:
            findings += diagnostics.identification_conditions(loadings, free, self.item_names_)
        if n_items > 2 and n_parameters <= EXAMINED_PARAMETERS:
            tangents = self._tangents()
            errors = tangents.spread(tangents.errors(self.n_samples_, "ml"))[0]
            findings += diagnostics.weak_identification(errors[:, ~pairs], self.item_names_)
        self.diagnostics_ += findings

    def _members(self) -> Array:
        return self._record["free"]

    def _tangents(self) -> Tangents:
        return Tangents(*self._model(), self._record["free"], self._record["oblique"])

    def _errors(self, rows: FullInformation | None) -> tuple[tuple[Array, Array, Array], str]:
        tangents = self._tangents()
        return tangents.spread(tangents.errors(self.n_samples_, self._record["method"], rows)), ""

    def _describe(self) -> str:
        return f"{super()._describe()}; {'correlated' if self._record['oblique'] else 'uncorrelated'} groups"


class LearnedStructureEstimator(StructuredEstimator):
    """Base of the estimators that learn the pattern by the augmented Lagrangian."""

    n_init: Any
    refine: bool
    min_group_size: Any
    initial_penalty: float
    penalty_growth: float
    required_decrease: float
    parameter_tol: float
    constraint_tol: float
    max_rounds: int

    solutions_: list[Solution]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count("n_init", self.n_init, auto=True)
        check_flag("refine", self.refine)
        check_count("min_group_size", self.min_group_size, 2, auto=True)
        for name in ("initial_penalty", "parameter_tol", "constraint_tol"):
            check_between(name, getattr(self, name))
        check_between("penalty_growth", self.penalty_growth, 1)
        check_between("required_decrease", self.required_decrease, 0, 1)
        check_count("max_rounds", self.max_rounds)

    def _min_size(self, oblique: bool) -> int:
        return (2 if oblique else 3) if self.min_group_size == "auto" else self.min_group_size

    def _learn(self, sample: Sample, tree: Tree, oblique: bool) -> None:
        if tree.n_factors == 1:
            value = self._fit_given(sample, np.ones((self.n_features_in_, 1), dtype=bool), False, "auto").value[0]
            self.solutions_ = [exact_solution(value, 1, self.loadings_, self.factor_correlation_, self.item_groups_)]
            return
        n_init = (SEEDING_STARTS if self.refine else PAPER_STARTS) if self.n_init == "auto" else self.n_init
        constants = self.initial_penalty, self.penalty_growth, self.required_decrease
        schedule = Schedule(*constants, self.parameter_tol, self.constraint_tol, self.max_rounds)
        found = learn_partitions(
            sample, tree, oblique, self._min_size(oblique), self.refine, schedule, self._starts(n_init)
        )
        orders = [tree.order(loadings) for loadings in found.fits.standardized()]
        self.solutions_ = []
        for index, order in enumerate(orders):
            loadings, phi, free = self._arrange(found.fits.take([index]), found.free[index], oblique, order)
            value, count = found.fits.value[index], found.counts[index]
            self.solutions_.append(exact_solution(value, count, loadings, phi, deepest_factor(free)))
        self._publish_structure(sample, found.fits.take([0]), found.free[0], oblique, orders[0])
        self.diagnostics_ += diagnostics.near_ties(self.solutions_, self.n_samples_, self.item_names_)
        self.diagnostics_ += diagnostics.empty_groups(self.solutions_[0], self.item_names_, self.factor_names_)
        if found.counts[0] == 1 and len(found.counts) > 1:
            message = (
                "The best partition was reached only once, so a better one may have been missed. Try other values of "
                f"random_state, a larger n_init{'' if self.refine else ' or refine=True'}."
            )
            self.diagnostics_.append(Finding("rare_optimum", message))
        if not found.feasible_share and not self.refine:
            self.converged_ = False
            message = (
                f"No start of the augmented Lagrangian converged in max_rounds={self.max_rounds}, so the groups come "
                "from rounding where it stopped. Raise max_rounds, or use refine=True."
            )
            self.diagnostics_.append(Finding("not_converged", message, kind="convergence"))

    def _errors(self, rows: FullInformation | None) -> tuple[tuple[Array, Array, Array], str]:
        return super()._errors(rows)[0], diagnostics.LEARNED_STRUCTURE * (self.n_group_factors_ > 0)

    def _describe(self) -> str:
        return f"{super()._describe()}, learned from the data"
