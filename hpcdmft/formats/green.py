"""Anyone's fermionic Green's function in plain columns: G(tau), or G(i w)."""

from pathlib import Path

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import Data
from hpcdmft.errors import InputError
from hpcdmft.formats.columns import read_columns

MOST_ROWS = 20_000
FEWEST_ROWS = 6


def read_green(
    path: Path, columns: list[int] | None, error: float | None, beta: float | None
) -> tuple[Data, list[str]]:
    """With notes on how it was read. Times begin at 0; anything else must be Matsubara frequencies."""
    table = read_columns(path, "a time or a frequency, and G")[0]
    if columns and max(columns) > table.shape[1]:
        raise InputError(f"--columns names column {max(columns)}, but {path} has {table.shape[1]}")
    table = table[:, np.array(columns) - 1] if columns else table
    table, notes = table[np.argsort(table[:, 0])], []
    if (table[:, 0] < 0).any():
        table, notes = table[table[:, 0] >= 0], ["the rows below zero are left out, since they repeat the others"]
    if not FEWEST_ROWS <= len(table) <= MOST_ROWS or (np.diff(table[:, 0]) == 0).any() or np.abs(table).max() > 1e12:
        raise InputError(
            f"{path} needs {FEWEST_ROWS} to {MOST_ROWS} rows of moderate numbers, each time or frequency once"
        )
    data = (_in_time if table[0, 0] == 0 else _in_frequency)(path, table, error, beta)
    if not 1e-4 < data.beta < 1e6:
        raise InputError(f"{path}: beta = {data.beta:.3g} is out of range. Are the energies in eV?")
    if (np.real(data.errors) < 0).any() or (np.imag(data.errors) < 0).any():
        raise InputError(f"{path}: its errors are negative. Say which column is which with --columns.")
    signed = data.values.imag if data.is_matsubara else data.values
    if signed.sum() > 0 and not data.is_matsubara:
        return Data(data.beta, data.points, -data.values, data.errors), [
            *notes,
            "G(tau) is positive, so it is taken for -G",
        ]
    if not signed.sum() < 0:
        raise InputError(
            f"{path}: G is not negative, as that of a fermion is. Say which column is which with --columns."
        )
    return data, notes


def _in_time(path: Path, table: RealArray, error: float | None, beta: float | None) -> Data:
    if table.shape[1] not in (2, 3):
        raise InputError(f"{path} has {table.shape[1]} columns. Name those of tau, G and its error with --columns.")
    times = table[:, 0]
    if beta is not None and times[-1] > beta * (1 + 1e-4):
        raise InputError(f"{path}: its times reach {times[-1]:g}, which is beyond --beta")
    if beta is None and abs(abs(table[0, 1] + table[-1, 1]) - 1) > 0.02:
        raise InputError(
            f"{path}: G at its two ends does not add up to 1, so the last time may not be beta. Give --beta."
        )
    errors = table[:, 2] if table.shape[1] == 3 and error is None else np.full(len(table), error or 0.0)
    return Data(beta or times[-1], np.minimum(times, beta or np.inf), table[:, 1], errors)


def _in_frequency(path: Path, table: RealArray, error: float | None, beta: float | None) -> Data:
    if table.shape[1] not in (3, 4, 5):
        raise InputError(f"{path} has {table.shape[1]} columns. Name those of w, Re G, Im G and errors with --columns.")
    given = table[:, 0]
    odd = 2 * np.round((given / (np.pi / beta if beta else given[0]) - 1) / 2) + 1
    odd = 2.0 * np.arange(len(given)) + 1 if np.allclose(np.diff(given), 2 * given[0], rtol=0.02) and not beta else odd
    beta = beta or np.pi * odd.sum() / given.sum()
    if not np.allclose(given, odd * np.pi / beta, rtol=2e-3):
        raise InputError(f"{path}: its first column holds neither times from 0 nor the frequencies (2 n + 1) pi / beta")
    errors = (
        table[:, 3] + 1j * table[:, -1]
        if table.shape[1] > 3 and error is None
        else np.full(len(table), (1 + 1j) * (error or 0.0))
    )
    return Data(beta, odd * np.pi / beta, table[:, 1] + 1j * table[:, 2], errors)
