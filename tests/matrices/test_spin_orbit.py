"""Spin-orbit coupling in crystals: files of other programs, local axes, images of sites, and every solver."""

import re

import h5py
import numpy as np
import pytest

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.errors import InputError
from hpcdmft.model.warnings import model_warnings
from hpcdmft.storage.input_file import load_input
from tests.support.matrices import (
    POST,
    assert_same,
    crystal,
    in_lattice,
    in_spinors,
    observables,
    settings,
    t2g_coupling,
)
from tests.support.models import EXAMPLES, cubic, deviation, material, model_of, public_file, solve, tight_binding

PBNM, IRIDATE = EXAMPLES / "latio3_pbnm/input.toml", EXAMPLES / "iridate/input.toml"
CUBIC = {
    "system": {"beta": 5.0, "electrons": 4.5},
    "lattice": tight_binding(cubic([1, 2, 3], -0.15), [6, 6, 6], integration="sum"),
    "impurity": [{"U": 1.5, "J": 0.0, "spin_orbit": 0.4}],
}


def read(item):
    if isinstance(item, h5py.Group):
        return [read(item[key]) for key in sorted(item, key=int)]
    return item[()] @ [1, 1j] if "__complex__" in item.attrs else item[()]


def summed_archive(path, z):
    """G of each shell by the archive's own recipe, in the global frame."""
    with h5py.File(path) as file:
        group = file["dft_input"]
        hopping, projectors, counts, weights = (
            read(group[key]) for key in ("hopping", "proj_mat", "n_orbitals", "bz_weights")
        )
        sizes = [int(shell["dim"][()]) for shell in group["corr_shells"].values()]
        greens = [np.zeros((size, size), dtype=complex) for size in sizes]
        for h, p, n, weight in zip(hopping[:, 0], projectors[:, 0], counts[:, 0].astype(int), weights, strict=True):
            inverse = np.linalg.inv(z * np.eye(n) - h[:n, :n])
            for green, own, size in zip(greens, p, sizes, strict=True):
                green += weight / weights.sum() * own[:size, :n] @ inverse @ own[:size, :n].conj().T
        if not group["symm_op"][()]:
            return greens
        matrices, images, reverses = (read(file["dft_symmcorr_input"][key]) for key in ("mat", "perm", "time_inv"))
        atoms = [int(shell["atom"][()]) for shell in group["corr_shells"].values()]
    total = [0 * green for green in greens]
    for operation, image, reverse in zip(matrices, images, reverses, strict=True):
        for matrix, atom, green in zip(operation, atoms, greens, strict=True):
            total[atoms.index(image[atom - 1])] += matrix @ (green.T if reverse else green) @ matrix.conj().T
    return [green / len(matrices) for green in total]


def reported_splittings(result):
    """They are read off 1 / G, so the bath adds a little to that of the levels."""
    return [float(size) for size in re.findall(r"Kramers pairs by about (\S+) meV", " ".join(result.warnings))]


def archive(name, **lattice):
    lattice = {"kind": "triqs", "file": public_file(name), "integration": "sum"} | lattice
    return {"system": {"beta": 10.0}, "lattice": lattice, "impurity": {"U": 0.0}, "solver": {"name": "hartree_fock"}}


def test_iridate_archive_gives_the_local_g_of_a_direct_sum_with_kramers_pairs():
    result = solve(archive("SrIrO3_rot.h5"))
    direct = summed_archive(public_file("SrIrO3_rot.h5"), result.mu + 1j * result.matsubara[0])
    assert result.impurities[1].equivalent_to == 1 and not any("time reversal" in text for text in result.warnings)
    for site, green in zip(result.impurities, direct, strict=True):
        ours = np.sort_complex(np.linalg.eigvals(site.g_iw[0]))
        np.testing.assert_allclose(ours, np.sort_complex(np.linalg.eigvals(green)), rtol=0, atol=2e-5)
        np.testing.assert_allclose(ours[::2], ours[1::2], rtol=0, atol=1e-9)


