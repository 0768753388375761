"""A fitted model's tables, as text, HTML and LaTeX."""

import html
import textwrap
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._findings import Finding

LABELS = {
    "omega_hierarchical": "omega hier.",
    "omega_observed": "omega obs.",
    "omega_hierarchical_observed": "omega hier. obs.",
    "ecv": "ECV",
    "ecv_subscale": "ECV subscale",
    "h": "H",
    "n_items": "items",
}
LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
WIDTH = 100


@dataclass
class _Grid:
    """A table ready to print: rows of (text, dimmed), each led by its label."""

    title: str
    header: list[str]
    rows: list[list[tuple[str, bool]]]

    def text(self) -> str:
        lines = [[f"{name} " for name in self.header]]
        lines += [[f"({text})" if dim else f"{text} " for text, dim in row] for row in self.rows]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        padding = [[" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True)] for line in lines]
        return "\n".join(
            " ".join([line[0] + pad[0], *map(str.__add__, pad[1:], line[1:])]).rstrip()
            for line, pad in zip(lines, padding, strict=True)
        )

    def html(self) -> str:
        head = "".join(f"<th>{_escape(name)}</th>" for name in self.header)
        body = "".join(
            f'<tr><th style="text-align:left">{_escape(row[0][0])}</th>'
            + "".join(
                f'<td style="text-align:right{";opacity:0.4" if dim else ""}">{text}</td>' for text, dim in row[1:]
            )
            + "</tr>"
            for row in self.rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def latex(self) -> str:
        def line(cells: list[tuple[str, bool]]) -> str:
            escaped = [(_latex(text), dim) for text, dim in cells]
            return " & ".join(f"({text})" if dim else text for text, dim in escaped) + r" \\"

        top = [f"% {self.title}", rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}", r"\hline"]
        header = line([(name, False) for name in self.header])
        return "\n".join([*top, header, r"\hline", *map(line, self.rows), r"\hline", r"\end{tabular}"])


def _latex(text: str) -> str:
    return "".join(LATEX.get(c, c) for c in text)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _escape(text: str) -> str:
    """A dollar sign gets an element of its own, so that a notebook does not take two of them for mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{round(value, 2) + 0.0:.2f}"


def _plain(title: str, table: pd.DataFrame) -> _Grid:
    formats = [str if dtype.kind == "i" else _number for dtype in table.dtypes]
    rows = [
        [(str(row[0]), False), *((form(value), False) for form, value in zip(formats, row[1:], strict=True))]
        for row in table.itertuples(name=None)
    ]
    return _Grid(title, ["", *map(str, table.columns)], rows)


@dataclass(frozen=True, eq=False)
class Summary:
    """What ``summary()`` returns. Print it, show it in a notebook, or take its tables.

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

    @property
    def _has_general(self) -> bool:
        return len(self.reliability) == len(self.factor_correlation)

    def _relations(self) -> list[_Grid]:
        grids = []
        if self.second_order_loadings is not None:
            grids.append(_plain("Second-order loadings", self.second_order_loadings.to_frame("general")))
        if np.count_nonzero(self.factor_correlation) > len(self.factor_correlation):
            title = "Correlations of the group factors" if self._has_general else "Correlations of the factors"
            first = int(self._has_general)
            grids.append(_plain(title, self.factor_correlation.iloc[first:, first:]))
        if self.error_correlation is not None:
            names, values = self.error_correlation.index, self.error_correlation.to_numpy()
            pairs = {f"{names[j]} with {names[k]}": values[j, k] for j, k in np.argwhere(np.triu(values, 1))}
            grids.append(_plain("Correlated errors", pd.Series(pairs).to_frame("correlation")))
        if self.populations is not None:
            titles = {"n": "Populations", "means": "Factor means", "variances": "Factor variances"}
            grids += [
                _plain(titles.get(name, name.capitalize()), self.populations[name])
                for name in self.populations.columns.unique(0)
            ]
        return grids

    def _sections(self) -> list[tuple[str, _Grid | None, list[str]]]:
        rows = [
            [
                (str(item), False),
                *(("", False) if v == 0 else (_number(v), bool(abs(v) < self.cutoff)) for v in values[:-1]),
                (_number(values[-1]), False),
            ]
            for item, values in zip(self.loadings.index, self.loadings.to_numpy(), strict=True)
        ]
        grid = _Grid("Standardized loadings", ["", *map(str, self.loadings.columns)], rows)
        sections: list[tuple[str, _Grid | None, list[str]]] = [(grid.title, grid, [])]
        sections += [(grid.title, grid, []) for grid in self._relations()]
        sections.append(("Fit", None, [*self._fit_lines(), self.fit.attrs["note"]]))
        shown = self.reliability.drop(columns=["puc", "ecv_general"]).dropna(axis=1, how="all")
        grid = _plain("Reliability", shown.rename(columns=LABELS))
        sections.append((grid.title, grid, [self._reading(), self.reliability.attrs["note"]]))
        if self.structure:
            sections.append(("Structure", None, list(self.structure)))
        remarks = [f"{'Note' if f.kind == 'note' else 'Warning'}: {f.message}" for f in self.diagnostics]
        return [*sections, ("Diagnostics", None, remarks or ["Nothing doubtful was found."])]

    def _fit_lines(self) -> list[str]:
        fit = self.fit
        p_value = "p < 0.001" if fit["p_value"] < 0.001 else f"p = {fit['p_value']:.3f}"
        name = "Scaled chi-square" if "chi2_unscaled" in fit else "Chi-square"
        lines = [
            {"p_value": f"{name} {fit['chi2']:.1f} on {fit['df']:.0f} degrees of freedom, {p_value}"},
            {
                "rmsea": "RMSEA {rmsea:.3f} (90% interval {rmsea_lower:.3f} to {rmsea_upper:.3f})".format_map(fit),
                **{name: f"{name.upper()} {fit[name]:.3f}" for name in ("cfi", "tli", "srmr")},
            },
            {
                "log_likelihood": f"Log-likelihood {fit['log_likelihood']:.1f}",
                **{name: f"{name.upper()} {fit[name]:.1f}" for name in ("aic", "bic")},
            },
        ]
        joined = [", ".join(text for name, text in line.items() if not np.isnan(fit[name])) for line in lines]
        return [line for line in joined if line]

    def _reading(self) -> str:
        general = self.reliability.iloc[0]
        form = "_observed" if "omega_observed" in general else ""
        if not self._has_general:
            return (
                f"The factors together explain {general['omega' + form]:.0%} of the variance of the total score. With "
                "no general factor, the model does not say how much of that is one trait."
            )
        return (
            f"The factors explain {general['omega' + form]:.0%} of the variance of the total score, and the general "
            f"factor alone {general['omega_hierarchical' + form]:.0%}. It carries {general['ecv']:.0%} of the items' "
            f"common variance, and {general['puc']:.0%} of their correlations are between items that share no group "
            "(PUC)."
        )

    def __str__(self) -> str:
        parts = [textwrap.fill(self.title, WIDTH)]
        for index, (title, grid, paragraphs) in enumerate(self._sections()):
            heading = title if index else f"{title} (in parentheses: under {self.cutoff:g} in size)"
            wrapped = [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in paragraphs]
            parts.append("\n".join([heading, "-" * len(heading), *([grid.text()] if grid else []), *wrapped]))
        return "\n\n".join(parts)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{_escape(self.title)}</strong></p>"]
        for title, grid, paragraphs in self._sections():
            parts += [
                f"<h4>{title}</h4>",
                grid.html() if grid else "",
                *(f"<p>{_escape(text)}</p>" for text in paragraphs),
            ]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def to_html(self) -> str:
        """The summary as a fragment of HTML."""
        return self._repr_html_()

    def to_latex(self) -> str:
        """The loadings, factor correlations and reliability as ``tabular`` environments that need no package."""
        tables = [grid.latex() for _, grid, _ in self._sections() if grid]
        if reversed_items := self.reliability.attrs.get("reversed"):
            tables.append(_latex(f"Scored in reverse: {', '.join(reversed_items)}."))
        return "\n\n".join(tables)
