"""Wannier90's files: their conventions, the ways people save them, and the ways they break."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdmft import InputError
from hpcdmft.formats.wannier90 import read_wannier90
from tests.support.files import WAYS_OF_SAVING, mutations
from tests.support.models import DATA, EXAMPLES, SRVO3, cubic_band, material, random_hoppings, write_hr

# A chain on a mesh of two points, so R = +-1 are one vector, counted twice.
FILES = {
    "chain_hr.dat": """ written by a test
           2
           3
    2    1    2
   -1    0    0    1    1   -0.200000    0.000000
   -1    0    0    2    1    0.300000   -0.100000
   -1    0    0    1    2    0.300000    0.100000
   -1    0    0    2    2    0.000000    0.000000
    0    0    0    1    1    1.500000    0.000000
    0    0    0    2    1    0.050000    0.000000
    0    0    0    1    2    0.050000    0.000000
    0    0    0    2    2-1002.500000    0.000000
    1    0    0    1    1   -0.200000    0.000000
    1    0    0    2    1    0.300000   -0.100000
    1    0    0    1    2    0.300000    0.100000
    1    0    0    2    2    0.000000    0.000000
""",
    # Orbital 2 lies to the right of orbital 1, so the nearest image of the pair (1, 2) is at R = -1.
    "chain_wsvec.dat": "## written by a test with use_ws_distance=.true.\n"
    + "".join(
        f"{r:5}    0    0{m:5}{n:5}\n    1\n{2 * (m - n) * (r == n - m):5}    0    0\n"
        for r in (-1, 0, 1)
        for m in (1, 2)
        for n in (1, 2)
    ),
    "chain.win": "num_wann = 2 ! n\nBegin Unit_Cell_Cart\nBohr\n2.0d0, 0, 0\n\n0 4 0 # b\n0 0 6\nEnd Unit_Cell_Cart\n",
    "chain_centres.xyz": "3\n comment\nX 0.0 0.0 0.0\nX 0.4 0.0 0.0\nXe 0.0 0.0 0.0\n",
}


def read(folder, change=lambda name, text: text):
    for name, text in FILES.items():
        content = change(name, text)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_wannier90(folder / "chain_hr.dat").up


def assert_is_the_chain(hoppings):
    phase = np.exp(2j * np.pi * 0.13)
    coupling = 0.05 + (0.3 + 0.1j) / phase
    expected = [[1.5 - 0.2 * phase.real, coupling], [coupling.conjugate(), -1002.5]]
    np.testing.assert_allclose(hoppings.at(np.array([[0.13, 0.3, 0.4]])).hamiltonians[0], expected, atol=1e-12)
    np.testing.assert_allclose(hoppings.cell, np.diag([2, 4, 6]) * 0.52917721)
    assert hoppings.centres.tolist() == [[0, 0, 0], [0.4, 0, 0]]


def band_error(name, hoppings):
    points = np.loadtxt(DATA / f"{name}_band.kpt", skiprows=1)[:, :3]
    bands = np.loadtxt(DATA / f"{name}_band.dat")[:, 1].reshape(hoppings.orbitals, -1).T
    return np.abs(hoppings.at(points).bands().energies - bands).max()


@pytest.mark.parametrize("name", ["srvo3", "latio3", "srvo3_dp", "latio3_pbnm"])
def test_bands_are_wannier90s_own(name):
    assert band_error(name, material(name)) < 1e-4


def test_bands_are_off_without_the_shifts_and_that_is_noted(tmp_path):
    data = read_wannier90(Path(shutil.copy(EXAMPLES / "latio3_pbnm/latio3_pbnm_hr.dat.gz", tmp_path)))
    assert band_error("latio3_pbnm", data.up) == pytest.approx(0.02, rel=0.25)
    assert "no _wsvec.dat" in data.notes[0]


def as_tb():
    """The chain as a _tb.dat, whose position operator has other elements beside the centres."""
    rows = [line.replace("-1002", " -1002").split() for line in FILES["chain_hr.dat"].splitlines()[4:]]
    lines = [
        "written by a test",
        *(" ".join(map(str, row)) for row in np.diag([2, 4, 6]) * 0.52917721),
        "2",
        "3",
        "2 1 2",
    ]
    for positions in (False, True):
        for *vector, m, n, real, imaginary in rows:
            lines += ["", " ".join(vector)] * (m == n == "1")
            x = 0.4 * (m == "2") if m == n and vector[0] == "0" else 0.7
            lines.append(f"{m} {n} {x} 0 0 0 0 0" if positions else f"{m} {n} {real} {imaginary}")
    return "\n".join(lines)


def test_tb_file_brings_its_cell_and_centres_and_takes_the_shifts(tmp_path):
    (tmp_path / "chain_wsvec.dat").write_text(FILES["chain_wsvec.dat"])
    (path := tmp_path / "chain_tb.dat").write_text(as_tb())
    assert_is_the_chain(read_wannier90(path).up)
    path.write_text(as_tb().rpartition("\n")[0])
    with pytest.raises(InputError, match="truncated"):
        read_wannier90(path)


def test_spinors_are_recognised_without_a_win_file(tmp_path):
    band, pauli = cubic_band(), np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    doubled = replace(band, matrices=band.matrices * np.eye(2))
    assert read_wannier90(write_hr(tmp_path / "a_hr.dat", doubled)).paired_bands == "real"
    coupled = replace(band, matrices=doubled.matrices + 0.05j * np.tensordot(band.translations, pauli, 1))
    assert read_wannier90(write_hr(tmp_path / "a_hr.dat", coupled)).paired_bands == "complex"
    for text, stated in (("spinors = false", False), ("SPINORS = .TRUE.", True), ("! spinors = true", None)):
        (tmp_path / "a.win").write_text(text)
        assert read_wannier90(tmp_path / "a_hr.dat").spinors is stated


def test_damaged_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="damaged gzip"):
        read(tmp_path, lambda name, text: gzip.compress(text.encode())[:-20])
    monkeypatch.setattr("hpcdmft.formats.text.LARGEST_FILE", 400)
    for saved in (bytes, gzip.compress):
        with pytest.raises(InputError, match="larger than the limit"):
            read(tmp_path, lambda name, text, saved=saved: saved(text.encode()))


def test_complex_hoppings_survive_a_round_trip_and_lines_match_points(tmp_path):
    original = random_hoppings(3, 1)
    data = read_wannier90(write_hr(tmp_path / "any name.txt", original))
    lines, third = np.array([[0.1, 0.2], [0.7, 0.4]]), np.array([0.0, 0.3, 0.9])
    points = np.array([[*line, k3] for line in lines for k3 in third])
    np.testing.assert_allclose(
        data.up.on_lines(lines, third).hamiltonians, original.at(points).hamiltonians, atol=1e-10
    )
    assert (len(data.data_files), data.up.cell) == (1, None)


@pytest.mark.parametrize("saved", WAYS_OF_SAVING)
def test_files_as_people_save_them(tmp_path, saved):
    assert_is_the_chain(read(tmp_path, lambda name, text: saved(text)))


def test_companions_are_found_in_any_letter_case(tmp_path):
    read(tmp_path)
    (tmp_path / "chain_hr.dat").rename(tmp_path / "CHAIN_HR.DAT")
    assert_is_the_chain(read_wannier90(tmp_path / "CHAIN_HR.DAT").up)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("_hr.dat", "    1    0    0    2    2    0.000000    0.000000\n", "", "11 of its 12 .* truncated"),
        ("_hr.dat", "1.500000", "NaN", "line 9: expected R1"),
        ("_hr.dat", "1.500000", "************", "line 9: expected R1"),
        ("_hr.dat", "1.500000", "1,500000", "line 9: expected R1"),
        ("_hr.dat", "1.500000    0.000000", "1.500000    0.200000", "not Hermitian"),
        ("_hr.dat", "    0    0    0    2    1", "    0    0    0    1    1", "line 10: each lattice vector"),
        ("_hr.dat", "    0    0    0    2    1", "    0    0    0    3    1", "line 10: each lattice vector"),
        ("_hr.dat", "    2    1    2\n", "    2    0    2\n", "line 4: expected 3 positive"),
        ("_hr.dat", "           2\n", "two\n", "line 2: expected the number of Wannier"),
        ("_wsvec.dat", "    1    0    0    2    2\n    1\n    0    0    0\n", "", "lacks 1 elements"),
        ("_wsvec.dat", "    1    0    0    2    2", "    5    0    0    2    2", "line 35: .* one run"),
        (".win", "num_wann = 2", "num_wann : 5", "line 1: the _hr.dat has 2"),
        (".win", "num_wann = 2", "spinors = yes", "line 1: spinors must be either true or false"),
        (".win", "Bohr", "nm", "ang or bohr"),
        (".win", "0 0 6", "0 8 0", "do not span"),
        (".win", "End Unit_Cell_Cart", "", "one unit_cell_cart block"),
        (".xyz", "X 0.4 0.0 0.0\n", "", "1 centres for 2"),
    ],
)
def test_broken_files_are_named_with_the_cause(tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, lambda name, text: text.replace(old, new) if name.endswith(file) else text)
    assert file in str(caught.value)


def test_file_cut_inside_its_last_number_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 16"):
        read(tmp_path, lambda name, text: text[:-14] if name.endswith("_hr.dat") else text)


def test_missing_and_binary_files(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_wannier90(tmp_path / "none_hr.dat")
    shutil.copy(SRVO3.parents[1] / "py.typed", tmp_path / "empty_hr.dat")
    with pytest.raises(InputError, match="ends before"):
        read_wannier90(tmp_path / "empty_hr.dat")
    with pytest.raises(InputError, match="not a text file"):
        read(tmp_path, lambda name, text: text.encode("utf-16-le"))


@settings(max_examples=400)
@given(st.sampled_from([*FILES, "chain_tb.dat"]), mutations)
def test_any_mutation_gives_a_hermitian_result_or_our_error(tmp_path_factory, file, mutated):
    folder = tmp_path_factory.mktemp("mutated")
    (folder / "chain_tb.dat").write_text(mutated(as_tb()))
    try:
        hoppings = read(folder, lambda name, text: mutated(text) if name == file else text)
        hoppings = hoppings if file in FILES else read_wannier90(folder / file).up
    except InputError as error:
        assert "chain" in str(error)
    else:
        (h,) = hoppings.at(np.array([[0.1, 0.2, 0.3]])).hamiltonians
        np.testing.assert_allclose(h, h.conj().T, atol=1e-9, equal_nan=False)
