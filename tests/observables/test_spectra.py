"""Spectra against densities of states, bands and sum rules."""

import numpy as np
import pytest

from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import fermi
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.path import KPath
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.observables.local import photoemission
from hpcdmft.runtime.parallel import Team
from tests.loop.test_materials import LIGAND
from tests.support.models import (
    SMALL,
    SRVO3,
    as_lattice,
    latio3_fit,
    random_hoppings,
    solve,
    srvo3_hoppings,
    tight_binding,
)

CHAIN = SMALL | {"lattice": tight_binding([[1, 0, 0, 1, 1, -0.5]], [64, 1, 1]), "spectra": {}}


def test_without_interaction_the_spectrum_is_the_dos_and_the_peaks_are_the_bands():
    lattice = {"kind": "wannier90", "file": SRVO3 / "srvo3_hr.dat", "kmesh": [8] * 3, "integration": "tetrahedron"}
    result = solve(SMALL | {"lattice": lattice, "impurity": {"U": 0}, "spectra": {"path_points": 30, "cuts": []}})
    spectra, path = result.spectra, result.spectra.path
    some = np.flatnonzero(spectra.total > 0.5)[::20]
    z = result.mu + spectra.omega[some] + 1e-9j
    dos = (
        -2
        / np.pi
        * ZoneLattice(Team(), srvo3_hoppings(), KMesh((8,) * 3), "tetrahedron")
        .green(z, np.zeros((len(z), 3, 3)))
        .trace.imag
    )
    np.testing.assert_allclose(spectra.total[some], dos, rtol=5e-3)
    np.testing.assert_allclose(spectra.orbitals.sum(axis=1), spectra.total, atol=1e-6)
    bands = np.linalg.eigvalsh(srvo3_hoppings().at(path.k).hamiltonians) - result.mu
    for ours in (path.quasiparticle_bands, path.scaled_bands, path.lda_bands):
        np.testing.assert_allclose(ours[0], bands, atol=1e-4)
    peaks = path.omega[path.spectral_function[0].argmax(axis=1)]
    assert np.abs(peaks[:, None] - bands).min(axis=1).max() < np.diff(path.omega).max()
    assert path.labels == ("G", "X", "M", "G", "R")


def test_zone_average_of_the_spectral_function_is_the_local_spectrum():
    hoppings = random_hoppings(3, 1)
    spectra = {"window": [-3, 3], "points": 41, "broadening": 0.1, "integration": "sum", "path_points": 12, "cuts": []}
    spectra["path"] = [["G", 0, 0, 0], ["G", 1, 0, 0]]
    lattice = as_lattice(hoppings, kmesh=[12, 1, 1], integration="sum")
    found = solve(
        SMALL | {"lattice": lattice, "impurity": {"orbitals": [1, 2], "U": 1.0}, "spectra": spectra},
        {"solver.name": "nca"},
    ).spectra
    np.testing.assert_allclose(2 * found.path.spectral_function[0, :-1].mean(axis=0), found.total, rtol=1e-9)


@pytest.mark.parametrize(("doping", "gamma"), [(0.05, 3.228), (0.3, 2.937), (0.8, 2.449)])
def test_specific_heat_of_the_tight_binding_model(doping, gamma):
    """The values are converged integrals by an independent program, for three such bands."""
    settings = {"system": {"beta": 200, "electrons": (1 - doping) / 3}, "impurity": {"U": 0}, "spectra": {"cuts": []}}
    result = solve(settings | {"lattice": tight_binding(latio3_fit(), [48] * 3)}, {"solver.name": "hartree_fock"})
    assert 3 * result.spectra.specific_heat == pytest.approx(gamma, rel=0.005)


def test_fermi_liquid_has_one_mass_in_all_its_measures():
    changes = {"solver.name": "ipt", "system.beta": 150.0, "system.electrons": 1.0, "impurity.U": 1.5}
    result = solve(CHAIN, changes | {"lattice.kmesh": [400, 1, 1], "spectra.path_points": 400})
    spectra, mass = result.spectra, result.impurities[0].effective_mass[0]
    assert spectra.method.startswith("pade") and not spectra.warnings
    assert spectra.impurities[0].effective_mass[0] == pytest.approx(mass, rel=0.03)
    assert spectra.specific_heat == pytest.approx(2.3571 * 2 / np.pi * mass, rel=0.03)
    near = np.abs(spectra.path.lda_bands) < 0.05
    np.testing.assert_allclose(spectra.path.quasiparticle_bands[near], spectra.path.lda_bands[near] / mass, atol=1e-3)
    width = spectra.impurities[0].scattering_rate[0] / mass
    assert spectra.path.quasiparticle_widths[near].min() == pytest.approx(width, rel=0.1)
    assert np.abs(
        spectra.fermi_surface.k[spectra.fermi_surface.spectral_function[0, 0, :, 0].argmax()]
    ) == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["hirsch_fye", "ipt", "nca", "sunca", "hubbard_i", "hartree_fock"])
