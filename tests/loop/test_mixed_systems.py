"""Where features meet: unlike sites, narrow levels in wide bands, polarised inputs and weak fields."""

import numpy as np
import pytest

from hpcdmft.errors import InputError, RunError
from hpcdmft.formats.direct import typed_hoppings
from hpcdmft.units import BOHR_MAGNETON
from tests.support.models import cubic, model_of, solve, tight_binding, write_hr

BETHE = {"system": {"beta": 10.0, "electrons": 1.0}, "lattice": {"kind": "bethe"}, "impurity": {"U": 1.0}}
MEAN_FIELD = {"solver": {"name": "hartree_fock"}}
ANDERSON = {"kind": "anderson", "levels": [0.0], "bath_energies": [[-0.5, 0.5]], "bath_couplings": [[0.4, 0.4]]}


@pytest.mark.parametrize("name", ["ipt", "hubbard_i", "hartree_fock"])
@pytest.mark.parametrize("electrons", [2.0, 1.9])
def test_two_unlike_sites_share_their_electrons(name, electrons):
    hoppings = [*cubic([1], -1 / 6), *cubic([2], -1 / 6, 0.5), [0, 0, 0, 1, 2, 0.05]]
    settings = {
        "system": {"beta": 10.0, "electrons": electrons},
        "lattice": tight_binding(hoppings, [6] * 3, integration="sum"),
        "impurity": [{"U": 5.0, "orbitals": [1]}, {"U": 5.0, "orbitals": [2]}],
    }
    result = solve(settings, {"solver.name": name})
    low, high = (site.electrons for site in result.impurities)
    assert result.converged
    assert low + high == pytest.approx(electrons, abs=1e-3)
    assert -1e-6 < low - high < 0.2


@pytest.mark.parametrize("name", ["hubbard_i", "hartree_fock"])
def test_local_moment_in_a_wide_band_is_a_metal_at_a_whole_filling(tmp_path, name):
    energies = np.union1d(np.linspace(-10, 10, 41), [-1.1, -0.9])
    band = (energies < 9.99) * (energies > -9.99)
    np.savetxt(path := tmp_path / "wide.dos", np.column_stack([energies, np.abs(energies + 1) < 0.01, band]))
    settings = {
        "system": {"beta": 60.0, "electrons": 2.0, "frequencies": 1500},
        "lattice": {"kind": "dos", "file": path},
        "impurity": {"orbitals": [1], "U": 4.0, "double_counting": "none"},
        "order": {"kind": "ferromagnetic", "start_field": 2.0} if name == "hartree_fock" else {},
    }
    result = solve(settings, {"solver.name": name})
    assert (result.converged, result.mu_in_gap) == (True, False)
    assert result.mu == pytest.approx(0, abs=5e-3)  # the level holds one electron, and the band is half filled


def test_ipt_has_a_positive_compressibility_up_to_its_limit():
    shell = {"lattice.orbitals": 3, "impurity.U": 3.0, "solver.name": "ipt"}
    mus = [solve(BETHE, shell | {"system.electrons": n}).mu for n in (0.5, 0.8, 0.95, 1.0)]
    assert (np.diff(mus) > 0).all()


def test_ipt_refuses_a_fixed_bath_that_fills_it_too_far():
    lattice = {key: value if key == "kind" else value * 2 for key, value in ANDERSON.items()} | {"levels": [-3.0] * 2}
    with pytest.raises(RunError, match="up to one electron or hole"):
        solve({"system": {"beta": 10.0}, "lattice": lattice, "impurity": {"U": 2.0}}, {"solver.name": "ipt"})


def test_double_counting_of_an_anderson_model_is_a_shift_of_its_level():
    settings = {"system": {"beta": 10.0}, "lattice": ANDERSON, "impurity": {"U": 2.0}, "spectra": {}} | MEAN_FIELD
    counted, shifted = (solve(settings, c) for c in ({"impurity.double_counting": 1.0}, {"lattice.levels": [-1.0]}))
    np.testing.assert_allclose(counted.impurities[0].double_counting, 1.0)
    assert np.interp(0.0, counted.spectra.omega, counted.spectra.total) == pytest.approx(
        np.interp(0.0, shifted.spectra.omega, shifted.spectra.total), rel=0.01
    )
    with pytest.raises(InputError, match="needs a loop"):
        model_of(settings, {"impurity.double_counting": "fll", "impurity.double_counting_occupation": "current"})


@pytest.mark.parametrize("tesla", [0.01, -1.0])
def test_weak_field_gives_stoners_susceptibility(tesla):
    band = np.cos(angles := np.pi * (np.arange(200) + 0.5) / 200)
    free = np.mean(2 * np.sin(angles) ** 2 * 10 / (2 * np.cosh(5 * band)) ** 2)
    moment = solve(BETHE | MEAN_FIELD, {"system.magnetic_field": tesla}).impurities[0].magnetisation
    assert moment == pytest.approx(2 * free / (1 - free) * BOHR_MAGNETON * tesla, rel=2e-3)


