"""The checks of the sweeps: that they come whole, name their own modules, and give figures."""

from collections import defaultdict

import numpy as np

from groundstation.checkout.findings import PadFault
from groundstation.common.arrays import Floats
from groundstation.curves.figures import ISC, Problem
from groundstation.flight.model import Module
from groundstation.scans.sweeps import SweepAssembler
from groundstation.scans.swept import sweep_passes
from groundstation.scans.table import Table

_CUT_BY_THE_ENDS = 2
"""Listening may begin in one sweep and end in another."""
_SAME_CELL = 1.25
"""Beyond this ratio to every reading of a module, neither a cloud nor two converters' scales explain a sweep's Isc."""


def check_sweeps(table: Table, *, covered: bool) -> tuple[list[PadFault], list[str]]:
    """The findings, and the notes."""
    flight, by_module = table.flight, defaultdict(list)
    assembler = SweepAssembler(flight)
    for sweep in assembler.add(table):
        by_module[sweep.module].append(sweep)
    findings, notes = [], []
    if misnamed := assembler.misnamed():
        if len(by_module) < len(flight.modules):
            findings.append(PadFault(None, "sweep", misnamed))
        else:  # a spare socket may be swept too
            notes.append(f"{misnamed}.")
    elif not by_module and assembler.dropped > _CUT_BY_THE_ENDS:
        findings.append(PadFault(None, "sweep", f"no sweep came whole. {' '.join(assembler.notes())[:-1]}"))
    elif not by_module:
        notes.append("No sweep came whole, so none was checked. Listen for longer.")
    elif misnumbered := assembler.misnumbered():
        notes.append(f"{misnumbered}.")
    for index in sorted(by_module):
        module, measured = flight.modules[index], sweep_passes(flight, by_module[index]).measured
        if (is_sound := measured.problems == Problem.NONE).any():
            isc_ma = float(np.median(measured.figures[is_sound, ISC]))
            if fault := _unlike_its_reading(module, isc_ma, table.readings[:, index]):
                findings.append(PadFault(module.channel, "sweep", fault))
        elif not covered:  # only a note, as the light on the pad may be the cause
            problem = Problem(int(np.bincount(measured.problems).argmax()))
            notes.append(f"No sweep of module {module.name} gives every figure: {problem.text}.")
    return findings, notes


def _unlike_its_reading(module: Module, isc_ma: float, readings: Floats) -> str | None:
    """Only a current must agree: a load resistor may be far from a short circuit."""
    readings = readings[readings > 0]
    if not (module.field and module.is_current and len(readings)):
        return None
    if readings.min() / _SAME_CELL <= isc_ma <= readings.max() * _SAME_CELL:
        return None
    return (
        f"module {module.name} reads {np.median(readings):,.1f} mA, but its sweeps' Isc is {isc_ma:,.1f} mA; check "
        "its channel, and [sweeps] module and current"
    )
