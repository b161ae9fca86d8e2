"""I-V and EQE files as instruments save them: three real ones, and synthetic ones in other instruments' layouts."""

import numpy as np
import pytest

from groundstation.api import read_eqe, read_iv
from groundstation.common.errors import GroundstationError
from groundstation.instruments.iv_files import read_sweeps
from tests.support.atmosphere_models import TOP, band, cell_of, diode

V, I, TRUTH = diode(60, span=(-0.1, 1.04))  # noqa: E741
DIM = diode(60, isc=0.1, span=(-0.1, 1.04))[1]
DARK = I - I[0]
STEP = np.arange(60)
NM, EQE = TOP.wavelength_nm, TOP.values


def rows(*columns, between="\t", start="", end=""):
    """The columns may differ in length."""
    lines = []
    for index in range(max(map(len, columns))):
        cells = [column[index] if index < len(column) else "" for column in columns]
        lines.append(
            start + between.join(c if isinstance(c, str) else f"{c:.6g}" for c in cells) + end + "\n"
        )
    return "".join(lines)


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "export.txt").write_bytes(text.encode(encoding))
    return path


def test_a_keithley_rigs_six_sweeps_give_its_own_summary(shared):
    path = shared / "data/cells/keithley_six_sweeps.txt"
    summary = {line.split()[0]: line.split("\t")[1:] for line in path.read_text("latin-1").splitlines()}
    sweeps, unusable = read_sweeps(path)
    assert (len(sweeps), unusable) == (6, [])
    for figure, label in (("isc", "J_sc"), ("voc", "V_oc")):
        stated = np.abs(np.array(summary[label], float))
        assert [getattr(each.curve.figures, figure) for each in sweeps] == pytest.approx(stated, rel=0.001)
    # The rig's Pmax is its best point's, so the curve's is a little higher: ASTM E1036 gives up to 0.2 % more.
    gain = [each.curve.figures.pmax for each in sweeps] / np.abs(np.array(summary["P_MPP"], float)) - 1
    assert 0 < gain.min() <= gain.max() < 0.0012
    assert read_iv(path, sweep="b_rev").curve.figures == read_iv(path, current="b_rev").curve.figures
    with pytest.raises(GroundstationError, match=r"holds 6 sweeps.*--sweep \(one of b_rev"):
        read_iv(path)


def test_a_loana_file_gives_its_own_results_and_temperature(shared):
    file = read_iv(shared / "data/cells/loana_light.lgt")
    figures = file.curve.figures
    assert (figures.isc, figures.voc, figures.pmax) == pytest.approx((0.15823, 0.7034, 0.08771), rel=0.001)
    assert (file.units, file.curve.warnings) == (("V", "A"), [])
    assert file.temperature_c == pytest.approx(25.02, abs=0.02)


def test_an_eqe_testers_file_with_notes_beside_its_columns(shared):
    assert read_eqe(shared / "data/cells/tester_eqe.txt").factor(300) == pytest.approx(1.01389, abs=1e-5)


