"""Synthetic EQEs that stand in for a module whose own was not measured.

Each technology has two: the one that loses least to the air and ozone, and the one that loses most. The
correction is taken midway between them, and its uncertainty reaches both. Only the shapes matter.
"""

import numpy as np

from groundstation.sky.ozone import Spectral


def _eqe(name: str, points: dict[int, float]) -> Spectral:
    """`points` gives the EQE at each wavelength in nm; it is linear between them."""
    return Spectral(name, np.array(list(points), float), np.array(list(points.values())))


_SILICON = (
    _eqe("silicon, under a cover that stops ultraviolet", {360: 0, 440: 0.6, 600: 0.85, 950: 0.85, 1150: 0}),
    _eqe("silicon, bare", {280: 0.45, 380: 0.65, 500: 0.8, 850: 0.8, 1000: 0.5, 1150: 0}),
)
_GAAS = (
    _eqe("GaAs, under a cover that stops ultraviolet", {370: 0, 450: 0.65, 550: 0.9, 860: 0.9, 900: 0}),
    _eqe("GaAs, bare", {280: 0.2, 380: 0.6, 480: 0.88, 840: 0.85, 890: 0}),
)
_INGAP = (
    _eqe("InGaP, under a cover that stops ultraviolet", {340: 0, 400: 0.65, 500: 0.85, 660: 0.85, 700: 0}),
    _eqe("InGaP, bare", {280: 0.2, 380: 0.6, 480: 0.85, 630: 0.85, 670: 0}),
)
_UNDER_INGAP = _eqe("a GaAs junction under InGaP", {620: 0, 690: 0.88, 860: 0.85, 910: 0})
# These two end at their band gaps, as 1,240 nm over the gap in eV: 0.66 eV for germanium, and from 1.5 to 1.8 eV
# for the lead halide perovskites.
_GERMANIUM = (
    _eqe("germanium, under InGaP and GaAs", {860: 0, 930: 0.8, 1550: 0.75, 1880: 0}),
    _eqe("germanium, bare", {280: 0.3, 400: 0.55, 600: 0.75, 1550: 0.7, 1880: 0}),
)
_PEROVSKITE = (
    _eqe("a perovskite of 1.5 eV, under a cover", {370: 0, 450: 0.7, 550: 0.88, 790: 0.85, 840: 0}),
    _eqe("a perovskite of 1.8 eV, on glass", {290: 0, 350: 0.6, 420: 0.85, 650: 0.82, 700: 0}),
)

TYPICAL_EQES: dict[str, tuple[Spectral, ...]] = {
    "si": _SILICON,
    "gaas": _GAAS,
    "ingap": _INGAP,
    # Either the top junction or the one under it may limit the current, and only an EQE can tell which.
    "multijunction": (_UNDER_INGAP, _INGAP[1]),
    "ge": _GERMANIUM,
    "perovskite": _PEROVSKITE,
}
NEAR_ONE_OR_THE_OTHER = ("multijunction", "ge")
"""A cell of these kinds is like one of its two typical cells, and seldom between them."""
ANY_TECHNOLOGY = (*_SILICON, *_GAAS, *_INGAP, _UNDER_INGAP)
