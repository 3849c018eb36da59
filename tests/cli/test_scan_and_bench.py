import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.scan.grid import tasks_of
from hpcdmft.storage.output import claiming
from tests.support.models import SMALL, solve, write_toml
from tests.support.processes import PROGRAM, WITH_FAULT, mpirun, run

OVER = ("--over", "system.electrons=0.8,0.9", "--over", "impurity.U=1,2")


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "input.toml", SMALL)


def table(name="table"):
    return list(csv.DictReader(Path(f"input.scan/{name}.csv").read_text().splitlines(keepends=True)))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5,10, 20", [5, 10, 20]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:2:-0.5", [3, 2.5, 2]),
        ("sum,tetrahedron", ["sum", "tetrahedron"]),
        ("[8,8,8],[12,12,12]", [[8, 8, 8], [12, 12, 12]]),
        ("../a/b_hr.dat,c d", ["../a/b_hr.dat", "c d"]),
    ],
)
def test_values(text, values):
    points = [task[0] for task in tasks_of([f"a.b={text}"], None, Path("scan"))]
    assert [point.values["a.b"] for point in points] == values
    assert {point.output.parent for point in points} == {Path("scan")}


@pytest.mark.parametrize(
    "over", ["system.beta", "system.beta=5,5.0", "system.beta=1:2:-1", "system.beta=1:9:1e-9", "system.bta=1,2"]
)
def test_bad_grid_is_refused_before_any_work(over):
    assert main(["scan", "input.toml", "--over", over]) == 2
    assert not Path("input.scan").exists()


def test_groups_of_ranks_give_each_points_own_result(tmp_path):
    done = run(*mpirun(3), *PROGRAM, "scan", "input.toml", *OVER, "--groups", 2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows, direct = table(), solve(SMALL)
    assert [(row["system.electrons"], row["impurity.U"], row["state"]) for row in rows] == [
        (n, u, "converged") for n in ("0.8", "0.9") for u in ("1", "2")
    ]
    assert [float(rows[3]["mu"]), float(rows[3]["mu_error"])] == pytest.approx([direct.mu, direct.mu_error], abs=1e-8)
    assert {hpcdmft.load(Path("input.scan", row["file"])).iterations[0].ranks for row in rows} == {1, 2}
    with h5py.File("input.scan/table.h5") as file:
        np.testing.assert_array_equal(file["table/mu"], [float(row["mu"]) for row in rows])
        assert file["table/mu_error"].attrs["units"] == "eV"


def test_array_tasks_and_resuming(capsys):
    assert main(["scan", "input.toml", *OVER, "--list"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 4
    assert main(["scan", "input.toml", *OVER, "--task", "2"]) == 0
    assert [row["state"] for row in table()] == ["unfinished", "unfinished", "converged", "unfinished"]
    done = Path("input.scan", table()[2]["file"])
    content = done.read_bytes()
    assert main(["scan", "input.toml", *OVER, "--collect"]) == 75
    assert main(["scan", "input.toml", *OVER, "--task", "4"]) == 2
    assert main(["scan", "input.toml", *OVER, "--set", "loop.max_iterations=1"]) == 3
    assert main(["scan", "input.toml", *OVER, "--set", "solver.sweeps=6399", "--max-time", "0.01"]) == 75
    assert main(["scan", "input.toml", *OVER]) == 0
    assert done.read_bytes() == content


@pytest.mark.parametrize(("direction", "order"), [("up", ["2", "2.1"]), ("down", ["2.1", "2"])])
def test_following_starts_each_point_from_the_one_before(direction, order):
    assert main(["scan", "input.toml", "--over", "impurity.U=2.1,2", "--follow", direction, "--quiet"]) == 0
    rows = table(f"table_{direction}")
    first, second = (hpcdmft.load(Path("input.scan", row["file"])).iterations[0].sigma_change for row in rows)
    assert [row["impurity.U"] for row in rows] == order
    assert second < first / 3


def test_failed_points_end_nothing_else(tmp_path):
    over = ("--over", 'solver.slices=12,"=1+1",16')
    done = run(*mpirun(2), *WITH_FAULT, "exception_with_12_slices", 1, "scan", "input.toml", *over, cwd=tmp_path)
    rows = table()
    assert done.returncode == 1
    assert [row["state"] for row in rows] == ["failed", "failed", "converged"]
    assert "rank 1 failed: ZeroDivisionError" in rows[0]["message"]
    assert rows[1]["solver.slices"] == "'=1+1"
    assert main(["scan", "input.toml", "--over", "solver.slices=12,16"]) == 0


def test_bench_writes_its_table_json_and_plot(tmp_path):
    done = run(*mpirun(2), *PROGRAM, "bench", "input.toml", "--repeats", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = json.loads(Path("bench/bench.json").read_text())["iterations"]
    assert [(row["scaling"], row["ranks"], row["sweeps"]) for row in rows] == [
        ("strong", 1, 6400),
        ("strong", 2, 6400),
        ("weak", 1, 6400),
        ("weak", 2, 12800),
    ]
    assert all(row[part] > 0 for row in rows[1::2] for part in ("solver", "communication", "serial", "files"))
    assert sorted(path.name for path in Path("bench").iterdir()) == ["bench.json", "bench.png", "bench.txt"]
    assert main(["bench", "--ranks", "1,4"]) == 2


def test_table_never_shows_results_of_other_physics():
    scan, other = ["scan", "input.toml", "--over", "system.beta=3,4", "--quiet"], ["--set", "impurity.U=3"]
    assert main(scan) == 0
    assert main([*scan, *other]) == 1
    assert all("different problem" in row["message"] for row in table())
    assert main([*scan, "--collect"]) == 0
    assert main([*scan, *other, "--fresh", "--task", "0"]) == 0
    assert [row["state"] for row in table()] == ["converged", "failed"]
    assert main([*scan, *other, "--fresh", "--max-time", "0.001"]) == 75
    assert main([*scan, *other]) == 0


def test_second_scan_leaves_no_mark_on_a_point_that_is_running():
    scan = ["scan", "input.toml", "--over", "system.beta=3"]
    Path("input.scan").mkdir()
    with claiming(Path("input.scan/system.beta=3.out.h5")):
        assert main(scan) == 75
    assert not list(Path("input.scan").glob("*.failed"))


@pytest.mark.parametrize(
    "options", [["--over", "system.temperature=3000"], ["--over", "impurity.1.U=3"], ["--start-from", "none.h5"]]
)
def test_options_that_cannot_work_are_refused(options):
    assert main(["scan", "input.toml", "--over", "system.beta=3,4", "--over", "impurity.U=1", *options]) == 2
