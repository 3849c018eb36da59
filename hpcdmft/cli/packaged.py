"""Choosing an example or a study, and writing its files without replacing anyone's work."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from hpcdmft.errors import InputError

T = TypeVar("T")


def chosen(available: Mapping[str, T], name: str, kind: str) -> T:
    if name not in available:
        raise InputError(f"there is no {kind} {name!r}. Choose from {', '.join(available)}.")
    return available[name]


def is_kept(path: Path) -> InputError:
    return InputError(f"{path} exists and differs from the packaged one, so it is kept. Name another folder.")


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    try:
        for name, content in contents.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                raise is_kept(folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
