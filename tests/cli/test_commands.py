"""The commands that need no MPI, called in this process."""

import json
import re
import shlex
import subprocess

import numpy as np
import pytest

import hpcdmft
from hpcdmft import examples
from hpcdmft.cli.arguments import COMMANDS, duration
from hpcdmft.cli.main import main
from hpcdmft.cli.text import with_error
from tests.support.models import SMALL, write_toml


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_toml(tmp_path / "input.toml", SMALL)


@pytest.fixture
def call(capsys):
    def call(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return call


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(call, command):
    assert call(f"{command} --help").out.startswith("usage:")


def test_run_prints_a_line_for_each_iteration_and_then_the_physics(call):
    out, result = call("input.toml").out, hpcdmft.load("input.out.h5")
    assert len(re.findall(r"(?m)^ +\d+ +6400 ", out)) == len(result.iterations)
    assert with_error(result.mu, result.mu_error) in out
    assert all(word in out for word in ("Converged", "occupation", "m*/m", "double occupancy", "solver", "shorter"))
    assert out.isascii()
    assert "\x1b" not in out
    assert "finished" in call("input.out.h5").out


def test_exit_statuses(call, tmp_path):
    assert "Did you mean beta" in call("input.toml --set system.betta=3", 2).err
    assert "hpcdmft prepare" in call("prepar", 2).err
    assert "is a folder" in call("input.toml -o .", 2).err
    assert "is not a time" in call("input.toml --max-time soon", 2).err
    assert [path.name for path in tmp_path.iterdir()] == ["input.toml"]
    assert "resumes" in call("input.toml --max-time 0.2 --set solver.sweeps=1e10", 75).err
    assert "No iteration" in call("show input.out.h5").out
    assert "loop.max_iterations=4" in call("input.toml --set loop.max_iterations=2", 3).err
    assert call("input.toml --quiet") == ("", "")


@pytest.mark.parametrize("name", examples.folders())
def test_example_is_listed_written_and_valid(call, tmp_path, name):
    assert name in call("example").out
    call(f"example {name}")
    assert json.loads(call(f"show {name}/input.h5 --json").out)["warnings"] == []
    call(f"example {name}")
    (tmp_path / name / "input.toml").write_text("# mine")
    assert "is kept" in call(f"example {name}", 2).err
    assert (tmp_path / name / "input.toml").read_text() == "# mine"


def test_prepare_packs_overrides_and_estimates(call):
    out = call("prepare input.toml --set impurity.U=2.5").out
    assert re.search(r"U = 2.5 eV(.|\n)*64 +[\d.]+ s +\d+ MB", out)
    assert json.loads(call("show input.h5 --json").out)["settings"]["impurity"][0]["U"] == 2.5
    assert "is kept" in call("prepare input.toml -o input.toml", 2).err


def test_show_and_export_give_the_stored_numbers(call):
    call("input.toml")
    result = hpcdmft.load("input.out.h5")
    site = result.impurities[0]
    shown = json.loads(call("show input.out.h5 --json").out)
    assert (shown["mu"], shown["converged"], shown["impurities"][0]["nn"]) == (result.mu, True, site.nn.tolist())
    assert with_error(result.mu, result.mu_error) in call("show input.out.h5").out

    files = call("export input.out.h5 'my columns'").out.splitlines()
    sigma, error = site.sigma_iw[:, 0, 0], site.sigma_iw_error[:, 0, 0]
    expected = [result.matsubara, sigma.real, error.real, sigma.imag, error.imag]
    np.testing.assert_allclose(np.loadtxt("my columns/impurity_1_sigma_iw.dat")[:, :5].T, expected, rtol=1e-9)
    np.testing.assert_allclose(np.loadtxt("my columns/impurity_1_g_tau.dat")[:, 1], site.g_tau[:, 0, 0], rtol=1e-9)
    for file in files:
        with open(file) as stream:  # noqa: PTH123
            assert len(re.findall(r"(?m)^# \d+: ", stream.read())) == np.loadtxt(file, ndmin=2).shape[1]


def test_job_script_keeps_awkward_names_as_text(call, tmp_path):
    name = "-a b'c\"$(touch hacked);`touch hacked`#.toml"
    write_toml(tmp_path / name, SMALL)
    call(f"slurm {shlex.quote('./' + name)} -n 8 -o job.sh --requeue --set 'solver.slices=[16, 24]'")
    script = (tmp_path / "job.sh").read_text()
    stubs = 'srun() { printf "%s\\n" "$@"; return 75; }; scontrol() { echo "$@"; }; SLURM_JOB_ID=7\n'
    done = subprocess.run(["bash", "-c", stubs + script], capture_output=True, text=True, check=False)
    assert done.stdout.splitlines()[3:] == [str(tmp_path / name), "--set=solver.slices=[16, 24]", "requeue 7"]
    assert not (tmp_path / "hacked").exists()
    assert all(text in script for text in ("--ntasks=8", "--time=0:10:00", "--mem-per-cpu="))
    assert "is kept" in call("slurm input.toml -o job.sh", 2).err
    assert "line breaks" in call("slurm input.toml --name 'a\nrm x'", 2).err


def test_durations_and_error_bars():
    assert [duration(text) for text in ("90", "1.5m", "2h", "01:30:00", "1-00:00:10")] == [90, 90, 7200, 5400, 86410]
    assert [with_error(13.96189, 0.00172), with_error(123.4, 25)] == ["13.9619 +- 0.0017", "123 +- 25"]


def test_first_mistakes_get_a_hint(call, tmp_path):
    (tmp_path / "a_hr.dat").write_text("written today\n")
    assert "lattice.file" in call("a_hr.dat", 2).err
    assert "running it is input.out.h5" in call("post input.toml", 2).err
    assert "Converged" in call("run input.toml").out
