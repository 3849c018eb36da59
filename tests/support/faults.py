"""The command line with one fault built in: `python -m tests.support.faults FAULT NUMBER ARGUMENTS...`."""

import json
import os
import resource
import signal
import sys
from pathlib import Path

from hpcdmft.cli.main import main
from hpcdmft.runtime import launcher


def before(owner, name, action):
    original = getattr(owner, name)

    def wrapped(*arguments, **options):
        action(*arguments)
        return original(*arguments, **options)

    setattr(owner, name, wrapped)


def before_sampling_on(rank, action):
    from hpcdmft.solvers.hirsch_fye.chain import HirschFyeChain

    if launcher.current_launch().rank == rank:
        before(HirschFyeChain, "sample", action)


def exception_in_solver(rank):
    before_sampling_on(rank, lambda *_: 1 / 0)


def exception_with_12_slices(rank):
    before_sampling_on(rank, lambda chain, *_: 1 / (len(chain.configuration) - 12))


def signal_in_solver(rank):
    before_sampling_on(rank, lambda *_: os.kill(os.getpid(), signal.SIGUSR1))


def mark_solver_start(rank):
    before_sampling_on(rank, lambda *_: Path("sampling").touch())


def exception_in_analysis(_):
    from hpcdmft.search.search import Search

    before(Search, "advance", lambda *_: 1 / 0)


def kill_in_write(number):
    """Dies at the `number`th step of writing; a file's steps are half of its bytes, and its renaming."""
    steps = iter(range(1, 10**6))

    def half_written(descriptor):
        if os.fstat(descriptor).st_size > 5000 and next(steps) == number:  # not the lock, or a folder
            os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)

    def renaming(source, target):
        original(source, target)
        if next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    before(os, "fsync", half_written)
    original, Path.replace = Path.replace, renaming


def disk_full_at(iteration):
    """From then on the kernel refuses to write more than a few kilobytes to a file."""
    from hpcdmft.storage.output import OutputWriter

    def fill(writer, stored):
        if len(stored.result.iterations) == iteration:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

    before(OutputWriter, "save", fill)


def report_rank(_):
    """Each rank writes what it has imported, which files it has opened, and its BLAS threads."""
    import atexit

    opened = []
    sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))

    def write():
        from threadpoolctl import threadpool_info

        threads = [pool["num_threads"] for pool in threadpool_info()]
        report = {"modules": list(sys.modules), "opened": opened.copy(), "threads": threads}
        Path(f"rank{launcher.current_launch().rank}.json").write_text(json.dumps(report))

    atexit.register(write)


if __name__ == "__main__":
    launcher.default_to_one_thread()
    globals()[sys.argv[1]](int(sys.argv[2]))
    sys.exit(main(sys.argv[3:]))
