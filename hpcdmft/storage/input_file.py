"""The self-contained input: the whole of input.h5, and a part of every result file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdmft.arrays import adjoint
from hpcdmft.errors import InputError
from hpcdmft.formats.data import DosTable, FileShell, LatticeData
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.path import KPath
from hpcdmft.lattice.samples import KPoints
from hpcdmft.model.input import Input, input_of
from hpcdmft.settings import parsing
from hpcdmft.storage import container, quantities, tree

# A dataset or group that only this kind of data has.
_MARKS: dict[str, type[Hoppings | KPoints | DosTable]] = {"matrices": Hoppings, "samples": KPoints, "table": DosTable}


@dataclass(frozen=True)
class _About:
    """What stands in /hamiltonian beside the data."""

    shells: tuple[FileShell, ...]
    electrons: float | None = None
    data_files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    path: KPath | None = None


def load_input(source: str | os.PathLike[str] | Mapping[str, Any], overrides: parsing.Overrides | None = None) -> Input:
    """Read an input from a TOML file, from an HDF5 file of ours, or from a mapping shaped like the TOML."""
    overrides = overrides or {}
    if isinstance(source, Mapping):
        return input_of(source, overrides, "settings", Path())
    if container.is_hdf5(path := Path(source)):
        stored = read_input_file(path)
        return input_of(stored.tables, overrides, str(path), path.parent, stored)
    return input_of(parsing.read_toml(path), overrides, str(path), path.parent)


def default_output(path: Path) -> Path:
    """input.toml and input.h5 give input.out.h5, and that gives itself."""
    return path if path.name.endswith(".out.h5") else path.with_name(path.stem + ".out.h5")


def write_input(file: h5py.File, given: Input) -> None:
    tree.write_value(file, "settings", given.tables, quantities.INPUT)
    if (data := given.data) is not None:
        tree.write_value(file, "hamiltonian", data.up, quantities.INPUT)
        tree.write_value(file, "hamiltonian_down", data.down, quantities.INPUT)
        about = _About(data.shells, data.electrons, data.data_files, data.notes, data.doubts, data.path)
        tree.write_record(file["hamiltonian"], about, quantities.INPUT)


def read_input(file: h5py.File) -> Input:
    if (kind := file.attrs["hpcdmft_file"]) not in ("input", "result"):
        raise InputError(f"this is a {kind}, not an input or a result")
    tables = tree.read_value(file["settings"], dict[str, Any])
    if not isinstance(tables, dict):
        raise ValueError("its settings are not a table")
    if "hamiltonian" not in file:
        return Input(tables, None)
    down = _read_data(file["hamiltonian_down"]) if "hamiltonian_down" in file else None
    about = tree.read_record(file["hamiltonian"], _About)
    return Input(tables, LatticeData(_read_data(file["hamiltonian"]), down, **vars(about)))


def _read_data(group: h5py.Group) -> Any:
    data = tree.read_record(group, _MARKS[next((mark for mark in _MARKS if mark in group), "matrices")])
    if isinstance(data, DosTable):
        if data.table.ndim != 2 or not np.isfinite(data.table).all():
            raise ValueError("its density of states is not a table of finite numbers")
        return data
    probe = (data.samples if isinstance(data, KPoints) else data.at(np.sqrt([[2.0, 3.0, 5.0]]))).hamiltonians
    if not (np.isfinite(probe).all() and np.allclose(probe, adjoint(probe), rtol=0, atol=1e-8)):
        raise ValueError("its Hamiltonian is not finite and Hermitian")
    return data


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
