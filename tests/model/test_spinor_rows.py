"""Spinors are read as such, in the right order, or the user is told which key settles it."""

from dataclasses import replace
from itertools import product

import h5py
import numpy as np
import pytest

from hpcdmft import InputError
from hpcdmft.impurity.angular import PAULI, orbital_momentum
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.model.spinor_rows import row_axes, spinor_rows, spinor_warnings
from hpcdmft.settings.parsing import checked
from hpcdmft.storage.input_file import load_input, read_input_file, write_input_file
from tests.support.models import cubic_band, public_file, random_hoppings, write_hr

BAND = cubic_band()
INTERLEAVED, BLOCKS = [[0, 1], [2, 3], [4, 5]], [[0, 3], [1, 4], [2, 5]]
RASHBA = replace(BAND, matrices=BAND.matrices * np.eye(2) + 0.05j * np.tensordot(BAND.translations, PAULI, 1))


def t2g(coupling=0.3, splitting=0.0, rows=range(6)):
    on_site = coupling * sum(map(np.kron, orbital_momentum(["xz", "yz", "xy"]), PAULI)) / 2
    on_site = on_site + np.kron(np.diag([0, 0.1, 0.3]), np.eye(2)) + splitting * np.kron(np.eye(3), PAULI[2])
    matrices = np.array([*(BAND.matrices * np.eye(6)), on_site])
    return Hoppings(np.array([*BAND.translations, [0, 0, 0]]), matrices[:, rows][:, :, rows])


def loaded(lattice):
    return load_input({"system": {"beta": 1}, "lattice": lattice, "impurity": {"U": 1}})


def decide(lattice, rows=6, **keys):
    given = loaded(lattice | keys)
    table = checked(given.tables, "input").lattice
    pairs = spinor_rows(table, given.data, rows)
    return None if pairs is None else pairs.tolist(), " ".join(spinor_warnings(table, given.data))


def wannier90(folder, hoppings, win=None):
    if win is not None:
        (folder / "a.win").write_text(win)
    return {"kind": "wannier90", "file": write_hr(folder / "a_hr.dat", hoppings)}


def hk(folder, hoppings, layout="w2dynamics", flag=0):
    points, size = np.array(list(product(range(4), repeat=3))) / 4, hoppings.orbitals
    h = hoppings.at(points).hamiltonians.reshape(64, -1)
    header, rows = f"64 {size} {size}", np.hstack([points, h.view(float)])
    if layout == "triqs":
        header, rows = f"64\n1\n1\n1 1 2 {size}\n1\n1 1 2 {size} {flag} 0\n1 {size}", np.hstack([h.real, h.imag])
    np.savetxt(folder / "a.hk", rows, header=header, comments="")
    return {"kind": "hk", "file": folder / "a.hk", "layout": layout}


