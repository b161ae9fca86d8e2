"""A least-squares straight line, its uncertainty, and whether the points bear it out."""

import math
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    value: float
    uncertainty: float
    """One standard uncertainty, in the value's unit."""


@dataclass(frozen=True, eq=False)
class FittedLine:
    """Held about the mean of x, where the errors of its height and slope are independent."""

    mean_x: float
    height: Estimate
    slope: Estimate
    residuals: Floats
    scatter: float

    def at(self, x: float, x_uncertainty: float = 0.0) -> Estimate:
        """σy² = σy0² + (Δx σm)² + (m σx)²."""
        distance = x - self.mean_x
        parts = self.height.uncertainty, distance * self.slope.uncertainty, self.slope.value * x_uncertainty
        return Estimate(self.height.value + self.slope.value * distance, math.hypot(*parts))

    @property
    def slopes(self) -> bool:
        """Whether the slope is more than chance."""
        return _beyond_chance(self.slope, len(self.residuals) - 2)


def fit_line(x: Floats, y: Floats) -> FittedLine:
    """Needs three points, at two values of x or more."""
    from scipy.linalg import lstsq  # scipy.stats, for linregress, would add a second to each command

    mean_x, spread = float(x.mean()), float(x.std())
    columns = np.column_stack((np.ones(len(x)), (x - mean_x) / spread))
    solution = lstsq(columns, y, check_finite=False)[0]
    residuals = y - columns @ solution
    scatter = math.sqrt(residuals @ residuals / (len(x) - 2))
    height, rise = solution.tolist()
    error = scatter / math.sqrt(len(x))  # of both, as the columns are orthogonal and of one length
    return FittedLine(
        mean_x, Estimate(height, error), Estimate(rise / spread, error / spread), residuals, scatter
    )


def bend(x: Floats, y: Floats, at_x: float, margin: float = 1.0) -> float:
    """How far a parabola lies from the line at `at_x`; zero unless it curves `margin` times beyond chance."""
    if len(x) < 4 or len(np.unique(x)) < 3:
        return 0.0
    squares = fit_line(x, (x - x.mean()) ** 2)
    shape, residuals = squares.residuals, fit_line(x, y).residuals
    curvature = float(shape @ residuals / (shape @ shape))
    left = residuals - curvature * shape
    uncertainty = math.sqrt(left @ left / (len(x) - 3) / (shape @ shape))
    if not _beyond_chance(Estimate(curvature, margin * uncertainty), len(x) - 3):
        return 0.0
    return curvature * ((at_x - squares.mean_x) ** 2 - squares.at(at_x).value)


def _beyond_chance(estimate: Estimate, freedom: int) -> bool:
    """At 99 %, two-sided. It only decides whether to warn."""
    from scipy.special import stdtrit

    return bool(abs(estimate.value) > stdtrit(freedom, 0.995) * estimate.uncertainty)
