"""From parsed arguments to a command's module, which is imported only on the ranks that need it."""

from argparse import Namespace
from importlib import import_module
from typing import Any

from hpcdmft.cli.status import Status, reported
from hpcdmft.runtime.stopping import StopRequest

PARALLEL_COMMANDS = ("run", "post", "continue", "scan", "study", "bench")


def on_this_rank(arguments: Namespace) -> Status:
    return reported(lambda: _module(arguments).main(arguments))


def on_all_ranks(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    from hpcdmft.runtime import parallel

    if arguments.command == "study":  # it runs other commands
        return Status(_module(arguments).main(arguments, comm, stop, on_all_ranks))
    if arguments.command in PARALLEL_COMMANDS:
        return Status(_module(arguments).main(arguments, comm, stop))
    return parallel.lead(comm, lambda team: on_this_rank(arguments), stop)


def _module(arguments: Namespace) -> Any:
    return import_module("hpcdmft.cli." + {"continue": "continuation"}.get(arguments.command, arguments.command))
