"""The job scripts under a real SLURM."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcdmft
from tests.support.models import ROOT, SMALL, write_toml
from tests.support.processes import PROGRAM, run

pytestmark = pytest.mark.system

INPUT = "my 'input' $HOME;x.toml"
OUTPUT = "my 'input' $HOME;x.out.h5"
ENDED = ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    if not shutil.which("sinfo") or subprocess.run(["scontrol", "ping"], capture_output=True, check=False).returncode:
        pytest.skip("there is no SLURM here; .ci/local-slurm starts one")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    write_toml(tmp_path / INPUT, SMALL)
    return tmp_path


def slurm(*command):
    done = run(*command, cwd=Path.cwd())
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def submit(*arguments):
    return slurm("sbatch", "--parsable", "--ntasks=2", *arguments)


def end_states(job, patience=600):
    deadline, pending_seconds = time.monotonic() + patience, 0
    try:
        while True:
            states = slurm("squeue", "--noheader", "--array", "--states=all", "--format=%T", f"--jobs={job}").split()
            if all(state in ENDED for state in states):
                return states
            pending_seconds = pending_seconds + 1 if states == ["PENDING"] else 0
            # SLURM holds a requeued job for two minutes. Released at once, it finds its new credential revoked too.
            if pending_seconds > 3:
                run("scontrol", "update", f"JobId={job}", "StartTime=now", cwd=Path.cwd())
            assert time.monotonic() < deadline, logs()
            time.sleep(1)
    finally:
        run("scancel", job, cwd=Path.cwd())


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("*.log")))


def test_single_job():
    assert end_states(submit(ROOT / "jobscripts/single.slurm", INPUT)) == ["COMPLETED"], logs()
    result = hpcdmft.load(OUTPUT)
    assert (result.converged, result.iterations[0].ranks) == (True, 2)


def test_requeueing_job_crosses_its_time_limit_and_converges():
    longer_than_a_minute = ("--set=solver.seconds=4", "--set=loop.average=16", "--set=loop.max_iterations=100")
    job = submit("--time=1", "--signal=USR1@10", ROOT / "jobscripts/requeue.slurm", INPUT, *longer_than_a_minute)
    assert end_states(job) == ["COMPLETED"], logs()
    assert re.search(r"(?s)stopped: .*Resuming after \d+ iteration.*Converged", logs())
    assert hpcdmft.load(OUTPUT).converged


def test_end_of_the_allocation_is_a_clean_stop():
    endless = ("--set=solver.seconds=1", "--set=loop.average=1000", "--set=loop.max_iterations=1000")
    end_states(submit("--time=1", ROOT / "jobscripts/single.slurm", INPUT, *endless))
    assert logs().count("hpcdmft: stopped: ") == 1, logs()
    assert len(hpcdmft.load(OUTPUT).iterations) > 10
    assert not Path(OUTPUT + ".running").exists()


def test_array_scan():
    job = submit("--array=0-2", ROOT / "jobscripts/scan_array.slurm", INPUT, "--over", "system.beta=2,3,4")
    assert end_states(job) == ["COMPLETED"] * 3, logs()
    rows = csv.DictReader(next(Path().glob("*.scan")).joinpath("table.csv").read_text().splitlines())
    assert [(row["system.beta"], row["state"]) for row in rows] == [(beta, "converged") for beta in "234"]


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_scaling(kind):
    job = submit(ROOT / f"jobscripts/{kind}_scaling.slurm", INPUT, "--repeats=1")
    assert end_states(job) == ["COMPLETED"], logs()
    rows = json.loads(Path(f"{kind}-{job}/bench.json").read_text())["iterations"]
    assert [(row["scaling"], row["ranks"]) for row in rows] == [(kind, 1), (kind, 2)]


def test_generated_script_with_an_awkward_name():
    name = 'a "b" \\c #d $(e) it\'s'
    slurm(*PROGRAM, "slurm", INPUT, "-n", 2, "--name", name, "-o", "job.sh", "--requeue")
    job = submit("job.sh")
    assert slurm("squeue", "--noheader", "--states=all", "--format=%j", f"--jobs={job}") == name
    assert end_states(job) == ["COMPLETED"], logs()
    assert hpcdmft.load(OUTPUT).converged


def test_srun_without_an_mpi_plugin_is_refused():
    done = run("srun", "--mpi=none", "--ntasks=2", *PROGRAM, INPUT, cwd=Path.cwd())
    assert (done.returncode, done.stderr.count("--mpi=pmi2")) == (2, 1), done.stderr
    assert not Path(OUTPUT).exists()
