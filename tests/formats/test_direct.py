"""Hoppings that are typed, arrays from Python, and pairs of files for the two spins."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcdmft
from hpcdmft import InputError
from hpcdmft.formats.direct import typed_hoppings
from hpcdmft.lattice.zeeman import BOHR_MAGNETON
from hpcdmft.model.warnings import model_warnings
from tests.support.models import SMALL, as_lattice, cubic_band, local_green, model_of, random_hoppings, solve, write_hr

CHAIN = {"kind": "tight_binding", "hoppings": [[1, 0, 0, 1, 1, -0.5]], "cell": np.eye(3)}
UNIT = np.tile(np.eye(2), (4, 1, 1))


def test_typed_hoppings_get_their_hermitian_partners():
    rows = [[0, 0, 0, 1, 1, 0.7], [1, 0, 0, 1, 2, 0.3, 0.1], [0, 1, 0, 2, 2, -0.2], [0, -1, 0, 2, 2, -0.2]]
    found = typed_hoppings(rows, [[1, 0, 0, 1, 1, 0.1], [0, 0, 0, 2, 2, 1.5]]).at(np.array([[0.1, 0.3, 0.0]]))
    x, y = np.exp(2j * np.pi * np.array([0.1, 0.3]))
    np.testing.assert_allclose(found.hamiltonians[0], [[0.7, (0.3 + 0.1j) * x], [(0.3 - 0.1j) / x, -0.4 * y.real]])
    np.testing.assert_allclose(found.overlaps[0], np.diag([1 + 0.2 * x.real, 1.5]))


def test_typed_chain_has_its_known_green_function():
    model = model_of(SMALL | {"lattice": CHAIN}, {"system.mu": 0.2, "lattice.kmesh": [64, 1, 1]})
    z = model.mesh.z + 0.2
    np.testing.assert_allclose(local_green(model).matrices[0, :, 0], 1 / (np.sqrt(z - 1) * np.sqrt(z + 1)), atol=1e-10)


@pytest.mark.parametrize("shape", [(3, 4, 2), (24,)], ids=["mesh", "list"])
def test_arrays_in_k_space_equal_those_in_real_space_and_are_stored(tmp_path, shape):
    hoppings = random_hoppings(2, 1)
    hoppings = replace(
        hoppings, overlaps=0.2 * hoppings.matrices + ~hoppings.translations.any(axis=1)[:, None, None] * np.eye(2)
    )
    samples = hoppings.at(np.indices((3, 4, 2)).reshape(3, -1).T / [3, 4, 2])
    arrays = {
        "hamiltonian": samples.hamiltonians.reshape(*shape, 2, 2),
        "overlap": samples.overlaps.reshape(*shape, 2, 2),
    }
    changes = {"impurity.U": 0, "lattice.integration": "sum", "impurity.basis": "lattice"}
    found = solve(SMALL | {"lattice": {"kind": "arrays", **arrays}}, changes, tmp_path / "a.out.h5")
    expected = solve(SMALL | {"lattice": as_lattice(hoppings, kmesh=[3, 4, 2])}, changes)
    np.testing.assert_allclose(found.impurities[0].g_iw, expected.impurities[0].g_iw, atol=1e-8)
    assert solve(tmp_path / "a.out.h5").mu == hpcdmft.load(tmp_path / "a.out.h5").mu == found.mu


def test_pair_of_files_split_by_a_constant_is_a_magnetic_field(tmp_path):
    band = cubic_band()
    vectors = np.concatenate([band.translations, [[0, 0, 0]]])
    up, down = (
        write_hr(
            tmp_path / f"{name}_hr.dat",
            replace(band, translations=vectors, matrices=np.append(band.matrices, [[[e]]], 0)),
        )
        for name, e in (("up", -0.1), ("down", 0.1))
    )
    pair = model_of(SMALL | {"lattice": {"kind": "wannier90", "file": up, "file_down": down}})
    field = model_of(SMALL | {"lattice": as_lattice(band)}, {"system.magnetic_field": 0.1 / BOHR_MAGNETON})
    np.testing.assert_allclose(local_green(pair).matrices, local_green(field).matrices, atol=1e-8)
    assert np.diff(local_green(pair).occupations) < -0.05
    assert "counted twice" in model_warnings(pair)[-1]
    with pytest.raises(InputError, match="differ in their orbitals"):
        model_of(
            SMALL | {"lattice": {"kind": "wannier90", "file": up, "file_down": write_hr(down, random_hoppings(2, 1))}}
        )


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        (CHAIN | {"hoppings": [[1, 0, 0, 1, -0.5]]}, r"hoppings\.1 should be"),
        (CHAIN | {"hoppings": [[0.5, 0, 0, 1, 1, -0.5]]}, "whole numbers"),
        (CHAIN | {"hoppings": [[1, 0, 0, 0, 0, -0.5]]}, "count from 1"),
        (CHAIN | {"hoppings": CHAIN["hoppings"] * 2}, r"hoppings\.2 repeats"),
        (CHAIN | {"hoppings": [[1, 0, 0, 1, 1, -0.5], [-1, 0, 0, 1, 1, 0.5]]}, "not Hermitian"),
        (CHAIN | {"hoppings": [[0, 0, 0, 1, 1, 0, 1]]}, "not Hermitian"),
        (CHAIN | {"overlaps": [[1, 0, 0, 1, 1, 0.6]]}, "overlap is not positive"),
        (CHAIN | {"overlaps": [[1, 0, 0, 1, 2, 0.1]]}, "has only 1"),
        (CHAIN | {"cell": np.ones((3, 3))}, "do not span"),
        (CHAIN | {"centres": np.ones((2, 3))}, "a position for each"),
        ({"kind": "arrays"}, "should be an array"),
        ({"kind": "arrays", "hamiltonian": [[1, 2], [3]]}, "not an array of numbers"),
        ({"kind": "arrays", "hamiltonian": UNIT * np.nan}, "not finite"),
        ({"kind": "arrays", "hamiltonian": UNIT * 1j}, "not Hermitian"),
        ({"kind": "arrays", "hamiltonian": UNIT, "overlap": -UNIT}, "not positive"),
        ({"kind": "arrays", "hamiltonian": UNIT, "overlap": UNIT[1:]}, "has the shape"),
        ({"kind": "arrays", "hamiltonian": UNIT, "weights": [1, 2]}, "4 positive numbers"),
        ({"kind": "arrays", "hamiltonian": UNIT, "translations": np.ones((4, 3))}, "List both R and -R"),
    ],
)
def test_bad_lattice_is_named(lattice, message):
    with pytest.raises(InputError, match=message):
        model_of(SMALL | {"lattice": lattice})


_ROWS = st.lists(st.lists(st.sampled_from([0, 1, 1, 2, -1, 0.3, 9e4]), min_size=5, max_size=8), max_size=3)


@settings(max_examples=200)
@given(_ROWS, _ROWS)
def test_any_rows_give_a_model_or_our_error(hoppings, overlaps):
    try:
        model = model_of(SMALL | {"lattice": CHAIN | {"hoppings": CHAIN["hoppings"] + hoppings, "overlaps": overlaps}})
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(model.bands.fermi_energy)
