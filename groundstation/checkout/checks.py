"""The preflight check: what is wrong with the payload, from a minute of its scans."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints
from groundstation.flight.model import Flight, ModuleScale
from groundstation.methods.at_float.notes import THERMISTORS_AGREE_C
from groundstation.scans.batch import CellFlag, Scans
from groundstation.scans.clock import ClockWatch
from groundstation.scans.message import published_fields
from groundstation.scans.readings import (
    field,
    mean_of_valid,
    measured_pressure_mbar,
    module_mv_per_count,
    position_deg,
)
from groundstation.scans.references import why_senseless

MIN_SCANS = 10
_OFTEN = 0.1
"""A fault seen in this part of the scans is steady, not intermittent."""
_POOR_LINK_LOSS = 0.05
_NOISY_COUNTS, _LEAP_COUNTS = 3.0, 15.0
_NOISY_C, _LEAP_C = 1.0, 5.0
_COLDEST_C, _HOTTEST_C = -80.0, 125.0
"""A field has no table to leave, and no payload on the pad is beyond these."""
_LIT_COUNTS = 30.0
_FINEST_COUNTS = 4096
"""The limits are in counts. A converter with more than this over its references is judged as if it had no more."""
_STEP_OF_READING, _UNKNOWN_STEP_MV = 0.0015, 0.1
"""Without references, a count is taken to be no finer than the default payload's: 0.1 mV in 67."""
_MOST_NAMED = 8
_SHORTED_BELOW, _WEAK_BELOW = 0.1, 0.5
_HIGH_ABOVE, _BEYOND_SPACE = 1.5, 1.15
_FAR_BRIGHTER = 5.0
"""Than modules differ by their size and load alone."""
_COLOUR = 0.1
_QUORUM = 3
"""Fewer modules cannot tell a change of light from a fault of their own."""


@dataclass(frozen=True)
class Finding:
    channel: int | None
    """None for a fault of the whole link or payload."""
    kind: str
    message: str


@dataclass(frozen=True)
class Checkout:
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    """What could not be checked."""


def usual_seconds(flight: Flight) -> float:
    """How long to listen: a minute, or longer for a payload that sends seldom."""
    return max(60.0, 2 * MIN_SCANS * flight.frame.period_s)


def check_payload(
    flight: Flight,
    scans: Scans,
    frames_lost: int,
    hint: str = "",
    *,
    covered: bool = False,
    wrong_rate: str | None = None,
) -> Checkout:
    """`covered` is the user's word that the modules are dark. `wrong_rate` is from `wrong_frame_rate`."""
    findings = [Finding(None, "frame_rate", wrong_rate[0].lower() + wrong_rate[1:])] if wrong_rate else []
    notes: list[str] = []
    if len(scans) < MIN_SCANS:
        message = f"only {len(scans)} good frames arrived, too few to judge the payload"
        cure = "; listen for longer, or check the link, and bit_rate or period_s in [frame]"
        return Checkout(
            (*findings, Finding(None, "link", message + (cure if len(scans) else f": {hint}"))), ()
        )
    if frames_lost > _POOR_LINK_LOSS * (sent := len(scans) + frames_lost):
        message = f"poor link: {frames_lost} of {sent} frames were lost; check the antenna, cable and tuning"
        message += ", or check again if the transmitter was off for part of the time"
        findings.append(Finding(None, "link", message))
    findings += [*_references(flight, scans), *_thermistors(flight, scans)]
    if flight.modules:
        faulty = dict(_without_a_reading(flight, scans))
        findings += faulty.values()
        if (~scans.uncalibrated).sum() >= MIN_SCANS:
            columns = np.array([c for c in range(len(flight.modules)) if c not in faulty], np.int64)
            found, notes = _cells(flight, scans[~scans.uncalibrated], columns, covered)
            findings += found
        else:
            notes = ["The modules were not checked, because the references give no calibration."]
    notes += [*_other_sensors(flight, scans), *_not_applicable(flight)]
    return Checkout(tuple(sorted(findings, key=lambda finding: finding.channel or 0)), tuple(notes))


