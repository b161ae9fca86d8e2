"""A diode with series and shunt resistance, fitted to many sweeps at once.

The usual implicit equation is written here as

    I = light − shunt × V − d,  where  V = knee + thermal × ln d + series × d

and d is the current lost in the junction. That is the same family of curves, but each parameter enters
nearly linearly, so a few Gauss-Newton steps find them. Every array has a row for each sweep.
"""

from typing import NamedTuple, Self

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints

_STEPS = 9
_MOST_POINTS = 100
"""A denser sweep is fitted through the means of this many runs of its points."""
_VOLTAGE_NOISE = 0.2
"""For the weights: the voltage's noise as a part of Voc, over the current's as a part of Isc."""
_LOWEST, _HIGHEST = (0.1, -1, -5, 0.003, 0), (20, 2, 5, 0.5, 5)
"""Each parameter's bounds. `thermal` is about 0.01 of Voc in a cold multijunction cell, and 0.2 in hot germanium."""
_USUAL_SERIES = 0.1
"""Of Voc / Isc. Where the points cannot tell the resistance from the junction, it is held to about this."""


class Diode(NamedTuple):
    """Each parameter is a column, so that it applies along its sweep's points."""

    light: Floats
    shunt: Floats
    """A conductance."""
    knee: Floats
    thermal: Floats
    """nkT/q, summed over the junctions: what Voc gains when the light grows by a factor of e."""
    series: Floats

    @classmethod
    def of(cls, parameters: Floats) -> Self:
        """From a table with a column for each parameter."""
        return cls(*parameters.T[..., None])

    def lost(self, voltage: Floats) -> Floats:
        """The junction's current, d."""
        exponent = np.clip((voltage - self.knee) / self.thermal, -300, 300)
        ratio = self.series / self.thermal
        return np.asarray(np.exp(exponent - _lambert_w(ratio * np.exp(exponent))))

    def current(self, voltage: Floats) -> Floats:
        return self.light - self.shunt * voltage - self.lost(voltage)

    def slope(self, lost: Floats) -> Floats:
        """−dI/dV, where the junction takes this current."""
        return self.shunt + lost / (self.thermal + self.series * lost)

    def weights(self, lost: Floats) -> Floats:
        """Of points there. Where the curve is steep, the voltage's noise counts too."""
        return 1 / (1 + (_VOLTAGE_NOISE * self.slope(lost)) ** 2)

    def voltage(self, lost: Floats) -> Floats:
        return np.asarray(self.knee + self.thermal * np.log(lost) + self.series * lost)

    def voc(self) -> Floats:
        lost = self.light
        for _ in range(6):
            excess = self.light - self.shunt * self.voltage(lost) - lost
            step = excess / (1 + self.shunt * (self.thermal / lost + self.series))
            lost = np.maximum(lost + step, lost / 10)
        return self.voltage(lost)

    def maximum(self) -> tuple[Floats, Floats]:
        """Imax and Vmax."""
        voltage = self.voc() * np.linspace(0.3, 1, 15)
        vmax, _ = highest(voltage, voltage * self.current(voltage))
        for width in (0.02, 0.002):
            voltage = vmax * (1 + width * np.linspace(-2, 2, 5))
            vmax, pmax = highest(voltage, voltage * self.current(voltage))
        return pmax / vmax, vmax

    def scaled(self, voltage: Floats, current: Floats) -> "Diode":
        """With every voltage and current multiplied by these."""
        thermal = self.thermal * voltage
        knee = self.knee * voltage - thermal * np.log(current)
        ohms = voltage / current
        return Diode(self.light * current, self.shunt / ohms, knee, thermal, self.series * ohms)

    def lit(self, more_current: Floats) -> Self:
        """In a light that adds this much to Isc."""
        return self._replace(light=self.light + more_current, knee=self.knee - self.series * more_current)

    def warmed(self, more_current: Floats, more_voltage: Floats, widening: Floats) -> Self:
        """At a temperature that adds these to Isc and Voc, and multiplies `thermal` by `widening`."""
        voc = self.voc() + more_voltage
        new = self._replace(light=self.light + more_current, thermal=self.thermal * widening)
        lost = np.maximum(new.light - new.shunt * voc, 1e-6 * new.light)
        return new._replace(knee=new.knee + voc - new.voltage(lost))


