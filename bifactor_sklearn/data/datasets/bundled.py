"""Loaders of the bundled data."""

from collections.abc import Iterable
from importlib.resources import files

import pandas as pd
from sklearn.utils import Bunch

ABILITIES = ["spatial"] * 4 + ["verbal"] * 5 + ["speed"] * 4 + ["memory"] * 6 + [None] * 5


def _read(name: str, index_col: int | None = None) -> pd.DataFrame:
    with (files(__package__) / "tables" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=index_col)


def _bunch(
    data: pd.DataFrame, groups: Iterable[str | None], description: str, source: str, package: str, **more: object
) -> Bunch:
    terms = f"Public data, taken from the R package {package}. Credit the source when you use them."
    fields = {"item_groups": list(groups), "feature_names": list(data.columns), "source": source, "terms": terms}
    return Bunch(data=data, **fields, DESCR=f"{description}\n\nSource: {source}\n\nTerms: {terms}", **more)


def load_conspiracist_beliefs() -> Bunch:
    """The Generic Conspiracist Beliefs Scale: 2,449 people, 15 items from 0 (disagree) to 4 (agree), a few gaps.

    Returns
    -------
    Bunch
        ``data`` (a DataFrame), ``item_groups`` (the five intended facets, one label an item), ``feature_names``,
        ``source``, ``terms`` and ``DESCR``; and ``people``, with each row's ``gender`` and ``area``.
    """
    return _bunch(
        _read("gcbs15"),
        ["government", "global_control", "extraterrestrial", "personal_harm", "information"] * 3,
        "Answers given online in 2016 to the 15 items of the Generic Conspiracist Beliefs Scale.",
        "Open Source Psychometrics Project (2016); the scale is by Brotherton, French and Pickering (2013).",
        "psychotools (ConspiracistBeliefs2016), which is licensed under GPL-2 or GPL-3",
        people=_read("gcbs15_people"),
    )


def load_holzinger_swineford() -> Bunch:
    """Scores of 301 pupils on 24 ability tests.

    Returns
    -------
    Bunch
        As `load_conspiracist_beliefs`. The last five tests are meant to load on the general factor only. ``people``
        has ``school``, ``grade``, ``female`` (1 for a boy, 2 for a girl) and ``age_months``.
    """
    return _bunch(
        _read("holzinger_swineford"),
        ABILITIES,
        "Scores of 301 pupils on 24 spatial, verbal, speed, memory and reasoning tests.",
        "Holzinger and Swineford (1939), supplied by Keith Widaman.",
        "psychTools (holzinger.swineford), which is licensed under GPL-2 or later",
        people=_read("holzinger_swineford_people"),
    )


def load_harman24() -> Bunch:
    """Correlations of 24 psychological tests among 145 children, for ``fit_covariance``.

    Returns
    -------
    Bunch
        As `load_holzinger_swineford`, but with the matrix as ``data`` and ``correlation``, and ``n_samples``.
    """
    matrix = _read("harman24_corr", index_col=0)
    return _bunch(
        matrix,
        ABILITIES,
        "The correlation matrix of 24 psychological tests that Holzinger and Swineford gave to 145 children.",
        "Harman (1976), Modern Factor Analysis, Table 7.4.",
        "datasets (Harman74.cor), which is part of R and licensed under GPL-2 or GPL-3",
        correlation=matrix,
        n_samples=145,
    )


def load_icar() -> Bunch:
    """The ICAR sample test: 1,525 people, 16 items scored 0 or 1, with gaps and some empty rows.

    Returns
    -------
    Bunch
        As `load_conspiracist_beliefs`, with no ``people``.
    """
    data = _read("icar16")
    return _bunch(
        data,
        [name.partition(".")[0] for name in data.columns],
        "Right and wrong answers to 16 verbal reasoning, letter series, matrix and rotation items.",
        "The SAPA Project and the International Cognitive Ability Resource (Condon and Revelle 2014).",
        "psychTools (ability), which is licensed under GPL-2 or later",
    )
