"""Bases, equivalent sites and equivalent orbitals, as they are found from the Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from hpcdmft import InputError
from hpcdmft.arrays import adjoint
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.loop.embedding import off_diagonal_weight
from hpcdmft.model.warnings import model_warnings
from tests.support.models import EXAMPLES, SMALL, as_lattice, local_green, model_of, random_hoppings, srvo3_hoppings

ROTATION = ortho_group.rvs(3, random_state=2)
PAIR = [{"orbitals": orbitals, "U": 3.0, "J": 0.5} for orbitals in ([1, 2, 3], [4, 5, 6])]


def with_levels(hoppings, levels):
    return replace(hoppings, matrices=hoppings.matrices + ~hoppings.translations.any(axis=1)[:, None, None] * levels)


def turned(hoppings, rotation):
    return replace(hoppings, matrices=rotation @ hoppings.matrices @ adjoint(rotation))


def twins(second_levels=0.0):
    """Two copies of a site without symmetry, the second in another frame."""
    one = random_hoppings(3, 1)
    one = replace(one, matrices=one.matrices.real)
    other = turned(with_levels(one, second_levels * np.eye(3)), ROTATION)
    return Hoppings(one.translations, np.array(list(map(block_diag, one.matrices, other.matrices))))


def model(hoppings, impurity, changes=None):
    return model_of(
        SMALL | {"lattice": as_lattice(hoppings, kmesh=[6] * 3, integration="sum"), "impurity": impurity}, changes
    )


def solved_as(found):
    return [site.impurity for site in found.layout.sites]


@pytest.mark.parametrize(("splitting", "classes"), [(0.0, [0, 0, 0]), (0.002, [0, 0, 1])])
def test_equivalent_orbitals(splitting, classes):
    layout = model(with_levels(srvo3_hoppings(), np.diag([0, 0, splitting])), {"U": 2.0}).layout
    assert layout.impurities[0].symmetry.classes[::2].tolist() == classes


def test_rounding_does_not_turn_degenerate_levels():
    rounded = with_levels(srvo3_hoppings(), 1e-6 * np.array([[0, 1, -1], [1, 1, 1], [-1, 1, 0]]))
    assert not model(rounded, {"U": 2.0}).layout.sites[0].is_rotated


def test_site_is_turned_back_to_its_crystal_field_and_the_interaction_with_it():
    split = with_levels(srvo3_hoppings(), np.diag([0.0, 0.2, 0.5]))
    impurity = {"U": 4.0, "J": 0.5, "U_prime": 2.0}
    found = model(turned(split, ROTATION), impurity)
    overlaps = np.abs(adjoint(ROTATION) @ found.layout.sites[0].basis)
    np.testing.assert_allclose(overlaps.max(axis=0), 1, atol=1e-8)
    assert off_diagonal_weight(local_green(found), slice(0, 6)) < 1e-4
    fourth_powers = (np.abs(found.layout.sites[0].basis) ** 4).sum(axis=0)  # U - U' - 2J = 1 is not invariant
    np.testing.assert_allclose(found.layout.impurities[0].interaction.matrix[0::2, 1::2].diagonal(), 3 + fourth_powers)
    assert (
        off_diagonal_weight(local_green(model(turned(split, ROTATION), impurity | {"basis": "lattice"})), slice(0, 6))
        > 0.02
    )


def test_equivalent_sites_are_found_and_the_whole_green_function_is_mapped():
    found = model(twins(), PAIR)
    sigma = found.layout.spread([np.repeat([0.5, -0.3, 0.1], 2)])
    green, order = local_green(found, sigma).matrices[0], found.layout.sites[1].flavours[::2] // 2
    assert solved_as(found) == [0, 0]
    np.testing.assert_allclose(np.abs(green[:, 3:, 3:]), np.abs(green[:, order][:, :, order]), atol=1e-8)


@pytest.mark.parametrize(
    ("levels", "changes"),
    [
        (0.01, {}),
        (0.0, {"impurity.2.U": 3.5}),
        (0.0, {"impurity.2.equivalent_to": 2}),
        (0.0, {"impurity.U_prime": 1.0}),
    ],
    ids=["other level", "other U", "on request", "interaction that the rotation changes"],
)
def test_sites_that_are_solved_apart(levels, changes):
    assert solved_as(model(twins(levels), PAIR, changes)) == [0, 1]


def test_declared_equivalence_is_checked():
    assert solved_as(model(twins(0.002), PAIR, {"impurity.2.equivalent_to": 1})) == [0, 0]
    for hoppings, changes, message in (
        (twins(0.3), {}, "no rotation maps"),
        (twins(), {"impurity.2.U": 4}, "they differ"),
    ):
        with pytest.raises(InputError, match=message):
            solved_as(model(hoppings, PAIR, {"impurity.2.equivalent_to": 1} | changes))


def test_given_rotation_with_a_wrong_sign_is_repaired():
    changes = {"impurity.1.basis": "lattice", "impurity.2.equivalent_to": 1}
    right, wrong = (model(twins(), PAIR, changes | {"impurity.2.basis": ROTATION * s}) for s in ([1, 1, 1], [1, -1, 1]))
    assert not right.layout.remarks
    assert any("does map it" in text for text in model_warnings(wrong))
    assert max(right.layout.sites[1].mismatch, wrong.layout.sites[1].mismatch) < 1e-8


def test_orthorhombic_latio3_needs_one_solve_in_the_basis_of_its_crystal_field():
    found = model_of(EXAMPLES / "latio3_pbnm/input.toml")
    lda = found.quick_embedding.lda
    assert solved_as(found) == [0] * 4
    np.testing.assert_allclose(np.sort(lda.diagonal.mean[:6:2]) + lda.mu, [14.959, 15.097, 15.104], atol=0.002)


def test_any_field_parts_the_sublattices_of_an_antiferromagnet():
    fields = [model_of(SMALL, {"order.kind": "antiferromagnetic", "system.magnetic_field": b}) for b in (0, 0.01)]
    assert list(map(solved_as, fields)) == [[0, 0], [0, 1]]
    assert fields[0].layout.sites[1].flavours.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"impurity.basis": np.ones((3, 3))}, "unitary matrix"),
        ({"impurity.basis": "best"}, "auto, lattice or a unitary"),
        ({"impurity.1.equivalent_to": 2}, "earlier impurity"),
        ({"impurity.double_counting": "held"}, "none, fll, amf, kanamori or a number"),
        ({"impurity.double_counting_occupation": 1}, "needs a formula"),
        ({"impurity.double_counting": "fll", "impurity.double_counting_occupation": 7}, "at most 6"),
        ({"impurity.shell": "eg"}, "shell should name its 3 orbitals"),
        ({"impurity.interaction": "slater"}, "should name its 3 orbitals"),
        ({"impurity.interaction": "slater", "impurity.shell": ["xy", "xy", "xz"]}, "should name its 3 orbitals"),
        ({"impurity.slater_integrals": [4, 8, 5]}, "but not both"),
        ({"impurity.spin": "up"}, "needs a magnetic order"),
        ({"impurity.favoured_orbital": 1}, 'needs order.kind = "orbital"'),
        ({"impurity.favoured_orbital": 1, "order.kind": "orbital"}, r"one of \[4, 5, 6\]"),
        ({"impurity.spin": "up", "order.kind": "antiferromagnetic"}, "one with spin"),
        ({"order.kind": ["ferromagnetic", "antiferromagnetic"]}, "only one magnetic"),
        ({"order.kind": "stripes"}, "order.kind = 'stripes'"),
    ],
)
def test_bad_site_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        model(twins(), PAIR, changes)


@pytest.mark.parametrize(
    ("impurity", "pair"),
    [
        ({"interaction": "Slater", "shell": "T2g", "U": 4, "J": 1}, 4 - 0.4005),
        ({"shell": ["XY", "z^2", "x2-y2"], "slater_integrals": [4, 0, 0]}, 4),
        ({"matrix": 2.5 * (1 - np.eye(6))}, 2.5),
    ],
)
def test_forms_of_the_interaction(impurity, pair):
    assert model(srvo3_hoppings(), impurity).layout.impurities[0].interaction.matrix[0, 3] == pytest.approx(
        pair, abs=1e-4
    )
    with pytest.raises(InputError, match="symmetric, 6 by 6"):
        model(srvo3_hoppings(), {"matrix": np.ones((3, 3))})


def test_double_counting_is_subtracted_only_where_it_matters():
    def formulas(impurity, changes=None):
        return [table["double_counting"] for table in model(twins(), impurity, changes).resolved_tables(1)["impurity"]]

    assert formulas(PAIR) == ["none", "none"]
    assert formulas(PAIR, {"impurity.2.U": 4}) == ["fll", "fll"]
    assert formulas(PAIR[:1]) == ["fll"]