def _without_a_reading(flight: Flight, scans: Scans) -> Iterator[tuple[int, Finding]]:
    """The modules that are at full scale or have no value, with their columns."""
    for column, module in enumerate(flight.modules):
        mv = scans.mv[~scans.uncalibrated, column]
        railed = np.count_nonzero(scans.cell_flags[:, column] & CellFlag.SATURATED.value)
        missing = int(np.isnan(mv).sum())
        if railed > _forgiven(flight, scans):
            when = f" in {railed} of {len(scans)} scans" * int(railed < len(scans))
            kind, fault = "open", f"reads full scale{when}: its load resistor is open; check its joints"
        elif missing == len(mv) > 0:
            cure = (
                f"check the field {module.field}, or listen for longer"
                if module.field
                else "check its parity"
            )
            kind, fault = "unproven", f"has no value in any scan; {cure}"
        elif (
            module.field and flight.fields.is_always_sent(module.field) and missing > _forgiven(flight, scans)
        ):
            kind, fault = "intermittent", f"has no value in {missing} of {len(mv)} scans; check its converter"
        else:
            continue
        yield column, Finding(module.channel, kind, f"module {module.name} {fault}")


def _other_sensors(flight: Flight, scans: Scans) -> Iterator[str]:
    if flight.tells("pressure_mbar") and np.isnan(measured_pressure_mbar(flight, scans)).all():
        yield "The pressure reads zero, so float cannot be confirmed. If there is a sensor, check it."
    if (
        flight.tells("latitude")
        and flight.tells("longitude")
        and np.isnan(position_deg(flight, scans)[0]).all()
    ):
        yield "The GPS has no fix. If there is one on board, give it a view of the sky, and wait."
    (clocks := ClockWatch()).add(scans)
    if clocks.warning:
        yield clocks.warning
    if silent := [name for name in published_fields(flight) if np.isnan(field(flight, scans, name)).all()]:
        more = f" and {len(silent) - _MOST_NAMED} more" * (len(silent) > _MOST_NAMED)
        yield f"These fields had no value in any scan: {', '.join(silent[:_MOST_NAMED])}{more}."


def _not_applicable(flight: Flight) -> Iterator[str]:
    if not flight.modules:
        yield "The flight file lists no modules, so none was checked."
    elif any(scale.source != "references" for scale in flight.module_scales):
        yield "Without references the converter's scale cannot be checked. Compare a module with a voltmeter."
    sources = [flight.fields.sources_of(module.field) for module in flight.modules if module.field]
    if not all(any(source.limits for source in each) for each in sources):
        yield "A float or a column of text has no full scale, so an open load shows only as a high reading."
    if flight.modules and not flight.config.thermistors:
        yield "The flight file has no thermistors, so no temperature was checked."


