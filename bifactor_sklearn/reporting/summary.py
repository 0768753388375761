"""A fitted model's tables, and the formats in which they can be had."""

import os
from dataclasses import dataclass

import pandas as pd

from ..core.findings import Finding
from ..core.system import write_atomically
from .formats.html import as_html
from .formats.latex import as_latex
from .formats.text import as_text
from .formats.workbook import as_workbook
from .sections import sections
from .summary_errors import Margins


@dataclass(frozen=True, eq=False)
class Summary:
    """What ``summary()`` returns. Print it, show it in a notebook, export it, or take its tables.

    A factor that runs against its own reverse-keyed items is shown as ``name (reversed)``. The tables below keep its
    plain name, and ``reliability.attrs["reversed_factors"]`` lists it.

    Attributes
    ----------
    title : str
    loadings : DataFrame
        Items in the order of their groups, with their communalities in the last column.
    factor_correlation : DataFrame
    fit : Series
    reliability : DataFrame
    diagnostics : list of Finding
    cutoff : float
        Loadings smaller than this are dimmed, or in text put in parentheses.
    structure : tuple of str
        In words: what a regularized fit learned of the data, or what is held equal over populations.
    second_order_loadings : Series or None
    error_correlation : DataFrame or None
        If the model has them.
    populations : DataFrame or None
        For several populations: their sizes, and the factors' means and variances where those can be compared.
    n_samples : float or None
    labels : dict or None
        The text that the tables show for each item, by the item's name.
    margins : Margins or None
        The standard errors or intervals that are shown beside the estimates.
    """

    title: str
    loadings: pd.DataFrame
    factor_correlation: pd.DataFrame
    fit: pd.Series
    reliability: pd.DataFrame
    diagnostics: list[Finding]
    cutoff: float
    structure: tuple[str, ...] = ()
    second_order_loadings: pd.Series | None = None
    error_correlation: pd.DataFrame | None = None
    populations: pd.DataFrame | None = None
    n_samples: float | None = None
    labels: dict[str, str] | None = None
    margins: Margins | None = None

    def __str__(self) -> str:
        return as_text(self.title, sections(self))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self) -> str:
        """Return the whole summary as a fragment of HTML. Write it as UTF-8."""
        return as_html(self.title, sections(self))

    def to_latex(self) -> str:
        """Return the whole summary as LaTeX that needs no package.

        A long or wide table comes in parts that each fit a page.
        """
        return as_latex(self.title, sections(self))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with a sheet for each table, and one of notes. If that fails, any file at `path` stays."""
        if not os.fspath(path).lower().endswith(".xlsx"):
            raise ValueError(
                f"A workbook's name must end in .xlsx, or Excel will not open it; got {os.fspath(path)!r}."
            )
        margin_headings = () if self.margins is None else self.margins.headings
        workbook = as_workbook(self.title, sections(self), margin_headings)
        write_atomically(path, workbook)
