"""The sites of expectation propagation: a normal stand-in for the mixture prior of each coefficient.

Where a coefficient may or may not be zero, as on a ridge or with no general factor, the sites can circle for ever. A
run that makes no headway therefore averages its sites over a stretch of steps, and finishes with them held there.

All arrays are (J, K), for J items and K factors.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array

# A site is never flatter than this, though a coefficient that may or may not be zero would call for it.
LOWEST_PRECISION = 2.0
LOWEST_CAVITY_PRECISION = 1e-2
# A run makes no headway if its largest change in a stretch of this many steps is this share of that in the one before.
STRETCH = 40
NO_HEADWAY = 0.5


@dataclass(frozen=True, eq=False)
class Cavity:
    """A normal summary of all the evidence on each coefficient but its own prior."""

    means: Array
    precisions: Array


@dataclass(eq=False)
class _Stretch:
    """The sums of the sites over some steps, and the largest change in those steps and in the stretch before."""

    largest_before: float = np.inf
    largest_change: float = 0.0
    n_steps: int = 0
    precisions: Array = field(default_factory=lambda: np.zeros(()))
    shifts: Array = field(default_factory=lambda: np.zeros(()))

    def add(self, precisions: Array, shifts: Array, change: float) -> None:
        self.n_steps += 1
        self.precisions = self.precisions + precisions
        self.shifts = self.shifts + shifts
        self.largest_change = max(self.largest_change, change)


class Sites:
    """The sites ``exp(shift * x - precision * x^2 / 2)`` of all coefficients. They start out centred on zero."""

    def __init__(self, precisions: Array) -> None:
        self.precisions = precisions
        self.shifts = np.zeros(precisions.shape)
        self.are_held = False
        self._stretch = _Stretch()

    def gradient(self, coefficients: Array) -> Array:
        """Return the gradient of the sites' logarithm at these coefficients."""
        return self.shifts - self.precisions * coefficients

    def cavity(self, means: Array, variances: Array) -> Cavity:
        """Divide each site out of the approximate posterior, which has these marginal `means` and `variances`."""
        precisions = np.maximum(1 / variances - self.precisions, LOWEST_CAVITY_PRECISION)
        return Cavity((means / variances - self.shifts) / precisions, precisions)

    def match_moments(self, cavity: Cavity, means: Array, variances: Array, damping: float) -> None:
        """Move part of the way to the sites that, with the cavity, would give these `means` and `variances`."""
        precisions = np.maximum(1 / variances - cavity.precisions, LOWEST_PRECISION)
        self._move(cavity, means, precisions, damping)

    def match_means(self, cavity: Cavity, means: Array, damping: float) -> None:
        """Move part of the way to the sites that would give these `means`, and leave the precisions as they are."""
        self._move(cavity, means, self.precisions, damping)

    def _move(self, cavity: Cavity, means: Array, precisions: Array, damping: float) -> None:
        if self.are_held:
            return
        shifts = means * (precisions + cavity.precisions) - cavity.means * cavity.precisions
        self.precisions = self.precisions + damping * (precisions - self.precisions)
        self.shifts = self.shifts + damping * (shifts - self.shifts)

    def hold_if_circling(self, change: float) -> None:
        """Record a step and its `change`. After a stretch with no headway, hold the sites at their mean over it."""
        stretch = self._stretch
        stretch.add(self.precisions, self.shifts, change)
        if self.are_held or stretch.n_steps < STRETCH:
            return
        if stretch.largest_change > NO_HEADWAY * stretch.largest_before:
            self.precisions = stretch.precisions / STRETCH
            self.shifts = stretch.shifts / STRETCH
            self.are_held = True
        self._stretch = _Stretch(largest_before=stretch.largest_change)
