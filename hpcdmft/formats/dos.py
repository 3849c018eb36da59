"""A density of states as a table of text, from a DFT code or from a spreadsheet."""

from pathlib import Path

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats.columns import read_columns
from hpcdmft.formats.data import LARGEST_ENERGY, DosTable, LatticeData
from hpcdmft.lattice.dos import DosLattice

NEGATIVE_RIPPLE = 1e-2  # of the largest density; some smearing methods leave that much


def read_dos(path: Path) -> LatticeData:
    table, first_line = read_columns(path, "an energy and a density of states")
    note = f"{len(table)} rows of {table.shape[1]} columns, from line {first_line}"
    return LatticeData(DosTable(table), data_files=(path.name,), notes=(note,))


def dos_lattice(
    table: RealArray, name: str, columns: list[int] | None, window: list[float] | None
) -> tuple[DosLattice, list[str]]:
    """One orbital for each chosen column of densities; and remarks on what was changed."""
    if columns is None:
        _check_all_columns(table, name)
    elif max(columns) > table.shape[1]:
        raise InputError(f"lattice.columns names column {max(columns)}, but {name} has {table.shape[1]}")
    table = table if columns is None else table[:, np.array(columns) - 1]
    if np.abs(table[:, 0]).max() >= LARGEST_ENERGY or np.abs(table).max() > 1e100:
        raise InputError(f"{name}: its numbers are too large for energies in eV and their densities")
    rising = table[-1, 0] > table[0, 0]
    if (wrong := np.diff(table[:, 0]) * (1 if rising else -1) <= 0).any():
        raise InputError(
            f"{name}: the energies must rise or fall throughout, but row {wrong.argmax() + 2} of the table has "
            f"{table[wrong.argmax() + 1, 0]:g} after {table[wrong.argmax(), 0]:g}. Keep one block, without repeats."
        )
    energies, densities = (table if rising else table[::-1])[:, 0], (table if rising else table[::-1])[:, 1:]
    if window is not None:
        energies, densities = _within(window, energies, densities, name)
    peaks = densities.max(axis=0)
    if (wrong := (peaks < 1e-100) | (densities.min(axis=0) < -NEGATIVE_RIPPLE * peaks)).any():
        number = wrong.argmax() + 2 if columns is None else columns[wrong.argmax() + 1]
        raise InputError(
            f"{name}: column {number} is negative, or zero throughout{' the window' * bool(window)}, so it is no "
            "density of states. Choose others with lattice.columns."
        )
    remarks = [f"negative densities, down to {densities.min():.2g}, are set to 0"] * bool(densities.min() < 0)
    filled = np.flatnonzero((densities > 0).any(axis=1))
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2)
    return DosLattice(np.ascontiguousarray(energies[kept]), np.maximum(densities[kept], 0.0)), remarks


def _check_all_columns(table: RealArray, name: str) -> None:
    """Many codes add columns that are no orbital's density."""

    def ambiguous(problem: str) -> InputError:
        return InputError(
            f"{name}: {problem}. Say which columns to use, the energy's first: for example, lattice.columns = [1, 2]."
        )

    if table.shape[1] < 2:
        raise InputError(f"{name} has one column, but needs the energy and a density of states")
    if table.shape[1] == 2:
        return
    steps, densities = np.diff(table, axis=0), table[:, 1:]
    if table[0, 0] in (0, 1) and (steps[:, 0] == 1).all() and abs(np.sign(steps[:, 1]).mean()) == 1:
        raise ambiguous("its first column seems to count the rows")
    upwards = steps[:, 1:] * np.sign(steps[:, :1])
    if (integrated := (upwards >= -1e-4 * np.ptp(densities, axis=0)).all(axis=0) & upwards.any(axis=0)).any():
        raise ambiguous(f"column {integrated.argmax() + 2} only rises, like an integrated density")
    others = densities.sum(axis=1, keepdims=True) - densities
    is_total = np.abs(others - densities).max(axis=0) < 0.01 * densities.max(axis=0)
    if table.shape[1] > 3 and is_total.any():
        raise ambiguous(f"column {is_total.argmax() + 2} is the sum of the others")


def _within(window: list[float], energies: RealArray, densities: RealArray, name: str) -> tuple[RealArray, RealArray]:
    low, high = max(window[0], energies[0]), min(window[1], energies[-1])
    if low >= high:
        raise InputError(f"lattice.window = {window} holds none of {name}, from {energies[0]:g} to {energies[-1]:g} eV")
    nodes = np.concatenate([[low], energies[(low < energies) & (energies < high)], [high]])
    return nodes, np.stack([np.interp(nodes, energies, column) for column in densities.T], axis=1)
