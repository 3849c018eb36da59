"""For a given Sigma, the local G and the electron count do not depend on how the Hamiltonian is written."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from hpcdmft.arrays import adjoint
from hpcdmft.lattice.hoppings import Hoppings
from tests.support.models import as_lattice, local_green, model_of, random_hoppings

BASE = random_hoppings(4, 3)  # the first two orbitals are correlated
SIGMA = [0.5, 0.5, -0.3, -0.3]
MESH = [6, 4, 5]


@pytest.fixture(params=["sum", "tetrahedron"])
def integration(request):
    return request.param


def green(hoppings, integration, sites=((1, 2),), mu=0.1, kmesh=MESH):
    impurities = [{"orbitals": orbitals, "U": 1.0, "basis": "lattice"} for orbitals in sites]
    lattice = as_lattice(hoppings, kmesh=kmesh, integration=integration)
    settings = {"system": {"beta": 5.0, "mu": mu}, "lattice": lattice, "impurity": impurities}
    return local_green(model_of(settings, {"system.frequencies": 300}), SIGMA * len(sites))


def assert_unchanged(found, integration, cells=1, same_tetrahedra=True):
    """Other tetrahedra may differ by their own error, which a fine plain sum shows."""
    expected, tolerance = green(BASE, integration), 1e-8
    if integration == "tetrahedron" and not same_tetrahedra:
        tolerance = np.abs(expected.matrices - green(BASE, "sum", kmesh=[20] * 3).matrices).max()
    np.testing.assert_allclose(found.matrices[..., :2, :2], expected.matrices, rtol=0, atol=tolerance)
    assert found.electrons / cells == pytest.approx(expected.electrons, abs=tolerance)


def mixed(hoppings, mixing):
    """In the basis |a> + sum_b |b> (mixing_ba here, and half of it on the next cell along x)."""
    terms = [([0, 0, 0], np.eye(4) + mixing), ([1, 0, 0], mixing / 2)]
    unit = ~hoppings.translations.any(axis=1)[:, None, None] * np.eye(4)
    vectors = [hoppings.translations - left + right for left, _ in terms for right, _ in terms]
    h, o = ([adjoint(a) @ m @ b for _, a in terms for _, b in terms] for m in (hoppings.matrices, unit))
    return Hoppings(np.concatenate(vectors), np.concatenate(h), overlaps=np.concatenate(o))


def test_reordering_orbitals(integration):
    order = np.array([2, 1, 3, 0])
    reordered = replace(BASE, matrices=BASE.matrices[:, order][:, :, order])
    assert_unchanged(green(reordered, integration, [(4, 2)]), integration)


def test_shifting_the_energy_zero(integration):
    shift = ~BASE.translations.any(axis=1)[:, None, None] * 17.3 * np.eye(4)
    assert_unchanged(green(replace(BASE, matrices=BASE.matrices + shift), integration, mu=17.4), integration)


def test_doubling_the_cell(integration):
    vectors, matrices = [], []
    for (x, y, z), matrix in zip(BASE.translations, BASE.matrices, strict=True):
        for half in (0, 1):
            vectors.append([(x + half) // 2, y, z])
            matrices.append(np.kron(np.outer(np.eye(2)[half], np.eye(2)[(x + half) % 2]), matrix))
    found = green(Hoppings(np.array(vectors), np.array(matrices)), integration, [(1, 2), (5, 6)], kmesh=[3, 4, 5])
    assert_unchanged(found, integration, cells=2, same_tetrahedra=False)


@pytest.mark.parametrize("changed", [slice(0, 2), slice(2, 4)], ids=["to correlated ones", "to each other"])
def test_adding_uncorrelated_orbitals(integration, changed):
    mixing = np.zeros((4, 4), dtype=complex)
    mixing[2:, changed] = [[0.3, -0.2j], [0.1, 0.25]]
    assert_unchanged(green(mixed(BASE, mixing), integration), integration)


def test_adding_correlated_orbitals_to_uncorrelated_ones_is_another_model():
    mixing = np.zeros((4, 4))
    mixing[:2, 2:] = 0.3
    assert abs(green(mixed(BASE, mixing), "sum").electrons - green(BASE, "sum").electrons) > 1e-3


def test_count_in_a_non_orthogonal_basis_is_that_of_the_bands():
    lattice = as_lattice(mixed(BASE, 0.15 * np.ones((4, 4))), kmesh=MESH, integration="sum")
    settings = {"system": {"beta": 5.0, "mu": 0.1}, "lattice": lattice, "impurity": {"orbitals": [1], "U": 1.0}}
    energies = BASE.at(np.indices(MESH).reshape(3, -1).T / MESH).bands().energies
    assert local_green(model_of(settings)).electrons == pytest.approx(8 * expit(5 * (0.1 - energies)).mean(), abs=1e-7)


@pytest.mark.parametrize("kind", ["hoppings", "listed", "dos"])
def test_scaling_the_lattice_is_a_change_of_units(kind, tmp_path):
    (tmp_path / "dos").write_text("-1 0\n0.2 1\n0.7 0\n")
    lattice = {
        "hoppings": as_lattice(BASE, kmesh=MESH),
        "listed": {"kind": "arrays", "hamiltonian": BASE.at(np.random.default_rng(1).random((9, 3))).hamiltonians},
        "dos": {"kind": "dos", "file": str(tmp_path / "dos")},
    }[kind]
    system = {"beta": 6.0, "electrons": 0.7, "frequencies": 300}
    settings = {"system": system, "lattice": lattice, "impurity": {"orbitals": [1], "U": 0.0}}
    plain, scaled = (local_green(model_of(settings, x)) for x in ({}, {"lattice.scale": 3.0, "system.beta": 2.0}))
    np.testing.assert_allclose(3 * scaled.matrices, plain.matrices, rtol=0, atol=1e-8)
