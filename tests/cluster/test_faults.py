"""Real processes under mpirun: rank counts, kills, signals, failures and wrong launches."""

import json
import os
import shutil
import signal
import time
import tomllib

import numpy as np
import pytest

import hpcdmft
import hpcdmft.runtime.parallel
from hpcdmft.runtime.launcher import THREAD_VARIABLES
from hpcdmft.storage.output import journal_of
from tests.support.models import SMALL, SRVO3, solve, write_toml
from tests.support.processes import (
    PROGRAM,
    WITH_FAULT,
    descendants,
    finished,
    kill_tree,
    mpirun,
    run,
    started,
    wait_until,
)

ENDLESS = ("input.toml", "--set", "solver.sweeps=1e11")


@pytest.fixture
def folder(tmp_path):
    write_toml(tmp_path / "input.toml", SMALL)
    return tmp_path


def assert_same_result(path, expected):
    result = hpcdmft.load(path)
    assert (result.converged, len(result.iterations)) == (expected.converged, len(expected.iterations))
    assert result.mu == pytest.approx(expected.mu, abs=1e-8)
    np.testing.assert_allclose(result.impurities[0].sigma_iw, expected.impurities[0].sigma_iw, rtol=0, atol=1e-8)
    assert not journal_of(path).exists()


def test_one_two_and_three_ranks_give_the_same_srvo3(tmp_path):
    changes = {"solver.chains": 5, "solver.sweeps": 3200, "solver.warmup": 50, "lattice.kmesh": [10, 10, 10]}
    serial = solve(SRVO3 / "input.toml", changes)
    for ranks in (2, 3):
        options = [f"--set={key}={value}" for key, value in changes.items()]
        done = run(*mpirun(ranks), *PROGRAM, SRVO3 / "input.toml", "-o", f"{ranks}.h5", *options, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Converged") == 1
        assert_same_result(tmp_path / f"{ranks}.h5", serial)


@pytest.mark.parametrize("solver", ["hirsch_fye", "ct_hyb"])
def test_kills_at_random_moments_lose_nothing(folder, solver):
    long = {"loop.average": 80, "loop.max_iterations": 100, "loop.tolerance": 0.05}  # outlasts all the kills
    long |= {"solver.name": solver}
    expected, output = solve(SMALL, long), folder / "input.out.h5"
    command, done = (*PROGRAM, "input.toml", *(f"--set={key}={value}" for key, value in long.items())), 0
    for ranks, delay in zip((2, 1, 3, 2, 1), np.random.default_rng(1).uniform(0, 0.3, 5), strict=True):
        with started(*mpirun(ranks), *command, cwd=folder) as process:
            printed = [next(line for line in process.stdout if " 6400 " in line and "work" not in line)]
            time.sleep(delay)
            kill_tree(process)
        assert int(printed[0].split()[0]) == done + 1
        assert (done := len(hpcdmft.load(output).iterations)) >= int(printed[0].split()[0])
    assert run(*mpirun(3), *command, cwd=folder).returncode == 0
    assert_same_result(output, expected)


# Two steps for each file: the first output, then a record and a checkpoint in each iteration, then the merged output.
@pytest.mark.parametrize(("step", "kept"), [(1, 0), (5, 0), (7, 1), (8, 1), (9, 1), (10, 2), (11, 2), (12, 2)])
def test_kills_during_a_write_lose_nothing(folder, step, kept):
    output = folder / "input.out.h5"
    done = run(*WITH_FAULT, "kill_in_write", step, "input.toml", "--set", "loop.max_iterations=2", cwd=folder)
    assert done.returncode == -signal.SIGKILL
    if kept:
        assert len(hpcdmft.load(output).iterations) == kept
    if step == 9:
        assert run(*mpirun(2), *PROGRAM, "input.toml", cwd=folder).returncode == 0
    else:
        solve(SMALL, output=output)
    assert_same_result(output, solve(SMALL))
    assert sorted(path.name for path in folder.iterdir()) == ["input.out.h5", "input.toml"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT], ids=lambda number: number.name)
@pytest.mark.parametrize("ranks", [None, 2])
def test_signal_stops_a_long_solver_call(folder, number, ranks):
    solve(SMALL, {"loop.max_iterations": 2}, folder / "input.out.h5")
    with started(*(mpirun(ranks) if ranks else ()), *WITH_FAULT, "mark_solver_start", 0, *ENDLESS, cwd=folder) as job:
        wait_until((folder / "sampling").exists)
        # As a scheduler does: to the ranks. What mpirun does with a signal of its own differs by library.
        for pid in [job.pid] if ranks is None else [pid for pid in descendants(job.pid) if not descendants(pid)]:
            os.kill(pid, number)
        done = finished(job)
    assert done.returncode == 75
    assert done.stderr.count(f"stopped: received {number.name}") == 1
    assert len(hpcdmft.load(folder / "input.out.h5").iterations) == 2
    assert not journal_of(folder / "input.out.h5").exists()


@pytest.mark.parametrize("rank", [0, 2])
def test_signal_to_one_rank_stops_them_all(folder, rank):
    assert run(*mpirun(3), *WITH_FAULT, "signal_in_solver", rank, *ENDLESS, cwd=folder).returncode == 75


def test_time_limits(folder):
    done = run(*mpirun(2), *PROGRAM, *ENDLESS, "--max-time", "2", cwd=folder)
    assert (done.returncode, "reached the time limit" in done.stderr) == (75, True)
    done = run(*mpirun(2), *PROGRAM, *ENDLESS, cwd=folder, env={"SLURM_JOB_END_TIME": str(int(time.time()) + 13)})
    assert (done.returncode, "allocation is about to end" in done.stderr) == (75, True)


