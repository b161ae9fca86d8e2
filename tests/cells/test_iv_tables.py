"""`iv` on tables of many cells and sweeps, and its correction of Voc for the light."""

import json

import numpy as np
import pytest

from tests.support.atmosphere_models import write_columns
from tests.support.rig import run
from tests.support.sweeps import CELLS

SILICON, GERMANIUM = CELLS["silicon"], CELLS["germanium"]


def table(path, sweeps, cell="cell", sweep="sweep"):
    """Each of `sweeps` has its two labels, its volts and its amps."""
    rows = [(name, number, *point) for name, number, v, i in sweeps for point in zip(v[0], i[0], strict=True)]
    return write_columns(path, **dict(zip((cell, sweep, "V", "I"), zip(*rows, strict=True), strict=True)))


def iv(*arguments):
    return json.loads(run("iv", *arguments, "--json").stdout)


@pytest.mark.parametrize("names", [("A", "B", "C"), (1, 2, 3)])
@pytest.mark.parametrize("headers", [("cell", "sweep"), ("Module", "Sweep No"), ("Pixel ID", "scan")])
def test_cells_that_are_nearly_alike_are_not_averaged(tmp_path, names, headers):
    lights = {(name, n): 1 + 0.02 * k + 0.001 * n for k, name in enumerate(names) for n in (0, 1)}
    path = table(
        tmp_path / "t.csv", [(*key, *SILICON.sweeps(40, light=x)) for key, x in lights.items()], *headers
    )
    found = iv(path)
    assert [(c["module"], c["isc"]) for c in found["curves"]] == [
        (str(name), pytest.approx(light, rel=1e-4)) for (name, _), light in lights.items()
    ]
    assert found["warnings"] == []
    assert [c["sweep"] for c in iv(path, "--module", names[1], "--sweep", 1)["curves"]] == [
        f"{names[1]}, sweep 1"
    ]
    assert "with --module" in run("iv", path, "--isc-am0", 1.1, code=2).stderr
    assert "its cells are" in run("iv", path, "--module", "Z", code=2).stderr


def test_a_label_may_stand_only_in_its_first_row_and_rows_may_be_interleaved(tmp_path):
    (v,), (i,) = SILICON.sweeps(40)
    down = write_columns(
        tmp_path / "a.csv", cell=["A", *[""] * 39, "B", *[""] * 39], V=[*v, *v], I=[*i, *(1.02 * i)]
    )
    mixed = write_columns(
        tmp_path / "b.csv", cell=["A", "B"] * 40, V=v.repeat(2), I=np.c_[i, 1.02 * i].ravel()
    )
    for path in (down, mixed):
        assert [c["isc"] for c in iv(path)["curves"]] == pytest.approx([1, 1.02], rel=1e-4)


def test_a_coarse_sweep_among_others_gives_what_it_can(tmp_path):
    found = iv(table(tmp_path / "t.csv", [("A", 0, *SILICON.sweeps(40)), ("A", 1, *SILICON.sweeps(8))]))
    [coarse] = found["left_out"]
    assert (len(found["curves"]), "pmax" in coarse, coarse["isc"]) == (1, False, pytest.approx(1, rel=0.001))
    assert "too coarse" in found["warnings"][0]


@pytest.mark.parametrize(
    ("lights", "noise"), [((0.9, 0.95, 0.97), 0), ((0.96, 0.965, 0.97), 0.001), ((0.96,) * 3, 0)]
)
def test_voc_is_corrected_for_the_light(tmp_path, lights, noise):
    sweeps = [("Ge", n, *GERMANIUM.sweeps(100, 1, noise, seed=n, light=x)) for n, x in enumerate(lights)]
    am0, truth = (
        iv(table(tmp_path / "t.csv", sweeps), "--isc-am0", GERMANIUM.figures()[0])["am0"],
        GERMANIUM.figures(),
    )
    assert (am0["voc"], am0["pmax"]) == (pytest.approx(0.26, rel=0.0002), pytest.approx(truth[4], rel=0.001))
    assert abs(am0["voc"] - 0.26) < 3 * am0["uncertainty"]["voc"] + 1e-6


def test_a_trend_that_the_curves_show_overrules_the_diode(tmp_path):
    cell = CELLS["three junctions"]
    sweeps = [("TJ", n, *cell.sweeps(200, light=x)) for n, x in enumerate((0.7, 0.75, 0.8, 0.85))]
    am0 = iv(table(tmp_path / "t.csv", sweeps), "--isc-am0", cell.figures()[0])["am0"]
    assert am0["voc"] == pytest.approx(cell.figures()[1], rel=0.0001)


def test_up_and_down_are_listed_and_extrapolated_apart(tmp_path):
    slow, sweeps = SILICON._replace(series_v=0.05), []
    for number, light in enumerate((0.94, 0.95, 0.96)):
        up, down = (np.array(cell.sweeps(60, light=light)) for cell in (slow, SILICON))
        sweeps.append(("P", number, *np.concatenate((up, down[..., ::-1]), axis=2)))
    found = iv(table(tmp_path / "t.csv", sweeps), "--isc-am0", 1, "--plot", tmp_path / "p.html")
    assert [curve["direction"] for curve in found["curves"]] == ["up", "down"] * 3
    assert "am0" not in found
    for key, cell in (("am0_up", slow), ("am0_down", SILICON)):
        assert found[key]["pmax"] == pytest.approx(cell.figures()[4], rel=0.001)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("data", [{"v": [0, 1], "i": [1, 0]}, [{"v": 0, "i": 1}], [[0, 1], [1, 0]]])
def test_json_is_refused_by_name(tmp_path, data, encoding):
    (tmp_path / "export").write_text(json.dumps(data, indent=2), encoding=encoding)
    assert "is JSON" in run("iv", tmp_path / "export", code=2).stderr
