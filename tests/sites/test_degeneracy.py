"""Which flavours are kept equal: all that symmetry relates, and no others."""

import numpy as np
import pytest

from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry
from tests.support.models import cubic, model_of, solve, tight_binding

T2G, EG = [2, 3, 5], [1, 4]
D_SHELL = {
    "system": {"beta": 4.0, "electrons": 1.6},
    "lattice": tight_binding(cubic(T2G, -0.2) + cubic(EG, -0.3, 0.6), [6] * 3, integration="sum"),
    "impurity": {"interaction": "slater", "U": 3.0, "J": 0.7},
}


def test_cubic_d_shell_has_two_kinds_of_orbitals():
    symmetry = model_of(D_SHELL, {"solver.name": "hartree_fock"}).layout.impurities[0].symmetry
    assert symmetry.degenerate[::2].tolist() == [0, 1, 1, 0, 1]
    assert symmetry.joins_classes


@pytest.mark.parametrize("solver", [{"name": "hartree_fock"}, {"name": "ct_hyb", "sweeps": 40_000}])
def test_paramagnetic_d_shell_stays_cubic_and_self_consistent(solver):
    result = solve(D_SHELL | {"solver": solver})
    site, in_lattice = result.impurities[0], result.iterations[-1].impurities[0].lattice_occupations
    assert result.converged
    for kind in (T2G, EG):
        flavours = 2 * np.array(kind) - 2
        assert np.ptp(site.nn.diagonal()[flavours]) < 1e-12
        assert np.ptp(np.abs(site.sigma_iw[0].diagonal()[flavours])) < 1e-12
    np.testing.assert_allclose(site.nn.diagonal(), in_lattice, atol=1e-4 + 10 * site.nn_error.max())
    assert any("get their mean G" in warning for warning in result.warnings) == (solver["name"] == "ct_hyb")


def test_interaction_that_tells_orbitals_apart_splits_them():
    """Every flavour has the same Hartree energy, but the third orbital has other fluctuations."""
    between = np.array([[3.0, 2.0, 1.0], [2.0, 3.0, 1.0], [1.0, 1.0, 5.0]])
    matrix = np.kron(between, np.ones((2, 2))) * (1 - np.eye(6))
    assert np.ptp(matrix.sum(axis=1)) == 0
    symmetry = FlavourSymmetry.of_site(Interaction.density_density(matrix), np.zeros(6, dtype=int))
    assert symmetry.degenerate.tolist() == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("rule", ["sum", "tetrahedron"])
def test_distant_level_does_not_merge_narrow_orbitals(rule):
    def occupations(more, electrons):
        lattice = tight_binding(cubic([1], -0.02) + cubic([2], -0.01) + more, [6] * 3, integration=rule)
        system = {"beta": 30.0, "electrons": electrons, "frequencies": 600}
        impurity = {"orbitals": [1, 2], "U": 0.1, "double_counting": "none"}
        settings = {"system": system, "lattice": lattice, "impurity": impurity, "solver": {"name": "hartree_fock"}}
        return solve(settings).impurities[0].nn.diagonal()

    alone = occupations([], 1.0)
    assert np.ptp(alone) > 0.05
    np.testing.assert_allclose(occupations([[0, 0, 0, 3, 3, -20.0]], 3.0), alone, atol=1e-4)


def test_flat_bands_with_varying_states_get_a_mesh():
    ladder = [[1, 0, 0, 1, 1, 0.25], [1, 0, 0, 2, 2, -0.25], [1, 0, 0, 1, 2, 0.25], [1, 0, 0, 2, 1, -0.25]]
    settings = {"system": {"beta": 10.0, "electrons": 2.0}, "lattice": {"kind": "tight_binding", "hoppings": ladder}}
    result = solve(settings | {"impurity": {"U": 0.0}, "solver": {"name": "hartree_fock"}})
    z = 1j * result.matsubara + result.mu
    np.testing.assert_allclose(result.impurities[0].g_iw[:, 0, 0], z / (z**2 - 0.25), atol=1e-9)
