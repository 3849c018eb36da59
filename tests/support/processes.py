"""Real processes, none of which may outlive its test."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.models import ROOT

PATIENCE = 120  # seconds; only a hang takes this long
PROGRAM = (sys.executable, "-m", "hpcdmft")
WITH_FAULT = (sys.executable, "-m", "tests.support.faults")
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def mpirun(ranks):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if launcher is None:
        pytest.skip("there is no mpirun")
    return (launcher, "-n", str(ranks))


@contextmanager
def started(*command, cwd, env=None):
    """A value of None in `env` removes that variable."""
    variables = {name: value for name, value in (os.environ | ENVIRONMENT | (env or {})).items() if value is not None}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), cwd=cwd, env=variables, text=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_tree(process)


def finished(process, patience=PATIENCE):
    out, err = process.communicate(timeout=patience)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(*command, cwd, env=None, patience=PATIENCE):
    with started(*command, cwd=cwd, env=env) as process:
        return finished(process, patience)


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def descendants(pid):
    listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    parents = dict(map(int, line.split()) for line in listing.splitlines())
    family = [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family[1:]


def kill_tree(process):
    for pid in [*reversed(descendants(process.pid)), process.pid]:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()  # the pipes close when the last of them has died
