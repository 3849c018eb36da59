"""Angular momentum in real and complex harmonics, against its algebra and the exact levels of atoms."""

import numpy as np
import pytest

from hpcdmft.arrays import adjoint
from hpcdmft.impurity.angular import (
    PAULI,
    frame_of,
    orbital_momentum,
    real_harmonics,
    spherical_coulomb,
    spherical_momentum,
)
from hpcdmft.impurity.slater import HARMONICS, SUBSETS, coulomb_integrals


@pytest.mark.parametrize("momentum", [PAULI / 2, *map(spherical_momentum, range(4)), -orbital_momentum(SUBSETS["t2g"])])
def test_commutators_and_length(momentum):
    j = (momentum.shape[1] - 1) / 2
    for x, y, z in (np.roll(momentum, shift, axis=0) for shift in range(3)):
        np.testing.assert_allclose(x @ y - y @ x, 1j * z, atol=1e-13)
    np.testing.assert_allclose(sum(momentum @ momentum), j * (j + 1) * np.eye(momentum.shape[1]), atol=1e-13)


@pytest.mark.parametrize(
    ("names", "levels"),
    [(["xy", "yz", "xz"], [-0.5] * 4 + [1] * 2), (SUBSETS["eg"], [0] * 4), (SUBSETS["f"], [-2] * 6 + [1.5] * 8)],
)
def test_levels_of_spin_orbit_coupling(names, levels):
    coupling = sum(map(np.kron, orbital_momentum(names), PAULI)) / 2
    np.testing.assert_allclose(np.linalg.eigvalsh(coupling), levels, atol=1e-13)


@pytest.mark.parametrize("shell", ["p", "d", "f"])
def test_momentum_is_minus_i_r_cross_nabla_on_wannier90s_orbitals(shell):
    heights, weights = np.polynomial.legendre.leggauss(6)
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, 2 * np.pi * np.arange(9) / 9, indexing="ij"))
    points = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    names = SUBSETS[shell][::-1]

    def orbitals(at):
        return np.array([HARMONICS[shell][name](*at) for name in names]) * np.sqrt(np.repeat(weights, 9))

    norms = np.linalg.norm(orbitals(points), axis=1)
    for axis, found in zip(np.eye(3), orbital_momentum(names), strict=True):
        step = 1e-5 * np.cross(axis, points.T).T
        derivative = (orbitals(points + step) - orbitals(points - step)) / 2e-5
        np.testing.assert_allclose(found, -1j * orbitals(points) @ derivative.T / np.outer(norms, norms), atol=1e-8)


def test_coulomb_integrals_are_those_of_condon_and_shortley():
    u = spherical_coulomb(2, [5.0, 49 * 0.1, 441 * 0.01])
    np.testing.assert_allclose([u[4, 4, 4, 4], u[2, 2, 2, 2], u[4, 0, 0, 4]], [5.41, 5.76, 0.7])
    a, b, c, d = np.indices(u.shape)
    assert not u[a + b != c + d].any()
    assert spherical_coulomb(0, [3.0]).item() == 3


@pytest.mark.parametrize(("shell", "integrals"), [("p", [4, 3]), ("t2g", [4, 7, 5]), ("f", [6, 9, 6, 4])])
def test_coulomb_integrals_agree_with_those_of_real_orbitals(shell, integrals):
    columns = real_harmonics(SUBSETS[shell])
    u, rows = spherical_coulomb(len(integrals) - 1, integrals), adjoint(columns)
    turned = np.einsum("ia,jb,abcd,ck,dl->ijkl", rows, rows, u, columns, columns, optimize=True)
    np.testing.assert_allclose(turned, coulomb_integrals(SUBSETS[shell], integrals), atol=1e-10)


def test_frame_is_right_handed_and_keeps_z():
    np.testing.assert_allclose(frame_of([0.01, 2, 0], [3, 0, 0]), [[0, 1, 0], [0, 0, 1], [1, 0, 0]], atol=1e-15)
