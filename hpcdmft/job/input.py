"""A job's input: its settings as the user gave them, with the data that they name."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.formats import direct
from hpcdmft.formats.data import DosTable, LatticeData
from hpcdmft.formats.dos import read_dos
from hpcdmft.formats.hk import read_hk
from hpcdmft.formats.triqs import read_triqs
from hpcdmft.formats.wannier90 import read_wannier90
from hpcdmft.job import parsing
from hpcdmft.job.files import container, stored_input
from hpcdmft.job.files.stored_input import Input
from hpcdmft.job.settings import lattices
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import KPoints

Source = str | os.PathLike[str] | Mapping[str, Any]

# A change of these calls for reading the files again.
READING_KEYS = {"lattice.kind", "lattice.file", "lattice.file_down", "lattice.layout"}


def load_input(source: Source, overrides: parsing.Overrides | None = None) -> Input:
    """From a TOML file, an HDF5 file of ours, or a mapping shaped like the TOML."""
    overrides, stored, folder = overrides or {}, None, Path()
    if isinstance(source, Mapping):
        name, tables = "settings", source
    elif container.is_hdf5(path := Path(source)):
        stored = stored_input.read_input_file(path)
        name, tables, folder = str(path), stored.tables, path.parent
    else:
        name, tables, folder = str(path), parsing.read_toml(path), path.parent
    tables, arrays = _without_arrays(tables)
    tables = parsing.with_overrides(parsing.plain_tables(tables), overrides)
    lattice = parsing.checked(tables, name).lattice
    if isinstance(lattice, lattices.ArraysLattice):
        return Input(
            tables, stored.data if stored and not READING_KEYS & overrides.keys() else direct.from_arrays(arrays)
        )
    if (read := _reader(lattice)) is None:
        return Input(tables, None)
    if stored is not None and not READING_KEYS & overrides.keys():
        return Input(tables, stored.data)

    def file(key: str) -> Path:
        """A name typed in the shell is relative to where it was typed."""
        base = Path() if f"lattice.{key}" in overrides else folder
        if "\0" in (given := getattr(lattice, key)):
            raise InputError(f"lattice.{key} = {given!r} is not a file's name")
        return base / os.path.expanduser(given)  # noqa: PTH111  (never raises)

    up = read(file("file"))
    return Input(tables, _both_spins(up, read(file("file_down"))) if getattr(lattice, "file_down", None) else up)


def default_output(path: Path) -> Path:
    """input.toml and input.h5 give input.out.h5, and that gives itself."""
    return path if path.name.endswith(".out.h5") else path.with_name(path.stem + ".out.h5")


def _without_arrays(tables: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Any]]:
    lattice = tables.get("lattice")
    if not isinstance(lattice, Mapping) or str(lattice.get("kind")).strip().lower() != "arrays":
        return tables, {}
    rest = {key: value for key, value in lattice.items() if key not in direct.ARRAY_KEYS}
    return {**tables, "lattice": rest}, dict(lattice)


def _reader(lattice: lattices.AnyLattice) -> Callable[[Path], LatticeData] | None:
    if isinstance(lattice, lattices.HkLattice):
        return partial(read_hk, layout=lattice.layout)
    return {"wannier90": read_wannier90, "triqs": read_triqs, "dos": read_dos}.get(lattice.kind)


def _both_spins(up: LatticeData, down: LatticeData) -> LatticeData:
    first, second = up.up, down.up
    assert not isinstance(first, DosTable) and not isinstance(second, DosTable)
    sizes = [
        (spin.orbitals, len(spin.samples), str(spin.divisions)) if isinstance(spin, KPoints) else spin.orbitals
        for spin in (first, second)
    ]
    if sizes[0] != sizes[1]:
        raise InputError(
            "lattice.file and lattice.file_down differ in their orbitals or k points. Are they from one run?"
        )
    if isinstance(first, Hoppings) and isinstance(second, Hoppings):
        if first.cell is not None and second.cell is not None and not np.allclose(first.cell, second.cell, 0, 1e-4):
            raise InputError("lattice.file and lattice.file_down differ in their unit cells. Are they from one run?")
        first, second = _with_geometry_of(second, first), _with_geometry_of(first, second)
    return replace(
        up,
        up=first,
        down=second,
        data_files=up.data_files + down.data_files,
        notes=tuple(dict.fromkeys(up.notes + down.notes)),
        doubts=up.doubts + down.doubts,
    )


def _with_geometry_of(other: Hoppings, spin: Hoppings) -> Hoppings:
    """Where it has none of its own."""
    return replace(
        spin,
        cell=other.cell if spin.cell is None else spin.cell,
        centres=other.centres if spin.centres is None else spin.centres,
    )