def _lambert_w(x: Floats) -> Floats:
    """For x ≥ 0: Winitzki's estimate, which is within 2 %, and two of Newton's steps on w + ln w = ln x."""
    x = x + 1e-300
    log = np.log1p(x)
    w = log * (1 - np.log1p(log) / (2 + log))
    for _ in range(2):
        w = w * (1 + np.log(x / w)) / (1 + w)
    return np.asarray(w)


def pick(values: Floats, index: Ints) -> Floats:
    """Each row's value at its own index, which is a column; beyond an end, the value at that end."""
    within = np.minimum(np.maximum(index, 0), values.shape[1] - 1)
    return np.asarray(values[np.arange(len(values))[:, None], within])


def highest(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Where a smooth y, given at even steps of x, is highest, and its value there."""
    top = np.minimum(np.maximum(y.argmax(axis=1, keepdims=True), 1), x.shape[1] - 2)
    before, at, after = pick(y, top - 1), pick(y, top), pick(y, top + 1)
    rise, bend = (after - before) / 2, np.minimum(after - 2 * at + before, -1e-300)
    steps = np.clip(-rise / bend, -1, 1)
    return pick(x, top) + steps * (x[:, 1:2] - x[:, :1]), at + rise * steps + bend * steps**2 / 2


def fit_diode(v: Floats, i: Floats, used: Bools, first: Diode) -> Diode:
    """`v` rises, in units of about Voc, and `i` is in units of about Isc. `first` is a rough guess."""
    v, i, counts = _thinned(np.where(used, v, 0), np.where(used, i, 0), used)
    diode = first
    for _ in range(_STEPS):
        lost = diode.lost(v)
        weights = np.sqrt(counts * diode.weights(lost))
        steep = weights * lost / (diode.thermal + diode.series * lost)
        errors = weights * (i - diode.light + diode.shunt * v + lost)
        columns = np.stack([weights, -weights * v, steep, steep * np.log(lost), steep * lost], axis=1)
        normal, pull = columns @ columns.transpose(0, 2, 1), columns @ errors[..., None]
        normal += 1e-12 * np.eye(5)
        # These hold the resistances only as firmly as the points are scattered, so exact points overrule them.
        firmness = (errors**2).sum(axis=1) / np.maximum((counts > 0).sum(axis=1), 1) / _USUAL_SERIES**2
        for index in (1, 4):
            normal[:, index, index] += firmness
            pull[:, index] -= firmness[:, None] * diode[index]
        diode = _stepped(diode, normal, pull)
    return diode


def _stepped(diode: Diode, normal: Floats, pull: Floats) -> Diode:
    """One step, which stays within the bounds and goes no further than the linear model holds."""
    broken = ~np.isfinite(normal.sum(axis=(1, 2)) + pull.sum(axis=(1, 2)))
    normal[broken], pull[broken] = np.eye(5), 0
    normal *= 1 + 1e-10 * np.eye(5)
    now = np.hstack(diode)
    step = np.linalg.solve(normal, pull)[..., 0]
    # A parameter that would leave its bounds goes only to them, and the others make up for it.
    allowed = np.clip(now + step, _LOWEST, _HIGHEST) - now
    if (bound := np.abs(allowed - step) > 1e-12).any():
        normal = np.where(bound[..., None], np.eye(5), normal)
        step = np.linalg.solve(normal, np.where(bound[..., None], allowed[..., None], pull))[..., 0]
    too_far = np.maximum(
        np.abs(step[:, 3:4]) / (0.6 * diode.thermal), np.abs(step).max(axis=1)[:, None] / 0.3
    )
    return Diode.of(np.clip(now + step / np.maximum(too_far, 1), _LOWEST, _HIGHEST))


def _thinned(v: Floats, i: Floats, used: Bools) -> tuple[Floats, Floats, Floats]:
    """At most _MOST_POINTS points a sweep, and how many each stands for."""
    if v.shape[1] <= _MOST_POINTS:
        return v, i, used.astype(float)
    rank = np.maximum(used.cumsum(axis=1) - 1, 0)
    run = rank * _MOST_POINTS // np.maximum(rank[:, -1:] + 1, _MOST_POINTS)
    cell = (run + _MOST_POINTS * np.arange(len(v))[:, None]).ravel()
    sum_v, sum_i, counts = (
        np.bincount(cell, each.ravel(), len(v) * _MOST_POINTS).reshape(len(v), -1) for each in (v, i, used)
    )
    return sum_v / np.maximum(counts, 1), sum_i / np.maximum(counts, 1), counts.astype(float)
