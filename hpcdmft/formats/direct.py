"""Hamiltonians that come with the settings: hoppings typed as rows, or arrays from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats import data
from hpcdmft.formats.data import LARGEST_ENERGY, LatticeData
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import KPoints, Samples

ARRAY_KEYS = ("hamiltonian", "overlap", "translations", "weights")

Rows = Sequence[Sequence[float]]
_Elements = dict[tuple[int, ...], complex]


def typed_hoppings(hoppings: Rows, overlaps: Rows | None) -> Hoppings:
    """From rows [R1, R2, R3, m, n, Re] or [..., Re, Im]. An element's Hermitian partner need not be listed."""
    h = _typed_elements("lattice.hoppings", hoppings)
    size = max(max(key[3:]) for key in h)
    data.check_orbitals("lattice.hoppings", size)
    o = _typed_elements("lattice.overlaps", overlaps or [])
    if (named := max((max(key[3:]) for key in o), default=0)) > size:
        raise InputError(f"lattice.overlaps names orbital {named}, but lattice.hoppings has only {size}")
    unit: _Elements = {(0, 0, 0, m, m): 1 for m in range(1, size + 1)}
    keys = list(h | o | unit)

    def matrices(name: str, elements: _Elements) -> tuple[IntArray, ComplexArray]:
        values = np.array([elements.get(key, 0) for key in keys], dtype=complex)
        return data.hermitian_hoppings(name, size, np.array(keys), values, "List only one of the two.")

    overlap = matrices("lattice.overlaps", unit | o)[1] if overlaps else None
    return Hoppings(*matrices("lattice.hoppings", h), overlaps=overlap)


def _typed_elements(name: str, rows: Rows) -> _Elements:
    elements: _Elements = {}
    for number, row in enumerate(rows, 1):
        key = tuple(int(index) for index in row[:5])
        if len(row) not in (6, 7) or key != tuple(row[:5]) or min(key[3:]) < 1:
            raise InputError(
                f"{name}.{number} should be [R1, R2, R3, m, n, value], with whole numbers for R and for the orbitals "
                "m and n, which count from 1. An imaginary part may follow."
            )
        if key in elements:
            raise InputError(f"{name}.{number} repeats the R, m and n of an earlier row")
        elements[key] = complex(*row[5:])
    return {(-a, -b, -c, n, m): value.conjugate() for (a, b, c, m, n), value in elements.items()} | elements


def from_arrays(table: Mapping[str, Any]) -> LatticeData:
    """H(R) if there are `translations`; else H(k), by (k1, k2, k3, m, n) on a mesh or by (k, m, n) on any points."""
    h, o, translations, weights = (_array(table, key) for key in ARRAY_KEYS)
    if h is None or h.ndim not in (3, 5) or h.shape[-1] != h.shape[-2] or not h.size:
        raise InputError("lattice.hamiltonian should be an array by (k, m, n), (k1, k2, k3, m, n) or (R, m, n)")
    if o is not None and o.shape != h.shape:
        raise InputError(f"lattice.overlap has the shape {o.shape}, but lattice.hamiltonian has {h.shape}")
    if weights is not None and (translations is not None or h.ndim == 5):
        raise InputError("lattice.weights goes only with a list of k points: H by (k, m, n), and no translations")
    if translations is not None:
        return LatticeData(_real_space(h, o, translations), notes=("given as an array H(R)",))
    if weights is not None and (weights.shape != h.shape[:1] or weights.imag.any() or weights.real.min() <= 0):
        raise InputError(f"lattice.weights should be {len(h)} positive numbers, one for each k point")
    samples = Samples(
        data.hermitian_samples("lattice.hamiltonian", h.reshape(-1, *h.shape[-2:])),
        None if o is None else data.hermitian_samples("lattice.overlap", o.reshape(-1, *h.shape[-2:])),
        weights=None if weights is None else data.relative_weights(weights.real),
    )
    return LatticeData(
        KPoints(samples, np.array(h.shape[:3]) if h.ndim == 5 else None), notes=("given as an array H(k)",)
    )


def _real_space(h: ComplexArray, o: ComplexArray | None, translations: RealArray) -> Hoppings:
    if h.ndim != 3 or translations.shape != (len(h), 3) or (translations != translations.real.round()).any():
        raise InputError("lattice.translations should be whole numbers by (R, axis), with H by (R, m, n)")
    r, m, n = np.indices(h.shape).reshape(3, -1)
    indices, hint = np.column_stack([translations.real.astype(int)[r], m + 1, n + 1]), "List both R and -R."
    vectors, matrices = data.hermitian_hoppings("lattice.hamiltonian", h.shape[1], indices, h.ravel(), hint)
    overlaps = (
        None if o is None else data.hermitian_hoppings("lattice.overlap", h.shape[1], indices, o.ravel(), hint)[1]
    )
    return Hoppings(vectors, matrices, overlaps=overlaps)


def _array(table: Mapping[str, Any], key: str) -> Array | None:
    if table.get(key) is None:
        return None
    try:
        values = np.array(table[key], dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"lattice.{key} is not an array of numbers") from None
    if not (np.abs(values) < (np.inf if key == "weights" else LARGEST_ENERGY)).all():
        raise InputError(f"lattice.{key} holds values that are not finite, or are far too large")
    return values
