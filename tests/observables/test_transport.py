"""Transport against Drude, Sommerfeld, sum rules and invariances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import fermi
from hpcdmft.kernels.kubo import transport_sums
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.observables.transport import sums
from hpcdmft.observables.transport.currents import Piece
from hpcdmft.runtime.parallel import Team
from tests.support.models import (
    SMALL,
    SRVO3,
    as_lattice,
    latio3_fit,
    random_hoppings,
    random_sigma,
    solve,
    tight_binding,
)
from tests.twins import kubo as twin

CHARGE, PLANCK, BOLTZMANN = 1.602176634e-19, 1.054571817e-34, 1.380649e-23
CELL = np.array([[3.0, 0.2, 0], [0, 4.0, 0.5], [0.3, 0, 5.0]])
BRIEF = {"window": [-1, 1], "points": 16, "cuts": [], "path_points": 2}


def free(lattice, beta, electrons, **transport):
    system = {"beta": beta, "electrons": electrons}
    settings = {"system": system, "lattice": lattice, "impurity": {"U": 0}, "spectra": BRIEF, "transport": transport}
    return solve(settings, {"solver.name": "hartree_fock"})


def chain(**transport):
    return free(tight_binding([[1, 0, 0, 1, 1, -0.5]], [2000, 1, 1]), 60, 0.7, kmesh=[2000, 1, 1], **transport)


def with_overlaps(seed):
    hoppings, other = random_hoppings(3, seed), random_hoppings(3, seed + 1).matrices * 0.2
    other[0] += np.eye(3)
    return replace(hoppings, cell=CELL, overlaps=other, centres=np.random.default_rng(seed).normal(size=(3, 3)))


@pytest.mark.parametrize("rule", ["sum", "tetrahedron"])
def test_cosine_band_obeys_drude_in_absolute_units(rule):
    result = chain(scattering=0.005, integration=rule)
    k, tau, found = np.linspace(0, 2 * np.pi, 4000, endpoint=False), PLANCK / (2 * 0.005 * CHARGE), result.transport
    curvature = np.mean(fermi(60 * (-np.cos(k) - result.mu)) * np.cos(k)) * CHARGE * (4e-10) ** 2
    drude = CHARGE**2 * tau * 2 * curvature / PLANCK**2 / (4e-10) ** 3 / 100
    assert found.conductivity[0, 0] == pytest.approx(drude, rel=0.01)
    assert found.small_scattering_conductivity[0, 0] == pytest.approx(drude, rel=0.01)
    assert found.boltzmann_conductivity[0, 0] * tau / 1e-15 == pytest.approx(drude, rel=0.01)
    assert found.resistivity[0, 0] == pytest.approx(1e6 / drude, rel=0.01) and found.resistivity[1, 1] == np.inf
    optics = found.optics
    width = 2 * (0.005 + optics.broadening)
    near = optics.omega < 5 * width
    lorentzian = drude * 0.01 * width / (width**2 + optics.omega[near] ** 2)
    assert optics.broadening == 0 or rule == "sum"
    np.testing.assert_allclose(optics.conductivity[near, 0], lorentzian, rtol=0.01 + 2 * optics.broadening)
    assert optics.plasma_frequency[0] == pytest.approx(
        PLANCK / CHARGE * np.sqrt(100 * drude / tau / 8.8541878e-12), rel=0.01
    )


@pytest.mark.parametrize("rule", ["sum", "tetrahedron"])
def test_degenerate_metal_obeys_wiedemann_franz_and_mott(rule):
    result = chain(scattering=0.002, integration=rule, optics=False)
    assert result.transport.lorenz_number == pytest.approx(np.pi**2 / 3 * (BOLTZMANN / CHARGE) ** 2, rel=0.01)
    mott = -1e6 * np.pi**2 / 3 * BOLTZMANN / CHARGE / 60 * -result.mu / (1 - result.mu**2)  # phi = sqrt(1 - e^2)
    assert result.transport.thermopower[0, 0] == pytest.approx(mott, rel=0.01)


@pytest.mark.parametrize("rule", ["sum", "tetrahedron"])
def test_particle_hole_symmetry_leaves_no_thermopower(rule):
    cubic = tight_binding([[*axis, 1, 1, -0.2] for axis in np.eye(3)], [12] * 3)
    found = free(cubic, 20, 1.0, scattering=0.05, kmesh=[12] * 3, integration=rule, optics=False).transport
    assert np.abs(found.thermopower).max() < 0.01


def test_bethe_lattice_has_its_known_transport_function():
    settings = SMALL | {"transport": {"scattering": 0.002}}
    found = solve(settings, {"impurity.U": 0, "system.beta": 200, "system.electrons": 1}).transport
    assert found.conductivity[0, 0] == pytest.approx(2 * 76470.6 * 2 / (9 * np.pi) / (2 * np.pi * 0.002), rel=0.005)


@pytest.mark.parametrize(("divisions", "doping", "expected"), [(96, 0.05, -6.73), (96, 0.8, -35.40), (32, 0.05, None)])
def test_thermopower_of_the_tight_binding_model(divisions, doping, expected):
    """The values are converged integrals by an independent program. Three bands along three axes give the trace."""
    lattice, beta = tight_binding(latio3_fit(), [16] * 3), 1 / (8.617333e-5 * 300)
    found = free(
        lattice,
        beta,
        (1 - doping) / 3,
        scattering=0.005,
        kmesh=[divisions] * 3,
        integration="tetrahedron",
        optics=False,
    ).transport
    summed = np.trace(found.boltzmann_conductivity @ found.boltzmann_thermopower) / np.trace(
        found.boltzmann_conductivity
    )
    if expected is None:
        assert "Boltzmann's thermopower changes" in found.warnings[0]
    else:
        assert summed == pytest.approx(expected, rel=0.01)


def test_kernel_matches_a_direct_trace():
    matrices = Piece(with_overlaps(1), np.random.default_rng(1).random((7, 2)), np.arange(3) / 3, 21, None).matrices
    z, sigma = np.array([0.1 + 0.01j, -0.4 + 1e-6j]), random_sigma(3, 2, 3)
    np.testing.assert_allclose(
        transport_sums(*matrices, z, sigma), twin.transport_sums(*matrices, z, sigma), rtol=1e-10
    )


def test_velocity_is_the_slope_of_a_band_with_an_overlap():
    hoppings, k = with_overlaps(2), np.array([0.1, 0.27, 0.4])
    piece = Piece(hoppings, k[None, :2], k[2:], 1, None)
    velocities = np.einsum("app->ap", piece.velocities(piece.bands.energies[:, None, :, None])[0]).real

    def bands(shift):
        at = hoppings.at((k + CELL @ shift / (2 * np.pi))[None])
        return eigh(at.hamiltonians[0], at.overlaps[0], eigvals_only=True)

    np.testing.assert_allclose(velocities, [(bands(d) - bands(-d)) / 2e-5 for d in 1e-5 * np.eye(3)], atol=1e-7)


def plain(hoppings, divisions, sigma):
    at, mesh = sums.Energies(np.array([0.05 + 0.01j, -0.2 + 0.01j]), np.ascontiguousarray(sigma)), KMesh(divisions)
    return Team().run(sums.plain, hoppings, mesh, at).total / (mesh.points * np.linalg.det(hoppings.cell))


def test_doubling_the_cell_changes_nothing():
    single, sigma = with_overlaps(3), random_sigma(3, 2, 1)
    vectors, parts = [], []
    for vector, *blocks in zip(single.translations, single.matrices, single.overlaps, strict=True):
        for half in (0, 1):
            vectors.append([(half + vector[0]) // 2, *vector[1:]])
            parts.append([np.kron(np.outer(np.eye(2)[half], np.eye(2)[(half + vector[0]) % 2]), b) for b in blocks])
    matrices, overlaps = np.swapaxes(parts, 0, 1)
    centres = np.concatenate([single.centres, single.centres + CELL[0]])
    double = Hoppings(np.array(vectors), matrices, CELL * [[2], [1], [1]], centres, overlaps)
    np.testing.assert_allclose(
        plain(double, (3, 4, 5), np.kron(np.eye(2), sigma)), plain(single, (6, 4, 5), sigma), 1e-10
    )


def test_a_change_of_basis_changes_nothing():
    old, sigma, basis = (
        replace(with_overlaps(4), centres=None),
        random_sigma(3, 2, 1),
        np.eye(3) + random_sigma(3, 1, 5)[0],
    )
    matrices, overlaps, turned = (basis.conj().T @ x @ basis for x in (old.matrices, old.overlaps, sigma))
    np.testing.assert_allclose(
        plain(replace(old, matrices=matrices, overlaps=overlaps), (4,) * 3, turned), plain(old, (4,) * 3, sigma), 1e-10
    )


@pytest.mark.parametrize("damping", [1.0, 0.05])
def test_tetrahedra_converge_to_the_plain_sum_for_a_matrix_sigma(damping):
    hoppings = with_overlaps(5)
    sigma = random_sigma(3, 2, 1)
    sigma = (sigma + sigma.conj().swapaxes(1, 2)) / 8 + damping * (sigma - sigma.conj().swapaxes(1, 2)) / 2
    at, mesh = sums.Energies(np.array([0.05 + 0.01j, -0.2 + 0.01j]), sigma), KMesh((600, 1, 1))
    ours = Team().run(sums.by_tetrahedra, hoppings, mesh, at, False).total / (600 * np.linalg.det(CELL))
    exact = plain(hoppings, (4000, 1, 1), sigma)
    np.testing.assert_allclose(ours, exact, atol=2e-3 * np.abs(exact).max())


@pytest.mark.parametrize("rule", ["sum", "tetrahedron"])
def test_cubic_crystal_is_isotropic(rule):
    lattice = {"kind": "wannier90", "file": SRVO3 / "srvo3_hr.dat", "kmesh": [8] * 3}
    found = free(lattice, 10, 1.0, scattering=0.1, kmesh=[10] * 3, integration=rule, optics=False).transport
    for tensor in (found.conductivity, found.thermopower, found.thermal_conductivity):
        np.testing.assert_allclose(tensor, tensor[0, 0] * np.eye(3), atol=1e-4 * abs(tensor[0, 0]))


@pytest.mark.parametrize("case", ["bethe", "sum", "tetrahedron", "matrix"])
def test_optics_tends_to_the_dc_value_and_obeys_the_sum_rule(case):
    hoppings = random_hoppings(2, 3)
    along_x = ~hoppings.translations[:, 1:].any(axis=1)
    line = as_lattice(
        Hoppings(hoppings.translations[along_x], 4 * hoppings.matrices[along_x]), cell=CELL, kmesh=[200, 1, 1]
    )
    settings = SMALL | {"transport": {"scattering": 0.05}, "solver": {"name": "nca"}}
    if case != "bethe":
        settings = settings | {"lattice": line, "impurity": {"U": 2.0 * (case == "matrix")}}
        settings["transport"] |= {"kmesh": [300, 1, 1], "integration": "sum" if case == "matrix" else case}
    found = solve(settings).transport
    assert found.optics.conductivity[0, 0] == pytest.approx(found.conductivity[0, 0], rel=0.01)
    assert found.optics.weight[0] == pytest.approx(found.optics.sum_rule[0], rel=0.01)


@pytest.mark.parametrize(
    ("lattice", "u", "message"),
    [
        ({"kind": "arrays", "hamiltonian": np.linspace(-1, 1, 8).reshape(8, 1, 1)}, 1, "no velocities"),
        ({"kind": "tight_binding", "hoppings": [[1, 0, 0, 1, 1, -0.5]]}, 1, "lattice.cell"),
        ({"kind": "bethe"}, 0, "transport.scattering"),
    ],
)
def test_what_is_missing_is_named_before_the_loop(lattice, u, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solve(SMALL | {"lattice": lattice, "impurity": {"U": u}, "transport": {}}, None, tmp_path / "a.out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mixing", [0.0, 0.3])
def test_band_that_nothing_scatters_is_reported(mixing):
    hoppings = [[1, 0, 0, 1, 1, -0.5], [1, 0, 0, 2, 2, -0.4], [0, 0, 0, 1, 2, mixing]]
    settings = {
        "system": {"beta": 10.0, "electrons": 2.0},
        "lattice": tight_binding(hoppings, [100, 1, 1], centres=[[0, 0, 0]] * 2),
        "impurity": {"orbitals": [1], "U": 1.0},
        "solver": {"name": "ipt"},
    }
    warnings = solve(settings | {"spectra": BRIEF, "transport": {"optics": False}}).transport.warnings
    assert any("nothing scatters it" in warning for warning in warnings) == (mixing == 0)


def test_mesh_that_sees_no_velocities_is_refused():
    with pytest.raises(InputError, match="at least 3 divisions"):
        free(tight_binding([[1, 0, 0, 1, 1, -0.5]], [20, 1, 1]), 10, 0.7, kmesh=[2, 1, 1], scattering=0.1)


def test_optical_weight_that_misses_its_sum_rule_is_reported():
    mott = {"system": {"beta": 20.0, "electrons": 1.0}, "lattice": {"kind": "bethe"}, "impurity": {"U": 5.0}}
    for scattering in (0.001, 0.1):
        found = solve(mott | {"transport": {"scattering": scattering}}, {"solver.name": "hubbard_i"}).transport
        misses = abs(found.optics.weight[0] / found.optics.sum_rule[0] - 1) > 0.05
        assert any("sum rule" in warning for warning in found.warnings) == misses == (scattering < 0.1)
