"""What all the figures share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcdmft.arrays import RealArray, diagonal
from hpcdmft.result import Result, orbital_numbers

# Okabe and Ito's, which are safe for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY = "0.45"
COLOUR_MAP = "magma"
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.linewidth": 0.8,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Run:
    label: str
    result: Result


@dataclass(frozen=True)
class Plot:
    """`name` is that of its files."""

    section: str
    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Curve:
    """One flavour that stands for those equal to it."""

    run: Run
    site: int
    flavour: int
    label: str
    colour: str


def new_axes(x: str, y: str, size: tuple[float, float] = (5.2, 3.7)) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def coloured(runs: Sequence[Run]) -> Iterator[tuple[Run, str]]:
    return zip(runs, cycle(COLOURS))


def add_legend(axes: Axes, least: int = 2) -> None:
    if len(handles := axes.get_legend_handles_labels()[0]) >= least:
        axes.legend(ncols=1 + len(handles) // 7)


def keep_rounding_flat(axes: Axes) -> None:
    """What symmetry holds constant should look so."""
    low, high = axes.get_ylim()
    if high - low < 1e-4:
        axes.set_ylim(low - 0.01, high + 0.01)


def shown(text: str) -> str:
    """Users' text as a label: matplotlib would read $ as mathematics, and hide what starts with an underscore."""
    text = "".join(c if c.isprintable() else "?" for c in text)
    return " " * text.startswith("_") + (text if len(text) <= 40 else "..." + text[-37:]).replace("$", r"\$")


def band(axes: Axes, x: RealArray, y: RealArray, error: RealArray, colour: str, label: str, **style: Any) -> None:
    axes.plot(x, y, color=colour, label=label, **style)
    if error.any():
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)


def curves(runs: Sequence[Run]) -> list[Curve]:
    found, colours = [], cycle(COLOURS)
    for run in runs:
        own = []
        for number, site in enumerate(run.result.impurities):
            values = diagonal(site.g_iw[:4]).T
            alike = np.abs(values[:, None] - values).max(axis=2) < 1e-7
            for first in np.unique(alike.argmax(axis=1)) if site.equivalent_to is None else ():
                members = np.flatnonzero(alike[first])
                orbitals = ", ".join(map(str, np.unique(orbital_numbers(site)[members // 2])))
                spin = (" up", " down")[first % 2] * (len(set(members % 2)) == 1)
                own.append((number, int(first), f"orbital {orbitals}{spin}"))
        for number, flavour, name in own:
            parts = [shown(run.label)] * (len(runs) > 1) + [name] * (len(own) > 1)
            found.append(Curve(run, number, flavour, ": ".join(parts), next(colours)))
    return found
