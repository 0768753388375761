"""Checks on arguments, with messages that say what would be accepted."""

from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real
from typing import TypeGuard, TypeVar

import numpy as np

from .types import RandomState

T = TypeVar("T")

# Far above any real use. They turn a slip of the finger into an error instead of a machine out of memory.
LIMITS = {
    "n_init": 1_000_000,
    "n_resamples": 1_000_000,
    "n_draws": 1_000_000,
    "cv": 100_000,
    "n_quadrature": 1_000,
    "n_categories": 1_000,
    "n_group_factors": 10_000,
    "items_per_group": 10_000,
}
MOST_CELLS = 10**9


def is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_count(name: str, value: object, low: int = 1, *, auto: bool = False) -> None:
    """A parameter that is named in `LIMITS` is held to its limit too."""
    if not (is_count(value) and value >= low) and not (auto and isinstance(value, str) and value == "auto"):
        alternative = " or 'auto'" if auto else ""
        raise ValueError(f"{name} must be an integer of at least {low}{alternative}; got {value!r}.")
    if is_count(value) and value > LIMITS.get(name, value):
        raise ValueError(f"{name} is {value:,}, and the limit is {LIMITS[name]:,}. Ask for fewer.")


def check_cells(n_samples: int, n_items: int) -> None:
    """For answers that are about to be simulated."""
    if int(n_samples) * n_items > MOST_CELLS:
        raise ValueError(
            f"n_samples is {n_samples:,} for {n_items:,} items, and the limit is {MOST_CELLS:,} answers in one call. "
            "Draw them in parts, each with its own random_state."
        )


def at_most(name: str, values: Iterable[T], limit: int) -> list[T]:
    """The values as a list, without ever unrolling a huge range or an endless iterator."""
    head = list(islice(values, limit + 1))
    if len(head) > limit:
        raise ValueError(f"{name} has too many entries: the limit is {limit:,}.")
    return head


def check_between(name: str, value: object, low: float = 0.0, high: float = np.inf) -> None:
    """Both ends are excluded."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {wanted}; got {value!r}.")


def check_option(name: str, value: object, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def draw_seed(random_state: RandomState) -> int:
    """One integer seed, so that everything random in a call follows from it. Global state is never used."""
    if is_count(random_state) and random_state >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    raise ValueError(
        f"random_state must be a non-negative integer, a Generator, a RandomState or None; got {random_state!r}."
    )
