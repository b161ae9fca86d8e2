"""The checks of the modules, which compare each with the others of its unit.

The limits are in millivolts, and suit modules whose loads make them read alike. Currents differ as much as the cells'
areas, so each is first scaled to what such a module would read.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groundstation.checkout.findings import (
    FINEST_COUNTS,
    LEAP_COUNTS,
    MIN_SCANS,
    NOISY_COUNTS,
    PadFault,
    forgiven,
    scatter,
)
from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.conditions.blanks import what_was_found
from groundstation.conditions.judged import Conditions
from groundstation.conditions.verdicts import Verdict
from groundstation.flight.model import Module, ModuleScale
from groundstation.scans.readings import mean_of_valid

_LIT_COUNTS = 30.0
_USUAL_MV = 67.0
_STEP_OF_READING = 0.0015
"""Without references, a count is taken to be no finer than the default payload's: 0.1 mV in 67."""
_SMALLEST_CELL_MA, _SMALLEST_PART = 1.0, 0.01
"""Without a preflight value, a cell is taken to give at least this in the sun, and this part of the largest."""
_SHORTED_BELOW, _WEAK_BELOW = 0.1, 0.5
_HIGH_ABOVE, _BEYOND_SPACE = 1.5, 1.15
_FAR_BRIGHTER = 5.0
"""Than modules differ by their size and load alone."""
_COLOUR = 0.1
_QUORUM = 3
"""Fewer modules cannot tell a change of light from a fault of their own."""


def check_modules(conditions: Conditions, *, covered: bool) -> tuple[list[PadFault], list[str]]:
    """The findings, and what could not be checked."""
    faulty = dict(_without_a_reading(conditions))
    findings = list(faulty.values())
    notes: list[str] = []
    if (calibrated := ~conditions.table.scans.uncalibrated).sum() < MIN_SCANS:
        return findings, ["The modules were not checked, because the references give no calibration."]
    groups = []
    for unit in dict.fromkeys(module.unit for module in conditions.flight.modules):
        alike = [
            n for n, module in enumerate(conditions.flight.modules) if module.unit == unit and n not in faulty
        ]
        if alike:
            rows = calibrated & (conditions.reasons[:, alike] != Verdict.NO_READING).any(axis=1)
            # Where readings are few, as from sweeps, the held ones fill in.
            groups.append(
                _Group.of(conditions.take(rows if rows.sum() >= MIN_SCANS else calibrated), np.array(alike))
            )
    is_sunny = any(group.is_lit(covered=covered) for group in groups)
    for group in groups:
        findings += _faults(group, lit=group.is_lit(covered=covered), is_sunny=is_sunny)
        if group.is_lit(covered=covered):
            found, unsteady = _flicker(group)
            findings, notes = [*findings, *found], [*notes, *unsteady]
    if is_sunny and covered:
        notes.append("The modules are in the light, so they were judged as if there were no cover.")
    elif groups and not is_sunny:
        found, dark = _in_the_dark(groups[0], covered=covered)
        findings, notes = [*findings, *found], [*notes, *dark]
    return findings, list(dict.fromkeys(notes))


def _without_a_reading(conditions: Conditions) -> Iterator[tuple[int, PadFault]]:
    """The modules that are at full scale or have no value, with their columns."""
    table, calibrated = conditions.table, ~conditions.table.scans.uncalibrated
    for index, (module, column) in enumerate(zip(table.flight.modules, table.columns.modules, strict=True)):
        due = conditions.reasons[:, index] != Verdict.NO_READING
        railed = np.count_nonzero(conditions.reasons[:, index] == Verdict.SATURATED)
        missing = np.count_nonzero(np.isnan(table[column]) & due & calibrated)
        if railed > forgiven(conditions):
            when = f" in {railed} of {due.sum()} scans" if railed < due.sum() else ""
            cause = (
                "check its converter's range"
                if module.is_current
                else "its load resistor is open; check its joints"
            )
            kind, fault = "open", f"reads full scale{when}: {cause}"
        elif calibrated.any() and np.isnan(table[column]).all():
            cure = (
                f"check the field {module.field}, or listen for longer" if module.field else "check the link"
            )
            kind, fault = "unproven", f"has no value in any scan: {what_was_found(table, column)}; {cure}"
        elif module.field and missing > forgiven(conditions):
            kind = "intermittent"
            fault = f"has no value in {missing} of {due.sum()} scans: {what_was_found(table, column)}"
            fault += "; check its converter"
        else:
            continue
        yield index, PadFault(module.channel, kind, f"module {module.name} {fault}")


