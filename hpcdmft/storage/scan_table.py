"""The table of a scan in HDF5: one dataset for each column, under /table."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.storage import container, quantities, tree


def write_scan_table(path: Path, columns: dict[str, list[Any]], settings: list[str]) -> None:
    """`settings` names the columns that were scanned. A missing number is NaN."""
    with container.writing(path, "scan table") as file:
        group = file.create_group("table", track_order=True)
        for name, values in columns.items():
            data = tuple(values) if isinstance(values[0], str) else np.array(values, dtype=float)
            if name in settings:
                quantity = quantities.Quantity("as in the input", "A scanned setting")
            else:
                quantity = quantities.describe(quantities.SCAN, name.rpartition(".")[2])
            tree.write_dataset(group, name, data, quantity)


def read_scan_table(path: Path) -> tuple[list[str], dict[str, Array]]:
    """Return the names of the settings that were scanned, and all the columns."""
    with container.reading(path) as file:
        columns = {n: (data.asstr() if data.dtype == object else data)[()] for n, data in file["table"].items()}
        return list(columns)[: list(columns).index("state")], columns
