"""`hpcdmft study [NAME [DIR]]`: write a study's inputs, and run its commands one after the other."""

import shlex
from argparse import Namespace
from collections.abc import Callable
from contextlib import chdir, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from hpcdmft import studies
from hpcdmft.cli.arguments import parse
from hpcdmft.cli.packaged import chosen, write_files
from hpcdmft.cli.status import Status, reported, say
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest


def main(
    arguments: Namespace, comm: Any, stop: StopRequest, run_command: Callable[[Namespace, Any, StopRequest], Status]
) -> Status:
    """Every rank calls this. `run_command` runs one of the study's own commands on all of them."""
    status = parallel.lead(comm, lambda team: reported(partial(_set_up, arguments)), stop)
    if status != Status.DONE or arguments.name is None or arguments.list:
        return status
    first = comm is None or comm.rank == 0
    with chdir(_folder(arguments)) if first else nullcontext():
        for words in studies.available()[arguments.name].commands(arguments.production):
            if first:
                say(f"\n$ hpcdmft {shlex.join(words)}")
            status = max(status, ended := run_command(parse(words), comm, stop))
            if ended not in (Status.DONE, Status.UNCONVERGED):
                return ended
    if first:
        say(f"\nOpen {', '.join(map(str, sorted(_folder(arguments).glob('*.html'))))}")
    return status


def _folder(arguments: Namespace) -> Path:
    return Path(arguments.folder or arguments.name + "_production" * arguments.production)


def _set_up(arguments: Namespace) -> Status:
    available = studies.available()
    if arguments.name is None:
        say("\n".join(f"{name:15}{study.summary}" for name, study in available.items()))
        return Status.DONE
    study = chosen(available, arguments.name, "study")
    write_files(_folder(arguments), study.contents())
    say(f"The inputs are in {_folder(arguments)}, and the commands run there.")
    for words in study.commands(arguments.production) if arguments.list else ():
        say(f"hpcdmft {shlex.join(words)}")
    return Status.DONE
