"""Wannier90's files: their conventions, the ways people save them, and the ways they break."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdmft import InputError
from hpcdmft.formats.wannier90 import read_wannier90
from tests.support.models import DATA, SRVO3, random_hoppings, srvo3_hoppings, write_hr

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
    return read_wannier90(folder / "chain_hr.dat")[0]


def assert_is_the_chain(hoppings):
    phase = np.exp(2j * np.pi * 0.13)
    coupling = 0.05 + (0.3 + 0.1j) / phase
    expected = [[1.5 - 0.2 * phase.real, coupling], [coupling.conjugate(), -1002.5]]
    np.testing.assert_allclose(hoppings.at(np.array([[0.13, 0.3, 0.4]]))[0], expected, atol=1e-12)
    np.testing.assert_allclose(hoppings.cell, np.diag([2, 4, 6]) * 0.52917721)
    assert hoppings.centres.tolist() == [[0, 0, 0], [0.4, 0, 0]]


def test_bands_are_wannier90s_own():
    points = np.loadtxt(DATA / "srvo3_t2g_band.kpt", skiprows=1)[:, :3]
    bands = np.loadtxt(DATA / "srvo3_t2g_band.dat")[:, 1].reshape(3, -1).T
    np.testing.assert_allclose(np.linalg.eigvalsh(srvo3_hoppings().at(points)), bands, atol=1e-4)
    np.testing.assert_allclose(srvo3_hoppings().cell, 3.842 * np.eye(3))


def test_complex_hoppings_survive_a_round_trip_and_lines_match_points(tmp_path):
    original = random_hoppings(3, 1)
    hoppings, files = read_wannier90(write_hr(tmp_path / "any name.txt", original))
    lines, third = np.array([[0.1, 0.2], [0.7, 0.4]]), np.array([0.0, 0.3, 0.9])
    points = np.array([[*line, k3] for line in lines for k3 in third])
    np.testing.assert_allclose(hoppings.on_lines(lines, third), original.at(points), atol=1e-10)
    assert (len(files), hoppings.cell) == (1, None)


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(lambda text: text, id="as written"),
        pytest.param(lambda text: text.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(lambda text: text.replace("\n", "\r"), id="CR"),
        pytest.param(lambda text: text.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(lambda text: text.encode("utf-16"), id="UTF-16"),
        pytest.param(lambda text: text.replace("test", "Zölfl…").encode("cp1252"), id="code page"),
        pytest.param(lambda text: re.sub(" +", "\t", text), id="tabs"),
        pytest.param(lambda text: "\n" + text.replace("\n", "  \n\n"), id="blank lines"),
        pytest.param(lambda text: text.rstrip(), id="no last line end"),
        pytest.param(lambda text: text.replace("0.300000", "3.0D-01"), id="D exponents"),
        pytest.param(lambda text: text.upper(), id="upper case"),
        pytest.param(lambda text: re.sub("^ written.*", "", text), id="blank comment"),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    assert_is_the_chain(read(tmp_path, lambda name, text: saved(text)))


def test_companions_are_found_in_any_letter_case(tmp_path):
    read(tmp_path)
    (tmp_path / "chain_hr.dat").rename(tmp_path / "CHAIN_HR.DAT")
    assert_is_the_chain(read_wannier90(tmp_path / "CHAIN_HR.DAT")[0])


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
        (".win", "num_wann = 2", "SPINORS = .TRUE.", "spin-orbit"),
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


@settings(max_examples=300)
@given(
    st.sampled_from(list(FILES)),
    st.floats(0, 1),
    st.integers(0, 40),
    st.sampled_from(["", "\n", "-", "9" * 30, "1e999", " 0 ", "nan", "²", "\0", " -3\n"]),
)
def test_any_mutation_gives_a_hermitian_result_or_our_error(tmp_path_factory, file, place, length, insertion):
    def mutated(name, text):
        start = int(place * len(text))
        return text[:start] + insertion + text[start + length :] if name == file else text

    try:
        hoppings = read(tmp_path_factory.mktemp("mutated"), mutated)
    except InputError as error:
        assert "chain" in str(error)
    else:
        (h,) = hoppings.at(np.array([[0.1, 0.2, 0.3]]))
        np.testing.assert_allclose(h, h.conj().T, atol=1e-9, equal_nan=False)
