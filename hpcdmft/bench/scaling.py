"""The time of a whole iteration, checkpoint included, on a given team of ranks."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.job.runner import Job, Observer
from hpcdmft.model.model import Model
from hpcdmft.result import Result
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings.parsing import with_overrides
from hpcdmft.solvers.monte_carlo_plan import MonteCarloPlan

PARTS = ("solver", "lattice", "communication", "serial", "files")


@dataclass(frozen=True)
class IterationTime:
    """Seconds of rank 0. `serial` is all that it computes alone, the search for mu included; `solver` and
    `lattice` are its shares of the spread work; `communication` includes waiting for slower ranks."""

    scaling: str
    ranks: int
    sweeps: int
    solver: float
    lattice: float
    communication: float
    serial: float
    files: float
    collective_tasks: float
    bytes_broadcast: float
    bytes_reduced: float

    @property
    def total(self) -> float:
        return float(sum(getattr(self, part) for part in PARTS))

    def efficiency(self, base: "IterationTime") -> float:
        """Sweeps per second and rank, relative to `base`."""
        return (self.sweeps / (self.ranks * self.total)) / (base.sweeps / (base.ranks * base.total))


def check_benchable(model: Model) -> None:
    if not model.needs_loop:
        raise InputError("bench times iterations of the loop: it needs a lattice, and U that is not zero")
    if model.settings.solver.seconds:
        raise InputError("bench needs solver.sweeps, since solver.seconds would fix the time that it measures")


def time_iteration(team: Team, model: Model, scaling: str, repeats: int, folder: Path) -> IterationTime:
    """The median of `repeats` iterations with full statistics, after one that warms up."""
    if not isinstance(model.plan, MonteCarloPlan):
        raise InputError("bench measures a Monte Carlo solver: remove solver.name")
    sweeps = (model.plan.sampling(1).sweeps or 0) * (team.size if scaling == "weak" else 1)
    changes = {"solver.sweeps": sweeps, "solver.chains": team.size}
    changes |= {"loop.max_iterations": repeats + 1, "loop.average": repeats + 2}
    meter = _Meter(team)
    with TemporaryDirectory(dir=folder) as scratch:
        changed = Model.of(replace(model.input, tables=with_overrides(model.input.tables, changes)))
        Job(changed, Path(scratch, "bench.out.h5"), first_effort=1.0).run(team, meter)
    steps = np.diff(meter.readings, axis=0)
    middle = steps[np.argsort(steps[:, : len(PARTS)].sum(axis=1))[(repeats - 1) // 2]]
    return IterationTime(scaling, team.size, sweeps, *middle.tolist())


class _Meter(Observer):
    def __init__(self, team: Team) -> None:
        self._team = team
        self.readings: list[list[float]] = []

    def iterated(self, result: Result) -> None:
        clock, traffic = self._team.clock.totals(), self._team.traffic
        shared = traffic.computing
        alone = clock["serial"] + clock["solver"] + clock["lattice"] - shared["solver"] - shared["lattice"]
        times = [shared["solver"], shared["lattice"], clock["communication"], alone, clock["files"]]
        self.readings.append([*times, traffic.tasks, traffic.bytes_out, traffic.bytes_in])
