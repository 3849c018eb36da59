"""The solvers that keep matrices, against diagonalisation and atomic physics."""

import json
from functools import reduce

import numpy as np
import pytest
from scipy import sparse

from hpcdmft.errors import InputError
from hpcdmft.units import BOHR_MAGNETON
from tests.support.matrices import (
    SPIN,
    T2G_MOMENTUM,
    in_lattice,
    kanamori_tensor,
    random_unitary,
    t2g_coupling,
    turned_tensor,
    typed,
)
from tests.support.models import DATA, solve

GENERAL = json.loads((DATA / "general.json").read_text())
BETA = 5.0


def anderson(levels, energies, couplings, site, solver, spinors=True, beta=BETA):
    bath = {"bath_energies": list(energies)} | ({"bath_couplings": typed(couplings)} if len(energies) else {})
    lattice = {"kind": "anderson", "levels": typed(levels), "spinors": spinors} | bath
    return {"system": {"beta": beta}, "lattice": lattice, "impurity": [site], "solver": {"name": solver}}


def diagonalised(one_body, tensor, z):
    """G and <c+_a c_b> of the first flavours, on which the tensor between orbitals acts."""
    count, flavours = len(one_body), 2 * len(tensor)
    lower, sign = sparse.csr_array([[0.0, 1], [0, 0]]), sparse.diags_array([1.0, -1])
    c = [
        reduce(sparse.kron, [sign] * i + [lower, sparse.eye_array(2 ** (count - 1 - i))]).tocsr() for i in range(count)
    ]
    h = sum(one_body[i, j] * c[i].T @ c[j] for i, j in np.ndindex(count, count))
    for a, b, p, q, s, t in np.ndindex(*tensor.shape, 2, 2):
        h = h + tensor[a, b, p, q] / 2 * c[2 * a + s].T @ c[2 * b + t].T @ c[2 * q + t] @ c[2 * p + s]
    energies, vectors = np.linalg.eigh(h.toarray())
    weights = np.exp(-BETA * (energies - energies[0]))
    weights /= weights.sum()
    d = np.array([vectors.conj().T @ (own @ vectors) for own in c[:flavours]])
    kernels = ((weights[:, None] + weights) / (x + energies[:, None] - energies) for x in z)
    green = np.array([np.tensordot(d * kernel, d.conj(), ([1, 2], [1, 2])) for kernel in kernels])
    return green, np.einsum("alh,blh,h->ab", d.conj(), d, weights)


def random_problem(orbitals, bath_levels, seed):
    random = np.random.default_rng(seed)
    levels = 0.15 * random.normal(size=(2 * orbitals, 2 * orbitals, 2)) @ [1, 1j]
    couplings = 0.25 * random.normal(size=(2 * orbitals, bath_levels, 2)) @ [1, 1j]
    return levels + levels.conj().T, random.normal(size=bath_levels) / 2, couplings


def results_in_lattice(result):
    site = result.impurities[0]
    return in_lattice(site, site.g_iw[:5]), in_lattice(site, site.density_matrix.T).T


def test_hartree_fock_errs_at_second_order_in_a_complex_bath():
    levels, energies, couplings = random_problem(2, 4, seed=1)
    one_body, errors = np.block([[levels, couplings], [couplings.conj().T, np.diag(energies)]]), []
    for u in (0.02, 0.04):
        tensor = turned_tensor(kanamori_tensor(2, u, u / 4), random_unitary([2], 2))
        result = solve(anderson(levels, energies, couplings, {"tensor": typed(tensor)}, "hartree_fock"))
        exact = diagonalised(one_body, tensor, 1j * result.matsubara[:5])
        errors.append([np.abs(a - b).max() for a, b in zip(results_in_lattice(result), exact, strict=True)])
    assert np.divide(errors[1], errors[0]) == pytest.approx(4, abs=0.3) and np.max(errors) < 1e-3


@pytest.mark.parametrize("spinors", [True, False])
def test_hubbard_i_is_exact_without_a_bath(spinors):
    levels = random_problem(3, 0, seed=3)[0] - 2 * np.eye(6)
    levels = levels if spinors else levels[::2, ::2]
    tensor = turned_tensor(kanamori_tensor(3, 2.0, 0.4), random_unitary([3], 4)) + np.einsum(
        "ac,bd->abcd", *[np.diag([0.5, 0.0, 0.2])] * 2
    )
    result = solve(anderson(levels, [], None, {"tensor": typed(tensor)}, "hubbard_i", spinors))
    exact = diagonalised(levels if spinors else np.kron(levels, np.eye(2)), tensor, 1j * result.matsubara[:5])
    for ours, theirs in zip(results_in_lattice(result), exact, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)
    spin = [np.sum(np.kron(np.eye(3), pauli) * exact[1]).real for pauli in SPIN]
    assert result.impurities[0].spin_moment == pytest.approx(spin, abs=1e-8)


def as_array(rows):
    return np.array([[complex(*np.atleast_1d(element)) for element in row] for row in rows])


