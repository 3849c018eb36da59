"""The steps of `hpcdmft bench` that measure, print and write."""

import json
import platform
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from hpcdmft import examples
from hpcdmft.bench import rates, scaling
from hpcdmft.bench.plot import plot_scaling
from hpcdmft.cli.status import Status, say
from hpcdmft.cli.text import table_lines
from hpcdmft.errors import InputError
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.model.model import Model
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest
from hpcdmft.settings.parsing import parse_assignments
from hpcdmft.storage.input_file import load_input
from hpcdmft.version import VERSION


class Bencher:
    def __init__(self, arguments: Namespace, most_ranks: int, launched: int) -> None:
        if most_ranks > launched:
            raise InputError(f"--ranks asks for {most_ranks}, but {launched} were launched: use mpirun -n {most_ranks}")
        self._example = str(examples.folders()["srvo3"] / "input.toml")
        self._model = Model.of(load_input(arguments.input or self._example, parse_assignments(arguments.set)))
        scaling.check_benchable(self._model)
        self._folder: Path = arguments.output
        self._repeats: int = arguments.repeats
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self._folder}: {error.strerror}") from None
        self._sweeps: list[rates.SweepRate] = []
        self._sums: list[rates.ZoneRate] = []
        self._times: list[scaling.IterationTime] = []

    def measure_kernels(self, stop: StopRequest) -> Status:
        data = load_input(self._example).data
        hoppings = data and data.up
        assert isinstance(hoppings, Hoppings)
        for slices in (40, 80, 160):
            stop.check()
            self._sweeps.append(rates.sweep_rate(slices, 3 * self._repeats))
        self._sums = [rates.zone_rate(hoppings, rule, self._repeats) for rule in ("sum", "tetrahedron")]
        say(self._kernel_table() + "\n")
        return Status.DONE

    def measure_iteration(self, team: parallel.Team, kind: str) -> Status:
        self._times.append(scaling.time_iteration(team, self._model, kind, self._repeats, self._folder))
        say(f"{kind} scaling, {team.size} ranks: {self._times[-1].total:.2f} s an iteration")
        return Status.DONE

    def write(self) -> Status:
        report = {
            "program_version": VERSION,
            "machine": platform.machine(),
            "mpi_library": parallel.library_name(),
            "settings": self._model.resolved_tables(1),
            "sweeps": list(map(asdict, self._sweeps)),
            "k_sums": list(map(asdict, self._sums)),
            "iterations": [asdict(t) | {"total": t.total, "efficiency": self._efficiency(t)} for t in self._times],
        }
        (self._folder / "bench.json").write_text(json.dumps(report, indent=1))
        (self._folder / "bench.txt").write_text(f"{self._kernel_table()}\n\n{self._scaling_table()}\n")
        plot_scaling(self._times, self._folder / "bench.png")
        say(f"\n{self._scaling_table()}\n\nWrote bench.txt, bench.json and bench.png in {self._folder}")
        return Status.DONE

    def _efficiency(self, time: scaling.IterationTime) -> float:
        return time.efficiency(next(base for base in self._times if base.scaling == time.scaling))

    def _kernel_table(self) -> str:
        rows = [
            (f"Hirsch-Fye, {r.slices} slices", f"{r.microseconds:.1f} us a sweep", f"{r.gflops / r.dgemm_gflops:.0%}")
            for r in self._sweeps
        ]
        rows += [(f"k {r.integration}", f"{r.nanoseconds:.0f} ns a k point and frequency", "") for r in self._sums]
        return "\n".join(table_lines(("kernel, for three orbitals", "time on one core", "of dgemm's rate"), rows))

    def _scaling_table(self) -> str:
        names = ("total", *scaling.PARTS)
        rows = [
            (
                t.scaling,
                str(t.ranks),
                str(t.sweeps),
                f"{self._efficiency(t):.1%}",
                *(f"{getattr(t, n):.3f}" for n in names),
            )
            for t in self._times
        ]
        return "\n".join(table_lines(("scaling", "ranks", "sweeps", "efficiency", *(f"{n} (s)" for n in names)), rows))
