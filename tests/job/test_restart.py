"""Resuming, starting from another result, and the protection of what is there."""

import errno
import fcntl
import os
import socket
import threading

import numpy as np
import pytest

import hpcdmft
from hpcdmft import InputError
from hpcdmft.job.runner import Job, Observer
from hpcdmft.model.model import Model
from hpcdmft.runtime.parallel import Team
from hpcdmft.search.evaluation import HISTORY
from hpcdmft.storage import container, lock
from hpcdmft.storage.input_file import load_input, write_input_file
from hpcdmft.storage.output import claiming, journal_of
from tests.support.models import SMALL, cubic_band, deviation, random_hoppings, solve, write_hr


@pytest.fixture
def output(tmp_path):
    return tmp_path / "small.out.h5"


@pytest.mark.parametrize("changes", [{}, {"solver.slices": [12, 16]}, {"solver.name": "ct_hyb"}], ids=str)
def test_resuming_after_every_iteration_changes_nothing(output, changes):
    whole = solve(SMALL, changes)
    for count in range(1, len(whole.iterations) + 1):
        resumed = solve(SMALL, changes | {"loop.max_iterations": count}, output)
    assert resumed.converged
    for name in ("sigma_iw", "sigma_iw_error"):
        np.testing.assert_allclose(*(getattr(r.impurities[0], name) for r in (resumed, whole)), rtol=0, atol=1e-8)


def test_finished_result_is_not_touched(output):
    first = solve(SMALL, output=output)
    content = output.read_bytes()
    assert solve(SMALL, {"loop.max_iterations": 99, "solver.seed": 5, "solver.sweeps": 3200}, output).mu == first.mu
    with pytest.raises(
        InputError, match=r"(?s)beta was 4, and is now 5\n.*U was 2.0, and is now 3.0.*--fresh.*--start-from"
    ):
        solve(SMALL, {"impurity.U": 3, "system.beta": 5}, output)
    with pytest.raises(InputError, match="cannot read"):
        solve(SMALL, output=output, fresh=True, start_from=output.with_name("missing.h5"))
    assert output.read_bytes() == content
    assert list(output.parent.iterdir()) == [output]
    assert solve(SMALL, {"impurity.U": 3}, output, fresh=True).mu == solve(SMALL, {"impurity.U": 3}).mu


def test_changed_hamiltonian_is_noticed_and_a_renamed_one_is_not(output, tmp_path):
    def run(name, hoppings):
        lattice = {
            "kind": "wannier90",
            "file": write_hr(tmp_path / name, hoppings),
            "kmesh": [4] * 3,
            "integration": "sum",
        }
        return solve(SMALL | {"lattice": lattice}, {"impurity.U": 0}, output)

    assert run("a_hr.dat", cubic_band()).mu == run("b_hr.dat", cubic_band()).mu
    with pytest.raises(InputError, match="the Hamiltonian has changed"):
        run("a_hr.dat", random_hoppings(1, 1))


@pytest.mark.parametrize("change", [{"solver.sweeps": 25_600}, {"loop.average": 16}])
def test_more_statistics_continue_a_converged_run(output, change):
    first = solve(SMALL, output=output)
    with pytest.raises(InputError, match=r"raise loop\.max_iterations"):
        solve(SMALL, change | {"loop.max_iterations": len(first.iterations)}, output)
    second = solve(SMALL, change | {"loop.max_iterations": 60}, output)
    assert second.converged
    assert [i.mu for i in second.iterations[: len(first.iterations)]] == [i.mu for i in first.iterations]
    assert second.mu_error < 0.7 * first.mu_error
    assert len(solve(SMALL, change | {"loop.max_iterations": 60}, output).iterations) == len(second.iterations)


def test_resuming_with_more_or_fewer_chains(output):
    solve(SMALL, {"loop.max_iterations": 1}, output)
    solve(SMALL, {"loop.max_iterations": 2, "solver.chains": 70}, output)
    result, whole = solve(SMALL, {"solver.chains": 1}, output), solve(SMALL)
    assert result.converged
    assert deviation(result.mu, result.mu_error, whole.mu, whole.mu_error) < 4


def test_start_from_another_temperature_and_mesh(output):
    solve(SMALL, output=output)
    colder = {"system.beta": 5.0, "solver.slices": 24, "system.frequencies": 150}
    warm, cold = solve(SMALL, colder, start_from=output), solve(SMALL, colder)
    assert warm.iterations[0].sigma_change < 0.3 * cold.iterations[0].sigma_change
    assert deviation(warm.mu, warm.mu_error, cold.mu, cold.mu_error) < 4
    with pytest.raises(InputError, match=r"\[1\] orbitals, and ours have \[2\]"):
        solve(SMALL, {"lattice.orbitals": 2}, start_from=output)


