"""No observable of the solvers that keep matrices depends on the basis, or on how the spin is written."""

import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.impurity.angular import spin_rotation
from hpcdmft.lattice.hoppings import Hoppings
from tests.support.matrices import (
    POST,
    SPIN,
    assert_same,
    crystal,
    in_spinors,
    kanamori_tensor,
    observables,
    random_unitary,
    settings,
    t2g_coupling,
    turned,
    turned_tensor,
    typed,
)
from tests.support.models import DATA, solve

SOLVERS = ["hartree_fock", "hubbard_i"]
U, J = 1.2, 0.2
# The orbitals of each site, the ligands, the electrons, and how the crystal is made.
MODELS = {
    "one site": ([3], 0, 2.4, {"real": False}),
    "two sites and a ligand": ([2, 2], 1, 4.6, {}),
    "overlaps": ([2], 1, 3.3, {"overlap": True}),
}
BOTH = pytest.mark.parametrize("solver", SOLVERS)
EVERY_MODEL = pytest.mark.parametrize("name", MODELS)


def tables(sizes, spins=1, **keys):
    ends = spins * np.cumsum([0, *sizes])
    return [{"orbitals": list(range(low + 1, high + 1))} | keys for low, high in pairwise(ends)]


def model(name, solver, seed=1):
    sizes, ligands, electrons, keys = MODELS[name]
    hoppings = crystal(sum(sizes) + ligands, seed, ligands=ligands, **keys)
    return hoppings, sizes, lambda own, sites, **lattice: settings(own, sites, solver, electrons, **lattice)


@BOTH
@EVERY_MODEL
@pytest.mark.parametrize("basis", ["auto", "lattice"])
def test_unitary_change_of_the_orbitals_changes_nothing(name, solver, basis):
    hoppings, sizes, job = model(name, solver)
    blocks = [random_unitary([size], 10 + size + n) for n, size in enumerate(sizes)]
    sites = [
        own | {"tensor": typed(turned_tensor(kanamori_tensor(len(block), U, J), block)), "basis": basis}
        for own, block in zip(tables(sizes), blocks, strict=True)
    ]
    unitary = block_diag(*blocks, np.eye(hoppings.orbitals - sum(sizes)))
    plain, rotated = (
        solve(job(hoppings, tables(sizes, U=U, J=J)), POST),
        solve(job(turned(hoppings, unitary), sites), POST),
    )
    assert np.abs(plain.impurities[0].sigma_iw[0] * (1 - np.eye(2 * sizes[0]))).max() > 1e-3
    assert_same(observables(plain), observables(rotated, [np.kron(block, np.eye(2)) for block in blocks]))


@BOTH
@EVERY_MODEL
@pytest.mark.parametrize("order", ["interleaved", "blocks"])
def test_writing_a_model_as_spinors_changes_nothing(name, solver, order):
    hoppings, sizes, job = model(name, solver, seed=2)
    spinors, sites, rows = in_spinors(hoppings), tables(sizes, 2, U=U, J=J), np.arange(2 * hoppings.orbitals)
    if order == "blocks":
        rows = rows.reshape(-1, 2).T.ravel()
        spinors = turned(spinors, np.eye(len(rows))[:, rows])
        sites = [own | {"orbitals": sorted(np.argsort(rows)[np.array(own["orbitals"]) - 1] + 1)} for own in sites]
    changes = POST if order == "blocks" else {"system.magnetic_field": 300.0}
    plain = solve(job(hoppings, tables(sizes, U=U, J=J)), changes)
    assert_same(observables(plain), observables(solve(job(spinors, sites, spinors=True, spin_order=order), changes)))


@BOTH
def test_spin_orbit_coupling_in_turned_orbitals_and_spins_changes_nothing(solver):
    hoppings, job = crystal(3, 3), model("one site", solver)[2]
    plain = solve(job(hoppings, [{"U": U, "J": J, "spin_orbit": 0.3}]), POST)
    orbitals = random_unitary([3], 4)
    unitary = np.kron(orbitals, random_unitary([2], 5))
    site = {"tensor": typed(turned_tensor(kanamori_tensor(3, U, J), orbitals))}
    rotated = solve(job(turned(in_spinors(hoppings, 0.3 * t2g_coupling()), unitary), [site], spinors=True), POST)
    ours, theirs = observables(plain), observables(rotated, [unitary])
    del ours["local moment 0"]  # it is along z, which has turned
    assert_same(ours, theirs)
    assert np.abs(np.diff(np.linalg.eigvalsh(ours["density 0"]))[::2]).max() < 1e-9


@pytest.mark.parametrize("name", ["one site", "two sites and a ligand"])
def test_magnet_may_start_along_any_axis(name):
    hoppings, sizes, job = model(name, "hartree_fock")
    axis, changes = np.array([0.48, -0.6, 0.64]), POST | {"order.kind": "ferromagnetic"}
    plain, tilted = (
        solve(job(hoppings, tables(sizes, U=2.5, J=0.5, spin=spin)), changes) for spin in ("up", axis.tolist())
    )
    size, turn = plain.impurities[0].magnetisation, spin_rotation(axis).conj().T
    assert size > 0.3 and tilted.impurities[0].spin_moment == pytest.approx(size * axis, abs=1e-6)
    assert_same(observables(plain), observables(tilted, [np.kron(np.eye(n), turn) for n in sizes]))