SUMMARY = "Jsc (mA/cm2)\t-13.5\nVoc (V)\t1.19\nFF (%)\t62.1\n"
ONE_SWEEP = {
    "settings and summary above": f"2/25/2021\t5:04 PM\nNPLC = 1.0\n{SUMMARY}\nVoltage\tCurrent1\t\t\n"
    + rows(V, I),
    "summary below": "V\tI\n" + rows(V, I) + f"\n{SUMMARY}",
    "summary in a row": "Isc,Voc,FF\n0.16,0.7,78\n\nVoltage (V),Current (A)\n" + rows(V, I, between=","),
    "summary of several rows": "n\tIsc\tVoc\tFF\n" + "1\t0.16\t0.7\t78\n" * 4 + "\nV\tI\n" + rows(V, I),
    "summary on the right": "V,I,,Name,Value\n"
    + rows(V, I, [""], ["Isc", "Voc", "Operator"], [0.16, 0.7, "AB"], between=","),
    "summary on the left": "Name,Value,V,I\n"
    + rows(["Isc", "Voc", "Area"], [0.16, 0.7, 4], V, I, between=","),
    "the same sweep in several units": "V [V]\tI [A]\tP [W]\tJ [mA/cm2]\tP [mW/cm2]\n"
    + rows(V, -I, V * I, -250 * I, 250 * V * I),
    "a commented header": "# cell 7, 4 cm2\n# 2024 06 01\n# V(V)   I(A)\n"
    + rows(V, I, between="   ", start="  "),
    "numbered comments": "# Column 1: time (s)\n# Column 2: current (A)\n# Column 3: voltage (V)\n"
    + rows(STEP / 10, I, V, between=" "),
    "per cent comments": "% sweep 1\n% V I\n" + rows(V, I, between=" "),
    "a last column with no name": "v,i,\n" + rows(V, I, 250 * I, between=",") + ",,\n,,\n",
    "an index and the time": "Point;Time (s);U (V);I (A)\n"
    + rows(STEP, STEP / 7, V, I, between=";").replace(".", ","),
    "a clock in every row": "Time,Voltage,Current\n"
    + rows([f"12:00:{s:02}" for s in STEP], V, I, between=","),
    "a word in every row": "Setup, IV\nDataName, V1, I1\n" + rows(V, I, between=", ", start="DataValue, "),
    "set and measured voltage": "Set voltage (V),Measured voltage (V),Current (A)\n"
    + rows(1.02 * V, V, I, between=","),
    "a parameter analyser": "AI,AV\n" + rows(-I, V, between=","),
    "a potentiostat": "Nb header lines : 3\n\nmode\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\tP/W\n"
    + rows([2] * 60, STEP / 10, 1.02 * V, V, -I, V * I).replace(".", ","),
    "LabVIEW": "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\nChannels\t2\t\nSamples\t60\t60\t\n"
    "X0\t0.0\t0.0\t\nDelta_X\t1.0\t1.0\t\n***End_of_Header***\nX_Value\tVoltage\tCurrent\tComment\n"
    + rows(V, I, start="\t"),
    "a meter's buffer": "Style,Standard\nCount,60\nIndex,Reading,Unit,Range Digits,Value,Unit,Seconds\n"
    + rows(STEP + 1, I, ["Amp DC"] * 60, [1] * 60, V, ["Volt DC"] * 60, STEP / 9, between=","),
    "fixed columns under a rule": "  Voltage (V)    Current (A)\n  -----------    -----------\n"
    + rows(V, I, between="     ", start="  ")
    + "END\n",
    "units in every cell": "Voltage\tCurrent\n" + rows([f"{v:.5f} V" for v in V], [f"{i:.6f} A" for i in I]),
    "a dwell at the start": "V,I\n"
    + rows([V[0]] * 80, np.linspace(0.9, 1, 80) * I[0], between=",")
    + rows(V, I, between=","),
    "a dwell at open circuit": "V,I\n"
    + rows(np.linspace(0.69, 0.7, 30), [0] * 30, between=",")
    + rows(V, I, between=","),
    "a dwell at the maximum": "V,I\n"
    + rows([0.55] * 30, np.linspace(0.1, 0.15, 30), between=",")
    + rows(V, I, between=","),
    "a dwell at zero in the dark": "V,I\n" + rows([0] * 9, [1e-6] * 9, between=",") + rows(V, I, between=","),
    "a dark sweep beside it": "Vdark,Idark,Vlight,Ilight\n" + rows(V, DARK, V, I, between=","),
    "a dark sweep above it": "Dark\nV,I\n"
    + rows(V, DARK, between=",")
    + "\nLight\nV,I\n"
    + rows(V, I, between=","),
}


@pytest.mark.parametrize("layout", ONE_SWEEP)
def test_one_sweep_among_whatever_else(tmp_path, layout):
    [sweep], _ = read_sweeps(saved(tmp_path, ONE_SWEEP[layout]))
    assert sweep.curve.figures[:5] == pytest.approx(TRUTH, rel=0.002)
    assert sweep.curve.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "# cell 7\n# measured 2024 06 01 at 25 C\n" + rows(V, I, between="  "),
        "[Data]\n" + rows(V, I, [25.0] * 60),
        rows(STEP, V, I, between=" "),
        rows(V, I, V * I, between=" "),
        "60\n" + rows(V, I, between=" ").replace("e", "D"),
    ],
    ids=["comments", "temperature", "index", "power", "count"],
)
def test_with_no_header_the_columns_are_an_assumption(tmp_path, text):
    [sweep], _ = read_sweeps(saved(tmp_path, text))
    assert sweep.curve.figures[:5] == pytest.approx(TRUTH, rel=0.002)
    assert "is taken as voltage" in sweep.curve.warnings[0]


