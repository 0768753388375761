"""Checks on arguments, with messages that say what would be accepted."""

from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real
from typing import TypeGuard, TypeVar

import numpy as np

from .types import RandomState

T = TypeVar("T")

# These limits are far above any real use. They turn a typing mistake into an error instead of a machine out of memory.
COUNT_LIMITS = {
    "n_init": 1_000_000,
    "n_resamples": 1_000_000,
    "n_draws": 1_000_000,
    "cv": 100_000,
    "n_quadrature": 1_000,
    "n_categories": 1_000,
    "n_group_factors": 10_000,
    "items_per_group": 10_000,
}
# A simulation may hold this many numbers at once, which take 8 GB.
MAX_SIMULATED_NUMBERS = 10**9

# Drawn seeds are below this, so that they fit in a signed 32-bit integer.
SEED_BOUND = 2**31 - 1


def is_count(value: object) -> TypeGuard[int]:
    """Say whether the value is an integer, of any sign, and not True or False."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_auto(value: object) -> bool:
    """Say whether the value is "auto". Unlike a bare comparison, this is safe for arrays."""
    return isinstance(value, str) and value == "auto"


def check_count(name: str, value: object, low: int = 1, *, auto: bool = False) -> None:
    """Require an integer of at least `low`, or "auto" if `auto` is set. `COUNT_LIMITS` may set an upper limit too."""
    if auto and is_auto(value):
        return
    if not is_count(value) or value < low:
        alternative = " or 'auto'" if auto else ""
        raise ValueError(f"{name} must be an integer of at least {low}{alternative}; got {value!r}.")
    if name in COUNT_LIMITS and value > COUNT_LIMITS[name]:
        raise ValueError(f"{name} is {value:,}, and the limit is {COUNT_LIMITS[name]:,}. Ask for fewer.")


def check_simulation_size(n_samples: int, n_items: int, n_factors: int = 1) -> None:
    """Refuse a simulation that would hold more than `MAX_SIMULATED_NUMBERS` numbers at once."""
    # The answers and the factor scores each need a working copy.
    numbers_per_row = 2 * (int(n_items) + int(n_factors))
    most_rows = MAX_SIMULATED_NUMBERS // numbers_per_row
    if n_samples > most_rows:
        raise ValueError(
            f"n_samples is {n_samples:,}, and for a model of this size the limit is {most_rows:,} in one call. Draw "
            "the rows in parts, each with its own random_state."
        )


def at_most(name: str, values: Iterable[T], limit: int) -> list[T]:
    """Return the values as a list, or refuse more than `limit`, without unrolling a huge range or endless iterator."""
    head = list(islice(values, limit + 1))
    if len(head) > limit:
        raise ValueError(f"{name} has too many entries: the limit is {limit:,}.")
    return head


def check_between(name: str, value: object, low: float = 0.0, high: float = np.inf) -> None:
    """Require a number between `low` and `high`, both of which are excluded."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {wanted}; got {value!r}.")


def check_option(name: str, value: object, options: Collection[str]) -> None:
    """Require one of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def draw_seed(random_state: RandomState) -> int:
    """Return one integer seed, from which everything random in a call follows. Global state is never used."""
    if is_count(random_state) and random_state >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(SEED_BOUND))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(SEED_BOUND))
    raise ValueError(
        f"random_state must be a non-negative integer, a Generator, a RandomState or None; got {random_state!r}."
    )
