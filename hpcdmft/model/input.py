"""A job's input: its settings as the user gave them, with the data that they name."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import KPoints
from hpcdmft.settings import lattices, parsing

# A change of these calls for reading the files again.
READING_KEYS = {"lattice.kind", "lattice.file", "lattice.file_down", "lattice.layout"}


@dataclass(frozen=True)
class Input:
    """The settings and the lattice's data.

    The `tables` are as the user gave them, so that the defaults are chosen anew when `--set` changes the problem.
    """

    tables: dict[str, Any]
    data: LatticeData | None


def input_of(
    tables: Mapping[str, Any], overrides: parsing.Overrides, name: str, folder: Path, stored: Input | None = None
) -> Input:
    """Check the settings, apply the overrides, and read the lattice's files from `folder`.

    Messages call the input `name`. The data of a `stored` input are kept, unless an override names other files.
    """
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


def _without_arrays(tables: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """Take a lattice's NumPy arrays out of the tables, which are checked and stored as plain values."""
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
    """Join the files of spin up and spin down, which must describe the same crystal."""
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
        warnings=up.warnings + down.warnings,
        spinors=down.spinors or (down.spinors if up.spinors is None else up.spinors),
        paired_bands=up.paired_bands or down.paired_bands,
        axes=down.axes if up.axes is None else up.axes,
    )


def _with_geometry_of(other: Hoppings, spin: Hoppings) -> Hoppings:
    """Give one spin the other's cell and centres, where it has none of its own."""
    return replace(
        spin,
        cell=other.cell if spin.cell is None else spin.cell,
        centres=other.centres if spin.centres is None else spin.centres,
    )