def test_slater_interaction_through_an_archives_t_commutes_with_its_angular_momentum():
    shell = model_of(archive("SrIrO3_rot.h5"), {"impurity.interaction": "slater", "impurity.U": 2.0, "impurity.J": 0.5})
    shell = shell.sites[0].shell
    values, vectors = np.linalg.eigh(np.tensordot([0.3, 0.5, 0.7], shell.orbital_momentum, 1))
    assert (
        shell.interaction.transformed(vectors * np.exp(1j * values) @ vectors.conj().T).distance(shell.interaction)
        < 1e-9
    )


def test_vanadate_archive_is_averaged_over_time_reversal_only_in_a_paramagnet():
    tables = archive("SrVO3_soc.ref.h5")
    magnet, paramagnet = solve(tables, {"order.kind": "ferromagnetic"}), solve(tables)
    direct = summed_archive(public_file("SrVO3_soc.ref.h5"), magnet.mu + 1j * magnet.matsubara[0])
    for site, green in zip(magnet.impurities, direct, strict=True):
        np.testing.assert_allclose(in_lattice(site, site.g_iw[0]), green, rtol=0, atol=1e-6)
    assert (
        np.abs(magnet.impurities[0].spin_moment).max() > 1e-6 > 1e6 * np.abs(paramagnet.impurities[0].spin_moment).max()
    )
    assert reported_splittings(paramagnet) == [pytest.approx(10, rel=0.2)] and not reported_splittings(magnet)


@pytest.mark.parametrize(("splitting", "is_averaged"), [(0.01, True), (0.2, False)])
@pytest.mark.parametrize("solver", ["hartree_fock", "nca"])
def test_only_a_slight_breaking_of_time_reversal_is_averaged_away(splitting, is_averaged, solver):
    spinors = in_spinors(crystal(1, 1), splitting / 2 * np.array([[0, -1j], [1j, 0]]))
    result = solve(settings(spinors, [{"U": 1.0}], solver, 0.8, 3.0, spinors=True), {"loop.tolerance": 1e-4})
    assert reported_splittings(result) == [pytest.approx(10, rel=0.2)] * is_averaged
    assert (result.impurities[0].spin_moment[1] < -0.05) != is_averaged
    assert np.abs(result.impurities[0].spin_moment[[0, 2] + [1] * is_averaged]).max() < 1e-9


@pytest.mark.parametrize("solver", ["hartree_fock", "ct_hyb"])
def test_tilted_octahedra_stay_equivalent_with_l_s_in_their_own_axes(solver):
    model = model_of(PBNM, {"impurity.spin_orbit": 0.1, "solver.name": solver})
    assert [site.impurity for site in model.layout.sites] == [0] * 4 and not any(
        "axes" in w for w in model_warnings(model)
    )
    coupling = np.zeros((24, 24), dtype=complex)
    axes = re.findall(r"z=(\S+): x=(\S+)", (PBNM.parent / "latio3_pbnm.win").read_text())
    for site, texts in enumerate(axes):
        z, x = (np.array(text.split(","), dtype=float) for text in texts)
        coupling[6 * site : 6 * site + 6, 6 * site : 6 * site + 6] = 0.1 * t2g_coupling(
            np.array([x, np.cross(z, x), z])
        )
    k = np.array([[0.1, 0.23, 0.37]])
    exact = np.linalg.eigvalsh(np.kron(material("latio3_pbnm").at(k).hamiltonians, np.eye(2)) + coupling)
    np.testing.assert_allclose(model.bands.sources[0].at(k).bands().energies, exact, rtol=0, atol=1e-7)


def test_several_sites_without_axes_get_a_warning():
    sites = [{"orbitals": orbitals, "U": 1.0, "spin_orbit": 0.1} for orbitals in ([1, 2, 3], [4, 5, 6])]
    tables = settings(crystal(6, 1), sites, "hartree_fock", 4.0)
    assert any("impurity.axes" in text for text in model_warnings(model_of(tables)))
    with_axes = model_of(tables, {"impurity.axes": [[1, 0, 0], [0, 0, 1]]})
    assert not any("impurity.axes" in text for text in model_warnings(with_axes))