TWO_SWEEPS = {
    "one voltage": "Voltage\ta\tb\n[V]\t[A]\t[A]\n" + rows(V, I, DIM),
    "pairs": "Voltage (V)_a\tCurrent (A)_a\tVoltage (V)_b\tCurrent (A)_b\n" + rows(V, I, V[::-1], DIM[::-1]),
    "pairs of unequal length": "Cell A,,Cell B,\nV,I,V,I\n" + rows(V, I, V[4:], DIM[4:], between=","),
    "pairs, current first": "I1,V1,I2,V2\n" + rows(I, V, DIM, V, between=","),
    "under their own headers": "Cell A\nV,I\n"
    + rows(V, I, between=",")
    + "Cell B\nV,I\n"
    + rows(V, DIM, between=","),
    "one after the other": "V,I\n" + rows(V, I, between=",") + "\n" + rows(V, DIM, between=","),
    "between comments": "# scan 1\n" + rows(V, I, between=" ") + "\n\n# scan 2\n" + rows(V, DIM, between=" "),
    "labelled in a column": "Cell,V,I\n"
    + rows(V, I, between=",", start="A,")
    + rows(V, DIM, between=",", start="B,"),
    "a summary for each": "\ta\tb\nVoc(V)\t0.7\t0.69\nJsc\t-3.5\t-6.2\nFF(%)\t32\t29\nPCE\t3\t4\n--\nV\tI a\tI b\n"
    + rows(V, I, DIM),
}


@pytest.mark.parametrize("layout", TWO_SWEEPS)
def test_several_sweeps_are_all_listed_and_one_can_be_chosen(tmp_path, layout):
    sweeps, unusable = read_sweeps(path := saved(tmp_path, TWO_SWEEPS[layout]))
    assert ([each.curve.figures.isc for each in sweeps], unusable) == (
        pytest.approx([0.16, 0.1], rel=0.001),
        [],
    )
    assert read_iv(path, sweep=2).curve.figures == sweeps[1].curve.figures
    assert read_iv(path, sweep=sweeps[0].sweep).curve.figures == sweeps[0].curve.figures


def test_units_under_the_names_do_not_replace_them(tmp_path):
    text = "CURVE\tTABLE\t60\n\tPt\tT\tVf\tIm\tSig\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tbits\n"
    path = saved(tmp_path, text + rows(STEP, STEP / 10, V, -I, V, ["....."] * 60, start="\t"))
    file = read_iv(path)
    assert (file.current_column, file.curve.figures[:5]) == ("Im A", pytest.approx(TRUTH, rel=0.002))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (rows(*np.array([V, I]).T, between=","), "a row for each point"),
        (rows(-I, V), "name them with --voltage and --current"),
    ],
    ids=["sideways", "current first"],
)
def test_a_layout_that_is_not_read_gets_its_cure(tmp_path, text, cure):
    with pytest.raises(GroundstationError, match=cure):
        read_iv(saved(tmp_path, text))


def test_a_unit_that_changes_from_row_to_row_is_refused(tmp_path):
    currents = [f"{i:.4f} A" if i > 0.1 else f"{1000 * i:.1f} mA" for i in I]
    with pytest.raises(GroundstationError, match="the unit changes from A to mA"):
        read_iv(saved(tmp_path, rows([f"{v:.4f} V" for v in V], currents)))


@pytest.mark.parametrize(
    ("row", "cells"),
    [(0, "0,overload"), (30, "0.3,overload"), (59, "0.7,overload"), (0, "x,0.16"), (30, "0.3x,0.15")],
)
def test_a_damaged_row_is_reported_and_does_not_cut_the_sweep_short(tmp_path, row, cells):
    lines = rows(V, I, between=",").splitlines()
    lines[row] = cells
    with pytest.raises(GroundstationError, match=f"row {row + 2}, .*not a number"):
        read_iv(saved(tmp_path, "\n".join(["V,I", *lines])))


@pytest.mark.parametrize(
    ("above", "expected_c"),
    [
        ("Temperature: 25.5 °C", [25.5] * 2),
        ("# cell temp = 298.15 K", [25.0] * 2),
        ("Temperature (°C)\t-20,5", [-20.5] * 2),
        ("Temperature ('C)\t\nTemperature(°C)\t19.25\t31.5", [19.25, 31.5]),
        ("Temperature start:\t25.0\t[°C]\nTemperature end:\t25.4\t[°C]", [25.2] * 2),
        ("Temperature start:\t25.0\nTemperature end:\t45.0", [None] * 2),
        ("Temperature: 77 °F", [None] * 2),
        ("Lamp temperature: 60\nTemperature coefficient: 0.05\nTemp A = 0.0", [None] * 2),
    ],
)
def test_the_cells_temperature_is_taken_only_where_the_file_states_it_plainly(tmp_path, above, expected_c):
    sweeps, _ = read_sweeps(saved(tmp_path, f"{above}\nV\tI1\tI2\n" + rows(V, I, DIM), "cp1252"))
    assert [each.temperature_c for each in sweeps] == pytest.approx(expected_c)