def test_other_files_are_never_replaced_even_with_fresh(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    write_input_file(tmp_path / "input.h5", load_input(SMALL))
    for name in ("thesis.tex", "input.h5"):
        with pytest.raises(InputError, match="is kept"):
            solve(SMALL, output=tmp_path / name, fresh=True)
    with pytest.raises(InputError, match="is kept"):
        write_input_file(tmp_path / "thesis.tex", load_input(SMALL))
    assert (tmp_path / "thesis.tex").read_text() == "years of work"


def test_checkpoint_does_not_grow_and_is_readable_at_once(output, monkeypatch):
    written, costs, original = [], [], container.replace_file
    monkeypatch.setattr(container, "replace_file", lambda *a: (written.append(len(a[1])), original(*a)))

    class Watcher(Observer):
        def iterated(self, result):
            costs.append(sum(written))
            written.clear()
            if len(costs) in (1, 20):
                assert [i.mu for i in hpcdmft.load(output).iterations] == [i.mu for i in result.iterations]

    changes = {"loop.max_iterations": 100, "loop.average": 200, "loop.tolerance": 0.1, "solver.sweeps": 640}
    Job(Model.of(load_input(SMALL, changes)), output).run(Team(), Watcher())
    assert costs[99] <= costs[HISTORY] * 1.01


def test_reader_always_sees_a_whole_state(output):
    solve(SMALL, {"loop.max_iterations": 1}, output)

    def write():
        for count in range(2, 8):
            solve(SMALL, {"loop.max_iterations": count, "loop.average": 20, "solver.sweeps": 640}, output)

    writer, seen = threading.Thread(target=write), []
    writer.start()
    while writer.is_alive():
        seen.append(len(hpcdmft.load(output).iterations))
    assert seen == sorted(seen)
    assert len(hpcdmft.load(output).iterations) == 7


@pytest.mark.parametrize("flock", ["works", "unsupported", "local to a node"])
def test_live_lock_refuses_and_dead_lock_yields(output, monkeypatch, flock):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    if flock != "works":
        monkeypatch.setattr(fcntl, "flock", unsupported if flock == "unsupported" else lambda *_: None)
        main = threading.current_thread()
        names = iter(["owner"])
        monkeypatch.setattr(
            socket, "gethostname", lambda: next(names, "new") if threading.current_thread() is main else "owner"
        )
    with claiming(output), pytest.raises(InputError, match=f"another job .process {os.getpid()} on"):
        solve(SMALL, output=output)
    journal_of(output).mkdir()
    (journal_of(output) / "lock").write_text("process 1 on a dead node\n17\n")
    assert solve(SMALL, output=output).converged
    assert not journal_of(output).exists()


def test_stop_does_not_lose_an_output_that_is_its_own_start(output):
    first = solve(SMALL, output=output)
    with pytest.raises(hpcdmft.Stopped):
        colder = {"system.beta": 5, "solver.sweeps": 10**11}
        hpcdmft.run(SMALL, output=output, overrides=colder, fresh=True, start_from=output, max_time=0.3)
    assert hpcdmft.load(output).mu == first.mu
    assert solve(SMALL, {"system.beta": 5}, output, fresh=True, start_from=output).mu == hpcdmft.load(output).mu
    assert hpcdmft.load(output).beta == 5


def test_stricter_tolerance_reopens_a_run_and_an_unused_start_is_reported(output):
    loose = solve(SMALL, {"loop.tolerance": 1}, output)
    with pytest.warns(UserWarning, match="not used as a start"):
        strict = solve(SMALL, output=output, start_from=output.with_name("other.h5"))
    assert len(strict.iterations) >= len(loose.iterations) + 4
    assert strict.averaged_iterations == 4


def test_stopped_run_that_new_settings_end_gets_its_energies(output):
    class Stopper(Observer):
        def iterated(self, result):
            if result.averaged_iterations == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Job(Model.of(load_input(SMALL)), output).run(Team(), Stopper())
    assert hpcdmft.load(output).total_energy is None
    solve(SMALL, {"loop.average": 2}, output)
    assert hpcdmft.load(output).total_energy == pytest.approx(solve(SMALL, {"loop.average": 2}).total_energy)
