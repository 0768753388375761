"""The graded item response model."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, about
from ...data.answers.categories import padded
from ...data.answers.codebook import Codebook
from ...estimation.graded import curves
from ...estimation.graded.items import LINKS, Items
from ...estimation.graded.parametrization import LOWEST_UNIQUENESS, Parametrization, on_bound
from ...estimation.graded.quadrature import Grid
from ...estimation.graded.scores import graded_posterior
from ...estimation.linear.zero_patterns import free_pattern
from ...estimation.rotation.solutions import Arrangement
from ...estimation.scoring.posterior import Posterior
from ..common.factors import Factors
from ..common.model import Model, Ordinal, Scoring

NEARLY_BOUND = 0.05


@dataclass(frozen=True, eq=False)
class GradedModel(Model):
    """`factors` and `margins` restate the slopes and intercepts on the standardized scale."""

    slopes: Array  # (J, K)
    intercepts: Array  # (J, m - 1), padded with NaN
    link: str
    rating_scale: bool
    n_quadrature: Array  # nodes for each factor

    @classmethod
    def of(
        cls,
        codebook: Codebook,
        items: Items,
        rating_scale: bool,
        grid: Grid,
        arrangement: Arrangement,
        names: list[str] | None,
    ) -> "GradedModel":
        loadings, thresholds, _ = items.standardized()
        groups, present = arrangement.groups(items.groups), np.isfinite(items.intercepts)
        loadings, free = arrangement.columns(items.widen(loadings)), free_pattern(groups, items.n_factors)
        return cls(
            codebook,
            Factors.of(loadings, np.eye(items.n_factors), groups, free, names),
            Ordinal(np.where(present, thresholds, np.nan)),
            slopes=arrangement.columns(items.widen(items.slopes)),
            intercepts=np.where(present, items.intercepts, np.nan),
            link=items.link.name,
            rating_scale=rating_scale,
            n_quadrature=grid.counts[arrangement.order],
        )

    def items(self) -> Items:
        """The parameters in the compact form that `irt` works on."""
        return Items.from_matrices(self.slopes, self.intercepts, self.factors.item_groups, self.link)

    def reflected(self, signs: Array) -> "GradedModel":
        return replace(super().reflected(signs), slopes=self.slopes * signs + 0.0)

    def parametrization(self) -> Parametrization:
        sizes = np.array([len(found) for found in self.codebook.ordinal_levels()])
        return Parametrization(self.factors.item_groups, sizes, LINKS[self.link], self.rating_scale)

    def findings(self) -> list[Finding]:
        names, factors = self.codebook.names, self.factors
        message = (
            f"The slopes of {{items}} ran away and were held where the communality is {1 - LOWEST_UNIQUENESS}, the "
            "item response form of a Heywood case. Do not interpret their size. The usual causes are near-duplicate "
            "items and a group factor that rests on one item."
        )
        held = on_bound(self.items())
        findings = about("slope_bound", names, held, message)
        message = (
            f"Near-Heywood case: the uniqueness of {{items}} is under {NEARLY_BOUND}, as if measured almost without "
            "error. Slopes that steep are barely determined, so do not interpret their size. The usual causes are "
            "near-duplicate items and a group factor that rests on one item."
        )
        findings += about("heywood", names, (factors.uniquenesses < NEARLY_BOUND) & ~held, message)
        findings += super().findings()
        if self.rating_scale and self.intercepts.shape[1] > 1:
            message = (
                "The rating scale model shares its category steps, which holds only if all items run the same way, but "
                "{items} seem reverse-keyed (negative general slope). Recode them in X, which reverse= does not do, or "
                "use item_model='graded'."
            )
            findings += about("reverse_keyed", names, self.slopes[:, 0] < 0, message)
        return findings

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        codes = self.codebook.encode(values, scoring.handle_unknown)
        return graded_posterior(codes, self.items(), Grid(self.n_quadrature), scoring.workers)

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        return self.posterior(values, scoring)

    def expected_answers(self, scores: Array) -> Array:
        return curves.expected_values(self.items(), scores, padded(self.codebook.ordinal_levels()))

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        return self.codebook.decode(curves.draw_codes(self.items(), n_samples, rng))

    def category_probabilities(self, theta: Array) -> Array:
        """By point, item and category. `theta` holds values of the general factor (n,), or of all (n, K)."""
        return curves.curves(self.items(), theta)[0].transpose(2, 0, 1)

    def item_information(self, theta: Array) -> Array:
        return curves.item_information(self.items(), theta)

    def test_information(self, theta: Array) -> Array:
        return curves.general_information(self.items(), theta)