@dataclass(frozen=True)
class _Group:
    """Modules of one unit, with an entry or a column for each."""

    conditions: Conditions
    modules: list[Module]
    mv_per_unit: Floats
    mv: Floats
    means_mv: Floats
    steps_mv: Floats
    """What the limits take as one count."""
    lit_mv: float
    witnesses: Bools
    """Those that show how much light there is."""
    typical_mv: float
    light: Floats
    """For each scan."""

    @classmethod
    def of(cls, conditions: Conditions, columns: Ints) -> "_Group":
        modules = [conditions.flight.modules[index] for index in columns]
        scales = [conditions.flight.module_scales[index] for index in columns]
        readings = conditions.table.readings[:, columns]
        mv_per_unit = _mv_per_unit(modules, mean_of_valid(readings, 0))
        means_mv = mean_of_valid(mv := readings * mv_per_unit, 0)
        finest_mv = list(map(_finest_step_mv, modules, scales, means_mv))
        counted = np.array([scale.source == "references" or bool(scale.per_count) for scale in scales])
        steps_mv = np.fmax(np.where(counted, conditions.resolution[columns], np.nan) * mv_per_unit, finest_mv)
        lit_mv = float(_LIT_COUNTS * np.median(steps_mv) + np.median(mv_per_unit * [*map(_darkest, scales)]))
        # A payload that prints whole numbers scatters by its rounding alone.
        steps_mv = np.maximum(steps_mv, ~(readings % 1 > 0).any(axis=0) * mv_per_unit)
        witnesses = _witnesses(means_mv, lit_mv)
        typical_mv, light = float(np.percentile(means_mv[witnesses], 75)), _light(mv, witnesses, lit_mv)
        return cls(
            conditions, modules, mv_per_unit, mv, means_mv, steps_mv, lit_mv, witnesses, typical_mv, light
        )

    def is_lit(self, *, covered: bool) -> bool:
        """Light may leak under a cover, but a payload that is mostly lit has none."""
        return self.typical_mv > self.lit_mv and not (covered and (self.means_mv > self.lit_mv).mean() < 0.5)

    def said(self, mv: float, index: int, decimals: int = 1) -> str:
        """In a module's own unit, with as many digits as millivolts would have."""
        mv_per_unit = float(self.mv_per_unit[index])
        decimals = max(0, decimals + round(np.log10(mv_per_unit)))
        return f"{mv / mv_per_unit:z.{decimals}f} {self.modules[index].unit}"


def _mv_per_unit(modules: list[Module], means: Floats) -> Floats:
    if not modules[0].is_current:
        return np.ones(len(modules))
    preflights = np.array([module.preflight or np.nan for module in modules])
    # A cell with no preflight value is taken to get the light that those with one get, and to be sound in it.
    share = np.nanmax([*(means / preflights), -np.inf])
    in_full_light = means / share if share > _SHORTED_BELOW else means
    smallest = max(_SMALLEST_CELL_MA, _SMALLEST_PART * in_full_light.max())
    in_full_light = np.where(in_full_light > _SHORTED_BELOW * smallest, in_full_light, 10 * smallest)
    return np.asarray(_USUAL_MV / np.where(np.isnan(preflights), in_full_light, preflights))