def test_spectrum_has_its_weight_and_holds_the_electrons(name):
    result = solve(SMALL | {"spectra": {}}, {"solver.name": name, "solver.slices": 32, "solver.sweeps": 40_000})
    w, total = result.spectra.omega, result.spectra.total
    assert np.trapezoid(total, w) == pytest.approx(2, rel=0.01)
    assert np.trapezoid(total * fermi(4 * w), w) == pytest.approx(0.9, rel=0.01)
    assert result.spectra.total_error.any() == (name in ("hirsch_fye", "ipt"))


@pytest.mark.parametrize("downfold", [False, True])
def test_uncorrelated_orbitals_are_in_the_spectrum(downfold):
    hoppings = [
        [0, 0, 0, 2, 2, -3.0],
        [0, 0, 0, 1, 2, 0.5],
        [1, 0, 0, 1, 2, -0.5],
        [1, 0, 0, 1, 1, -0.3],
        [1, 0, 0, 2, 2, 0.3],
    ]
    changes = {
        "lattice.hoppings": hoppings,
        "lattice.downfold": downfold,
        "solver.name": "ipt",
        "lattice.kmesh": [200, 1, 1],
    }
    spectra = solve(LIGAND | {"spectra": {"broadening": 0.02}}, changes).spectra
    np.testing.assert_allclose(spectra.impurities[0].spectrum, spectra.orbitals[:, :2], atol=1e-6)
    np.testing.assert_allclose(np.trapezoid(spectra.orbitals, spectra.omega, axis=0), 1, rtol=0.015)
    assert np.trapezoid(spectra.total * fermi(4 * spectra.omega), spectra.omega) == pytest.approx(2.6, rel=0.01)


def test_gap_of_a_mean_field_antiferromagnet():
    changes = {
        "solver.name": "hartree_fock",
        "order.kind": "antiferromagnetic",
        "system.beta": 30.0,
        "system.electrons": 1,
    }
    result = solve(SMALL | {"spectra": {}}, changes)
    assert result.spectra.gap == pytest.approx(2.0 * result.impurities[0].magnetisation, abs=0.03)
    assert result.spectra.specific_heat == 0


def test_hot_metal_is_warned_of():
    assert (
        "too high for Z"
        in solve(SMALL | {"spectra": {}}, {"solver.name": "nca", "system.electrons": 1}).spectra.warnings[0]
    )


def test_photoemission_of_a_flat_spectrum_is_a_broadened_fermi_edge():
    w = np.linspace(-3, 3, 3001)
    filled, empty = (photoemission(w, np.ones(3001), beta, 0.3) for beta in (1000, -1000))
    np.testing.assert_allclose((filled + empty)[500:-500], 1, atol=1e-9)
    slope = -np.gradient(filled, w)
    assert np.ptp(w[slope > slope[1500] / 2][np.abs(w[slope > slope[1500] / 2]) < 1]) == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize(
    ("cell", "name", "length"),
    [
        (np.eye(3), "R", np.sqrt(3) / 2),
        ([[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]], "W", np.sqrt(5) / 2),
        ([[-0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0.5, 0.5, -0.5]], "H", 1),
        ([[1, 0, 0], [0.5, np.sqrt(0.75), 0], [0, 0, 2]], "K", 2 / 3),
        ([[1, 0, 0], [-0.5, np.sqrt(0.75), 0], [0, 0, 2]], "K", 2 / 3),
    ],
)
def test_default_path_has_the_lattices_points(cell, name, length):
    path = KPath.suiting(np.array(cell), [True] * 3)
    point = path.segments.reshape(-1, 3)[path.names.index(name)]
    assert np.linalg.norm(point @ np.linalg.inv(cell).T) == pytest.approx(length)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spectra.method": "pade"}, "noisy"),
        ({"spectra.path": [["G", 0, 0, 0], ["X", 0.5, 0, 0]]}, "needs H"),
        ({"spectra.path": [["G", 0, 0, 0], [0.5, 0, 0]]}, "a name and three"),
        ({"spectra.window": [1, -1]}, "must rise"),
        ({"spectra.default_model": "absent.h5"}, "cannot read"),
    ],
)
def test_bad_settings_are_refused_before_the_loop(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solve(SMALL, changes, tmp_path / "a.out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_srvo3_has_three_peaks_and_narrowed_bands():
    spectra = solve(SRVO3 / "input.toml").spectra
    w, total = spectra.omega, spectra.total
    peaks = w[1:-1][(total[1:-1] > np.maximum(total[2:], total[:-2])) & (total[1:-1] > 0.1)]
    print(peaks, np.trapezoid(total, w), np.trapezoid(total * fermi(10 * w), w))
    assert all(((low < peaks) & (peaks < high)).any() for low, high in ((-2.5, -1), (-0.2, 0.6), (1.5, 4)))
    assert np.trapezoid(total, w) == pytest.approx(6, rel=0.01)
    assert np.trapezoid(total * fermi(10 * w), w) == pytest.approx(1, rel=0.01)
    assert 0.25 < spectra.path.quasiparticle_bands[0, 0, 0] / spectra.path.lda_bands[0, 0, 0] < 0.6
