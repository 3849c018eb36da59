"""`hpcdmft INPUT`: the whole job. Rank 0 alone imports what reads, analyses and prints."""

from argparse import Namespace
from typing import Any

from hpcdmft.cli.status import Status, complain, reported
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest


def main(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    return parallel.lead(comm, lambda team: reported(lambda: _drive(arguments, team)), stop)


def _drive(arguments: Namespace, team: parallel.Team) -> Status:
    from hpcdmft.cli.inputs import model_of
    from hpcdmft.cli.progress import printing
    from hpcdmft.job.runner import Job
    from hpcdmft.storage.input_file import default_output

    model = model_of(arguments)
    output = arguments.output or default_output(arguments.input)
    job = Job(model, output, arguments.fresh, arguments.start_from)
    with printing(arguments.quiet) as printer:
        result = job.run(team, printer)
        printer.finished(result, output)
    if result.converged:
        return Status.DONE
    complain(
        "not converged",
        f"all {len(result.iterations)} iterations are used. To go on, run the same command with "
        f"--set loop.max_iterations={2 * len(result.iterations)}",
    )
    return Status.UNCONVERGED
