"""Whether some rows are from the same people, whom every fit would count as independent respondents.

A column that repeats may name people, or clusters such as schools. People have one row on each occasion, keep their
sex and age, and answer much as they did before. A cluster has many rows on one occasion, from people who differ.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ..answers.column_names import (
    ABOUT_THE_PERSON,
    CLUSTER_WORDS,
    ID_NAME,
    MEMBER_WORDS,
    OCCASION_WORDS,
    PERSON_WORDS,
    PERSONAL_WORDS,
    RESPONDENT_ID_NAME,
    is_named,
    name_words,
)
from .export import Notes
from .row_keys import combined, n_distinct, n_tied_pairs, value_codes

# Fewer values than this are categories, and not people.
FEWEST_PEOPLE = 10
# Only so many columns are tried as IDs, the likeliest first, and each on whole groups of about so many rows in all.
MOST_CANDIDATES = 12
SAMPLE_ROWS = 4000
# An ID is there in at least this share of the rows.
SHARE_FILLED = 0.8
# Groups of up to this many rows on average are more often a person's visits than a cluster.
FEW_VISITS = 5
# A column tells a group's rows apart if chance would give this many ties within groups, and it has only this share.
FEWEST_EXPECTED_TIES = 8
SHARE_OF_EXPECTED_TIES = 0.05
# Kappa is the agreement between two rows of a group beyond chance. It is 1 for a person's sex, and 0 for a class's.
STABLE_KAPPA = 0.8
UNSTABLE_KAPPA = 0.3
# One person's answers to an item correlate by more than this between visits, and two classmates' by less.
RETEST_CORRELATION = 0.3
# Fewer pairs of rows than this say too little about either.
FEWEST_PAIRS = 20
# A number that correlates with an item by more than this is a score, and people who share it answer alike.
SCORE_CORRELATION = 0.45
# By design, and not by chance, at least this share of the groups have one size.
SHARE_OF_ONE_SIZE = 0.8
# A respondent's ID that repeats in this share of the rows or more, with no sign of visits, names a site or a form.
SHARE_OF_REPEATS = 0.9
# Any other ID that repeats in less than this share of the rows was meant to be unique.
SHARE_OF_DUPLICATES = 0.1


def check_repeated_people(people: pd.DataFrame, answers: pd.DataFrame, notes: Notes) -> None:
    """Warn if a column of `people` shows that some rows of `answers` are from the same person."""
    for name in _candidates(people):
        key = value_codes(people[name])
        n_rows = int((key >= 0).sum())
        n_repeats = n_rows - n_distinct(key)
        if not n_repeats:
            continue
        evidence = _Groups.of(name, key, people, answers).evidence() if n_distinct(key) >= FEWEST_PEOPLE else None
        if evidence:
            notes.warn(
                f"{name!r} repeats in {n_repeats:,} row(s), which seem to be the same people again: {evidence}. A fit "
                "counts every row as another respondent, so its standard errors and tests would be too confident. Keep "
                "one row for each person, or fit each occasion apart."
            )
            return
        if _should_be_unique(name, n_repeats / n_rows):
            ids = people[name].dropna()
            first = ids[pd.Series(key[people[name].notna()]).duplicated().to_numpy()].iloc[0]
            notes.warn(
                f"{name!r} repeats in {n_repeats:,} row(s), the first time with {first}. If it should name one "
                "respondent, remove the duplicates, and do not merge by it as it is."
            )


def _should_be_unique(name: str, share_of_repeats: float) -> bool:
    if RESPONDENT_ID_NAME.fullmatch(name):
        return share_of_repeats < SHARE_OF_REPEATS
    return name_words(name).split()[-1:] == ["id"] and share_of_repeats < SHARE_OF_DUPLICATES


def _candidates(people: pd.DataFrame) -> list[str]:
    """Return the columns that could be IDs of people, with those that are named so first."""
    names = sorted(people.columns, key=lambda name: not is_named(name, PERSON_WORDS))
    step = max(1, len(people) // SAMPLE_ROWS)
    candidates = []
    for name in names:
        if RESPONDENT_ID_NAME.fullmatch(name) or _could_be_id(name, people[name].iloc[::step]):
            candidates.append(name)
        if len(candidates) == MOST_CANDIDATES:
            break
    return candidates


def _could_be_id(name: str, sample: pd.Series) -> bool:
    is_named_otherwise = ABOUT_THE_PERSON.fullmatch(name) or is_named(name, CLUSTER_WORDS)
    is_row_number = ID_NAME.fullmatch(name) and not is_named(name, PERSON_WORDS)
    is_fact = is_named(name, PERSONAL_WORDS) or is_named(name, OCCASION_WORDS)
    if is_named_otherwise or is_row_number or is_fact or sample.dtype.kind in "bmM":
        return False
    if sample.count() < SHARE_FILLED * len(sample) or sample.nunique() < FEWEST_PEOPLE:
        return False
    return sample.dtype.kind != "f" or not (sample.dropna() % 1).any()


@dataclass(frozen=True)
class _Groups:
    """A sample of the rows, in the groups that share a value of the column `name`."""

    name: str
    key: Array
    people: pd.DataFrame
    answers: Array  # (n, J)

    @classmethod
    def of(cls, name: str, key: Array, people: pd.DataFrame, answers: pd.DataFrame) -> "_Groups":
        step = max(1, min(len(key) // SAMPLE_ROWS, n_distinct(key) // (2 * FEWEST_PEOPLE)))
        rows = np.flatnonzero((key >= 0) & (key % step == 0))
        return cls(name, key[rows] // step, people.iloc[rows], answers.iloc[rows].to_numpy())

    def evidence(self) -> str | None:
        """Return what shows that the groups are people, in words for the warning, or None if nothing does."""
        others = [name for name in self.people if name != self.name]
        are_small = len(self.key) <= FEW_VISITS * n_distinct(self.key)
        occasions = [name for name in others if self._names_occasions(name)]
        separating = [name for name in (others if are_small else occasions) if self._tells_rows_apart(name)]
        kappas = {name: self._kappa(name) for name in others if is_named(name, PERSONAL_WORDS)}
        stable = [name for name, kappa in kappas.items() if kappa > STABLE_KAPPA]
        # Age may change from one visit to the next, so it speaks against people only where there are no occasions.
        unstable = [name for name, kappa in kappas.items() if kappa < UNSTABLE_KAPPA]
        visits = [name for name in separating if name in occasions]

        if visits and not any(self.people[name].nunique() == 2 for name in unstable):
            return f"each has one row for each {visits[0]!r}"
        if unstable and not stable:
            return self._evidence_within_sites(others, occasions)
        if any(is_named(name, MEMBER_WORDS) or is_named(name, CLUSTER_WORDS) for name in separating):
            return self._evidence_within_sites(others, occasions)
        if len(stable) >= (1 if are_small else 2) and not self._is_score():
            return f"their {stable[0]!r} stays the same"
        if not are_small:
            return self._evidence_within_sites(others, occasions)
        if separating:
            return f"each has one row for each {separating[0]!r}"
        if self._retest_correlation() > RETEST_CORRELATION and not self._is_score():
            return "their answers are much alike"
        return self._evidence_from_sizes()

    def _evidence_within_sites(self, others: list[str], occasions: list[str]) -> str | None:
        """Look for visits under IDs that begin anew in each site or study."""
        if not RESPONDENT_ID_NAME.fullmatch(self.name):
            return None
        for site in others:
            if site in occasions or not is_named(site, CLUSTER_WORDS):
                continue
            key = combined([self.key, value_codes(self.people[site])])
            within_site = _Groups(self.name, key, self.people, self.answers)
            for occasion in filter(within_site._tells_rows_apart, occasions):
                return f"within a {site!r}, each has one row for each {occasion!r}"
        return None

    def _evidence_from_sizes(self) -> str | None:
        sizes = np.bincount(self.key)
        usual_size = int(np.bincount(sizes).argmax())
        if usual_size > 1 and (sizes == usual_size).mean() >= SHARE_OF_ONE_SIZE:
            return f"nearly all have {usual_size} rows"
        is_named_as_id = is_named(self.name, PERSON_WORDS) and (sizes > 1).mean() >= SHARE_OF_DUPLICATES
        return "it is named like an ID, and each value has only a few rows" if is_named_as_id else None

    def _names_occasions(self, name: str) -> bool:
        """Tell whether a column is named like "visit", or has values like "baseline" and "month_3"."""
        if is_named(name, PERSONAL_WORDS):
            return False
        column = self.people[name]
        values = column.head(FEWEST_PEOPLE).dropna().tolist() if column.dtype.kind == "O" else []
        has_such_values = 2 * sum(is_named(str(value), OCCASION_WORDS) for value in values) > len(values)
        return is_named(name, OCCASION_WORDS) or has_such_values or column.dtype.kind == "M"

    def _agreement(self, name: str) -> tuple[float, float, float]:
        """Count the pairs of rows within groups: all, those that agree in a column, and those that would by chance."""
        values = value_codes(self.people[name])
        filled = values >= 0
        n_rows = int(filled.sum())
        n_pairs = n_tied_pairs(self.key[filled])
        if not n_pairs:
            return 0.0, 0.0, 0.0
        n_agreeing = n_tied_pairs(combined([self.key[filled], values[filled]]))
        chance = n_tied_pairs(values) / (n_rows * (n_rows - 1) / 2)
        return n_pairs, n_agreeing, n_pairs * chance

    def _tells_rows_apart(self, name: str) -> bool:
        _, n_agreeing, n_expected = self._agreement(name)
        return n_expected >= FEWEST_EXPECTED_TIES and n_agreeing <= SHARE_OF_EXPECTED_TIES * n_expected

    def _kappa(self, name: str) -> float:
        """Return Cohen's kappa between two rows of a group in a column, or NaN if there is too little to go by."""
        n_pairs, n_agreeing, n_expected = self._agreement(name)
        if n_pairs < FEWEST_PAIRS or n_pairs - n_expected < FEWEST_EXPECTED_TIES:
            return np.nan
        return (n_agreeing - n_expected) / (n_pairs - n_expected)

    def _retest_correlation(self) -> float:
        """Return the correlation between successive rows of a group, averaged over the items."""
        order = np.argsort(self.key, kind="stable")
        same_group = np.diff(self.key[order]) == 0
        if same_group.sum() < 2 * FEWEST_PAIRS:
            return 0.0
        scores = _standardized(self.answers)[order]
        return float((scores[:-1] * scores[1:])[same_group].mean())

    def _is_score(self) -> bool:
        column = self.people[self.name]
        if column.dtype.kind not in "iuf":
            return False
        values = _standardized(column.to_numpy(dtype=float)[:, None])
        correlations = (values * _standardized(self.answers)).mean(axis=0)
        return bool(np.abs(correlations).max() > SCORE_CORRELATION)


def _standardized(values: Array) -> Array:
    """Give the columns of `values` (n, J) mean 0 and variance 1, with 0 where missing or constant."""
    frame = pd.DataFrame(values)
    return np.asarray(((frame - frame.mean()) / frame.std(ddof=0)).fillna(0))
