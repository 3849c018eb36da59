"""Pade approximants for data without noise (Anisimov 1997, eqs. 30-35; level p carries z - z_(p-1))."""

from collections.abc import Iterator

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray

EXACT = 1e-13  # relative misfit at which a fraction ends, since further levels would fit the rounding
NONCAUSAL = 1e-3  # the negative spectral weight that is tolerated, as a fraction
MISFIT = 1e-4  # relative, at the points that were left out


def approximant(points: ComplexArray, values: ComplexArray, z: ComplexArray) -> ComplexArray:
    """The continued fraction through these points, at z. Its recursion runs in extended precision."""
    points, remainders = points.astype(np.clongdouble), values.astype(np.clongdouble)
    where = np.concatenate([points, z])
    numerators, denominators = [np.zeros_like(where), np.full_like(where, remainders[0])], [np.ones_like(where)] * 2
    for level in range(1, len(points)):
        if np.abs(numerators[1][: len(points)] / values - 1).max() < EXACT:
            break
        distances = points[level:] - points[level - 1]
        remainders[level:] = (remainders[level - 1] - remainders[level:]) / (distances * remainders[level:])
        factor = remainders[level] * (where - points[level - 1])
        numerator, denominator = (last + factor * before for before, last in (numerators, denominators))
        numerators = [numerators[1] / denominator, numerator / denominator]
        denominators = [denominators[1] / denominator, np.ones_like(where)]
    return numerators[1][len(points) :].astype(complex)


def causal_approximants(
    frequencies: RealArray, values: ComplexArray, z: ComplexArray, weight: float
) -> tuple[ComplexArray, float]:
    """Those of several sets of points that fit the others too, and have a positive spectrum along z.

    They are by (approximant, z); there may be none. The number is their mean relative misfit.
    """
    kept, misfits, points = [], [], 1j * frequencies
    for chosen in _point_sets(len(points)):
        with np.errstate(all="ignore"):  # a fraction that breaks down is rejected
            fitted, found = np.split(approximant(points[chosen], values[chosen], np.append(points, z)), [len(points)])
            misfit = np.sqrt(np.mean(np.abs(fitted / values - 1) ** 2))
            negative = np.trapezoid(np.maximum(found.imag, 0.0), z.real) / np.pi
        if misfit < MISFIT and negative < NONCAUSAL * weight:
            kept.append(found)
            misfits.append(misfit)
    return np.array(kept).reshape(-1, len(z)), float(np.mean(misfits or [np.inf]))


def _point_sets(count: int) -> Iterator[IntArray]:
    """The lowest frequencies, and ever fewer up to some share of the mesh."""
    for size in range(6, 42, 2):
        for last in np.unique(np.clip([count // 8, count // 3, count], min(size, count), count)):
            chosen = np.geomspace(1, last, size).round().astype(int) - 1
            chosen = np.maximum.accumulate(chosen - np.arange(size)) + np.arange(size)
            yield chosen[chosen < count]
