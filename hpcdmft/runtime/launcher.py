"""What the environment says about how this process was started."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hpcdmft.errors import InputError

# The launcher, and its variables for rank and size. srun is last: mpirun inherits its variables.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH, Intel MPI or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


@dataclass(frozen=True)
class Launch:
    launcher: str | None
    rank: int
    size: int


def current_launch() -> Launch:
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        if rank.isdecimal() and size.isdecimal():
            return Launch(launcher, int(rank), int(size))
    return Launch(None, 0, 1)


def allocation_seconds_left() -> float | None:
    """Return the seconds left in SLURM's allocation, less a margin for saving.

    SLURM before 23.02 does not tell them; there its SIGTERM stops the job.
    """
    start, end = (os.environ.get(f"SLURM_JOB_{name}_TIME", "") for name in ("START", "END"))
    if not end.isdecimal():
        return None
    length = int(end) - int(start) if start.isdecimal() else 0
    return int(end) - time.time() - min(max(length / 100, 10), 60)


def no_library_error(launch: Launch, cause: Exception) -> InputError:
    return InputError(
        f"{launch.launcher} started {launch.size} processes, but mpi4py found no usable MPI library "
        f"({str(cause).splitlines()[0]}). Load your site's MPI module, or install one with "
        f"`{sys.executable} -m pip install mpich` and use its mpirun."
    )


def mismatch_error(launch: Launch, library: str) -> InputError:
    if launch.launcher == "srun":
        cure = "Use `srun --mpi=pmi2` with MPICH or Intel MPI, and `srun --mpi=pmix` with Open MPI."
    else:
        cure = (
            "Use the mpirun of that library (the mpich wheel puts it beside python), or remove the "
            "mpich wheel to use your site's MPI."
        )
    return InputError(
        f"{launch.launcher} started {launch.size} processes, but it does not match the MPI library in use "
        f"({library}): each process would run the whole job alone. {cure}"
    )


def user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def default_to_one_thread() -> None:
    """Called before NumPy is imported, this keeps BLAS from even starting its threads."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread while the block runs, in a program that has imported NumPy already."""
    if user_chose_threads():
        yield
        return
    import scipy.linalg.cython_blas  # noqa: F401  (a limit reaches only the libraries already loaded)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
