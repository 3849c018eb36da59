"""The cell and the centres: the loop does not need them, and transport does."""

import numpy as np
import pytest

from hpcdmft.errors import InputError
from hpcdmft.storage.input_file import load_input
from tests.support.models import cubic_band, solve, write_hr

SETTINGS = {
    "system": {"beta": 5.0, "electrons": 0.8},
    "impurity": {"U": 1.0},
    "solver": {"name": "hartree_fock"},
    "spectra": {"window": [-1, 1], "points": 16, "cuts": [], "path_points": 2},
    "transport": {"scattering": 0.1, "optics": False},
}


def seed(folder, name, cell=None, more=""):
    if cell:
        rows = "".join(f"{x} {y} {z}\n" for x, y, z in cell * np.eye(3))
        (folder / f"{name}.win").write_text(f"{more}\nbegin unit_cell_cart\n{rows}end unit_cell_cart\n")
        (folder / f"{name}_centres.xyz").write_text("1\ncentres\nX 0.5 0.5 0.5\n")
    return write_hr(folder / f"{name}_hr.dat", cubic_band())


def on(file, **keys):
    return SETTINGS | {"lattice": {"kind": "wannier90", "file": file, "kmesh": [6] * 3, **keys}}


@pytest.mark.parametrize("typed", [False, True])
def test_new_cell_keeps_the_loop_and_renews_the_transport(tmp_path, typed):
    before = solve(on(seed(tmp_path, "a", 4.0)), None, path := tmp_path / "a.out.h5")
    changed = on(tmp_path / "a_hr.dat", cell=8 * np.eye(3)) if typed else on(seed(tmp_path, "a", 8.0))
    after = solve(changed, None, path)
    assert [i.seconds for i in after.iterations] == [i.seconds for i in before.iterations]
    np.testing.assert_allclose(2 * after.transport.conductivity, before.transport.conductivity, atol=1e-6)


def test_results_that_a_run_outdates_are_named(tmp_path):
    solve(settings := on(seed(tmp_path, "a", 4.0)), None, path := tmp_path / "a.out.h5")
    del settings["transport"]
    with pytest.warns(UserWarning, match="outdated the stored transport"):
        assert solve(settings, {"spectra.points": 20}, path).transport is None


def test_both_spins_share_one_cell(tmp_path):
    up = seed(tmp_path, "up", 4.0)
    one, two = (solve(on(up, **keys)).transport for keys in ({}, {"file_down": seed(tmp_path, "bare")}))
    np.testing.assert_allclose(two.conductivity, one.conductivity, rtol=1e-4, atol=1e-6)
    with pytest.raises(InputError, match="differ in their unit cells"):
        load_input(on(up, file_down=seed(tmp_path, "other", 4.1)))


@pytest.mark.parametrize(
    ("line", "used"), [("translate_home_cell = .false.", True), ("Translate_Home_Cell : T", False)]
)
def test_centres_that_were_moved_into_the_home_cell_are_not_used(tmp_path, line, used):
    data = load_input(on(seed(tmp_path, "a", 4.0, line))).data
    assert (data.up.centres is not None) == used
    assert any("translate_home_cell" in note for note in data.notes) != used
