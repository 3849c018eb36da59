"""`hpcdmft scan`. Groups of ranks work through the tasks; the first rank of each drives its jobs."""

from argparse import Namespace
from functools import partial
from typing import Any

from hpcdmft.cli.status import Status, reported
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest


def main(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    status, lengths = parallel.lead(comm, partial(_plan, arguments), stop)
    if status != Status.DONE or arguments.list:
        return status
    groups = max(1, min(arguments.groups or 1, len(lengths), 1 if comm is None else comm.size))
    with parallel.subgroup(comm, lambda rank, size: rank * groups // size) as (group, number):
        points = [(task, index) for task in list(lengths)[number::groups] for index in range(lengths[task])]
        for task, index in points:
            # A team ends with its first failure, so each point gets a new one.
            if parallel.lead(group, partial(_run, arguments, task, index), stop) == Status.STOPPED:
                break
    return parallel.lead(comm, partial(_finish, arguments), stop)


# These import late, so that the ranks that only compute do not pay for it.


def _plan(arguments: Namespace, team: parallel.Team) -> tuple[Status, dict[int, int]]:
    """The number of points in each task that is to run."""
    from hpcdmft.cli.scanner import Scanner

    lengths: dict[int, int] = {}

    def plan() -> Status:
        lengths.update(Scanner(arguments).plan())
        return Status.DONE

    return reported(plan), lengths


def _run(arguments: Namespace, task: int, index: int, team: parallel.Team) -> Status:
    from hpcdmft.cli.scanner import Scanner

    return reported(lambda: Scanner(arguments).run(team, task, index))


def _finish(arguments: Namespace, team: parallel.Team) -> Status:
    from hpcdmft.cli.scanner import Scanner

    return reported(Scanner(arguments).finish)
