"""The self-contained input: the whole of input.h5, and a part of every result file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdmft.arrays import adjoint
from hpcdmft.errors import InputError
from hpcdmft.formats.data import DosTable
from hpcdmft.lattice.samples import KPoints
from hpcdmft.model.input import Input, input_of
from hpcdmft.settings import parsing
from hpcdmft.storage import container, quantities, schema, tree

# Each form of a lattice's data is recognised by a dataset or group that only it has.
_FORMS: dict[str, tree.Schema[Any]] = {
    "matrices": schema.HOPPINGS,
    "samples": schema.K_POINTS,
    "table": schema.DOS_TABLE,
}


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
    """Name the result file: input.toml and input.h5 give input.out.h5, and that gives itself."""
    return path if path.name.endswith(".out.h5") else path.with_name(path.stem + ".out.h5")


def write_settings(file: h5py.File, tables: parsing.Tables) -> None:
    tree.write_dataset(file, "settings", tables, quantities.INPUT["settings"])


def read_settings(file: h5py.File) -> parsing.Tables:
    return tree.read_dataset(file["settings"], parsing.Tables)


def write_input(file: h5py.File, given: Input) -> None:
    write_settings(file, given.tables)
    if (data := given.data) is None:
        return
    for name, spin in (("hamiltonian", data.up), ("hamiltonian_down", data.down)):
        if spin is not None:
            (form,) = (form for form in _FORMS.values() if isinstance(spin, form.record))
            form.write(file.create_group(name), spin)
    schema.LATTICE_DATA.write(file["hamiltonian"], data)


def read_input(file: h5py.File) -> Input:
    if (kind := file.attrs["hpcdmft_file"]) not in ("input", "result"):
        raise InputError(f"this is a {kind}, not an input or a result")
    tables = read_settings(file)
    if not isinstance(tables, dict):
        raise ValueError("its settings are not a table")
    if "hamiltonian" not in file:
        return Input(tables, None)
    down = _read_data(file["hamiltonian_down"]) if "hamiltonian_down" in file else None
    return Input(tables, schema.LATTICE_DATA.read(file["hamiltonian"], up=_read_data(file["hamiltonian"]), down=down))


def _read_data(group: h5py.Group) -> Any:
    """Read the data of one spin, and check them, since a user may have edited the file."""
    data = _FORMS[next((mark for mark in _FORMS if mark in group), "matrices")].read(group)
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
    """Write a prepared input. It may replace an earlier one, but no other kind of file."""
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