@pytest.mark.parametrize("hoppings", [t2g(), t2g(splitting=0.004), RASHBA])
@pytest.mark.parametrize("source", [wannier90, lambda *given: wannier90(*given, win="hr_plot = true"), hk])
def test_files_that_look_like_spinors_need_the_key(tmp_path, source, hoppings):
    lattice, rows = source(tmp_path, hoppings), hoppings.orbitals
    with pytest.raises(InputError, match=r"seems to hold spinors.*lattice\.spinors"):
        decide(lattice, rows)
    assert decide(lattice, rows, spinors=True) == (INTERLEAVED[: rows // 2], "")
    assert decide(lattice, rows, spinors=False) == (None, "")


def test_text_of_triqs_may_say_so_itself(tmp_path):
    assert decide(hk(tmp_path, t2g(), "triqs", flag=1)) == (INTERLEAVED, "")
    with pytest.raises(InputError, match=r"lattice\.spinors"):
        decide(hk(tmp_path, t2g(), "triqs"))


@pytest.mark.parametrize("source", [wannier90, hk])
def test_real_pairs_get_a_warning_and_other_bands_none(tmp_path, source):
    pairs, warning = decide(lattice := source(tmp_path, t2g(coupling=0)))
    assert pairs is None and "counted twice" in warning
    assert decide(lattice, spinors=False) == (None, "")
    assert decide(source(tmp_path, random_hoppings(6, 1))) == (None, "")


@pytest.mark.parametrize("source", [wannier90, hk])
def test_wrong_order_is_betrayed_by_time_reversal(tmp_path, source):
    lattice = source(tmp_path, t2g(rows=[0, 2, 4, 1, 3, 5])) | {"spinors": True}
    assert 'spin_order be "blocks"' in decide(lattice)[1]
    assert decide(lattice, spin_order="Blocks") == (BLOCKS, "")
    assert decide(source(tmp_path, t2g(splitting=0.5)), spinors=True) == (INTERLEAVED, "")  # a magnet


def test_typed_hoppings_and_arrays_run_with_a_warning():
    h = t2g()
    typed = [[*h.translations[r], m + 1, n + 1, v.real, v.imag] for (r, m, n), v in np.ndenumerate(h.matrices)]
    arrays = {"kind": "arrays", "hamiltonian": h.matrices, "translations": h.translations}
    atom = {"kind": "anderson", "levels": h.on_site, "bath_energies": []}
    for lattice in ({"kind": "tight_binding", "hoppings": typed}, arrays, atom):
        pairs, warning = decide(lattice)
        assert pairs is None and "lattice.spinors" in warning
        assert decide(lattice, spinors=True) == (INTERLEAVED, "")
    assert decide(arrays, hamiltonian=t2g(coupling=0).matrices) == decide({"kind": "bethe"}) == (None, "")


@pytest.mark.parametrize(
    ("win", "keys", "message"),
    [
        ("spinors = .true.", {"spinors": False}, "contradicts.*a.win.*has spinors"),
        ("Spinors : F", {"spinors": True}, "contradicts.*has no spinors"),
        ("spinors = T", {"file_down": "a_hr.dat"}, "file_down cannot go with spinors"),
        ("spinors = false", {"spin_order": "blocks"}, "only for spinors"),
    ],
)
def test_contradictions_are_refused(tmp_path, monkeypatch, win, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        decide(wannier90(tmp_path, t2g(), win), **keys)


def test_odd_number_of_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="even number"):
        decide(wannier90(tmp_path, BAND), 1, spinors=True)


def test_archives_fix_the_order_only_through_t():
    iridate, vanadate = ({"kind": "triqs", "file": public_file(name)} for name in ("SrIrO3_rot.h5", "SrVO3_soc.ref.h5"))
    assert decide(iridate, 20) == decide(iridate, 20, spin_order="blocks")
    with pytest.raises(InputError, match="fixes another order"):
        decide(iridate, 20, spin_order="interleaved")
    assert decide(vanadate, 28) == (np.arange(28).reshape(14, 2).tolist(), "")


def test_axes_follow_the_order_of_the_spinors(tmp_path):
    win = "spinors = true\nbegin projections\nf=0,0,0:dxz;dyz\nf=0,0,0.5:dxy:z=0,1,0\nend projections"
    data = loaded(wannier90(tmp_path, t2g(), win)).data
    assert row_axes(data, np.array(INTERLEAVED))[:, 1, 1].tolist() == [0, 0, 0, 0, 1, 1]
    assert row_axes(data, np.array(BLOCKS))[:, 1, 1].tolist() == [0, 0, 1, 0, 0, 1]


def test_stored_input_keeps_what_was_seen_and_a_released_one_still_runs(tmp_path):
    write_input_file(path := tmp_path / "input.h5", given := loaded(wannier90(tmp_path, t2g())))
    table = checked(given.tables, "input").lattice
    with pytest.raises(InputError, match="seems to hold spinors"):
        spinor_rows(table, read_input_file(path).data, 6)
    with h5py.File(path, "r+") as file:
        del file["hamiltonian/paired_bands"]
    assert spinor_rows(table, read_input_file(path).data, 6) is None
