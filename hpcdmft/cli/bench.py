"""`hpcdmft bench`. For each rank count, that many of the launched ranks work while the others sleep."""

from argparse import Namespace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from hpcdmft.cli.status import Status, reported
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest

if TYPE_CHECKING:
    from hpcdmft.cli.bencher import Bencher


def main(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    size = 1 if comm is None else comm.size
    counts = arguments.ranks or sorted({*(2**power for power in range(size.bit_length())), size})

    @cache
    def bencher() -> "Bencher":
        from hpcdmft.cli.bencher import Bencher  # rank 0 alone pays for this

        return Bencher(arguments, max(counts), size)

    def measure(scaling: str, team: parallel.Team) -> Status:
        return reported(lambda: bencher().measure_iteration(team, scaling))

    status = parallel.lead(comm, lambda team: reported(lambda: bencher().measure_kernels(stop)), stop)
    for scaling in ("strong", "weak") if arguments.scaling == "both" else (arguments.scaling,):
        for count in counts:
            if status != Status.DONE:
                return status
            with parallel.subgroup(comm, partial(_is_idle, count)) as (group, idle):
                if not idle:
                    status = parallel.lead(group, partial(measure, scaling), stop)
            status = parallel.from_first(comm, status)
    return parallel.lead(comm, lambda team: reported(bencher().write), stop) if status == Status.DONE else status


def _is_idle(count: int, rank: int, size: int) -> int:
    return int(rank >= count)
