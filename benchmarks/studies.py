"""What the seeded studies share."""

import sys
import warnings

import pandas as pd
from joblib import Parallel, delayed

import bifactor_sklearn as bf
from bifactor_sklearn.estimation.rotation.solutions import Arrangement


def replications(default):
    return int(sys.argv[1]) if len(sys.argv) > 1 else default


def _quietly(function, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BifactorWarning)
        return function(*arguments)


def run(function, settings):
    """The rows that `function` returns for every setting, on all cores."""
    return [row for rows in Parallel(-1)(delayed(_quietly)(function, each) for each in settings) for row in rows]


def aligned(loadings, truth):
    return Arrangement.matching(loadings, truth).columns(loadings)


def show(title, table):
    """Print a DataFrame as a Markdown table."""
    table = table.reset_index(drop=isinstance(table.index, pd.RangeIndex)).map(
        lambda cell: ("no", "yes")[cell] if isinstance(cell, bool) else cell
    )
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object)]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)
