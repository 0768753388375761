"""Maximum likelihood and MLR in several populations."""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import Estimate
from ...estimation.engine.normal_rows import NormalRows
from ...estimation.engine.robust import unrestricted_trace
from ...estimation.engine.sandwich import Scaling
from ...estimation.engine.traces import baseline_trace
from ...estimation.scoring.normal_density import LOG_TWO_PI
from ...estimation.statistics.moments import Imputer
from ...reporting.fit_indices import ChiSquare
from ..common.evidence import LinearEvidence
from .linear_problem import LinearProblem
from .moments import Moments
from .tested import Derivatives, Tested


class NormalProblem(LinearProblem):
    @cached_property
    def _rows(self) -> list[tuple[Imputer, float]]:
        """Each population's answers, and the constant of its deviance."""
        found = []
        for answers in self.populations.parts:
            answered = answers.n_samples if answers.overlap is None else np.diag(answers.overlap.counts)
            constant = float(np.sum(answered * (LOG_TWO_PI + 2 * np.log(self.unit))))
            found.append((Imputer((answers.values - self.center) / self.unit, answers.weights), constant))
        return found

    def _pulls(self, g: int, found: Moments) -> tuple[float, Array, Array]:
        """Minus the log-likelihood and its gradients. With gaps those are the gradients at the moments of an EM
        step."""
        imputer, constant = self._rows[g]
        deviance, expected = imputer(np.vstack([found.mean, found.sigma]))
        precision, step = np.linalg.inv(found.sigma), expected[0] - found.mean
        by_sigma = precision @ (found.sigma - expected[1:] - np.outer(step, step)) @ precision
        return (deviance + constant) / 2, -imputer.total * precision @ step, imputer.total / 2 * by_sigma

    def objective(self, g: int, values: Array) -> tuple[float, Array]:
        found = self.parameters.moments(values)
        try:
            value, by_mean, by_sigma = self._pulls(g, found)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(values))
        return value, self.parameters.gradient(found, by_mean, by_sigma)

    def rough_information(self, g: int, values: Array) -> Array:
        found = self.parameters.moments(values)
        (directions, shift), precision = self.parameters.directions(found), np.linalg.inv(found.sigma)
        information = shift.T @ precision @ shift
        information[: directions.size, : directions.size] += directions.information(precision)
        return self.populations.sizes[g] * information

    def derivatives(self, values: Array, observed: bool = True) -> Derivatives:
        """As in one population: maximum likelihood on complete rows goes by the expected information."""
        robust, breads, meats = self.method == "mlr", [], []
        if not robust and all(answers.overlap is None for answers in self.populations.parts):
            return Derivatives([self.rough_information(g, own) for g, own in enumerate(values)])
        for g, (answers, own) in enumerate(zip(self.populations.parts, values, strict=True)):
            found = self.parameters.moments(own)
            directions, shift = self.parameters.directions(found)
            rows = NormalRows(
                answers.values, answers.weights, self.center + self.unit * found.mean, self.unit, found.sigma
            )
            chain = np.vstack([np.eye(directions.size, len(own)), shift])
            breads.append(chain.T @ rows.information(directions, observed) @ chain)
            if observed:
                breads[-1] += self.parameters.curvature(found, *self._pulls(g, found)[1:])
            if robust:
                meats.append(chain.T @ rows.score_products(directions) @ chain)
        return Derivatives(breads, meats or None)

    def tested(self, found: Estimate, df: float, rough: Basis) -> Tested:
        evidences, sizes = [LinearEvidence.of(sample) for sample in self.samples], self.populations.sizes
        if reasons := [each.untestable for each in evidences if each.untestable]:
            return Tested(df, -found.objective, reason=f"in some population {reasons[0]}")
        saturated, n_pairs = sum(each.saturated for each in evidences), sum(each.n_pairs for each in evidences)
        statistic, baseline = (
            2 * (saturated + found.objective),
            2 * (saturated - sum(each.baseline for each in evidences)),
        )
        if self.method == "ml":
            return Tested(df, -found.objective, ChiSquare(statistic, baseline, n_pairs, sizes.mean()))
        parts = list(zip(self.samples, self.populations.parts, strict=True))
        unrestricted = sum(unrestricted_trace(sample, answers) for sample, answers in parts)
        unrelated = sum(baseline_trace(answers.values, answers.weights) for _, answers in parts)
        derivatives, basis = self.regular_derivatives(found, rough)
        scaling = Scaling.of_mean(df, unrestricted - basis.blocks(derivatives.meats or []).trace())
        scaled = ChiSquare(
            scaling(statistic), Scaling.of_mean(n_pairs, unrestricted - unrelated)(baseline), n_pairs, sizes.mean()
        )
        if np.isnan(scaled.value + scaled.baseline):
            return Tested(
                df,
                -found.objective,
                None,
                statistic,
                scaling,
                derivatives,
                "MLR's scaling is not defined for these data",
            )
        return Tested(df, -found.objective, scaled, statistic, scaling, derivatives)
