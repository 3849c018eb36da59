"""Coulomb integrals of real atomic orbitals, from the Slater integrals F0, F2, ... of their shell."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from hpcdmft.arrays import RealArray

# In Wannier90's order, and with its signs.
HARMONICS: dict[str, dict[str, Callable[[RealArray, RealArray, RealArray], RealArray]]] = {
    "p": {"z": lambda x, y, z: z, "x": lambda x, y, z: x, "y": lambda x, y, z: y},
    "d": {
        "z2": lambda x, y, z: 3 * z**2 - 1,
        "xz": lambda x, y, z: x * z,
        "yz": lambda x, y, z: y * z,
        "x2-y2": lambda x, y, z: x**2 - y**2,
        "xy": lambda x, y, z: x * y,
    },
    "f": {
        "z3": lambda x, y, z: z * (5 * z**2 - 3),
        "xz2": lambda x, y, z: x * (5 * z**2 - 1),
        "yz2": lambda x, y, z: y * (5 * z**2 - 1),
        "z(x2-y2)": lambda x, y, z: z * (x**2 - y**2),
        "xyz": lambda x, y, z: x * y * z,
        "x(x2-3y2)": lambda x, y, z: x * (x**2 - 3 * y**2),
        "y(3x2-y2)": lambda x, y, z: y * (3 * x**2 - y**2),
    },
}
SUBSETS = {shell: list(names) for shell, names in HARMONICS.items()} | {
    "t2g": ["xz", "yz", "xy"],
    "eg": ["z2", "x2-y2"],
}

# F2, F4, ... in units of F2, as in free atoms; and their coefficients in J.
_RATIOS = {"p": [1.0], "d": [1.0, 0.625], "f": [1.0, 0.668, 0.494]}
_IN_J = {"p": [1 / 5], "d": [1 / 14, 1 / 14], "f": [286 / 6435, 195 / 6435, 250 / 6435]}


def shell_of(names: Sequence[str]) -> str | None:
    """The shell that has all of these orbitals."""
    return next((shell for shell, known in HARMONICS.items() if known.keys() >= set(names)), None)


def slater_integrals(shell: str, u: float, j: float) -> list[float]:
    """From the whole shell's mean repulsion U = F0 and mean exchange J. Neither is Kanamori's."""
    return [u, *(j / np.dot(_IN_J[shell], _RATIOS[shell]) * np.array(_RATIOS[shell])).tolist()]


def coulomb_integrals(names: Sequence[str], integrals: Sequence[float]) -> RealArray:
    """<a b|V|c d> = sum_k F^k int int Y_a Y_c P_k(cos gamma) Y_b Y_d, by a quadrature that is exact up to f."""
    heights, weights = legendre.leggauss(8)
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, 2 * np.pi * np.arange(14) / 14, indexing="ij"))
    points = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    harmonics = HARMONICS[shell_of(names) or ""]
    values = np.array([harmonics[name](*points) for name in names]) * np.sqrt(np.repeat(weights, 14))
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    kernel = legendre.legval(points.T @ points, np.kron(integrals, [1, 0]))
    pairs = values[:, None] * values
    return np.round(np.einsum("acp,pq,bdq->abcd", pairs, kernel, pairs, optimize=True), 13)
