"""Laws that every solver in the table obeys, in a converged loop."""

from functools import cache

import numpy as np
import pytest

from hpcdmft.arrays import diagonal
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.impurity.density import hartree_energy, hartree_variance
from hpcdmft.solvers.deterministic_plan import SpectralPlan
from hpcdmft.solvers.table import SOLVERS, plan_class
from tests.support.models import deviation, solve

MODEL = {
    "system": {"beta": 3.0, "electrons": 0.8},
    "lattice": {"kind": "bethe", "orbitals": 2},
    "impurity": {"U": 2.5},
    "solver": {"slices": 24, "sweeps": 10_000},
}
SWEEPS = {"ct_hyb": 200_000}
# The discretisation of the real axis, or the loop's tolerance.
ACCURACY = dict.fromkeys(SOLVERS, 2e-4) | {"nca": 2e-3, "sunca": 4e-3}

pytestmark = pytest.mark.parametrize("name", SOLVERS)


@cache
def converged(name, electrons=0.8):
    result = solve(
        MODEL, {"solver.name": name, "system.electrons": electrons, "solver.sweeps": SWEEPS.get(name, 10_000)}
    )
    assert result.converged
    return result, result.impurities[0]


def test_weight_is_one_and_the_impurity_holds_the_electrons(name):
    result, site = converged(name)
    np.testing.assert_allclose(diagonal(site.g_tau[0] + site.g_tau[-1]), -1, atol=1e-9)
    np.testing.assert_allclose(diagonal(site.g_iw[-1]).imag * result.matsubara[-1], -1, atol=2e-3)
    assert abs(site.electrons - 0.8) < ACCURACY[name] + 4 * site.electrons_error


def test_causality(name):
    _, site = converged(name)
    assert diagonal(site.sigma_iw.imag - 4 * site.sigma_iw_error.imag).max() < 1e-9
    assert diagonal(site.g_iw).imag.max() < 0 < -diagonal(site.g_tau).max()
    assert site.sigma_w is None or diagonal(site.sigma_w).imag.max() < 1e-9


def test_conserved_moments(name):
    """Hartree-Fock has no 1/z term. The expansions in the hybridisation miss both moments at order V^2."""
    result, site = converged(name)
    static, weight = site.sigma_moments
    if name not in ("nca", "sunca"):
        assert deviation(static, site.sigma_moments_error[0] + 1e-4, hartree_energy(site.interaction, site.nn)) < 4
        variance = hartree_variance(site.interaction, site.nn) * (name != "hartree_fock")
        np.testing.assert_allclose(weight, variance, rtol=1e-3, atol=1e-9)
    tail = (diagonal(site.sigma_iw[-1]) - static) * 1j * result.matsubara[-1]
    np.testing.assert_allclose(
        tail.real, weight, 0.02, 1e-6 + 4 * result.matsubara[-1] * site.sigma_iw_error[-1].imag.max()
    )


def test_particle_hole_symmetry(name):
    (electrons, ours), (holes, theirs) = converged(name), converged(name, 3.2)
    slack = ACCURACY[name] * (1 + 1j)
    assert deviation(electrons.mu, electrons.mu_error + slack.real, 7.5 - holes.mu, holes.mu_error) < 4
    assert deviation(ours.g_iw[:5], ours.g_iw_error[:5] + slack / 4, -theirs.g_iw[:5].conj(), theirs.g_iw_error[:5]) < 4


def test_real_axis_agrees_with_the_matsubara_axis(name):
    result, site = converged(name)
    assert (result.omega is not None) == issubclass(plan_class(name), SpectralPlan)
    if plan_class(name).loops_on_real_axis:
        spectrum, z = -site.g_w[:, 0, 0].imag / np.pi, 1j * result.matsubara[:10]
        assert np.trapezoid(spectrum, result.omega) == pytest.approx(1, abs=ACCURACY[name])
        np.testing.assert_allclose(hilbert_transform(result.omega, spectrum, z), site.g_iw[:10, 0, 0], atol=5e-4)
        dynamic = hilbert_transform(result.omega, -site.sigma_w[:, 0, 0].imag / np.pi, z)
        np.testing.assert_allclose(dynamic + site.sigma_moments[0, 0], site.sigma_iw[:10, 0, 0], atol=0.01)


def test_no_interaction_gives_no_self_energy(name):
    assert np.abs(solve(MODEL, {"solver.name": name, "impurity.U": 0}).impurities[0].sigma_iw).max() < 1e-8