def _forgiven(flight: Flight, scans: Scans) -> int:
    """How many wrong words of a channel the link may have caused: under a CRC, the payload sent them."""
    return 0 if flight.frame.self_proving else max(2, len(scans) // 60)


def _scatter(values: Floats) -> float:
    """A standard deviation that a damaged word or two cannot inflate."""
    values = values[np.isfinite(values)]
    return float(np.percentile(np.abs(values - np.median(values)), 90)) / 1.645 if len(values) else 0.0


def _references(flight: Flight, scans: Scans) -> Iterator[Finding]:
    if not flight.references_mv:
        return
    named = False
    usual = np.median(scans.counts[:, np.array(list(flight.references_mv)) - 1], axis=0)
    rails = (usual == 0) | (usual == flight.frame.full_scale)
    step = max(1.0, float(np.ptp(usual[~rails])) / _FINEST_COUNTS if not rails.all() else 0.0)
    for column, (channel, mv) in enumerate(flight.references_mv.items()):
        counts = np.where(scans.parity_failed[:, channel - 1], np.nan, scans.counts[:, channel - 1])
        known = counts[np.isfinite(counts)]
        leaps = int((np.abs(known - np.median(known)) > _LEAP_COUNTS * step).sum()) if len(known) else 0
        if (counts == flight.frame.full_scale).mean() > _OFTEN:
            fault = "is stuck at full scale"
        elif mv > 0 and (counts == 0).mean() > _OFTEN:
            fault = "is stuck at zero"
        elif _scatter(counts) > _NOISY_COUNTS * step:
            fault = f"is noisy (SD {_scatter(counts):.0f} counts)"
        elif (scans.reference_failed[:, column] & np.isfinite(counts)).mean() > _OFTEN:
            fault = f"has failed: its {np.nanmedian(counts):.0f} counts are out of line with the others"
        elif leaps > _forgiven(flight, scans):
            fault = f"is intermittent: it leaps in {leaps} of {len(scans)} scans"
        else:
            continue
        named = True
        yield Finding(channel, "reference", f"the {mv:g} mV reference {fault}; check its divider and wiring")
    if scans.uncalibrated.mean() > _OFTEN and not named:
        cause = why_senseless(usual.astype(int).tolist(), flight.frame.full_scale)
        yield Finding(None, "reference", f"the references make no sense together: {cause}")


def _thermistors(flight: Flight, scans: Scans) -> Iterator[Finding]:
    means_c = mean_of_valid(scans.temperature_c, 0)
    for column, (name, thermistor) in enumerate(flight.config.thermistors.items()):
        beyond = np.isnan(scans.temperature_c[:, column])
        if thermistor.field is None:
            beyond &= ~scans.parity_failed[:, thermistor.channel - 1]
        elif not flight.fields.is_always_sent(thermistor.field) and not beyond.all():
            beyond[:] = False  # it waits for its turn
        source = f"the field {thermistor.field}" if thermistor.field else "its table"
        others_c = [c for index, c in enumerate(means_c.tolist()) if index != column and c == c]
        # From scan to scan, so that warming in the sun is no fault. One wrong word makes two steps.
        steps_c = np.diff(scans.temperature_c[np.isfinite(scans.temperature_c[:, column]), column])
        if beyond.mean() > _OFTEN:
            fault = f"{'has no value' if thermistor.field else 'is outside its table'}: it is open or shorted"
        elif thermistor.field and not _COLDEST_C < means_c[column] < _HOTTEST_C:
            fault = f"reads {means_c[column]:.0f} °C: it is open or shorted"
        elif (noise_c := _scatter(steps_c) / 2**0.5) > _NOISY_C:
            fault = f"is noisy (SD {noise_c:.1f} °C)"
        elif beyond.sum() + (np.abs(steps_c) > _LEAP_C).sum() / 2 > _forgiven(flight, scans):
            lost = "loses its value" if thermistor.field else "leaves its table"
            fault = f"is intermittent: it {lost} or leaps by over {_LEAP_C:g} °C"
        elif others_c and min(abs(means_c[column] - c) for c in others_c) > THERMISTORS_AGREE_C:
            fault = f"reads {means_c[column]:.0f} °C, unlike the others' {np.median(others_c):.0f} °C"
        else:
            continue
        message = f"thermistor {name} {fault}; check it and {source}"
        yield Finding(thermistor.channel or None, "thermistor", message)


def _steps_mv(flight: Flight, scans: Scans) -> Floats:
    """What the limits take as one count of each module."""
    finest_mv = []
    for module, scale, mean_mv in zip(
        flight.modules, flight.module_scales, mean_of_valid(scans.mv, 0), strict=True
    ):
        if scale.source == "references" and scale.range_mv:
            finest_mv.append((scale.range_mv[1] - scale.range_mv[0]) / _FINEST_COUNTS)
        elif module.preflight_mv:
            finest_mv.append(_STEP_OF_READING * module.preflight_mv)
        else:
            finest_mv.append(max(_UNKNOWN_STEP_MV, _STEP_OF_READING * abs(mean_mv)))
    return np.fmax(module_mv_per_count(flight, scans), finest_mv)


def _darkest_mv(scale: ModuleScale) -> float:
    """With an offset, a module that gives nothing may read well above zero."""
    return max(scale.range_mv[0], 0.0) if scale.source != "references" and scale.range_mv else 0.0


def _cells(flight: Flight, scans: Scans, columns: Ints, covered: bool) -> tuple[list[Finding], list[str]]:
    if not len(columns):
        return [], []
    modules, mv = [flight.modules[c] for c in columns], scans.mv[:, columns]
    means_mv, steps_mv = mean_of_valid(mv, 0), _steps_mv(flight, scans)[columns]
    lit_mv = _LIT_COUNTS * float(np.median(steps_mv))
    lit_mv += float(np.median([_darkest_mv(flight.module_scales[c]) for c in columns]))
    # A payload that prints whole millivolts scatters by its rounding alone.
    steps_mv = np.maximum(steps_mv, ~(mv % 1 > 0).any(axis=0))
    witnesses = _witnesses(means_mv, lit_mv)
    typical_mv = float(np.percentile(means_mv[witnesses], 75))
    # Light may leak under a cover, but a payload that is mostly lit has none.
    lit = typical_mv > lit_mv and not (covered and (means_mv > lit_mv).mean() < 0.5)
    light = _light(mv, witnesses, lit_mv)
    shares = means_mv / np.array([module.preflight_mv or np.nan for module in modules])
    usual_share = np.nanpercentile(shares[witnesses], 75) if np.isfinite(shares[witnesses]).any() else np.nan
    # Unlike cells differ under the ground's spectrum, but none gives much more there than in space.
    high_share = max(_BEYOND_SPACE * usual_share, min(_HIGH_ABOVE * usual_share, _BEYOND_SPACE))

    findings = []
    for module, own_mv, mean_mv, share, step_mv in zip(
        modules, mv.T, means_mv, shares, steps_mv, strict=True
    ):
        high_mv = high_share * module.preflight_mv if module.preflight_mv else _FAR_BRIGHTER * typical_mv
        off_mv, edge_mv = _beyond_the_light(own_mv, light)
        noise_mv = _scatter(off_mv)
        leaps = int((np.abs(off_mv) > _LEAP_COUNTS * step_mv + edge_mv).sum())
        if lit and mean_mv < _SHORTED_BELOW * typical_mv and not share > _WEAK_BELOW * usual_share:
            kind = "shorted"
            fault = f"is shorted or dead: {mean_mv:z.1f} mV while others read {typical_mv:.0f}"
            fault += "; disconnect it, as a short can put hum on other channels"
        elif lit and share < _WEAK_BELOW * usual_share:
            kind = "weak"
            fault = f"gives {share / usual_share:.0%} of what it should; look for a cover or a crack"
        elif mean_mv > high_mv + lit_mv:
            due_mv = usual_share * module.preflight_mv if module.preflight_mv else typical_mv
            kind = "high"
            fault = f"reads {mean_mv:.1f} mV where the others suggest {due_mv:z.1f}; check its load resistor "
            fault += "and preflight_mv, and that the others are connected and in the same light"
        elif noise_mv > _NOISY_COUNTS * step_mv:
            kind = "noise"
            fault = f"has hum or excess noise (SD {noise_mv:.2f} mV); look for a ground loop or a loose joint"
        elif leaps > _forgiven(flight, scans):
            kind = "intermittent"
            fault = f"leaps by up to {np.nanmax(np.abs(off_mv)):.1f} mV in {leaps} of {len(scans)} scans"
            fault += "; look for a loose joint or interference, and keep shadows off it"
        else:
            continue
        findings.append(Finding(module.channel, kind, f"module {module.name} {fault}"))

    notes = []
    if (pointed := scans.on_sun != 0).sum() >= MIN_SCANS:
        light = light[pointed]  # a tracker that loses the sun is not hum
    # Light changes smoothly; hum, sampled twice a second, leaps from scan to scan.
    light_mv = light / (light.mean() or 1) * typical_mv
    if lit and (flicker_mv := _scatter(np.diff(light_mv, 3)) / 20**0.5) > _NOISY_COUNTS * np.median(steps_mv):
        if _wanders(light):
            notes.append("The light was too unsteady to show hum that all modules share. Check again later.")
        else:
            message = (
                f"all modules flicker together by {flicker_mv:.2f} mV: hum from a ground loop, or a lamp"
            )
            findings.append(Finding(None, "noise", message))
    if lit and covered:
        notes.append("The modules are in the light, so they were judged as if there were no cover.")
    elif covered:
        notes.append("The payload is covered, so a shorted or dead module cannot be seen.")
    elif not lit and (mv > _FAR_BRIGHTER * lit_mv).all(axis=1).sum() >= 2:
        notes.append(
            "The modules all answered a glimpse of light, too short to show a weak one. Check again later."
        )
    elif not lit:
        message = f"no module was seen to work: they read about {typical_mv:z.1f} mV, so they are in the shade, dead "
        message += "or disconnected. Check again in light, or add --covered if the payload is covered"
        if not all(module.preflight_mv for module in modules) and not flight.references_mv:
            message += ". If they give little even in the sun, add preflight_mv to the manifest"
        findings.append(Finding(None, "unproven", message))
    if not lit and (scans.on_sun == 1).mean() > 0.5:
        notes.append("The modules are dark, yet the payload says that it is on sun.")
    return findings, notes


def _witnesses(means_mv: Floats, lit_mv: float) -> Bools:
    """The modules that show how much light there is: all, unless a few are bright and the rest dark."""
    typical_mv = float(np.percentile(means_mv, 75))
    bright = means_mv > max(_FAR_BRIGHTER * typical_mv, 2 * lit_mv)
    return bright if typical_mv <= lit_mv and bright.sum() >= _QUORUM else np.ones(len(means_mv), bool)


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
    return min(_scatter(light[lag:] - light[:-lag]) for lag in lags) > 1.4 * _scatter(np.diff(light))