@BOTH
def test_magnetic_hamiltonian_is_solved_as_it_is_along_any_axis(solver):
    """Its double counting follows the spin, as that of two files for the spins does."""
    hoppings, sizes, job = model("overlaps", solver)
    found, turn = [], np.kron(np.eye(2), random_unitary([2], 6))
    for spin in (SPIN[2], (turn.conj().T @ np.kron(np.eye(2), SPIN[2]) @ turn)[:2, :2]):
        spinors = in_spinors(hoppings, -0.15 * np.kron(np.diag([1, 1, 0]), spin))
        found.append(solve(job(spinors, tables(sizes, 2, U=U, J=J), spinors=True)))
    site = found[0].impurities[0]
    assert site.magnetisation > 0.05 and site.double_counting[0] < site.double_counting[1] - 0.01
    assert_same(observables(found[0]), observables(found[1], [turn]))


@BOTH
def test_insulator_has_the_same_mu_in_any_basis(solver):
    hoppings, unitary = crystal(3, 1, ligands=1), random_unitary([2, 1], 8)
    hoppings.matrices[:] *= 0.6
    hoppings.matrices[0] += np.diag([-0.5, 0.5, -1.5])
    tensor = typed(turned_tensor(kanamori_tensor(2, 2.5, J), unitary[:2, :2]))
    plain = solve(settings(hoppings, tables([2], U=2.5, J=J), solver, 4.0, beta=20.0))
    assert plain.mu_in_gap
    sites = tables([2], tensor=tensor, basis="lattice")
    rotated = solve(settings(turned(hoppings, unitary), sites, solver, 4.0, beta=20.0), {"loop.mixing": 0.9})
    unitary = unitary[:2, :2]
    assert_same(observables(plain), observables(rotated, [np.kron(unitary, np.eye(2))]))


@BOTH
def test_symmetric_crystal_in_turned_orbitals_with_tetrahedra(solver):
    vectors = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    matrices = -0.15 * np.array([np.diag(1.0 - np.eye(3)[axis][[1, 0, 2]]) for axis in (0, 1, 2) * 2]) + 0j
    matrices[[2, 5]] *= 0.6
    cubic, unitary = Hoppings(vectors, matrices), random_unitary([3], 9)
    site = {"tensor": typed(turned_tensor(kanamori_tensor(3, U, J), unitary))}
    plain, rotated = (
        solve(settings(own, [table], solver, 1.3, integration="tetrahedron", kmesh=[6, 6, 6]))
        for own, table in ((cubic, {"U": U, "J": J}), (turned(cubic, unitary), site))
    )
    assert_same(observables(plain), observables(rotated, [np.kron(unitary, np.eye(2))]))


@BOTH
def test_downfolded_spinors_are_upfolded_alike(solver):
    hoppings = crystal(3, 11, ligands=1)
    hoppings.matrices[0, 2, 2] -= 2
    plain, spinors = (
        solve(settings(own, tables([2], spins, U=U, J=J), solver, 3.4, downfold=True, spinors=spins == 2), POST)
        for own, spins in ((hoppings, 1), (in_spinors(hoppings), 2))
    )
    assert_same(observables(plain), observables(spinors))
    np.testing.assert_allclose(*(r.impurities[0].upfolded_sigma_iw[:9] for r in (plain, spinors)), rtol=0, atol=1e-6)


def test_diagonal_result_of_format_1_goes_on_as_a_matrix(tmp_path):
    path = shutil.copy(DATA / "format_1/off_diagonal.out.h5", tmp_path)
    assert hpcdmft.load(path).impurities[0].density_matrix is None
    assert main(["post", path, "--set", "spectra.broadening=0.1"]) == 0
    with pytest.warns(UserWarning, match="dropped the off-diagonal"):
        solve(path, None, Path(path))
    changes = {"loop.max_iterations": 60, "loop.tolerance": 1e-9}
    resumed, fresh = solve(path, changes, Path(path)), solve(path, changes)
    assert np.abs(resumed.impurities[0].sigma_iw[0, 0, 2]) > 1e-3
    assert_same(observables(fresh), observables(resumed))


def test_unlike_densities_of_states_say_that_sigma_cannot_mix_them(tmp_path):
    energies = np.linspace(-1, 1, 41)
    np.savetxt(path := tmp_path / "dos.dat", np.column_stack([energies, 1 - energies**2, 1 - np.abs(energies)]))
    tables = {"system": {"beta": 5.0, "electrons": 1.5}, "lattice": {"kind": "dos", "file": path}}
    plain = kanamori_tensor(2, U, J)
    uneven = plain + np.einsum("a,b,c,d->abcd", *[np.array([0.8, 0.6])] * 4)
    for tensor, mixes in ((plain, False), (uneven, True)):
        result = solve(tables | {"impurity": {"tensor": typed(tensor)}, "solver": {"name": "hartree_fock"}})
        assert any("off-diagonal part of Sigma is dropped" in text for text in result.warnings) == mixes
