"""The reliability and dimensionality of the scores that a standardized solution defines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..core.arrays import Array, blocks, standardize
from ..core.checks import check_option
from ..core.findings import Finding, announce
from ..core.types import Reverse
from ..data.answers.matching import read_key
from ..estimation.linear.starting_values import first_axis
from ..estimation.statistics.bivariate import FAR, bivariate_excess
from .keying import automatic_keys, describe_keys

CONTINUOUS = "Omega is that of the unit-weighted sum of standardized items, over the variance that the model implies."
ORDINAL = (
    "Omega is that of the sum of the continuous responses underlying the items; the observed forms are those of the "
    "sum of category numbers, which is the score that people compute."
)
RAW = "Omega and alpha are those of the sum of the answers as they were given."
NO_UNITS = "The items all have unit variance, as in a correlation matrix, so this is also the standardized sum."


def is_raw(scale: str) -> bool:
    check_option("scale", scale, ("standardized", "raw"))
    return scale == "raw"


@dataclass
class Scale:
    """A standardized solution, with the `members` (J, K) of each factor's score and the factor that each item is
    listed under. A table has a row for the total score, with or without a `general` factor, and one a subscale."""

    loadings: Array
    phi: Array
    members: Array
    homes: Array
    items: Sequence[str]
    factors: Sequence[str]
    thresholds: Array | None = None
    key: Array | None = None  # the questionnaire's own, which "auto" follows
    errors: Array | None = None  # their correlations
    general: bool = True
    deviations: Array | None = None  # of continuous answers
    steps: Array | None = None  # (J, m - 1) between the values of ordinal ones
    observed: Array | None = None  # the answers' covariances, for alpha
    n_layers: int = 0  # how many of the last factors overlap the groups
    n_crossing: int = 0  # how many of the last of those have no subscale

    def _with_total(self) -> "Scale":
        """With an empty first factor, on all items, if there is no general one."""
        if self.general:
            return self
        loadings, members = (
            np.pad(self.loadings, ((0, 0), (1, 0))),
            np.pad(self.members, ((0, 0), (1, 0)), constant_values=True),
        )
        factors = ["total", *self.factors]
        return replace(
            self, loadings=loadings, phi=block_diag(1.0, self.phi), members=members, factors=factors, general=True
        )

    def keys(self, reverse: Reverse) -> tuple[Array, list[Finding]]:
        """Plus or minus one (J, K) for each item in the total score and in each subscale, and findings on reversals."""
        automatic = isinstance(reverse, str) and reverse == "auto"
        if isinstance(reverse, str) and not automatic:
            raise ValueError(f"reverse must be 'auto', False or a list of item names; got {reverse!r}.")
        key = self.key if automatic else read_key([] if reverse is None or reverse is False else reverse, self.items)
        members, common = self._with_total().members, self.loadings @ self.phi @ self.loadings.T
        if key is not None:
            return key[:, None] * members, []
        if self.general:
            groups, layers = np.hsplit(members, [len(self.factors) - self.n_layers])
            keys, findings = automatic_keys(self.loadings[:, 0], common, groups, self.items)
            return np.hstack([keys, keys[:, :1] * layers]), findings
        axis = first_axis(common) / 0.85
        return automatic_keys(axis * np.sign(axis.sum() or 1.0), common, members, self.items)

    def _noted(self, table: pd.DataFrame, keys: Array, note: str = "") -> pd.DataFrame:
        table.attrs["note"] = f"{note} {describe_keys(keys, self.items)}".strip()
        table.attrs["reversed"] = [self.items[j] for j in np.flatnonzero(keys[:, 0] < 0).tolist()]
        return table

    def by_factor(self, keys: Array, raw: bool = False) -> pd.DataFrame:
        """Of sums of standardized items or, if `raw`, of the answers as they were given."""
        if not self.general:
            table = self._with_total().by_factor(keys, raw)
            table.loc["total", ["ecv", "ecv_subscale", "h", "determinacy", "puc"]] = np.nan
            table[[name for name in table if "hierarchical" in name or name == "ecv_general"]] = np.nan
            return table
        loadings, members = self.loadings, self.members
        structure = loadings @ self.phi
        common = structure @ loadings.T
        spread = np.sqrt(np.maximum(1 - np.diag(common), 0.0))
        implied = common + (np.diag(spread**2) if self.errors is None else self.errors * np.outer(spread, spread))
        shares = loadings * structure  # each factor's part of each item's communality
        own = np.clip(shares, 0.0, 1.0)
        weights = keys * self.deviations[:, None] if raw and self.deviations is not None else keys
        with np.errstate(divide="ignore", invalid="ignore"):
            total = _forms(weights, implied)
            strength = (own / (1 - own)).sum(axis=0)
            columns = {
                "omega": _forms(weights, common) / total,
                "omega_hierarchical": (weights * structure).sum(axis=0) ** 2 / total,
                "ecv": shares.sum(axis=0) / shares.sum(),
                "ecv_subscale": (shares * members).sum(axis=0) / (np.diag(common) @ members),
                "ecv_general": shares[:, 0] @ members / (np.diag(common) @ members),
                "h": 1 / (1 + 1 / strength),
                "determinacy": np.sqrt((structure * np.linalg.lstsq(implied, structure, rcond=None)[0]).sum(axis=0)),
            }
            if self.thresholds is not None:
                steps = self.steps if raw else None
                sums = _observed_omegas(implied, common, structure, self.thresholds, steps, keys)
                columns |= sums | {name.removesuffix("_observed"): each for name, each in sums.items() if raw}
        contaminated = (members[:, 1:] @ members[:, 1:].T)[np.triu_indices(len(members), 1)]
        columns["puc"] = np.r_[1 - contaminated.mean(), np.full(len(self.phi) - 1, np.nan)]
        table = pd.DataFrame(columns | {"n_items": members.sum(axis=0)}, pd.Index(self.factors, name="factor"))
        if self.observed is not None:
            table["alpha"] = _alpha(self.observed if raw else standardize(self.observed)[0], keys)
        if self.n_crossing:
            of_scores = [name for name in table if name.startswith("omega") or name == "alpha"]
            table.loc[table.index[-self.n_crossing :], of_scores] = np.nan
        return self._noted(table, keys, self._note(raw))

    def _note(self, raw: bool) -> str:
        if not raw:
            return CONTINUOUS if self.thresholds is None else ORDINAL
        return (
            f"{RAW} {NO_UNITS}" if self.deviations is not None and np.allclose(self.deviations, 1, atol=0.02) else RAW
        )

    def by_item(self, keys: Array) -> pd.DataFrame:
        shares = self.loadings * (self.loadings @ self.phi)
        with np.errstate(invalid="ignore"):
            columns = {
                "group": [self.factors[k] if k >= 0 else None for k in self.homes],
                "communality": shares.sum(axis=1),
                "ecv": shares[:, 0] / shares.sum(axis=1) if self.general else np.nan,
                "reversed": keys[:, 0] < 0,
            }
        return self._noted(pd.DataFrame(columns, pd.Index(self.items, name="item")), keys)

    def table(self, by: str, reverse: Reverse, scale: str = "standardized") -> pd.DataFrame:
        check_option("by", by, ("factor", "item"))
        raw = is_raw(scale)
        keys, findings = self.keys(reverse)
        announce(findings)
        return self.by_factor(keys, raw) if by == "factor" else self.by_item(keys)


def _forms(weights: Array, matrix: Array) -> Array:
    return (weights * (matrix @ weights)).sum(axis=0)


def _alpha(covariance: Array, keys: Array) -> Array:
    """Cronbach's, of each score; NaN if it has one item, or two that nobody answered together."""
    members, known = np.abs(keys), np.nan_to_num(covariance)
    sizes = members.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = sizes / (sizes - 1) * (1 - np.diag(known) @ members / _forms(keys, known))
    return np.where((sizes > 1) & (_forms(members, np.isnan(covariance)) == 0), alpha, np.nan)


