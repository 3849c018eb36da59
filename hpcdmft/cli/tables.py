"""Plain columns under a commented header."""

import io
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Columns = dict[str, ArrayLike]


class Table(NamedTuple):
    """After each `block` of rows comes a blank line, as gnuplot wants for a map."""

    name: str
    title: str
    columns: Columns
    block: int | None = None

    def text(self, remark: str) -> str:
        legend = [f"{number}: {label}" for number, label in enumerate(self.columns, 1)]
        lines = "\n".join([self.title, f"{remark}. Columns:", *legend]).splitlines()
        content, rows = io.StringIO(), np.column_stack(list(self.columns.values()))
        content.writelines(f"# {line}\n" for line in lines)
        for first in range(0, len(rows), self.block or len(rows)):
            content.write("\n" * bool(first))
            np.savetxt(content, rows[first:][: self.block], fmt="% .10e")
        return content.getvalue()


def beside_error(label: str, values: ArrayLike, errors: ArrayLike) -> Columns:
    return {label: values, f"error of {label}": errors}
