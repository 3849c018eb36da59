"""The entry point."""

import io
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout

from hpcdmft.cli.arguments import parse
from hpcdmft.cli.dispatch import PARALLEL_COMMANDS, on_all_ranks, on_this_rank
from hpcdmft.cli.status import Status, reported
from hpcdmft.errors import InputError
from hpcdmft.runtime import launcher
from hpcdmft.runtime.stopping import listening

# Launchers kill a job when any process fails, so the others give rank 0 this long to explain.
SECONDS_FOR_RANK_0 = 3.0


def main(argv: Sequence[str] | None = None) -> int:
    launcher.default_to_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for file names, under a C locale
    first = launcher.current_launch().rank == 0
    try:
        with ExitStack() as silence:
            if not first:
                silence.enter_context(redirect_stdout(io.StringIO()))
                silence.enter_context(redirect_stderr(io.StringIO()))
            arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as leaving:
        return int(leaving.code or 0) if first else Status.DONE
    if arguments.command not in PARALLEL_COMMANDS:
        return on_this_rank(arguments) if first else 0
    return reported(lambda: _in_parallel(arguments, first))


def _in_parallel(arguments: Namespace, first: bool) -> Status:
    with listening(getattr(arguments, "max_time", None)) as stop:
        from hpcdmft.runtime import parallel

        try:
            comm = parallel.world()
        except InputError:
            if first:
                raise
            time.sleep(SECONDS_FOR_RANK_0)
            return Status.BAD_INPUT
        return on_all_ranks(arguments, comm, stop)