def test_ferromagnet_follows_its_field():
    changes = {"impurity.U": 3.0, "order.kind": "ferromagnetic", "system.magnetic_field": -100.0}
    assert solve(BETHE | MEAN_FIELD, changes).impurities[0].magnetisation < -0.9


@pytest.fixture
def polarised(tmp_path):
    """Two d orbitals with their ligands; each spin has its own (d level, p level)."""

    def file(name, d, p):
        rows = [
            [0, 0, 0, 0, 0, d],
            [0, 0, 0, 2, 2, p],
            [0, 0, 0, 0, 2, 1.0],
            [1, 0, 0, 0, 2, -1.0],
            [0, 1, 0, 0, 0, -0.3],
        ]
        hoppings = [[*row[:3], row[3] + m, row[4] + m, row[5]] for m in (1, 2) for row in rows]
        return write_hr(tmp_path / f"{name}_hr.dat", typed_hoppings(hoppings, None))

    def settings(*spins):
        files = {key: file(key, *levels) for key, levels in zip(("file", "file_down"), spins, strict=False)}
        lattice = {"kind": "wannier90", **files, "kmesh": [12, 12, 1], "integration": "sum"}
        impurity = {"orbitals": [1, 2], "U": 3.0, "J": 0.2}
        return {"system": {"beta": 10.0, "electrons": 6.0}, "lattice": lattice, "impurity": impurity} | MEAN_FIELD

    return settings


def test_ferromagnet_follows_the_lda(polarised):
    spins, order = [(-0.3, -3.0), (0.3, -3.0)], {"order.kind": "ferromagnetic"}
    up, down = (solve(polarised(*spins[::step]), order).impurities[0].magnetisation for step in (1, -1))
    assert up > 1
    assert down == pytest.approx(-up, abs=1e-4)


def test_field_is_no_part_of_the_double_counting(polarised):
    changes = {"system.magnetic_field": 10.0, "impurity.U": 0.8}
    one, two = (solve(polarised(*[(0.0, -3.0)] * count), changes).impurities[0].magnetisation for count in (1, 2))
    assert two == pytest.approx(one, rel=1e-3)


def test_each_spin_rescales_u_by_its_own_weight(polarised):
    model = model_of(polarised((-0.3, -2.0), (0.3, -1.4)), {"lattice.downfold": True})
    weights = np.array([abs(subspace.frame.columns[0, 0]) ** -2 for subspace in model.quick_embedding.subspaces])
    used = model.layout.impurities[0].interaction.matrix
    assert np.ptp(weights) > 0.05
    np.testing.assert_allclose(used[[0, 1, 0], [2, 3, 1]], [*(2.4 * weights**2), 3 * weights.prod()], rtol=1e-9)


def test_doubtful_double_countings_are_warned_about(polarised):
    assert any(
        "counted twice. Set" in warning
        for warning in solve(polarised((-0.3, -3.0), (0.3, -3.0)), {"impurity.double_counting": "kanamori"}).warnings
    )
    at_mu = polarised((0.0, -3.0)) | {"system": {"beta": 10.0, "mu": 1.0}}
    assert any("changes with mu" in warning for warning in solve(at_mu).warnings)


def test_upfolded_insulator_has_mu_in_the_middle_of_its_gap():
    rows = [[0, 0, 0, 3, 3, -3.0], [0, 0, 0, 0, 3, 0.8], [1, 0, 0, 0, 3, -0.8]]
    hoppings = [[*row[:3], row[3] + m, row[4] + m, row[5]] for m in (1, 2, 3) for row in rows]
    settings = {
        "system": {"beta": 40.0, "electrons": 7.0},
        "lattice": tight_binding(hoppings, [16, 1, 1], integration="sum", downfold=True),
        "impurity": {"orbitals": [1, 2, 3], "U": 7.0, "J": 0.5, "double_counting": "fll"},
        "order": {"kind": ["ferromagnetic", "orbital"]},
    }
    result = solve(settings | MEAN_FIELD)
    bare = typed_hoppings(hoppings, None).at(np.outer(np.arange(16) / 16, [1, 0, 0])).hamiltonians
    sigma = result.impurities[0].upfolded_sigma_iw[0].real
    bands = np.linalg.eigvalsh([bare + np.pad(sigma[s::2, s::2], (0, 3)) for s in (0, 1)])
    bands -= result.downfolding.upfolded_mu
    assert bands[bands > 0].min() == pytest.approx(-bands[bands < 0].max(), rel=0.1)
