"""A job's input: its settings as the user gave them, with the data that they name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdmft.formats.wannier90 import read_wannier90
from hpcdmft.job import parsing
from hpcdmft.job.files import container, stored_input
from hpcdmft.job.files.stored_input import Input
from hpcdmft.job.settings import Wannier90Lattice

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_input(source: Source, overrides: parsing.Overrides | None = None) -> Input:
    """From a TOML file, an HDF5 file of ours, or a mapping shaped like the TOML."""
    overrides, stored, folder = overrides or {}, None, Path()
    if isinstance(source, Mapping):
        name, tables = "settings", parsing.plain_tables(source)
    elif container.is_hdf5(path := Path(source)):
        stored = stored_input.read_input_file(path)
        name, tables = str(path), stored.tables
    else:
        name, tables, folder = str(path), parsing.read_toml(path), path.parent
    tables = parsing.with_overrides(tables, overrides)
    settings = parsing.checked(tables, name)
    if not isinstance(settings.lattice, Wannier90Lattice):
        return Input(tables, None, ())
    if "lattice.file" in overrides:
        stored, folder = None, Path()  # a name typed in the shell is relative to where it was typed
    if stored is not None:
        return Input(tables, stored.hoppings, stored.data_files)
    hoppings, files = read_wannier90(folder / os.path.expanduser(settings.lattice.file))  # noqa: PTH111  (never raises)
    return Input(tables, hoppings, tuple(file.name for file in files))


def default_output(path: Path) -> Path:
    """input.toml and input.h5 give input.out.h5, and that gives itself."""
    return path if path.name.endswith(".out.h5") else path.with_name(path.stem + ".out.h5")
