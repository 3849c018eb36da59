"""Install into a new environment, and run the example outside the checkout."""

import shutil
import sys

import pytest

import hpcdmft
from tests.support.models import ROOT
from tests.support.pages import blocks_of, follow
from tests.support.processes import run

pytestmark = pytest.mark.system


def succeed(*command, cwd, env=None):
    done = run(*command, cwd=cwd, env={"PYTHONPATH": None, **(env or {})}, patience=900)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this needs a git checkout")
    folder = tmp_path_factory.mktemp("sources")
    succeed("git", "clone", ROOT, "clone", cwd=folder)
    succeed(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=folder)
    return {
        "clone": folder / "clone",
        "wheel": [f"{next(folder.glob('dist/*.whl'))}[mpich]"],
        "sdist": [f"{next(folder.glob('dist/*.tar.gz'))}[mpich]"],
        "git": ["git+" + (folder / "clone").as_uri(), "mpich"],  # older pips take no extra with a local URL
    }


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_example_runs_from_an_installation(sources, source, tmp_path):
    tools, work = tmp_path / "venv/bin", tmp_path / "work"
    work.mkdir()
    succeed(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    succeed(tools / "pip", "install", *sources[source], cwd=tmp_path)
    if source == "wheel":
        succeed(tools / "mpirun", "-n", 2, tools / "hpcdmft", "study", "anisimov1997", cwd=work)
    succeed(tools / "hpcdmft", "example", "srvo3", ".", cwd=work)
    quicker = ("--set=solver.name=ct_hyb", "--set=solver.sweeps=300000") * (source != "wheel")
    succeed(tools / "mpirun", "-n", 2, tools / "python", "-m", "hpcdmft", "input.h5", *quicker, cwd=work)
    assert hpcdmft.load(work / "input.out.h5").mu == pytest.approx(13.962, abs=0.03)  # as in data/dmft.json


def test_readme_works_in_a_fresh_clone(sources):
    """All but `make test`, which would run these tests' siblings again."""
    blocks = [(kind, text.replace("make test", "make -n test")) for kind, text in blocks_of(ROOT / "README.md")]
    follow(blocks, clone := sources["clone"], env={"PYTHONPATH": None, "MAKEFLAGS": None})
    assert "Converged" in (clone / "runs/srvo3/input.html").read_text()