def test_time_reversed_image_is_what_solving_both_sites_gives():
    changes = {
        "lattice.kmesh": [6, 6, 1],
        "lattice.integration": "sum",
        "system.temperature": 600.0,
        "loop.tolerance": 1e-9,
    }
    tables = load_input(IRIDATE, changes).tables
    del tables["spectra"]
    once, twice = solve(tables), solve(tables, {"impurity.2.equivalent_to": 2})
    first, second = once.impurities
    assert second.equivalent_to == 1 and twice.impurities[1].equivalent_to is None
    assert first.orbital_moment[0] > 1.5 * first.spin_moment[0] > 0.1
    assert second.orbital_moment == pytest.approx(-first.orbital_moment, abs=1e-9)
    assert_same(observables(once), observables(twice))


def test_three_sublattices_keep_their_directions():
    """On the triangular lattice the three moments are 120 degrees apart."""
    steps = [(0, 0), (-1, 0), (0, -1)]
    bonds = [(r1 + (m == 3), r2 + (m == 3), m, m % 3 + 1) for m in (1, 2, 3) for r1, r2 in steps]
    lattice = tight_binding([[r1, r2, 0, m, n, -0.2] for r1, r2, m, n in bonds], [9, 9, 1], integration="sum")
    spins = np.array([[np.cos(angle), np.sin(angle), 0] for angle in 2 * np.pi * np.arange(3) / 3])
    sites = [{"orbitals": [n], "U": 3.0, "spin": spin.tolist()} for n, spin in enumerate(spins, 1)]
    tables = {"system": {"beta": 10.0, "electrons": 3.0}, "lattice": lattice, "impurity": sites}
    result = solve(tables | {"solver": {"name": "hartree_fock"}, "order": {"kind": "antiferromagnetic"}})
    moments = np.array([site.spin_moment for site in result.impurities])
    assert result.converged and [site.equivalent_to for site in result.impurities] == [None, 1, 1]
    assert (size := np.linalg.norm(moments[0])) > 0.8 and moments == pytest.approx(size * spins, abs=1e-6)


@pytest.mark.parametrize("solver", ["ct_hyb", "hirsch_fye", "nca"])
def test_j_states_of_a_cubic_band_are_three_orbitals_with_a_crystal_field(solver):
    """Without J the interaction is the same in any basis, and l.s only puts one pair 3 lambda / 2 above two others."""
    hoppings = [*cubic([1], -0.15, 0.4), *cubic([2, 3], -0.15, -0.2)]
    table = {"solver": {"name": solver, "sweeps": 20_000, "resolution": 0.5}}
    split = CUBIC | {"lattice": CUBIC["lattice"] | {"hoppings": hoppings}, "impurity": [{"U": 1.5}]}
    ours, theirs = (solve(tables | table).impurities[0] for tables in (CUBIC, split))
    ours, theirs = ((np.sort(site.nn.diagonal()), site.nn_error.diagonal().max() + 1e-4) for site in (ours, theirs))
    assert deviation(*ours, *theirs) < 4 and ours[0][2] > ours[0][1] + 0.1


def test_solvers_for_one_u_refuse_split_j_levels():
    with pytest.raises(InputError, match="needs equivalent flavours"):
        model_of(CUBIC | {"solver": {"name": "ipt"}})


def test_bethe_lattice_takes_spin_orbit_coupling_as_a_shift_of_each_j_band():
    tables = CUBIC | {"lattice": {"kind": "bethe", "orbitals": 3}, "solver": {"name": "hartree_fock"}}
    result = solve(tables, {"impurity.U": 0.0, "impurity.basis": "lattice"})
    levels, vectors = np.linalg.eigh(0.4 * t2g_coupling())
    x = 1j * result.matsubara[0] + result.mu - levels
    exact = vectors * 2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) @ vectors.conj().T
    np.testing.assert_allclose(result.impurities[0].g_iw[0], exact, rtol=0, atol=1e-9)


