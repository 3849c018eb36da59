"""Settings are checked before any work, and defaults follow from the problem."""

import re

import numpy as np
import pytest

from hpcdmft import InputError
from hpcdmft.model.cost import check_memory
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.settings.parsing import parse_assignments
from hpcdmft.storage.input_file import load_input
from tests.support.models import SMALL, SRVO3, write_toml

TWO_SITES = SMALL | {"impurity": [{"orbitals": [1], "U": 2.0}, {"orbitals": [2], "U": 2.0}]}
ANDERSON = SRVO3.parent / "anderson/input.toml"


def model(source, *assignments):
    return Model.of(load_input(source, parse_assignments(assignments)))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("solver.sweep=1000", r"unknown key solver.sweep. Did you mean sweeps\?"),
        ("impurity.u=3", r"Did you mean U\?"),
        ("sovler.seed=3", r"Did you mean solver\?"),
        ("lattice.half_bandwith=2", r"Did you mean half_bandwidth\?"),
        ("solver.beta=3", r"belongs under \[system\]"),
        ("lattice.kmesh=[4,4,4]", 'kind = "wannier90"'),
        ("loop.xyz=1", "The keys here are max_iterations"),
        ("lattice.kind=square", "is 'square'; it must be one of wannier90, hk, triqs"),
        ("solver.name=ctqmc", "hirsch_fye"),
        ("system.beta=-1", "system.beta = -1"),
        ("system.beta=nan", "system.beta"),
        ("system.beta=ten", "valid number"),
        ("system.beta=true", "valid number"),
        ("system.beta=2020-01-01", "cannot be"),
        ("system.electrons=2", "below 2"),
        ("solver.sweeps=100", "solver.sweeps = 100"),
        ("solver.sweeps=1000.5", "valid integer"),
        ("solver.chains=10000", "more chains than sweeps"),
        ("solver.slices=[16,16]", "must differ"),
        ("solver.slices=[]", "solver.slices"),
        ("system.beta=300", "far too few"),
        ("impurity.orbitals=[1,1]", "listed twice"),
        ("impurity.orbitals=[0]", "impurity.1.orbitals"),
        ("impurity.2.U=1", "numbered from 1 to 1"),
        ("beta=3", "write section.key"),
        ("system.beta", "section.key=value"),
    ],
)
def test_bad_setting_is_named(assignment, message):
    with pytest.raises(InputError, match=message):
        model(SMALL, assignment)


@pytest.mark.parametrize(
    ("source", "assignments", "message"),
    [
        (SMALL | {"system": {"beta": 1, "temperature": 300, "mu": 0}}, [], "not both"),
        (SMALL | {"system": {"beta": 1}}, [], "give system.electrons"),
        (SMALL | {"system": {"mu": 0}}, [], "give beta"),
        (SMALL | {"system": 3}, [], "system must be a table"),
        ({}, [], "impurity is missing"),
        (TWO_SITES, ["impurity.2.orbitals=[1]"], "so does impurity 1"),
        (SRVO3 / "input.toml", ["impurity.orbitals=[1,2,4]"], "has only 3"),
        (ANDERSON, ["system.electrons=1"], "measured from mu"),
        (ANDERSON, ["lattice.bath_couplings=[[0.1]]"], "one of bath_couplings"),
        (SMALL | {"solver": {}}, ["system.temperature=1"], "the limit is"),
        (SRVO3 / "srvo3.win", [], "not valid TOML.*exclude_bands"),
        (SRVO3 / "missing.toml", [], "cannot read"),
    ],
)
def test_inconsistent_input_is_refused(source, assignments, message):
    with pytest.raises(InputError, match=message):
        model(source, *assignments)


def test_memory_is_compared_with_the_machine_before_allocating():
    with pytest.raises(InputError, match="GB on one rank"):
        check_memory(model(SRVO3 / "input.toml", "lattice.kmesh=[4000,4000,4000]"), 1)


def test_overrides():
    assert [site.shell.interaction.matrix[0, 1] for site in model(TWO_SITES, "impurity.U=4").sites] == [4, 4]
    assert [site["U"] for site in load_input(TWO_SITES, {"impurity.2.U": 4}).tables["impurity"]] == [2, 4]
    assert model(SMALL, "system.temperature=1160.4518").beta == pytest.approx(10)
    assert model(SMALL, "solver.seconds=2").plan.sampling(1).sweeps is None
    assert model(SMALL, "solver.sweeps=2e5", "solver.name=Hirsch_Fye").plan.sampling(1).sweeps == 200_000
    assert SMALL["system"] == {"beta": 4.0, "electrons": 0.9}


def test_numpy_values_and_tuples_are_settings_too():
    given = load_input(
        SMALL, {"system.beta": np.float32(2), "solver.slices": np.array([8, 12]), "impurity.orbitals": (1,)}
    )
    assert Model.of(given).plan.slices == (8, 12)


def test_defaults_follow_from_the_problem():
    least = {key: SMALL[key] for key in ("system", "lattice", "impurity")}
    assert model(least, "impurity.U=8", "system.beta=16").plan.slices == (160,)
    assert model(least, "system.beta=16").plan.slices == (104,)
    assert model(least, "system.beta=0.1").plan.slices == (16,)
    assert [model(least).plan.sampling(ranks).sweeps for ranks in (1, 64, 1024)] == [200_000, 200_000, 2_048_000]
    assert model(SRVO3 / "input.toml", "lattice.integration=auto").bands.integration == "sum"
    assert model(SRVO3 / "input.toml", "lattice.integration=auto", "system.beta=50").bands.integration == "tetrahedron"


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["solver.slices=24"], "slices are coarse"),
        (["lattice.kmesh=[4,4,4]"], "k mesh is coarse"),
        (["impurity.U=2"], "attract, with -1 eV"),
        (["impurity.U=0"], "J = 1 is not used"),
        (["system.electrons=0.01"], "empty in the LDA"),
        (["system.mu=20"], "full in the LDA.*energy zero"),
        (["system.frequencies=20"], "before the tail"),
    ],
)
def test_doubtful_settings_are_warned_of(assignments, message):
    (warning,) = model_warnings(model(SRVO3 / "input.toml", *assignments))
    assert re.search(message, warning)


def test_resolved_settings_are_an_input_that_resolves_to_itself():
    resolved = model(SRVO3 / "input.toml", f"lattice.file={SRVO3 / 'srvo3_hr.dat'}").resolved_tables(5)
    assert model(resolved).resolved_tables(2) == resolved


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_as_windows_saves_it(tmp_path, encoding):
    path = write_toml(tmp_path / "input.toml", SMALL)
    path.write_bytes(("# Ångström\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_input(path).tables == SMALL
