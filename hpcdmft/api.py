"""`hpcdmft.run` and `hpcdmft.load`. The job's modules are imported late, so that only rank 0 pays for them."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdmft.errors import InputError
from hpcdmft.result import Result
from hpcdmft.runtime import parallel
from hpcdmft.runtime.launcher import one_blas_thread
from hpcdmft.runtime.stopping import listening

FileName = str | os.PathLike[str]


def run(
    path_or_settings: FileName | Mapping[str, Any],
    comm: Any = None,
    *,
    output: FileName | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    start_from: FileName | None = None,
    max_time: float | None = None,
) -> Result:
    """Run or resume a job. Every rank of `comm` must call this, and every rank gets the result.

    Args:
        path_or_settings: a TOML file, an input.h5, or a mapping shaped like the TOML.
        comm: an mpi4py communicator; by default all the ranks, or one process if there is no MPI.
        output: the result file; by default NAME.out.h5 beside the input, and none for a mapping.
        overrides: settings to change, as with --set: {"impurity.U": 4.0}.
        fresh: replace what the output holds, instead of resuming it.
        start_from: a result file whose self-energy starts a new run.
        max_time: seconds after which to stop.

    Raises:
        InputError: the input is wrong; nothing was computed.
        Stopped: a signal or `max_time` ended the run; the same call resumes it from its output.
        RunError: a rank failed, or the output could not be written.

    A run that ends unconverged is returned, with a warning; so is each of `Result.all_warnings`.
    """

    def drive(team: parallel.Team) -> Result:
        from hpcdmft.job.runner import Job, Observer
        from hpcdmft.model.model import Model
        from hpcdmft.storage.input_file import default_output, load_input

        model = Model.of(load_input(path_or_settings, overrides))
        target = None if output is None else Path(output)
        if target is None and not isinstance(path_or_settings, Mapping):
            target = default_output(Path(path_or_settings))
        return Job(model, target, fresh, None if start_from is None else Path(start_from)).run(team, Observer())

    comm = parallel.world() if comm is None else comm
    with listening(max_time) as stop, one_blas_thread():
        result = parallel.lead(comm, drive, stop)
    if comm is None or comm.rank == 0:
        unconverged = [] if result.converged else [f"not converged after {len(result.iterations)} iterations"]
        for text in (*result.all_warnings, *unconverged):
            warnings.warn(text, stacklevel=2)
    return result


def load(path: FileName) -> Result:
    """The result in a file; for a job that is still running or was killed, that of its last iteration."""
    from hpcdmft.storage.output import read_output

    result = read_output(Path(path)).result
    if result is None:
        raise InputError(f"{path} holds no result yet: its job has not finished an iteration")
    return result
