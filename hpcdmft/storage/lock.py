"""Keeps a second job off an output, without a dead job's lock blocking anyone.

The kernel's lock ends with its process, but some cluster file systems have none, or one that is local
to a node. So the owner also rewrites the lock file like a heartbeat, and a newcomer who cannot rely on
the kernel watches it for a few seconds.
"""

import fcntl
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

HEARTBEAT_SECONDS = 2.0
MISSED_BEATS = 5


class Locked(Exception):
    """Another job holds the lock; the message says which."""


class JobLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._released = threading.Event()
        self._descriptor = self._acquire()
        try:
            self._write_beat(0)
        except OSError:
            self._remove()
            raise
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        self._remove()

    def _remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        with suppress(OSError):
            self._path.parent.rmdir()

    def _acquire(self) -> int:
        while True:
            self._path.parent.mkdir(exist_ok=True)
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self._claim(descriptor)
                with suppress(FileNotFoundError):  # an owner that was just leaving may have removed it
                    if self._path.stat().st_ino == os.fstat(descriptor).st_ino:
                        return descriptor
            except BaseException:
                os.close(descriptor)
                raise
            os.close(descriptor)

    def _claim(self, descriptor: int) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            kernel_knows = True
        except BlockingIOError:
            raise Locked(_owner(self._read())) from None
        except OSError:
            kernel_knows = False
        beat = self._read()
        if not beat or (kernel_knows and _owner(beat).endswith(f" on {socket.gethostname()}")):
            return
        for _ in range(4 * MISSED_BEATS):
            time.sleep(HEARTBEAT_SECONDS / 4)
            if not (latest := self._read()):
                return
            if latest != beat:
                raise Locked(_owner(latest))

    def _read(self) -> str:
        try:
            return self._path.read_text(errors="replace")  # opened anew, so that NFS does not answer from its cache
        except FileNotFoundError:
            return ""

    def _write_beat(self, number: int) -> None:
        beat = f"process {os.getpid()} on {socket.gethostname()}\n{number}\n"
        os.pwrite(self._descriptor, beat.ljust(320).encode(), 0)
        os.fsync(self._descriptor)

    def _beat(self) -> None:
        number = 0
        while not self._released.wait(HEARTBEAT_SECONDS):
            number += 1
            with suppress(OSError):  # a failing disk is reported by the next checkpoint
                self._write_beat(number)


def _owner(beat: str) -> str:
    return beat.partition("\n")[0] or "another process"
