"""The graded item response model: its parameters, and what they imply for people and items.

There are J items with up to m categories, and K factors. `theta` holds n points: either the values (n, K) of all the
factors, or the values (n,) of the general factor alone, in which case the group factors are averaged over.
"""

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

# An item with a lower uniqueness than this is reported, even if it has not reached the bound.
NEAR_HEYWOOD_UNIQUENESS = 0.05


@dataclass(frozen=True, eq=False)
class GradedModel(Model):
    """The model P(item j is above category t) = F(intercepts[j, t] + slopes[j] @ theta).

    `factors` and `margins` restate the slopes and intercepts on the standardized scale.
    """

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
        """Build the model from compact `items`, with the factors in the order and signs of the `arrangement`."""
        standardized = items.standardized()
        loadings = arrangement.columns(items.widen(standardized.loadings))
        groups = arrangement.groups(items.groups)
        free = free_pattern(groups, items.n_factors)
        present = np.isfinite(items.intercepts)
        return cls(
            codebook,
            Factors.of(loadings, np.eye(items.n_factors), groups, free, names),
            Ordinal(np.where(present, standardized.thresholds, np.nan)),
            slopes=arrangement.columns(items.widen(items.slopes)),
            intercepts=np.where(present, items.intercepts, np.nan),
            link=items.link.name,
            rating_scale=rating_scale,
            n_quadrature=grid.counts[arrangement.order],
        )

    def items(self) -> Items:
        """Return the parameters in the compact form that `estimation.graded` works on."""
        return Items.from_matrices(self.slopes, self.intercepts, self.factors.item_groups, self.link)

    def reflected(self, signs: Array) -> "GradedModel":
        """Return the same model with each factor multiplied by its sign (K,)."""
        slopes = self.slopes * signs + 0.0  # Adding zero turns -0.0 into 0.0.
        return replace(super().reflected(signs), slopes=slopes)

    def parametrization(self) -> Parametrization:
        """Describe which of the slopes and intercepts are free, and which are shared."""
        n_categories = np.array([len(levels) for levels in self.codebook.ordinal_levels()])
        return Parametrization(self.factors.item_groups, n_categories, LINKS[self.link], self.rating_scale)

    def findings(self) -> list[Finding]:
        """List the doubts that the parameters alone raise."""
        return self._heywood_findings() + super().findings() + self._keying_findings()

    def _heywood_findings(self) -> list[Finding]:
        names = self.codebook.names
        bounded = on_bound(self.items())
        nearly_bounded = (self.factors.uniquenesses < NEAR_HEYWOOD_UNIQUENESS) & ~bounded
        bound_message = (
            f"The slopes of {{items}} ran away and were held where the communality is {1 - LOWEST_UNIQUENESS}, the "
            "item response form of a Heywood case. Do not interpret their size. The usual causes are near-duplicate "
            "items and a group factor that rests on one item."
        )
        near_message = (
            f"Near-Heywood case: the uniqueness of {{items}} is under {NEAR_HEYWOOD_UNIQUENESS}, as if measured almost "
            "without error. Slopes that steep are barely determined, so do not interpret their size. The usual causes "
            "are near-duplicate items and a group factor that rests on one item."
        )
        findings = about("slope_bound", names, bounded, bound_message)
        return findings + about("heywood", names, nearly_bounded, near_message)

    def _keying_findings(self) -> list[Finding]:
        shares_steps = self.rating_scale and self.intercepts.shape[1] > 1
        if not shares_steps:
            return []
        message = (
            "The rating scale model shares its category steps, which holds only if all items run the same way, but "
            "{items} seem reverse-keyed (negative general slope). Recode them in X, which reverse= does not do, or "
            "use item_model='graded'."
        )
        return about("reverse_keyed", self.codebook.names, self.slopes[:, 0] < 0, message)

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """Return each row's log-likelihood, and its factors' posterior means and standard deviations (n, K)."""
        codes = self.codebook.encode(values, scoring.handle_unknown)
        return graded_posterior(codes, self.items(), Grid(self.n_quadrature), scoring.workers)

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """Return the posterior given each row's pattern of categories, which for this model is the only kind."""
        return self.posterior(values, scoring)

    def expected_answers(self, scores: Array) -> Array:
        """Return the expected answers (n, J), in the categories' values, at factor scores (n, K)."""
        category_values = padded(self.codebook.ordinal_levels())
        return curves.expected_values(self.items(), scores, category_values)

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Simulate answers (n_samples, J)."""
        return self.codebook.decode(curves.draw_codes(self.items(), n_samples, rng))

    def category_probabilities(self, theta: Array) -> Array:
        """Return the probability (n, J, m) of each category of each item at each point."""
        probabilities, _ = curves.response_curves(self.items(), theta)
        return probabilities.transpose(2, 0, 1)

    def item_information(self, theta: Array) -> Array:
        """Return the Fisher information (n, J) of each item alone about the general factor."""
        return curves.item_information(self.items(), theta)

    def test_information(self, theta: Array) -> Array:
        """Return the information (n,) of all the items about the general factor, allowing for the group factors."""
        return curves.general_information(self.items(), theta)