@pytest.mark.parametrize(
    ("fault", "rank"), [("exception_in_solver", 0), ("exception_in_solver", 2), ("exception_in_analysis", 0)]
)
def test_exception_ends_all_ranks_with_one_message(folder, fault, rank):
    job = ENDLESS if fault == "exception_in_solver" else ENDLESS[:1]
    done = run(*mpirun(3), *WITH_FAULT, fault, rank, *job, cwd=folder)
    assert done.returncode == 1
    assert done.stderr.count("hpcdmft: ") == done.stderr.count(f"rank {rank} failed: ZeroDivisionError") == 1


def test_full_disk_leaves_the_last_checkpoint(folder):
    done = run(*mpirun(2), *WITH_FAULT, "disk_full_at", 3, "input.toml", cwd=folder)
    assert done.returncode == 1
    assert "last checkpoint is whole" in done.stderr
    assert "Traceback" not in done.stderr
    assert len(hpcdmft.load(folder / "input.out.h5").iterations) == 2
    solve(SMALL, output=folder / "input.out.h5")
    assert_same_result(folder / "input.out.h5", solve(SMALL))


def test_unwritable_folder_is_found_before_any_computing(folder):
    (folder / "locked").mkdir(mode=0o555)
    obedient = ()
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            pytest.skip("root can write anywhere, and there is no setpriv to give that up")
        obedient = ("setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override")
    done = run(*obedient, *mpirun(2), *PROGRAM, *ENDLESS, "-o", "locked/a.h5", cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("cannot write locked/a.h5: Permission denied") == 1


@pytest.mark.parametrize("arguments", [("input.toml", "--set", "impurity.u=1"), ("input.toml", "--frehs")])
def test_bad_input_is_reported_once(folder, arguments):
    done = run(*mpirun(3), *PROGRAM, *arguments, cwd=folder)
    assert (done.returncode, done.stderr.count("error:"), "Traceback" in done.stderr) == (2, 1, False)


def test_second_job_is_refused_and_show_works_meanwhile(folder):
    solve(SMALL, {"loop.max_iterations": 2}, folder / "input.out.h5")
    with started(*WITH_FAULT, "mark_solver_start", 0, *ENDLESS, cwd=folder) as first:
        wait_until((folder / "sampling").exists)
        second = run(*PROGRAM, "input.toml", "--fresh", cwd=folder)
        shown = run(*PROGRAM, "show", "input.out.h5", cwd=folder)
    assert (second.returncode, f"process {first.pid}" in second.stderr) == (2, True)
    assert "after 2 iterations" in shown.stdout
    assert "still running" in shown.stdout
    assert solve(SMALL, output=folder / "input.out.h5").converged


def test_without_an_mpi_library_one_process_runs_and_several_are_refused(folder):
    missing = {"MPI4PY_LIBMPI": str(folder / "no-libmpi.so")}
    done = run(*mpirun(2), *PROGRAM, "input.toml", cwd=folder, env=missing)
    assert (done.returncode, done.stderr.count("no usable MPI library")) == (2, 1)
    assert run(*PROGRAM, "input.toml", cwd=folder, env=missing).returncode == 0
    assert_same_result(folder / "input.out.h5", solve(SMALL))


def test_launcher_that_does_not_reach_mpi_is_refused(folder):
    """What `srun --mpi=none -n 4` gives its first task."""
    done = run(*PROGRAM, "input.toml", cwd=folder, env={"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"})
    assert (done.returncode, "--mpi=pmi2" in done.stderr) == (2, True)
    assert not (folder / "input.out.h5").exists()


@pytest.mark.parametrize("threads", [None, "2"])
def test_workers_import_little_touch_no_files_and_use_one_thread(folder, threads):
    env = dict.fromkeys(THREAD_VARIABLES) | {"OMP_NUM_THREADS": threads}
    changes = ("--set=solver.sweeps=640", "--set=lattice.kmesh=[4,4,4]", "--set=loop.max_iterations=1")
    tables = tomllib.loads((SRVO3 / "input.toml").read_text()) | {"transport": {}}
    tables["lattice"]["file"] = str(SRVO3 / "srvo3_hr.dat")
    continues = threads is not None  # every rank takes part in that, and then needs scipy.optimize
    write_toml(
        folder / "input.toml", {k: v for k, v in tables.items() if continues or k not in ("spectra", "transport")}
    )
    done = run(*mpirun(2), *WITH_FAULT, "report_rank", 0, "input.toml", "-o", "a.h5", *changes, cwd=folder, env=env)
    assert done.returncode == 3, done.stderr
    first, worker = (json.loads((folder / f"rank{rank}.json").read_text()) for rank in (0, 1))
    heavy = {"h5py", "pydantic", "rich", "scipy.optimize", "hpcdmft.job", "hpcdmft.model", "hpcdmft.storage"}
    assert heavy <= set(first["modules"])
    assert (heavy | {"matplotlib"}) & set(worker["modules"]) == ({"scipy.optimize"} if continues else set())
    own_files = [[name for name in rank["opened"] if "a.h5" in name or "srvo3" in name] for rank in (first, worker)]
    assert own_files[0]
    assert not own_files[1]
    if threads is None:
        assert set(first["threads"] + worker["threads"]) == {1}
    elif "Open MPI" not in hpcdmft.runtime.parallel.library_name():  # which binds a rank to one core
        assert set(worker["threads"]) == {min(2, os.cpu_count())}
