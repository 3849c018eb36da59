"""Integrals of a resolvent R over a mesh that need not resolve its peaks.

1/R = w - H - Sigma(w) is smooth where R is not. It is taken as linear on each segment, and R S R^+ is integrated
exactly. So a level that the bath does not broaden, as in an insulator, keeps its weight and needs no damping.
"""

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint

SMOOTH = 0.3  # the relative change of R over a segment, up to which three Gauss points are good to 1e-6
_POINTS, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def node_weights(nodes: RealArray, inverses: ComplexArray, sources: ComplexArray) -> ComplexArray:
    """int hat_j(w) R(w) S_j R(w)^+ dw for every node j. 1/R and S are by (node, multiplet, row, column)."""
    start, slope = inverses[:-1], np.diff(inverses, axis=0)
    ends = np.stack([sources[:-1], sources[1:]])
    halves = np.zeros_like(ends)
    sharp = np.zeros(start.shape[:2], dtype=bool)
    for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
        r = _inverse(start + point * slope)
        halves += weight * np.reshape([1 - point, point], (2, 1, 1, 1, 1)) * _product(_product(r, ends), adjoint(r))
        if point == 0.5:
            sharp = np.linalg.norm(_product(r, slope), axis=(-2, -1)) > SMOOTH
    halves[:, sharp] = _exact_halves(start[sharp], slope[sharp], ends[:, sharp])
    halves *= np.diff(nodes)[:, None, None, None]
    total = np.zeros_like(sources)
    total[:-1] += halves[0]
    total[1:] += halves[1]
    return total


def _exact_halves(start: ComplexArray, slope: ComplexArray, ends: ComplexArray) -> ComplexArray:
    """With R(t) = V (poles + t)^-1 W, for t from 0 to 1 and the weights 1 - t and t."""
    per_slope = np.linalg.inv(slope)
    poles, right = np.linalg.eig(per_slope @ start)
    left = np.linalg.solve(right, per_slope)
    logarithms = np.log((poles + 1) / poles)
    p, q = poles[:, :, None], poles.conj()[:, None, :]
    close = np.abs(q - p) < 1e-12 * np.abs(p)
    whole = np.where(
        close, 1 / (p * (p + 1)), (logarithms[:, :, None] - logarithms.conj()[:, None, :]) / np.where(close, 1, q - p)
    )
    rising = logarithms.conj()[:, None, :] - p * whole
    return right @ (np.stack([whole - rising, rising]) * (left @ ends @ adjoint(left))) @ adjoint(right)


# Most multiplets occur once, and NumPy's routines for matrices are slow on numbers.


def _inverse(matrices: ComplexArray) -> ComplexArray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _product(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    return first * second if first.shape[-1] == 1 else first @ second