def test_ruthenate_with_spin_orbit_coupling_runs_through_to_transport():
    lattice = {"kind": "wannier90", "file": public_file("sro_hr.dat"), "kmesh": [6, 6, 6], "integration": "sum"}
    lattice |= {"cell": [[-1.93, 1.93, 6.37], [1.93, -1.93, 6.37], [1.93, 1.93, -6.37]]}
    tables = {
        "system": {"beta": 5.0, "electrons": 4.0},
        "lattice": lattice,
        "solver": {"name": "ct_hyb", "sweeps": 20_000},
    }
    result = solve(tables | {"impurity": {"U": 2.3, "J": 0.4, "spin_orbit": 0.1}}, POST)
    path = result.spectra.path
    assert result.converged and path.lda_bands.shape[::2] == (1, 6) and (path.spectral_function > 0).all()
    assert np.trapezoid(result.spectra.total, result.spectra.omega) == pytest.approx(6, rel=0.02)
    assert result.transport.conductivity[0, 0] > 0


def test_matrix_run_resumes_starts_another_and_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = settings(crystal(3, 3), [{"U": 1.2, "J": 0.2, "spin_orbit": 0.3}], "hubbard_i", 2.4)
    whole, path = solve(tables), tmp_path / "soc.out.h5"
    solve(tables, {"loop.max_iterations": 3}, path)
    resumed = solve(tables, POST, path)
    assert len(resumed.iterations) == len(whole.iterations)
    assert_same(observables(whole), observables(hpcdmft.load(path)))
    started = solve(tables, {"impurity.basis": "lattice"}, start_from=path)
    assert started.iterations[0].sigma_change < 1e-6 < whole.iterations[0].sigma_change
    assert [main(words) for words in (["export", str(path), "out"], ["report", str(path)], ["show", str(path)])] == [
        0
    ] * 3
    table, site = np.loadtxt("out/impurity_1_sigma_iw_off_diagonal.dat"), resumed.impurities[0]
    first = np.argwhere(site.sigma_iw.any(axis=0) & ~np.eye(6, dtype=bool))[0]
    np.testing.assert_allclose(table[:, 1] + 1j * table[:, 3], site.sigma_iw[:, first[0], first[1]], atol=1e-8)


def across_a_field(solver):
    tables = {"system": {"beta": 10.0, "electrons": 1.0, "magnetic_field": 50.0}, "lattice": {"kind": "bethe"}}
    site = {"U": 4.0, "spin": [1, 0, 0]}
    return tables | {"impurity": site, "order": {"kind": "ferromagnetic"}, "solver": {"name": solver}}


def test_magnetisation_follows_a_moment_that_the_field_has_turned():
    tables = across_a_field("hartree_fock")
    turned, straight = (solve(tables, {"impurity.spin": spin}).impurities[0] for spin in ([1, 0, 0], "up"))
    assert turned.spin_moment[2] > 0.9
    assert (turned.magnetisation, turned.local_moment) == pytest.approx(
        (straight.magnetisation, straight.local_moment), abs=1e-4
    )


def test_solver_for_the_diagonal_says_what_it_misses_of_a_field():
    with pytest.raises(InputError, match="field lies across"):
        model_of(across_a_field("nca"))
    for solver, misses in (("ct_hyb", True), ("hubbard_i", False)):
        model = model_of(CUBIC, {"system.magnetic_field": 10.0, "solver.name": solver})
        assert any("Van Vleck" in text for text in model_warnings(model)) == misses


def test_weakly_polarised_spinors_get_the_double_counting_of_a_magnet_if_they_may_order():
    spinors = in_spinors(crystal(2, 1, ligands=1), np.diag([-0.01, 0.01, 0, 0]))
    tables = settings(spinors, [{"orbitals": [1, 2], "U": 1.0}], "hartree_fock", 2.8, spinors=True)
    for kind, by_spin in (("paramagnetic", False), ("ferromagnetic", True)):
        assert model_of(tables, {"order.kind": kind}).sites[0].shell.double_counting.by_spin == by_spin


def test_field_is_not_taken_for_a_spin_polarised_lda():
    changes = {"system.magnetic_field": 50.0, "order.kind": "ferromagnetic", "solver.name": "hartree_fock"}
    assert not any("spin-polarised" in text for text in model_warnings(model_of(CUBIC, changes)))
