"""The figures of many sweeps at once, against synthetic cells' true ones and against pvlib's ASTM E1036."""

import numpy as np
import pytest
from pvlib.ivtools.utils import astm_e1036

from groundstation.curves.directions import measure_passes, whole_sweeps
from groundstation.curves.figures import ISC, PMAX, VOC, Problem, measure
from tests.support.sweeps import CELLS

SILICON = CELLS["silicon"]


def errors(cell, v, i):
    return measure(v, i).figures / cell.figures() - 1


def by_three_points(v, i):
    """The vertex of the parabola through the point of most power and its neighbours."""
    top = (v * i).argmax()
    a, b, c = np.polyfit(v[top - 1 : top + 2], (v * i)[top - 1 : top + 2], 2)
    return c - b * b / 4 / a


@pytest.mark.parametrize("name", CELLS)
def test_noise_does_not_raise_the_pmax_of_a_dense_sweep(name):
    cell = CELLS[name]
    v, i = cell.sweeps(1000, 30, noise=0.005)
    off = errors(cell, v, i)[:, PMAX]
    assert abs(off.mean()) < 0.0008
    assert off.std() < 0.001
    theirs = [astm_e1036(*sweep)["pmp"] for sweep in zip(v[:3], i[:3], strict=True)]
    assert measure(v[:3], i[:3]).figures[:, PMAX] == pytest.approx(theirs, rel=0.004)


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize(("points", "noise"), [(16, 0), (20, 0.002), (40, 0), (40, 0.002)])
def test_a_coarse_sweep_is_no_worse_than_by_three_points(name, points, noise):
    cell = CELLS[name]
    v, i = cell.sweeps(points, 60, noise)
    parabola = np.array([*map(by_three_points, v, i)]) / cell.figures()[PMAX] - 1
    assert np.linalg.norm(errors(cell, v, i)[:, PMAX]) <= 1.02 * np.linalg.norm(parabola)
    assert abs(errors(cell, v, i)[:, VOC]).max() < 0.004


SPACINGS = {
    "even steps of current": lambda cell: np.r_[
        0, np.interp(-np.linspace(0.995, 0, 40), -cell.curve()[1], cell.curve()[0])
    ],
    "three readings at each voltage": lambda cell: cell.figures()[VOC] * np.linspace(0, 1.02, 40).repeat(3),
    "close only at the knee": lambda cell: cell.figures()[VOC] * np.r_[0, 0.3, np.linspace(0.66, 1.01, 20)],
    "a charging capacitor": lambda cell: cell.figures()[VOC] * np.tanh(np.linspace(0, 4, 120)),
    "far beyond both ends": lambda cell: cell.figures()[VOC] * np.linspace(-1.5, 1.3, 110),
}


@pytest.mark.parametrize("spacing", SPACINGS)
def test_points_need_not_be_evenly_spaced(spacing):
    random = np.random.default_rng(0)
    for cell in CELLS.values():
        v = np.tile(SPACINGS[spacing](cell), (20, 1))
        i = np.interp(v, *cell.curve()) + random.normal(0, 0.002, v.shape)
        off = abs(errors(cell, v + random.normal(0, 0.0005 * cell.figures()[VOC], v.shape), i))
        assert (off[:, [VOC, PMAX]].max(axis=0) < (0.003, 0.008)).all()


def test_no_sweep_depends_on_the_others_or_on_its_padding():
    v, i = SILICON.sweeps(150, 5, noise=0.002)
    v[2, 60:], i[3] = np.nan, 0
    v[2, :60], i[2, :60] = (each[0] for each in SILICON.sweeps(60, noise=0.002))
    alone = [
        measure(a[None, np.isfinite(a)], b[None, np.isfinite(a)]).figures[0]
        for a, b in zip(v, i, strict=True)
    ]
    np.testing.assert_allclose(measure(v, i).figures, alone, rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "problem", "given"),
    [
        (lambda v, i: (v[::14], i[::14]), Problem.COARSE, [ISC]),
        (lambda v, i: (v[::25], i[::25]), Problem.FEW_POINTS, [ISC]),
        (lambda v, i: (v, np.minimum(i, 0.9)), Problem.CLIPPED, [VOC]),
        (lambda v, i: (np.minimum(v, 0.5), i), Problem.ENDS_BEFORE_MAXIMUM, [ISC]),
        (lambda v, i: (np.minimum(v, 0.57), i), Problem.NO_VOC, [ISC, 2, 3, PMAX]),
        (lambda v, i: (v[50:], i[50:]), Problem.NO_ISC, [VOC, 2, 3, PMAX]),
    ],
)
def test_a_sweep_gives_only_the_figures_that_it_can(change, problem, given):
    v, i = (each[None] for each in change(*(each[0] for each in SILICON.sweeps(99, noise=0.0002))))
    measured = measure(v, i)
    has = np.flatnonzero(np.isfinite(measured.figures[0])).tolist()
    assert (measured.problems[0], has) in [(problem, given), (Problem.COARSE, [*given, VOC])]
    assert measured.figures[0, has] == pytest.approx(SILICON.figures()[has], rel=0.003)


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("counts", [255, 1023, 65_535])
def test_a_flat_top_that_is_only_rounding_is_not_clipping(name, counts):
    v, i = CELLS[name].sweeps(40, 20)
    assert not measure(v, (i * counts).round() / counts).problems.any()


def test_a_dead_cells_isc_is_zero_and_unused_places_in_a_list_are_no_points():
    assert measure(np.zeros((1, 16)), np.zeros((1, 16))).figures[0, ISC] == 0
    v, i = SILICON.sweeps(40)
    assert measure(*np.pad([v, i], ((0, 0), (0, 0), (0, 8)))).figures == pytest.approx(measure(v, i).figures)


def test_whatever_the_numbers_a_figure_is_missing_or_possible():
    random = np.random.default_rng(0)
    v, i = random.choice([0, 1, -1, 1e-300, 1e300, np.nan, np.inf, 0.5, 0.7, 0.2], (2, 500, 12))
    v[:250] = np.linspace(0, 1, 12)
    figures, problems = whole_sweeps(measure_passes(v, i))
    assert not np.isinf(figures).any()
    assert (np.isfinite(figures).all(axis=1) == (problems == Problem.NONE)).all()
    assert not (figures[:, -1] >= 1).any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first", [1, -1])
def test_there_and_back_gives_one_curve_or_with_hysteresis_none(sign, first):
    (v,), (i,) = SILICON.sweeps(40)
    slow = np.interp(v, *SILICON._replace(series_v=0.05).curve())
    passes = measure_passes(
        sign * np.array([[*v[::first], *v[::-first]]] * 2),
        np.array([[*i[::first], *i[::-first]], [*i[::first], *slow[::-first]]]),
    )
    assert passes.is_up.tolist() == [first > 0] * 2 + [first < 0] * 2
    figures, problems = whole_sweeps(passes)
    assert problems.tolist() == [Problem.NONE, Problem.HYSTERESIS]
    assert figures[0] == pytest.approx(SILICON.figures(), rel=0.001)
    assert np.isfinite(figures[1]).tolist() == [True, True, False, False, False, False]