def _finest_step_mv(module: Module, scale: ModuleScale, mean_mv: float) -> float:
    if scale.source == "references" and scale.range:
        return (scale.range[1] - scale.range[0]) / FINEST_COUNTS
    if module.preflight_mv:
        return _STEP_OF_READING * module.preflight_mv
    return _STEP_OF_READING * max(_USUAL_MV, abs(mean_mv))


def _darkest(scale: ModuleScale) -> float:
    """With an offset, a module that gives nothing may read well above zero."""
    return max(scale.range[0], 0.0) if scale.source != "references" and scale.range else 0.0


def _faults(group: _Group, *, lit: bool, is_sunny: bool) -> Iterator[PadFault]:
    """`is_sunny` may be by the modules of another unit."""
    conditions, typical_mv = group.conditions, group.typical_mv
    preflights_mv = np.array([module.preflight or np.nan for module in group.modules]) * group.mv_per_unit
    shares = group.means_mv / preflights_mv
    known = shares[group.witnesses & np.isfinite(shares)]
    usual_share = np.percentile(known, 75) if len(known) else np.nan
    # Unlike cells differ under the ground's spectrum, but none gives much more there than in space.
    high_share = max(_BEYOND_SPACE * usual_share, min(_HIGH_ABOVE * usual_share, _BEYOND_SPACE))
    for index, module in enumerate(group.modules):
        mean_mv, share, step_mv = group.means_mv[index], shares[index], group.steps_mv[index]
        high_mv = high_share * preflights_mv[index] if module.preflight else _FAR_BRIGHTER * typical_mv
        due_mv = usual_share * preflights_mv[index] if module.preflight else typical_mv
        off_mv, edge_mv = _beyond_the_light(group.mv[:, index], group.light)
        leaps = int((np.abs(off_mv) > LEAP_COUNTS * step_mv + edge_mv).sum())
        is_dark = mean_mv < _SHORTED_BELOW * typical_mv and not share > _WEAK_BELOW * usual_share
        if is_dark if lit else is_sunny and mean_mv < group.lit_mv:
            others = f"read {typical_mv:.0f}" if lit and not module.is_current else "are in the light"
            kind, fault = "shorted", f"is shorted or dead: {group.said(mean_mv, index)} while others {others}"
            fault += "; disconnect it, as a short can put hum on other channels"
        elif lit and share < _WEAK_BELOW * usual_share:
            kind = "weak"
            fault = f"gives {share / usual_share:.0%} of what it should; look for a cover or a crack"
        elif mean_mv > high_mv + group.lit_mv:
            suspect = "its scale" if module.is_current else "its load resistor"
            kind = "high"
            fault = f"reads {group.said(mean_mv, index)} where the others suggest {group.said(due_mv, index)}; check "
            fault += (
                f"{suspect} and {module.key('preflight_mv')}, and that the others are connected and in the "
            )
            fault += "same light"
        elif (noise_mv := scatter(off_mv)) > NOISY_COUNTS * step_mv:
            kind = "noise"
            fault = f"has hum or excess noise (SD {group.said(noise_mv, index, 2)})"
            fault += "; look for a ground loop or a loose joint"
        elif leaps > forgiven(conditions):
            kind = "intermittent"
            fault = f"leaps by up to {group.said(np.nanmax(np.abs(off_mv)), index)} in {leaps} of {len(conditions)} "
            fault += "scans; look for a loose joint or interference, and keep shadows off it"
        else:
            continue
        yield PadFault(module.channel, kind, f"module {module.name} {fault}")


def _flicker(group: _Group) -> tuple[list[PadFault], list[str]]:
    light = group.light
    if (pointed := group.conditions.table.scans.on_sun != 0).sum() >= MIN_SCANS:
        light = light[pointed]  # a tracker that loses the sun is not hum
    # Light changes smoothly; hum, sampled twice a second, leaps from scan to scan.
    flicker = scatter(np.diff(light / (light.mean() or 1), 3)) / 20**0.5
    if not flicker * group.typical_mv > NOISY_COUNTS * np.median(group.steps_mv):
        return [], []
    if _wanders(light):
        return [], ["The light was too unsteady to show hum that all modules share. Check again later."]
    size = f"{100 * flicker:.1f} %" if group.modules[0].is_current else f"{flicker * group.typical_mv:.2f} mV"
    return [
        PadFault(None, "noise", f"all modules flicker together by {size}: hum from a ground loop, or a lamp")
    ], []


