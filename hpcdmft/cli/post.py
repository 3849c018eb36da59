"""`hpcdmft post FILE`. The file is replaced whole at the end, so a failure or a stop leaves it as it was."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from hpcdmft.cli.status import Status, complain, reported, say
from hpcdmft.errors import InputError
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest


def main(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    return parallel.lead(comm, lambda team: reported(lambda: _drive(arguments, team)), stop)


def _drive(arguments: Namespace, team: parallel.Team) -> Status:
    from hpcdmft.cli.post_text import post_lines
    from hpcdmft.job import post, restart
    from hpcdmft.model.model import Model
    from hpcdmft.postprocessing.requirements import check_post, transport_obstacle
    from hpcdmft.settings import parsing
    from hpcdmft.settings.post import Transport
    from hpcdmft.storage.output import claiming, read_output

    overrides, path = parsing.parse_assignments(arguments.set), arguments.file
    if others := [key for key in overrides if not key.startswith(("spectra.", "transport."))]:
        raise InputError(f"post takes settings of spectra and transport. For {others[0]}, run the job again.")
    read_output(path)  # before a lock is made beside a file that is no result
    with claiming(path) as writer:
        stored = read_output(path, with_checkpoint=True)
        if stored.result is None:
            raise InputError(f"{path} holds no result yet: its job has not finished an iteration")
        tables = parsing.with_overrides({"spectra": {}} | stored.input.tables, overrides)
        model, obstacle = Model.of(replace(stored.input, tables=tables)), None
        if model.settings.transport is None and not (obstacle := transport_obstacle(model, Transport())):
            model = Model.of(replace(stored.input, tables=tables | {"transport": {}}))
        check_post(model := restart.as_begun(model, stored.result), path.parent)
        result = post.post_processed(team, model, stored, path.parent)
        writer.replace(replace(stored, input=model.input, result=result))
    if not arguments.quiet:
        say(
            "\n".join(
                [*post_lines(result), *[f"No transport: {obstacle}"] * bool(obstacle), f"The result is in {path}"]
            )
        )
    for warning in result.all_warnings[len(result.warnings) :]:
        complain("warning", warning)
    return Status.DONE
