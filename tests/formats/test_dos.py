"""Tables of a density of states."""

import numpy as np
import pytest
from hypothesis import given, settings

from hpcdmft import InputError
from hpcdmft.arrays import diagonal
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.runtime.parallel import Team
from tests.support.files import WAYS_OF_SAVING, mutations, save
from tests.support.models import SMALL, SRVO3, deviation, local_green, model_of, solve, srvo3_hoppings

TABLE = np.array([[-1.5, 0.0, 0.5], [-0.25, 2.5, 1.0], [0.125, 1.0, 3.0], [2.0, 0.0, 0.25]])


def written(between=" ", point=".", table=TABLE, form="{}"):
    return "".join(between.join(form.format(x).replace(".", point) for x in row) + "\n" for row in table)


def model(folder, text, **keys):
    return model_of(SMALL | {"lattice": {"kind": "dos", "file": save(folder / "dos.txt", text), **keys}})


def assert_is_the_table(lattice):
    np.testing.assert_array_equal(np.column_stack([lattice.energies, lattice.densities]), TABLE)


@pytest.mark.parametrize("saved", WAYS_OF_SAVING)
def test_files_as_people_save_them(tmp_path, saved):
    assert_is_the_table(model(tmp_path, saved("# a test\n" + written())).bands)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("SrVO3, 2024\n\nE (eV)  xy  yz\n" + written(), id="title and header"),
        pytest.param("3 bands of the compound\n4\n" + written(), id="count"),
        pytest.param("energy,xy,yz\n" + written(","), id="commas"),
        pytest.param(written(", "), id="commas and spaces"),
        pytest.param("sep=;\nE;xy;yz\n;;\n" + written(";") + ";;\n", id="semicolons"),
        pytest.param(written(";", ","), id="decimal commas and semicolons"),
        pytest.param(written("\t", ","), id="decimal commas and tabs"),
        pytest.param(written("  ", ","), id="decimal commas and spaces"),
        pytest.param(written(",", ",", form='"{}"'), id="quoted decimal commas"),
        pytest.param(written(",").replace("\n", ",\n"), id="empty last column"),
        pytest.param(written(table=TABLE[::-1]), id="descending"),
        pytest.param(written().replace("-", "\N{MINUS SIGN}"), id="typographic minus"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text):
    assert_is_the_table(model(tmp_path, text).bands)


def test_each_orbital_is_normalised_within_its_window_and_the_factor_is_noted(tmp_path):
    box = model(tmp_path, "-3 0\n-2 4\n2 4\n3 0\n", window=[-1, 0.5], orbitals=2)
    z = np.array([0.2 + 0.3j])
    found = diagonal(box.bands.green(z, np.zeros((1, 2, 2))).local)
    np.testing.assert_allclose(found[0], np.log((z[0] + 1) / (z[0] - 0.5)) / 1.5, atol=1e-13)
    assert "factor 0.166667" in box.notes[-1]


def test_columns_are_chosen_and_ripples_are_reported(tmp_path):
    table = np.column_stack([np.arange(4), TABLE[:, 2], TABLE[:, 0], TABLE[:, 1] - 1e-4 * (TABLE[:, 1] == 0)])
    chosen = model(tmp_path, written(table=table), columns=[3, 4, 2])
    assert_is_the_table(chosen.bands)
    assert any("are set to 0" in note for note in chosen.notes)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("E dos\n", {}, "holds no table"),
        (written().replace("2.5", "NaN"), {}, "line 2: expected 3 numbers"),
        (written().replace("-1.5", "-l.5"), {}, "line 1: expected"),
        (written().replace("0.5", "****", 1), {}, "line 1: expected"),
        (written().replace("-1.5", "about -1.5"), {}, "line 1: expected"),
        (written().replace("-0.25", "#DIV/0!"), {}, "line 2: expected"),
        (written() + "2.5 0.1\n", {}, "line 5: expected 3 numbers"),
        (written(",").replace("2.5", ""), {}, "line 2: a value is missing"),
        (written(",", ","), {}, "are these commas decimal"),
        (written(";", ",").replace("2,5", "1.002,5"), {}, "line 2: .* thousands"),
        ("E (Ry) dos\n" + written(), {}, "must be in eV"),
        (written() + written(), {}, "row 5 of the table"),
        (written(table=TABLE * [1, 1, -1]), {}, "column 3 is negative"),
        (written(table=np.column_stack([np.arange(4), TABLE])), {}, "count the rows"),
        (written(table=np.column_stack([TABLE, TABLE[:, 1].cumsum()])), {}, "column 4 only rises"),
        (written(table=np.column_stack([TABLE, TABLE[:, 1:].sum(axis=1)])), {}, "column 4 is the sum"),
        (written(), {"columns": [1, 4]}, "has 3"),
        (written(), {"orbitals": 3}, "2 columns of densities"),
        (written(), {"window": [5, 6]}, "holds none"),
    ],
    ids=range(19),
)
def test_what_is_broken_or_ambiguous_is_named(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        model(tmp_path, text, **keys)


@settings(max_examples=300)
@given(mutations)
def test_any_mutation_gives_a_normalised_density_or_our_error(tmp_path_factory, mutated):
    try:
        lattice = model(tmp_path_factory.mktemp("mutated"), mutated("E;a;b\n" + written(";", ","))).bands
    except InputError as error:
        assert str(error)
    else:
        assert 1e12j * lattice.diagonal_green(np.full((1, lattice.orbitals), 1e12j)) == pytest.approx(1)


def srvo3_from_dos(folder, divisions):
    """With the density that tetrahedra give."""
    energies = np.linspace(11.1, 13.8, 271)
    lattice = ZoneLattice(Team(), srvo3_hoppings(), KMesh((divisions,) * 3), "tetrahedron")
    density = -lattice.green(energies + 1e-9j, np.zeros((271, 3, 3))).trace.imag / np.pi
    path = save(folder / "dos.txt", written(table=np.column_stack([energies, density])))
    return model_of(SRVO3 / "input.toml").input.tables | {"lattice": {"kind": "dos", "file": path}}


def test_srvo3_has_the_same_local_green_function_from_its_density_of_states(tmp_path):
    models = model_of(srvo3_from_dos(tmp_path, 10)), model_of(SRVO3 / "input.toml", {"lattice.kmesh": [10] * 3})
    ours, theirs = (local_green(found, [0.8] * 6) for found in models)
    np.testing.assert_allclose(ours.matrices, theirs.matrices, atol=5e-4)  # the table's step is 0.01 eV


@pytest.mark.slow
def test_srvo3_converges_to_the_same_result_from_its_density_of_states(tmp_path):
    results = [solve(srvo3_from_dos(tmp_path, 20), {"solver.seed": 2}), solve(SRVO3 / "input.toml")]
    pairs = [(r.impurities[0].sigma_iw[:10, 0, 0], r.impurities[0].sigma_iw_error[:10, 0, 0]) for r in results]
    deviations = deviation(*pairs[0], *pairs[1]), deviation(*(x for r in results for x in (r.mu, r.mu_error)))
    print("Sigma and mu deviate by", deviations)
    assert max(deviations) < 4
