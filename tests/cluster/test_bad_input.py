"""Bad input ends with status 2 and one message, on any number of ranks, and leaves the output alone."""

import pytest

from tests.support.models import SMALL, SRVO3, solve, write_toml
from tests.support.processes import PROGRAM, mpirun, run

CHAIN = {"kind": "tight_binding", "hoppings": [[1, 0, 0, 1, 1, -0.5]], "kmesh": [4001, 1, 1]}
TWO_LEVELS = CHAIN | {"hoppings": [[1, 0, 0, 1, 1, -0.5], [0, 0, 0, 2, 2, 0.0]]}
UNLIKE = [{"orbitals": [1], "U": 2.0}, {"orbitals": [2], "U": 2.0, "equivalent_to": 1}]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lattice": {"kind": "wannier90", "file": "cut_hr.dat"}}, "cut_hr.dat has"),
        ({"lattice": TWO_LEVELS, "impurity": UNLIKE}, "impurity.2.equivalent_to"),
        # O(k) vanishes only at k = 1/3 and 2/3, which the first look misses and the ranks find.
        (
            {
                "lattice": TWO_LEVELS | {"overlaps": [[1, 0, 0, 2, 2, 2 / 3], [2, 0, 0, 2, 2, 1 / 3]]},
                "impurity": UNLIKE[:1],
            },
            "overlap is not positive",
        ),
    ],
    ids=["reading", "sites", "k blocks"],
)
def test_bad_input_on_three_ranks(tmp_path, tables, message):
    (tmp_path / "cut_hr.dat").write_bytes((SRVO3 / "srvo3_hr.dat").read_bytes()[:50_000])
    write_toml(tmp_path / "input.toml", SMALL | tables)
    solve(SMALL, {"loop.max_iterations": 1}, tmp_path / "input.out.h5")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(*mpirun(3), *PROGRAM, "input.toml", "--fresh", cwd=tmp_path)
    assert (done.returncode, done.stderr.count(message), "Traceback" in done.stderr) == (2, 1, False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
