"""Angular momentum in an atomic shell, in real and in complex spherical harmonics, in units of hbar.

The complex harmonics run over m = -l..l and have the Condon-Shortley phase. The real ones are those of
`slater.HARMONICS`. A flavour is 2 * orbital + spin with up first, so l.s = sum_i kron(L[i], PAULI[i]) / 2.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hpcdmft.arrays import ComplexArray, RealArray, adjoint
from hpcdmft.impurity.slater import HARMONICS, coulomb_integrals, shell_of

PAULI: ComplexArray = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAULI.flags.writeable = False

SHELLS = "spdf"  # the letter of each l


def spherical_momentum(l: int) -> ComplexArray:  # noqa: E741
    """Return Lx, Ly and Lz by (axis, m, m), from L+ |m> = sqrt(l (l + 1) - m (m + 1)) |m + 1>."""
    m = np.arange(-l, l + 1)
    raising = np.diag(np.sqrt(l * (l + 1) - m[:-1] * (m[:-1] + 1)), -1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


def real_harmonics(names: Sequence[str]) -> ComplexArray:
    """Return the matrix by (m, orbital) whose columns are the named real orbitals, in complex harmonics.

    Wannier90 lists a shell as m = 0, and then for each m > 0 the orbitals that go as cos(m phi) and sin(m phi). These
    are (Y_-m + (-1)^m Y_m) / sqrt(2) and i (Y_-m - (-1)^m Y_m) / sqrt(2).
    """
    if (shell := shell_of(names)) is None:
        raise ValueError(f"no shell has all of the orbitals {list(names)}")
    order = list(HARMONICS[shell])
    centre = len(order) // 2
    columns = np.zeros((len(order), len(order)), dtype=complex)
    columns[centre, 0] = 1
    for m in range(1, centre + 1):
        columns[[centre - m, centre + m], 2 * m - 1] = np.array([1, (-1) ** m]) / np.sqrt(2)
        columns[[centre - m, centre + m], 2 * m] = 1j * np.array([1, -((-1) ** m)]) / np.sqrt(2)
    return columns[:, [order.index(name) for name in names]]


def orbital_momentum(names: Sequence[str]) -> ComplexArray:
    """Return Lx, Ly and Lz between the named real orbitals, in their own axes, by (axis, orbital, orbital).

    For a part of a shell this is the projection of L: that of t2g is minus the L of a p shell, and that of eg is 0.
    """
    columns = real_harmonics(names)
    return 1j * (adjoint(columns) @ spherical_momentum(len(columns) // 2) @ columns).imag


def spherical_coulomb(l: int, integrals: Sequence[float]) -> RealArray:  # noqa: E741
    """Return <a b|V|c d> between complex harmonics, which is real, from the Slater integrals F0, F2, ..."""
    if l == 0:
        return np.full((1, 1, 1, 1), float(integrals[0]))
    names = list(HARMONICS[SHELLS[l]])
    to_m = real_harmonics(names)
    in_real = coulomb_integrals(names, integrals)
    turned = np.einsum("ai,bj,ijkl,ck,dl->abcd", to_m, to_m, in_real, to_m.conj(), to_m.conj(), optimize=True)
    return np.round(turned.real, 12)


def frame_of(x: ArrayLike, z: ArrayLike) -> RealArray:
    """Return the right-handed frame whose rows are the local x, y and z, in Cartesian coordinates.

    The direction of z is kept, and x is made orthogonal to it.
    """
    along_x, along_z = np.asarray(x, dtype=float), np.asarray(z, dtype=float)
    along_y = np.cross(along_z, along_x)
    frame = np.array([np.cross(along_y, along_z), along_y, along_z])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def spin_rotation(axis: RealArray) -> ComplexArray:
    """Return the matrix whose columns are the spinors up and down along a unit vector."""
    polar, phase = np.arctan2(np.hypot(axis[0], axis[1]), axis[2]), np.exp(1j * np.arctan2(axis[1], axis[0]))
    return np.array([[np.cos(polar / 2), -np.sin(polar / 2) / phase], [np.sin(polar / 2) * phase, np.cos(polar / 2)]])


def frame_rotation(frame: RealArray) -> ComplexArray:
    """Return u, for which u PAULI[i] u^+ is the spin along row i of the `frame`."""
    about_z = spin_rotation(frame[2])
    along_x = adjoint(about_z) @ np.tensordot(frame[0], PAULI, 1) @ about_z
    return about_z * [1, along_x[1, 0]]