def _score_covariances(latent: Array, cuts: Array, steps: Array | None, first: Array, second: Array) -> Array:
    """Covariances of the answers to pairs of items whose underlying responses correlate as in `latent`. Categories are
    one apart, or these `steps`."""
    rho = np.clip(latent[first, second], -1 + 1e-12, 1 - 1e-12)
    covariance = np.zeros(latent.shape)
    for part in blocks(len(rho), 2**16 // cuts.shape[1] ** 2):
        j, k = first[part], second[part]
        excess = bivariate_excess(cuts[j], cuts[k], rho[part])
        if steps is not None:
            excess *= steps[j][:, :, None] * steps[k][:, None, :]
        covariance[j, k] = covariance[k, j] = excess.sum(axis=(1, 2))
    return covariance


def _observed_omegas(
    implied: Array, common: Array, structure: Array, thresholds: Array, steps: Array | None, weights: Array
) -> dict[str, Array]:
    """The share of the sum score's variance that its regression on all factors, or on one, explains."""
    cuts = np.clip(np.nan_to_num(thresholds, nan=FAR), -FAR, FAR)
    differ = np.nonzero(np.tril(implied != common))
    true = _score_covariances(common, cuts, steps, *np.tril_indices(len(cuts)))
    observed = np.where(implied != common, _score_covariances(implied, cuts, steps, *differ), true)
    total, own = _forms(weights, observed), np.empty(weights.shape[1])
    for k, weight in enumerate(weights.T):
        pairs = np.nonzero(np.tril(np.outer(weight, weight)))
        own[k] = weight @ _score_covariances(np.outer(structure[:, k], structure[:, k]), cuts, steps, *pairs) @ weight
    return {"omega_observed": _forms(weights, true) / total, "omega_hierarchical_observed": own / total}
