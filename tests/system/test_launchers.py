"""Debian's Open MPI beside the mpich wheel, many ranks on few cores, and a terminal."""

import os
import pty
import select
import shutil
import signal
import subprocess

import numpy as np
import pytest

import hpcdmft
import hpcdmft.runtime.parallel
from tests.support.models import SMALL, SRVO3, solve, write_toml
from tests.support.processes import ENVIRONMENT, PROGRAM, WITH_FAULT, finished, mpirun, run, started, wait_until

pytestmark = pytest.mark.system

OPEN_MPI_LIBRARY = {"MPI4PY_MPIABI": "openmpi", "MPI4PY_LIBMPI": "libmpi.so.40"}
ENDLESS = ("input.toml", "--set", "solver.sweeps=1e11")


@pytest.fixture
def folder(tmp_path):
    write_toml(tmp_path / "input.toml", SMALL)
    return tmp_path


def open_mpirun(ranks):
    if not shutil.which("mpirun.openmpi") or "MPICH" not in hpcdmft.runtime.parallel.library_name():
        pytest.skip("this needs both Debian's openmpi-bin and the mpich wheel")
    return ("mpirun.openmpi", "-n", str(ranks))


def test_open_mpi_gives_the_serial_result_and_a_plain_log(folder):
    done = run(*open_mpirun(3), *PROGRAM, "input.toml", cwd=folder, env=OPEN_MPI_LIBRARY)
    assert done.returncode == 0, done.stderr
    assert "on 3 ranks" in done.stdout
    assert "\x1b" not in done.stdout
    assert hpcdmft.load(folder / "input.out.h5").mu == pytest.approx(solve(SMALL).mu, abs=1e-8)


@pytest.mark.parametrize(("fault", "status"), [("exception_in_solver", 1), ("signal_in_solver", 75)])
def test_open_mpi_ends_all_ranks(folder, fault, status):
    done = run(*open_mpirun(3), *WITH_FAULT, fault, 1, *ENDLESS, cwd=folder, env=OPEN_MPI_LIBRARY)
    assert (done.returncode, done.stderr.count("hpcdmft: ")) == (status, 1), done.stderr


@pytest.mark.parametrize("launcher", ["Open MPI", "MPICH"])
def test_launcher_of_the_other_library_is_refused(folder, launcher):
    other = open_mpirun(2)
    command, env = (other, None) if launcher == "Open MPI" else (mpirun(2), OPEN_MPI_LIBRARY)
    done = run(*command, *PROGRAM, "input.toml", cwd=folder, env=env)
    assert (done.returncode, done.stderr.count("does not match the MPI library")) == (2, 1), done.stderr
    assert not (folder / "input.out.h5").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1], ids=lambda number: number.name)
@pytest.mark.parametrize("launcher", ["MPICH", "Open MPI"])
def test_signal_to_mpirun_itself(folder, launcher, number):
    command, env = (open_mpirun(2), OPEN_MPI_LIBRARY) if launcher == "Open MPI" else (mpirun(2), None)
    solve(SMALL, {"loop.max_iterations": 2}, folder / "input.out.h5")
    with started(*command, *WITH_FAULT, "mark_solver_start", 0, *ENDLESS, cwd=folder, env=env) as job:
        wait_until((folder / "sampling").exists)
        job.send_signal(number)
        done = finished(job)
    assert len(hpcdmft.load(folder / "input.out.h5").iterations) == 2
    assert "hpcdmft: stopped: received" in done.stderr
    # On these two, Open MPI's mpirun sends the ranks SIGTERM and reports a status of its own.
    assert done.returncode == (1 if launcher == "Open MPI" and number != signal.SIGUSR1 else 75)


def test_64_ranks_give_the_result_of_2(tmp_path):
    changes = ["--set=solver.chains=64", "--set=solver.sweeps=32000", "--set=lattice.kmesh=[6,6,12]"]
    for ranks in (2, 64):
        done = run(
            *mpirun(ranks), *PROGRAM, SRVO3 / "input.toml", "-o", f"{ranks}.h5", *changes, cwd=tmp_path, patience=600
        )
        assert done.returncode == 0, done.stderr
    few, many = (hpcdmft.load(tmp_path / f"{ranks}.h5").impurities[0].sigma_iw for ranks in (2, 64))
    np.testing.assert_allclose(many, few, rtol=0, atol=1e-8)


@pytest.mark.parametrize("ranks", [None, 2])
def test_terminal_gets_a_progress_bar(folder, ranks):
    screen, terminal = pty.openpty()
    command = [*(mpirun(ranks) if ranks else ()), *PROGRAM, "input.toml"]
    env = os.environ | ENVIRONMENT | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=folder, env=env, stdin=subprocess.DEVNULL, stdout=terminal) as process:
        shown = b""
        while b"The result is in" not in shown:
            assert select.select([screen], [], [], 120)[0], shown
            shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 0
    assert b"iteration 1 " in shown