SR = EQE * NM / 1239.842
NOTES = ["WL-Range", "Voltage Bias", "Seconds"], ["300-900nm", "0.00", "107"]
EQES = {
    "comments and no header": "# EQE of cell 7\n# 300 1000 10\n" + rows(NM, EQE, between="  ", start=" "),
    "sections": "[Sample]\nArea:\t3.96\t[cm²]\n[Measurement]\nLabel1:\tWavelength\t[nm]\nLabel2:\tReflectance\n"
    "Label3:\tEQE\n**Data**\n" + rows(NM, 0.1 + 0 * NM, EQE),
    "notes beside": "AM 0\t31.07\t \tMode\tAC\nLambda(nm)\tEQE (%)\tSR (A/W)\tAM 0\t31.07\n"
    + rows(NM, 100 * EQE, SR, *NOTES),
    "repeated beside": "nm\tEQE\tMode\tAC\tnm\tEQE\n" + rows(NM, EQE, *NOTES, NM, 1.01 * EQE),
    "a footer": "WL\tQE\tSR\tIQE\n"
    + rows(NM, 100 * EQE, SR, 110 * EQE)
    + "end data\nJsc:\t14.2\nBias:\t0\t0\n",
    "energy, falling": "Energy (eV),EQE\n" + rows(1239.842 / NM, EQE, between=","),
    "responsivity": "Title: cell 7\n\nWavelength (nm);Responsivity (A/W)\n" + rows(NM, SR, between=";"),
    "signals beside": "Wavelength (nm),Signal (V),Reference (V),Phase,EQE (%)\n"
    + rows(NM, EQE / 9, 0.3 + 0 * NM, 12 + 0 * NM, 100 * EQE, between=","),
}


@pytest.mark.parametrize("layout", EQES)
def test_an_eqe_among_whatever_else(tmp_path, layout):
    cell = read_eqe(saved(tmp_path, EQES[layout]))
    assert (len(cell.junctions), cell.factor(300)) == (1, pytest.approx(cell_of(TOP).factor(300), abs=2e-6))


def test_repeated_headers_are_junctions_if_they_respond_to_other_light(tmp_path):
    bottom = band("bottom", 670, 900, 0.9).values
    for text in (
        "nm\tEQE\tnm\tEQE\n" + rows(NM, EQE, NM, bottom),
        f"nm\tEQE\n{rows(NM, EQE)}nm\tEQE\n{rows(NM, bottom)}",
    ):
        assert [j.values.max() for j in read_eqe(saved(tmp_path, text)).junctions] == [0.8, 0.9]


def test_measurements_of_different_cells_are_listed_to_choose_from(tmp_path):
    path = saved(tmp_path, "nm\tEQE\tnm\tEQE\n" + rows(NM, EQE, NM, 0.7 * EQE))
    with pytest.raises(GroundstationError, match=r"2 measurements that differ.*choose from EQE, EQE #2"):
        read_eqe(path)
    assert read_eqe(path, ["EQE #2"]).junctions[0].values.max() == pytest.approx(0.56)


@pytest.mark.parametrize("header", ["Current (m A)", "Current （mA）", "I [mA]"])
def test_a_unit_keeps_its_prefix_however_it_is_typed(tmp_path, header):
    (path := tmp_path / "iv.csv").write_text(f"U (V),{header}\n" + rows(V, I, between=","), encoding="utf-8")
    assert read_iv(path).units == ("V", "mA")


def test_no_other_column_stands_in_for_a_voltage_that_cannot_be_read(tmp_path):
    text = "Voltage (V),Current (A),T (C)\n" + rows([f"{v:.3f} V" for v in V], I, 25 + V, between=",")
    (path := tmp_path / "iv.csv").write_text(text, encoding="utf-8")
    with pytest.raises(GroundstationError, match=r"row 2, column Voltage .* is not a number"):
        read_iv(path)
