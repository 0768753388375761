"""The tables of omega and the other indices of reliability and dimensionality, for a standardized solution.

This module decides which scores there are, how their items are keyed, and which indices apply to them. The formula of
each index is in `reliability_formulas`. There are J items and K factors, and an ordinal item has up to m categories.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..core.arrays import Array, standardize
from ..core.checks import check_option
from ..core.findings import Finding, announce
from ..core.types import Reverse
from ..data.answers.matching import read_key
from ..estimation.linear.starting_values import AXIS_SHRINKAGE, first_axis
from . import reliability_formulas as formulas
from .keying import automatic_keys, describe_keys
from .reversed_factors import annotated

CONTINUOUS_NOTE = (
    "Omega is that of the unit-weighted sum of standardized items, over the variance that the model implies."
)
ORDINAL_NOTE = (
    "Omega is that of the sum of the continuous responses underlying the items; the observed forms are those of the "
    "sum of category numbers, which is the score that people compute."
)
RAW_NOTE = "Omega and alpha are those of the sum of the answers as they were given."
UNIT_VARIANCE_NOTE = (
    "The items all have unit variance, as in a correlation matrix, so this is also the standardized sum."
)
# Items whose standard deviations are all this close to 1 are taken to have been standardized already.
UNIT_SD_TOLERANCE = 0.02


def is_raw(scale: str) -> bool:
    """Check the user's ``scale=``, and return whether it asks for sums of the answers as they were given."""
    check_option("scale", scale, ("standardized", "raw"))
    return scale == "raw"


def is_score_reliability(column: str) -> bool:
    """Return whether a column of the table describes a sum score, as the omegas and alpha do, rather than a factor."""
    return column.startswith("omega") or column == "alpha"


