"""Opening our HDF5 files, and replacing them whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from hpcdmft.errors import InputError
from hpcdmft.version import VERSION

FORMAT_VERSION = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(_SIGNATURE)) == _SIGNATURE or path.suffix.lower() in (".h5", ".hdf5")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. Any failure to read it, inside the block too, becomes an InputError."""
    try:
        # Through a Python stream HDF5 takes no lock, which many cluster file systems would refuse.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if "hpcdmft_file" not in file.attrs:
                raise InputError(f"{path} is not an hpcdmft file. `hpcdmft prepare input.toml` makes one.")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, written by hpcdmft {file.attrs['program_version']}. This "
                    f"is {VERSION}, which reads formats up to {FORMAT_VERSION}: upgrade hpcdmft."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        if path.suffix.lower() == ".toml":
            raise InputError(
                f"{path} is an input. The result of running it is {path.with_suffix('.out.h5')}."
            ) from None
        raise InputError(f"{path} is damaged, or is not an HDF5 file ({error})") from None


def kind_of(path: Path) -> str:
    """Return what one of our files holds, such as "input" or "result"."""
    with reading(path) as file:
        return str(file.attrs["hpcdmft_file"])


@contextmanager
def writing(path: Path, kind: str, scratch: Path | None = None) -> Iterator[h5py.File]:
    """Build a new file, which appears at `path` whole or not at all. `scratch` is on the same file system."""
    with h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False) as file:
        file.attrs.update(hpcdmft_file=kind, format_version=FORMAT_VERSION, program_version=VERSION)
        yield file
        file.flush()
        image = file.id.get_file_image()
    replace_file(path, image, scratch)


def replace_file(path: Path, content: bytes, scratch: Path | None = None) -> None:
    temporary = (scratch or path.parent) / f".{uuid.uuid4().hex}.part"
    try:
        with temporary.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