@pytest.mark.parametrize("solver", ["hartree_fock", "hubbard_i", "ct_hyb", "hirsch_fye"])
@pytest.mark.parametrize("name", GENERAL)
def test_free_impurity_has_the_green_function_of_its_one_body_matrix(name, solver):
    case = GENERAL[name]
    lattice = {key: case[key] for key in ("levels", "bath_energies", "bath_couplings", "spinors")} | {
        "kind": "anderson"
    }
    tables = {
        "system": {"beta": case["beta"]},
        "lattice": lattice,
        "impurity": [{"U": 0.0}],
        "solver": {"name": solver},
    }
    result = solve(tables)
    levels, couplings = as_array(case["levels"]), as_array(case["bath_couplings"])
    energies, vectors = np.linalg.eigh(
        np.block([[levels, couplings], [couplings.conj().T, np.diag(case["bath_energies"])]])
    )
    vectors, spins = vectors[: len(levels)], np.eye(1 if case["spinors"] else 2)
    green = vectors / (1j * result.matsubara[:5, None, None] - energies) @ vectors.conj().T
    density = vectors.conj() / (1 + np.exp(case["beta"] * energies)) @ vectors.T
    np.testing.assert_allclose(results_in_lattice(result)[0], np.kron(green, spins), rtol=0, atol=1e-6)
    if solver != "hubbard_i":  # its density matrix is that of its atom
        error = np.abs(result.impurities[0].density_matrix_error).max()
        np.testing.assert_allclose(
            results_in_lattice(result)[1], np.kron(density, spins), rtol=0, atol=1e-6 + 5 * error
        )


def atomic_levels(result):
    """Of an atom without interaction, for which 1 / G = i w - levels."""
    green = result.impurities[0].g_iw[0]
    return 1j * result.matsubara[0] * np.eye(len(green)) - np.linalg.inv(green)


def test_t2g_with_spin_orbit_coupling_has_a_doublet_above_a_quartet():
    result = solve(anderson(np.zeros((3, 3)), [], None, {"U": 0.0, "spin_orbit": 0.4}, "hubbard_i", spinors=False))
    levels, site = atomic_levels(result), result.impurities[0]
    np.testing.assert_allclose(np.sort(levels.diagonal().real), [-0.2] * 4 + [0.4] * 2, atol=1e-9)
    np.testing.assert_allclose(in_lattice(site, levels), 0.4 * t2g_coupling(), atol=1e-9)
    reference = as_array(GENERAL["t2g_spin_orbit"]["levels"])
    np.testing.assert_allclose(reference - np.diag(reference.diagonal()), 0.4 * t2g_coupling(), atol=1e-9)


def test_f1_atom_has_its_levels_seven_halves_lambda_apart():
    site = {"interaction": "slater", "U": 6.0, "J": 0.7, "spin_orbit": 0.1}
    result = solve(anderson(-2 * np.eye(7), [], None, site, "hubbard_i", spinors=False))
    found = result.impurities[0]
    occupations = np.sort(found.density_matrix.diagonal().real)
    assert found.electrons == pytest.approx(1, abs=1e-4) and np.ptp(occupations[:8]) + np.ptp(occupations[8:]) < 1e-9
    assert np.log(occupations[-1] / occupations[0]) / BETA == pytest.approx(0.35, abs=1e-4)


def test_field_couples_to_l_plus_2s_only_with_spin_orbit_coupling():
    energy = BOHR_MAGNETON * 500
    for site, moment in (
        ({"spin_orbit": 0.0}, np.kron(T2G_MOMENTUM[2], np.eye(2)) + np.kron(np.eye(3), SPIN[2])),
        ({"shell": "t2g"}, np.kron(np.eye(3), SPIN[2])),
    ):
        tables = anderson(np.zeros((3, 3)), [], None, site | {"U": 0.0}, "hartree_fock", spinors=False)
        result = solve(tables, {"system.magnetic_field": 500.0})
        found = result.impurities[0]
        np.testing.assert_allclose(in_lattice(found, atomic_levels(result)), -energy * moment, atol=1e-9)
        filled = 1 / (1 + np.exp(-BETA * energy * np.linalg.eigvalsh(moment)))
        assert (found.spin_moment + found.orbital_moment)[2] == pytest.approx(
            filled @ np.linalg.eigvalsh(moment), abs=1e-6
        )


def test_hole_in_the_doublet_has_twice_as_much_orbital_moment_as_spin_moment():
    tables = anderson(
        -9.6 * np.eye(3), [], None, {"U": 2.0, "J": 0.0, "spin_orbit": 0.8}, "hubbard_i", False, beta=400.0
    )
    site = solve(tables, {"system.magnetic_field": 10.0}).impurities[0]
    polarisation = np.tanh(400.0 * BOHR_MAGNETON * 10)
    assert site.electrons == pytest.approx(5, abs=1e-6)
    assert [site.spin_moment[2], site.orbital_moment[2]] == pytest.approx(polarisation * np.array([1, 2]) / 3, rel=0.05)


def test_solver_for_the_diagonal_says_what_it_drops_and_refuses_too_much():
    levels, energies, couplings = random_problem(2, 4, seed=5)
    site = {"U": 1.0, "basis": "lattice"}
    with pytest.raises(InputError, match=r"off-diagonal elements of .* keeps only the diagonal"):
        solve(anderson(4 * levels - np.diag(4 * levels.diagonal()), energies, couplings, site, "ct_hyb"))
    result = solve(anderson(levels, energies, couplings, {"U": 1.0}, "ct_hyb"), {"solver.sweeps": 20_000})
    found = result.impurities[0]
    assert np.count_nonzero(found.sigma_iw[0]) == 4 and found.g_iw_error[0, 0, 1].real > 0
    assert any(f"{found.off_diagonal_weight:.0%} of the diagonal ones" in text for text in result.warnings)