def _in_the_dark(group: _Group, *, covered: bool) -> tuple[list[PadFault], list[str]]:
    findings, notes, module = [], [], group.modules[0]
    if covered:
        notes.append("The payload is covered, so a shorted or dead module cannot be seen.")
    elif (group.mv > _FAR_BRIGHTER * group.lit_mv).all(axis=1).sum() >= 2:
        notes.append(
            "The modules all answered a glimpse of light, too short to show a weak one. Check again later."
        )
    else:
        message = f"no module was seen to work: they read about {group.said(group.typical_mv, 0)}, so they are in the "
        message += (
            "shade, dead or disconnected. Check again in light, or add --covered if the payload is covered"
        )
        if not all(each.preflight for each in group.modules) and not group.conditions.flight.references_mv:
            message += (
                f". If they give little even in the sun, add {module.key('preflight_mv')} to the manifest"
            )
        findings.append(PadFault(None, "unproven", message))
    if (group.conditions.table.scans.on_sun == 1).mean() > 0.5:
        notes.append("The modules are dark, yet the payload says that it is on sun.")
    return findings, notes


def _witnesses(means_mv: Floats, lit_mv: float) -> Bools:
    """All, unless some are in the light and the rest give nothing. One or two among many dark ones prove no light."""
    typical_mv = float(np.percentile(means_mv, 75))
    if typical_mv > lit_mv:
        return np.asarray(means_mv > _SHORTED_BELOW * typical_mv)
    bright = means_mv > max(_FAR_BRIGHTER * typical_mv, 2 * lit_mv)
    return bright if bright.sum() >= _QUORUM else np.ones(len(means_mv), bool)


def _light(mv: Floats, witnesses: Bools, lit_mv: float) -> Floats:
    """Cloud or a swinging payload moves all the modules together, and that is no fault of theirs."""
    sunny = np.percentile(np.nan_to_num(mv[:, witnesses]), 75, axis=1) > lit_mv
    sunny_mv = np.nan_to_num(mean_of_valid(mv[sunny], 0))
    bright = sunny_mv > _SHORTED_BELOW * np.percentile(sunny_mv[witnesses], 75)
    if not sunny.any() or bright.sum() < _QUORUM:
        return np.ones(len(mv))
    parts = mv[:, bright] / sunny_mv[bright]
    parts[np.isnan(parts).all(axis=1)] = 1.0
    return np.asarray(np.nanmedian(parts, axis=1))


def _beyond_the_light(own_mv: Floats, light: Floats) -> tuple[Floats, Floats]:
    """How far a module is from following the light, and how far changing light could excuse."""
    if not (good := np.isfinite(own_mv) & (light > light.max() / 2)).any():
        return np.zeros(len(light)), np.zeros(len(light))
    level_mv = float(np.median(own_mv[good] / light[good]))
    # A cloud's edge reaches the modules at different moments, and its colour suits some better than others.
    steps = np.abs(np.diff(light, prepend=light[0], append=light[-1]))
    change = np.maximum(steps[:-1], steps[1:]) + _COLOUR * np.abs(light - np.median(light[good]))
    return own_mv - level_mv * light, abs(level_mv) * change


def _wanders(light: Floats) -> bool:
    """Broken cloud strays further the longer one waits; hum keeps coming back."""
    lags = range(min(6, len(light) // 3), min(16, len(light) // 2))
    return min(scatter(light[lag:] - light[:-lag]) for lag in lags) > 1.4 * scatter(np.diff(light))
