"""Load the data sets that come with the package."""

from collections.abc import Iterable
from importlib.resources import files

import pandas as pd
from sklearn.utils import Bunch

# The intended group of each of Holzinger and Swineford's 24 tests. The last five have none.
ABILITIES = ["spatial"] * 4 + ["verbal"] * 5 + ["speed"] * 4 + ["memory"] * 6 + [None] * 5


def _read_csv(name: str, index_col: int | None = None) -> pd.DataFrame:
    path = files(__package__) / "tables" / f"{name}.csv"
    with path.open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=index_col)


def _data_set(
    data: pd.DataFrame,
    *,
    item_groups: Iterable[str | None],
    description: str,
    source: str,
    r_package: str,
    **extra_fields: object,
) -> Bunch:
    """Gather a table, its intended groups and its credits under the keys that all loaders share."""
    terms = f"Public data, taken from the R package {r_package}. Credit the source when you use them."
    return Bunch(
        data=data,
        item_groups=list(item_groups),
        feature_names=list(data.columns),
        source=source,
        terms=terms,
        DESCR=f"{description}\n\nSource: {source}\n\nTerms: {terms}",
        **extra_fields,
    )


def load_conspiracist_beliefs() -> Bunch:
    """Load the answers of 2,449 people to the Generic Conspiracist Beliefs Scale.

    Its 15 items run from 0 (disagree) to 4 (agree). A few answers are missing.

    Returns
    -------
    Bunch
        ``data`` (a DataFrame), ``item_groups`` (the five intended facets, one label an item), ``feature_names``,
        ``source``, ``terms`` and ``DESCR``; and ``people``, with each row's ``gender`` and ``area``.
    """
    return _data_set(
        _read_csv("gcbs15"),
        item_groups=["government", "global_control", "extraterrestrial", "personal_harm", "information"] * 3,
        description="Answers given online in 2016 to the 15 items of the Generic Conspiracist Beliefs Scale.",
        source="Open Source Psychometrics Project (2016); the scale is by Brotherton, French and Pickering (2013).",
        r_package="psychotools (ConspiracistBeliefs2016), which is licensed under GPL-2 or GPL-3",
        people=_read_csv("gcbs15_people"),
    )


def load_holzinger_swineford() -> Bunch:
    """Load the scores of 301 pupils on 24 ability tests.

    Returns
    -------
    Bunch
        ``data`` (a DataFrame), ``item_groups`` (one label a test), ``feature_names``, ``source``, ``terms`` and
        ``DESCR``. The last five tests are meant to load on the general factor only, so their label is None. ``people``
        has ``school``, ``grade``, ``female`` (1 for a boy, 2 for a girl) and ``age_months``.
    """
    return _data_set(
        _read_csv("holzinger_swineford"),
        item_groups=ABILITIES,
        description="Scores of 301 pupils on 24 spatial, verbal, speed, memory and reasoning tests.",
        source="Holzinger and Swineford (1939), supplied by Keith Widaman.",
        r_package="psychTools (holzinger.swineford), which is licensed under GPL-2 or later",
        people=_read_csv("holzinger_swineford_people"),
    )


def load_harman24() -> Bunch:
    """Load the correlations of 24 psychological tests among 145 children, for ``fit_covariance``.

    Returns
    -------
    Bunch
        ``data`` and ``correlation`` (both the matrix, as a DataFrame), ``n_samples``, ``item_groups`` (one label a
        test), ``feature_names``, ``source``, ``terms`` and ``DESCR``. The last five tests are meant to load on the
        general factor only, so their label is None.
    """
    correlation = _read_csv("harman24_corr", index_col=0)
    return _data_set(
        correlation,
        item_groups=ABILITIES,
        description=(
            "The correlation matrix of 24 psychological tests that Holzinger and Swineford gave to 145 children."
        ),
        source="Harman (1976), Modern Factor Analysis, Table 7.4.",
        r_package="datasets (Harman74.cor), which is part of R and licensed under GPL-2 or GPL-3",
        correlation=correlation,
        n_samples=145,
    )


def load_icar() -> Bunch:
    """Load the answers of 1,525 people to the ICAR sample test.

    Its 16 items are scored 0 or 1. Some answers are missing, and some rows are empty.

    Returns
    -------
    Bunch
        ``data`` (a DataFrame), ``item_groups`` (the four kinds of item, one label an item), ``feature_names``,
        ``source``, ``terms`` and ``DESCR``.
    """
    data = _read_csv("icar16")
    return _data_set(
        data,
        item_groups=[name.partition(".")[0] for name in data.columns],
        description="Right and wrong answers to 16 verbal reasoning, letter series, matrix and rotation items.",
        source="The SAPA Project and the International Cognitive Ability Resource (Condon and Revelle 2014).",
        r_package="psychTools (ability), which is licensed under GPL-2 or later",
    )
