"""The studies: every command is valid, and they run."""

import shlex
from pathlib import Path

import pytest

import hpcdmft
from hpcdmft import studies
from hpcdmft.cli.arguments import parse
from hpcdmft.cli.main import main
from hpcdmft.scan.grid import tasks_of
from hpcdmft.settings.parsing import checked, parse_assignments, read_toml, with_overrides
from tests.support.models import SMALL, write_toml
from tests.support.processes import PROGRAM, mpirun, run


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("setting", [[], ["--production"]], ids=["quick", "production"])
@pytest.mark.parametrize("name", studies.available())
def test_commands_are_valid(name, setting, monkeypatch, capsys):
    assert main(["study"]) == 0 and name in capsys.readouterr().out
    assert main(["study", name, "here", "--list", *setting]) == 0
    monkeypatch.chdir("here")
    commands = [parse(shlex.split(line)[1:]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert any(command.command == "report" for command in commands)
    for command in (command for command in commands if command.command in ("run", "scan")):
        point = tasks_of(command.over, None, Path())[-1][-1].values if command.command == "scan" else {}
        settings = checked(with_overrides(read_toml(command.input), parse_assignments(command.set) | point), name)
        assert settings.lattice.kind != "wannier90" or Path(settings.lattice.file).exists()


def test_unconverged_step_goes_on_and_bad_one_ends_it(tmp_path, monkeypatch, capsys):
    write_toml(tmp_path / "a.toml", SMALL)
    (tmp_path / "study.toml").write_text(
        'examples = []\ncommands = ["a.toml {rule}", "export a.out.h5 columns"]\n'
        '[quick]\nrule = "--set loop.max_iterations=1"\n[production]\nrule = "--set loop.typo=1"'
    )
    monkeypatch.setattr(studies, "available", lambda: {"mine": studies.Study(tmp_path)})
    monkeypatch.chdir(tmp_path.parent)
    assert main(["study", "mine", f"{tmp_path}_quick"]) == 3 and Path(f"{tmp_path}_quick/columns").exists()
    assert main(["study", "mine", f"{tmp_path}_long", "--production"]) == 2
    assert "$ hpcdmft export" not in capsys.readouterr().out.split("typo")[-1]
    Path(f"{tmp_path}_quick/a.toml").write_text("# edited")
    assert main(["study", "mine", f"{tmp_path}_quick"]) == main(["study", "other"]) == 2
    assert Path(f"{tmp_path}_quick/a.toml").read_text() == "# edited" and Path.cwd() == tmp_path.parent


@pytest.mark.slow
@pytest.mark.parametrize("name", studies.available())
def test_runs_and_converges(name, tmp_path):
    done = run(*mpirun(2), *PROGRAM, "study", name, cwd=tmp_path, patience=3600)
    assert done.returncode == 0, done.stderr
    assert all(hpcdmft.load(path).converged for path in tmp_path.rglob("*.out.h5")) and any(tmp_path.rglob("*.html"))
