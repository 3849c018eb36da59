"""Exit statuses, and the one message that goes with each failure."""

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from typing import TextIO

from hpcdmft.errors import InputError, RunError, Stopped


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    STOPPED = 75


def say(text: str = "") -> None:
    _print(text, sys.stdout)


def complain(kind: str, text: object) -> None:
    _print(f"hpcdmft: {kind}: {text}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    """Flushed, so that a batch log is current. A log that cannot be written does not end the job."""
    with suppress(OSError):
        stream.write(text + "\n")
        stream.flush()


def reported(action: Callable[[], Status]) -> Status:
    """Run `action`; a failure is printed, and becomes a status. Only a bug gets a traceback."""
    try:
        return action()
    except InputError as error:
        complain("error", error)
        return Status.BAD_INPUT
    except (Stopped, KeyboardInterrupt) as stop:
        complain("stopped", f"{str(stop) or 'interrupted'}. The same command, without --fresh, resumes.")
        return Status.STOPPED
    except RunError as error:
        complain("failed", "\n".join([str(error), *getattr(error, "__notes__", [])]))
    except Exception as error:
        complain("failed", f"rank 0 failed: {type(error).__name__}: {error}\n{traceback.format_exc()}")
    return Status.FAILED