@dataclass
class Scale:
    """A standardized solution, with the sum scores that it defines: a total score and the factors' subscales.

    Attributes
    ----------
    loadings : (J, K)
    phi : (K, K)
        The factor correlations.
    members : (J, K)
        Whether each item counts in each factor's score.
    item_groups : (J,)
        The factor under which each item is listed, or -1.
    items, factors
        The names of the J items and of the K factors.
    thresholds : (J, m - 1), or None for continuous items
    key : (J,) or None
        The questionnaire's own key, with -1 for a reversed item. ``reverse="auto"`` follows it.
    residual_correlations : (J, J), or None if the residuals are uncorrelated
    general
        Whether the first factor is a general one. The table has a row for the total score either way.
    standard_deviations : (J,), or None unless the items are continuous
    category_steps : (J, m - 1), or None unless the items are ordinal
        The distances between the values of adjacent categories.
    number_steps : (J, m - 1), or None if they are all 1
        The distances between their category numbers, which skip any category of the scale that nobody chose.
    answer_covariance : (J, J) or None
        The observed covariances of the answers. Without them the table has no alpha.
    n_layers
        How many of the last factors overlap the groups.
    n_crossing
        How many of the last of those cross the groups, and so have no subscale.
    reversed_factors
        The names of the factors that run against their own items.
    """

    loadings: Array
    phi: Array
    members: Array
    item_groups: Array
    items: Sequence[str]
    factors: Sequence[str]
    thresholds: Array | None = None
    key: Array | None = None
    residual_correlations: Array | None = None
    general: bool = True
    standard_deviations: Array | None = None
    category_steps: Array | None = None
    number_steps: Array | None = None
    answer_covariance: Array | None = None
    n_layers: int = 0
    n_crossing: int = 0
    reversed_factors: Sequence[str] = ()

    def table(self, by: str, reverse: Reverse, scale: str = "standardized") -> pd.DataFrame:
        """Return the table that ``reliability()`` gives, and warn of any items that were reversed unasked."""
        check_option("by", by, ("factor", "item"))
        raw = is_raw(scale)
        keys, findings = self.keys(reverse)
        announce(findings)
        return self.by_factor(keys, raw) if by == "factor" else self.by_item(keys)

    def keys(self, reverse: Reverse) -> tuple[Array, list[Finding]]:
        """Return the weight of each item in each score, and findings on the items that were reversed automatically.

        A weight is 1, -1 for a reversed item, or 0 for an item outside the score. The first column is for the total
        score, so the shape is (J, K), or (J, K + 1) if there is no general factor.
        """
        key = self._given_key(reverse)
        members = self._with_total_score().members
        if key is not None:
            return key[:, None] * members, []

        common = self.loadings @ self.phi @ self.loadings.T
        if not self.general:
            # The first principal component, without the shrinkage of starting values, stands in for general loadings.
            component = first_axis(common) / AXIS_SHRINKAGE
            sign = np.sign(component.sum() or 1.0)
            return automatic_keys(component * sign, common, members, self.items)

        group_members, layer_members = np.hsplit(members, [len(self.factors) - self.n_layers])
        keys, findings = automatic_keys(self.loadings[:, 0], common, group_members, self.items)
        layer_keys = keys[:, :1] * layer_members  # as in the total score
        return np.hstack([keys, layer_keys]), findings

    def by_factor(self, keys: Array, raw: bool = False) -> pd.DataFrame:
        """Return the indices, with a row for the total score and one for each subscale.

        The scores are sums of standardized items or, if `raw`, of the answers as they were given.
        """
        if not self.general:
            return self._by_factor_without_general(keys, raw)
        table = pd.DataFrame(self._model_based_indices(keys, raw), pd.Index(self.factors, name="factor"))
        if self.answer_covariance is not None:
            covariance = self.answer_covariance if raw else standardize(self.answer_covariance)[0]
            table["alpha"] = formulas.cronbach_alpha(covariance, keys)
        if self.n_crossing:
            crossing_factors = table.index[-self.n_crossing :]
            score_columns = [column for column in table if is_score_reliability(column)]
            table.loc[crossing_factors, score_columns] = np.nan
        return self._annotated(table, keys, self._note_on_scores(raw))

    def by_item(self, keys: Array) -> pd.DataFrame:
        """Return each item's group, communality and ECV, and whether it is reversed in the total score."""
        explained = formulas.explained_variances(self.loadings, self.loadings @ self.phi)
        with np.errstate(invalid="ignore"):
            columns = {
                "group": [self.factors[k] if k >= 0 else None for k in self.item_groups],
                "communality": explained.sum(axis=1),
                "ecv": formulas.item_ecv(explained) if self.general else np.nan,
                "reversed": keys[:, 0] < 0,
            }
        table = pd.DataFrame(columns, pd.Index(self.items, name="item"))
        return self._annotated(table, keys)

    def _model_based_indices(self, keys: Array, raw: bool) -> dict[str, Array]:
        """Return the table's columns (K,) by name, except alpha, which comes from the data."""
        structure = self.loadings @ self.phi
        common = structure @ self.loadings.T
        communalities = np.diag(common)
        implied = formulas.implied_correlations(common, self.residual_correlations)
        explained = formulas.explained_variances(self.loadings, structure)
        weights = keys
        if raw and self.standard_deviations is not None:
            weights = keys * self.standard_deviations[:, None]

        with np.errstate(divide="ignore", invalid="ignore"):
            score_variance = formulas.score_variances(weights, implied)
            columns = {
                "omega": formulas.omega_total(weights, common, score_variance),
                "omega_hierarchical": formulas.omega_hierarchical(weights, structure, score_variance),
                "ecv": formulas.ecv(explained),
                "ecv_subscale": formulas.ecv_subscale(explained, communalities, self.members),
                "ecv_general": formulas.ecv_general(explained, communalities, self.members),
                "h": formulas.construct_replicability(explained),
                "determinacy": formulas.determinacy(structure, implied),
            }
            if self.thresholds is not None:
                category_steps = self.category_steps if raw else self.number_steps
                observed = formulas.observed_omegas(keys, implied, common, structure, self.thresholds, category_steps)
                columns["omega_observed"] = observed.total
                columns["omega_hierarchical_observed"] = observed.hierarchical
                if raw:
                    # A raw score sums the answers, so the omegas of the underlying responses do not apply to it.
                    columns["omega"] = observed.total
                    columns["omega_hierarchical"] = observed.hierarchical

        columns["puc"] = np.full(len(self.phi), np.nan)
        columns["puc"][0] = formulas.puc(self.members)
        columns["n_items"] = self.members.sum(axis=0)
        return columns

    def _by_factor_without_general(self, keys: Array, raw: bool) -> pd.DataFrame:
        """Return the table with a first row "total", and NaN for the indices that need a general factor."""
        table = self._with_total_score().by_factor(keys, raw)
        table.loc["total", ["ecv", "ecv_subscale", "h", "determinacy", "puc"]] = np.nan
        general_columns = [column for column in table if "hierarchical" in column or column == "ecv_general"]
        table[general_columns] = np.nan
        return table

    def _with_total_score(self) -> "Scale":
        """If there is no general factor, put one first that has no loadings and has all the items in its score."""
        if self.general:
            return self
        one_column_before = ((0, 0), (1, 0))
        return replace(
            self,
            loadings=np.pad(self.loadings, one_column_before),
            phi=block_diag(1.0, self.phi),
            members=np.pad(self.members, one_column_before, constant_values=True),
            factors=["total", *self.factors],
            general=True,
        )

    def _given_key(self, reverse: Reverse) -> Array | None:
        """Return the key (J,) that the user gave here or to the estimator, or None if the loadings are to decide."""
        if isinstance(reverse, str):
            if reverse != "auto":
                raise ValueError(f"reverse must be 'auto', False or a list of item names; got {reverse!r}.")
            return self.key
        if reverse is None or reverse is False:
            return read_key([], self.items)
        return read_key(reverse, self.items)

    def _note_on_scores(self, raw: bool) -> str:
        if not raw:
            return CONTINUOUS_NOTE if self.thresholds is None else ORDINAL_NOTE
        if self.standard_deviations is not None and np.allclose(self.standard_deviations, 1, atol=UNIT_SD_TOLERANCE):
            return f"{RAW_NOTE} {UNIT_VARIANCE_NOTE}"
        return RAW_NOTE

    def _annotated(self, table: pd.DataFrame, keys: Array, note: str = "") -> pd.DataFrame:
        """Record the note and the reversed items and factors in the table's ``attrs``, and return the table."""
        reversed_items = np.flatnonzero(keys[:, 0] < 0).tolist()
        table.attrs["note"] = f"{note} {describe_keys(keys, self.items)}".strip()
        table.attrs["reversed"] = [self.items[j] for j in reversed_items]
        return annotated(table, self.reversed_factors)
