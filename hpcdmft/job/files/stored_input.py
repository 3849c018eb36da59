"""The self-contained input: the whole of input.h5, and a part of every result file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdmft.arrays import adjoint
from hpcdmft.errors import InputError
from hpcdmft.job.files import container, quantities, tree
from hpcdmft.lattice.hoppings import Hoppings


@dataclass(frozen=True)
class Input:
    """`tables` are the settings as given: defaults are chosen anew when `--set` changes the problem."""

    tables: dict[str, Any]
    hoppings: Hoppings | None
    data_files: tuple[str, ...]


def write_input(file: h5py.File, given: Input) -> None:
    tree.write_value(file, "settings", given.tables, quantities.INPUT)
    if given.hoppings is not None:
        tree.write_value(file, "hamiltonian", given.hoppings, quantities.INPUT)
        tree.write_value(file["hamiltonian"], "data_files", given.data_files, quantities.INPUT)


def read_input(file: h5py.File) -> Input:
    if (kind := file.attrs["hpcdmft_file"]) not in ("input", "result"):
        raise InputError(f"this is a {kind}, not an input or a result")
    tables = tree.read_value(file["settings"], dict[str, Any])
    if not isinstance(tables, dict):
        raise ValueError("its settings are not a table")
    if "hamiltonian" not in file:
        return Input(tables, None, ())
    hoppings = tree.read_record(file["hamiltonian"], Hoppings)
    probe = hoppings.at(np.sqrt([[2.0, 3.0, 5.0]]))
    if not np.allclose(probe, adjoint(probe), rtol=0, atol=1e-8):
        raise ValueError("its Hamiltonian is not finite and Hermitian")
    return Input(tables, hoppings, tree.read_value(file["hamiltonian/data_files"], tuple[str, ...]))


def read_input_file(path: Path) -> Input:
    with container.reading(path) as file:
        return read_input(file)


def write_input_file(path: Path, given: Input) -> None:
    """Replaces an earlier input.h5, but no other file."""
    if path.exists():
        try:
            replaceable = container.kind_of(path) == "input"
        except InputError:
            replaceable = False
        if not replaceable:
            raise InputError(f"{path} exists and is not a prepared input, so it is kept. Choose another name with -o.")
    try:
        with container.writing(path, "input") as file:
            write_input(file, given)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
