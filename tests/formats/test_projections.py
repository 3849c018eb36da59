"""The local axes that the projections of a .win file give to each Wannier function."""

import numpy as np
import pytest

from hpcdmft.formats.projections import projection_axes
from hpcdmft.formats.wannier90 import read_wannier90
from tests.support.models import EXAMPLES

ATOMS = "begin atoms_cart\nbohr\nIr 0 0 0\nO 1 0 0\nIr 2 0 0\nend atoms_cart\n"
PLAIN, TURNED = [[1, 0, 0], [0, 0, 1]], [[0, 1, 0], [1, 0, 0]]


def win(block):
    return f"{ATOMS}Begin Projections\n{block}\nEnd Projections\n"


@pytest.mark.parametrize(
    ("line", "spinors", "count"),
    [
        ("Ir : dxy; dxz,dyz : z = 2,0,0 : x = 0,1.d0,0 ! t2g", False, 6),
        ("Bohr\nc=0,0,0:l=2,mr=2,3,5;l=0:x=0,1,0:z=1,0,0:r=2:zona=1.5", False, 4),
        ("f=0.5,0,0:d;dxy;sp3-1;fz(x2-y2):z=1,0,0:x=0,1,0", False, 7),
        ("O:l=-3:z=1,0,0:x=0,1,0", True, 8),
        ("O:p:z=1,0,0:x=0,1,0(u,d)[0,0,1]", True, 6),
        ("O:p:z=1,0,0:x=0,1,0 (d)", True, 3),
    ],
)
def test_each_line_makes_its_functions_in_turn(line, spinors, count):
    axes, notes = projection_axes(win(line + "\nO:s"), count + 1 + spinors, spinors)
    assert axes.tolist() == [TURNED] * count + [PLAIN] * (1 + spinors) and not notes


def test_selected_projections():
    axes, _ = projection_axes("select_projections = 2-3, 5\n" + win("O:p\nIr:s:z=1,0,0:x=0,1,0"), 3, False)
    assert axes.tolist() == [PLAIN, PLAIN, TURNED]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("Ir:d:z=0,1,0", "make 10 functions, and H has 3"),
        ("O:p:z=1,1,1", "not orthogonal"),
        ("O:q:z=0,1,0", "cannot read"),
        ("O:p:z=0,0,0", "cannot read"),
        ("Os:p:z=0,1,0", "no atom is called 'os'"),
    ],
)
def test_axes_that_cannot_be_used_are_noted(line, reason):
    axes, (note,) = projection_axes(win(line), 3, False)
    assert axes is None and reason in note


@pytest.mark.parametrize("text", ["", win("random"), win("Ir:d")])
def test_win_that_names_no_axes_needs_no_note(text):
    assert projection_axes(text, 3, False) == (None, ())


def test_tilted_octahedra_of_latio3():
    axes = read_wannier90(EXAMPLES / "latio3_pbnm/latio3_pbnm_hr.dat.gz").axes
    np.testing.assert_allclose(axes[3:6], [[[0.7963, -0.5824, 0.1634], [0.2219, 0.0300, -0.9746]]] * 3, atol=1e-4)
    assert len(np.unique(axes, axis=0)) == 4
