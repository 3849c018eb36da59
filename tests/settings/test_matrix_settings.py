"""The keys for matrices and spinors: four-index interactions, directions, and the Anderson model's second form."""

import numpy as np
import pytest

from hpcdmft import InputError
from hpcdmft.settings.parsing import checked, plain_tables

BATH = {
    "kind": "anderson",
    "levels": [[0, [0, 0.1]], [[0, -0.1], 1]],
    "bath_energies": [0.5],
    "bath_couplings": [[1], [[0, 2]]],
}


def settings(impurity=None, **lattice):
    tables = {"system": {"beta": 1}, "lattice": BATH | lattice, "impurity": impurity or {"U": 1}}
    return checked(plain_tables(tables), "input")


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_tensor_from_numpy_comes_back_as_it_was(imaginary):
    real, other = np.random.default_rng(1).normal(size=(2, 2, 2, 2, 2))
    tensor = real + imaginary * other
    tensor = tensor + tensor.transpose(2, 3, 0, 1).conj()
    (impurity,) = settings({"tensor": tensor, "shell": "eg"}).impurity
    assert impurity.form == "tensor"
    np.testing.assert_array_equal(impurity.coulomb_tensor(), tensor, strict=True)


@pytest.mark.parametrize(
    ("impurity", "message"),
    [
        ({"interaction": "tensor"}, "tensor is missing"),
        ({"tensor": [[[[1]]]], "U": 1}, 'U belongs to interaction = "kanamori"'),
        ({"tensor": np.ones((2, 2, 2, 3))}, "needs 2 entries"),
        ({"tensor": [[[[[1, 0.1]]]]]}, r"not Hermitian: element \(1, 1, 1, 1\) differs by 0.2"),
        ({"tensor": [[[[np.nan]]]]}, r"tensor.1.1.1.1: it should be a number or \[Re, Im\]"),
        ({"U": 1, "spin": [0, 0, 0]}, "zero vector"),
        ({"U": 1, "spin": [1, 0]}, "vector of three numbers"),
        ({"U": 1, "axes": [[1, 0, 0], [1, 0, 1]]}, "45.0 degrees apart"),
        ({"U": 1, "axes": [[0, 0, 0], [0, 0, 1]]}, "zero vector"),
        ({"U": 1, "axes": [1, 0, 0]}, "two vectors"),
    ],
)
def test_bad_impurity_is_named(impurity, message):
    with pytest.raises(InputError, match=message):
        settings(impurity)


def test_both_forms_of_the_anderson_model_give_arrays():
    separate = settings(levels=[1, 2], bath_energies=[[3, 4], [5]], bath_couplings=[[6, 7], [8]]).lattice
    assert [a.tolist() for a in separate.arrays()] == [[[1, 0], [0, 2]], [3, 4, 5], [[6, 7, 0], [0, 0, 8]]]
    shared = settings().lattice
    assert [a.tolist() for a in shared.arrays()] == [[[0, 0.1j], [-0.1j, 1]], [0.5], [[1], [2j]]]
    assert shared.is_matrix_form and not separate.is_matrix_form


@pytest.mark.parametrize("couplings", [None, [], [[], []]])
def test_isolated_atom_needs_no_couplings(couplings):
    atom = settings(bath_energies=[], bath_couplings=couplings).lattice
    assert [a.shape for a in atom.arrays()] == [(2, 2), (0,), (2, 0)]


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        ({"levels": [[0, 1], [0, 0]]}, r"not Hermitian: element \(1, 2\)"),
        ({"levels": [[0, 1], [0]]}, "square matrix"),
        ({"bath_couplings": [[1, 2]]}, "2 rows of 1 elements"),
        ({"bath_couplings": None}, "bath_couplings is missing"),
        ({"bath_energies": [1, [2]]}, "mixes numbers and lists"),
        ({"bath_energies": [[1], [2]]}, "need a flat bath_energies"),
        ({"levels": [0, 0], "bath_energies": [[1], [2]], "spinors": True}, "spinors need a flat"),
    ],
)
def test_bad_anderson_model_is_named(lattice, message):
    with pytest.raises(InputError, match=message):
        settings(**lattice)
