"""What the matrix T of a TRIQS archive says about a shell with spin-orbit coupling.

T turns the complex spherical harmonics, m = -l..l for spin up and then for spin down, into the shell's basis: a
matrix becomes T G T^+. The converters for Wannier90 and VASP write a placeholder in its place.
"""

from collections.abc import Sequence

import numpy as np

from hpcdmft.arrays import ComplexArray, adjoint, unitary_part

MIXING = 1e-4  # smaller elements of T are its rounding


def spin_block(transform: ComplexArray) -> ComplexArray | None:
    """Return the part of a unitary T that acts on either spin, or None if T mixes the spins or treats them unlike."""
    half = len(transform) // 2
    block = transform[:half, :half]
    if np.abs(transform - np.kron(np.eye(2), block)).max() > MIXING:
        return None
    return unitary_part(block)


def shell_harmonics(
    block: ComplexArray, orbitals: int, representations: Sequence[int], chosen: int
) -> ComplexArray | None:
    """Return a shell's orbitals by (m, orbital), or None if the archive does not tell which rows of T they are.

    A part of a shell, such as t2g, is the `chosen` one, from 1, of the `representations`. Their sizes may count spin.
    """
    if orbitals == len(block):
        return adjoint(block)
    if not 1 <= chosen <= len(representations) or sum(representations) not in (len(block), 2 * len(block)):
        return None
    ends = np.cumsum([0, *representations]) * len(block) // sum(representations)
    rows = block[ends[chosen - 1] : ends[chosen]]
    return adjoint(rows) if len(rows) == orbitals else None


def time_reversal(harmonics: ComplexArray) -> ComplexArray:
    """Return K for a shell in spin blocks, such that K G^T K^+ is the time-reversed G.

    The conjugate of Y_m is (-1)^m Y_-m, and the spin turns by i sigma_y.
    """
    conjugation = np.diag((-1.0) ** (np.arange(len(harmonics)) - len(harmonics) // 2))[::-1]
    return np.kron([[0, 1], [-1, 0]], adjoint(harmonics) @ conjugation @ harmonics.conj())
