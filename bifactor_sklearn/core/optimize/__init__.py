"""Optimizers that work on a batch of starts at once, with the starts along the first axis of every array."""

from .inverse_hessian import Preconditioner
from .lagrangian import Schedule, augmented_lagrangian
from .multistart import Starts, group_optima, multistart
from .quasi_newton import Minima, minimize

__all__ = [
    "Minima",
    "Preconditioner",
    "Schedule",
    "Starts",
    "augmented_lagrangian",
    "group_optima",
    "minimize",
    "multistart",
]
