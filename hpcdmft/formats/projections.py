"""The local axes of the Wannier functions, from the projections block of a .win file.

A line of that block is `site : states : z=... : x=...`, and may end in a spin and its axis, as in `(u)[0,0,1]`.
Wannier90 makes one function for each line, then each atom of the site, each state, and each spin.
"""

import re

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.formats.text import as_python_numbers

ORTHOGONALITY = 1e-2  # beyond this cosine Wannier90 stops, or draws an x axis at random

# The name of each l, and those of its states mr = 1, 2, ... Hybrids have a negative l.
_SHELLS = {
    0: ("s", ["s"]),
    1: ("p", ["pz", "px", "py"]),
    2: ("d", ["dz2", "dxz", "dyz", "dx2-y2", "dxy"]),
    3: ("f", ["fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"]),
} | {
    -number: (name, [f"{name}-{mr}" for mr in range(1, number + 2)])
    for number, name in enumerate(["sp", "sp2", "sp3", "sp3d", "sp3d2"], 1)
}
_STATES = {state: [state] for _, states in _SHELLS.values() for state in states} | dict(_SHELLS.values())
_SPIN = re.compile(r"\(([ud,]+)\)")


def projection_axes(text: str, rows: int, spinors: bool) -> tuple[RealArray | None, tuple[str, ...]]:
    """Return the unit vectors x and z by (row of H, 2, Cartesian axis), or None if the .win does not fix them.

    The second value has a note if the block names axes that cannot be used.
    """
    text = re.sub("[!#].*", "", text).lower()
    lines = ["".join(line.split()) for line in _block(text, "projections")]
    labels = [line.split()[0] for name in ("atoms_frac", "atoms_cart") for line in _block(text, name)]
    try:
        axes = [pair for line in lines if line not in ("ang", "bohr") for pair in _line_axes(line, labels, spinors)]
        axes = _selected(text, axes)
        if len(axes) != rows:
            raise ValueError(f"they make {len(axes)} functions, and H has {rows}")
    except ValueError as error:
        names_axes = any(re.search(":[xz]=", line) for line in lines)
        return None, (f"the axes of the .win's projections are not used: {error}",) * names_axes
    return np.array(axes), ()


def _block(text: str, name: str) -> list[str]:
    """Return the lines of a block that are not blank."""
    found = re.search(rf"(?ms)^[ \t]*begin\W*{name}\b(.*?)^[ \t]*end\W*{name}", text)
    return [line for line in found[1].split("\n") if line.strip()] if found else []


def _line_axes(line: str, labels: list[str], spinors: bool) -> list[RealArray]:
    """Return the axes once for each function that a line makes."""
    spin = _SPIN.search(line)
    spins = len(set(spin[1]) - {","}) if spin else 1 + spinors
    site, _, rest = re.sub(r"\[.*\]", "", _SPIN.sub("", line)).partition(":")
    states, *options = rest.split(":")
    given = {key: value for key, _, value in (option.partition("=") for option in options)}
    try:
        axes = np.array([_direction(given.get("x", "1,0,0")), _direction(given.get("z", "0,0,1"))])
        count = len({state for entry in states.split(";") if entry for state in _states(entry)})
    except (LookupError, ValueError):
        count = 0
    if not count:
        raise ValueError(f"cannot read {line[:60]!r}")
    if abs(axes[0] @ axes[1]) > ORTHOGONALITY:
        raise ValueError(f"x is not orthogonal to z in {line[:60]!r}")
    if not (atoms := 1 if site.startswith(("f=", "c=")) else labels.count(site)):
        raise ValueError(f"no atom is called {site[:20]!r}")
    return [axes] * (atoms * count * spins)


def _states(entry: str) -> list[str]:
    """Name the states of an entry such as `dxz,dyz`, `d`, `l=2` or `l=2,mr=2,3`."""
    if not (numbered := re.fullmatch(r"l=(-?\d)(?:,mr=([\d,]+))?", entry)):
        return [state for name in entry.split(",") for state in _STATES[name]]
    states = dict(enumerate(_SHELLS[int(numbered[1])][1], 1))
    return [states[int(mr)] for mr in numbered[2].split(",")] if numbered[2] else list(states.values())


def _direction(text: str) -> RealArray:
    vector = np.array([float(as_python_numbers(word)) for word in text.split(",")])
    if len(vector) != 3 or not 1e-12 < np.abs(vector).max() < 1e12:
        raise ValueError(text)
    return vector / np.linalg.norm(vector)


def _selected(text: str, axes: list[RealArray]) -> list[RealArray]:
    """Keep the projections that `select_projections` lists, as in `1-3, 7`."""
    if not (stated := re.search(r"(?m)^[ \t]*select_projections[ \t=:]+(.*)", text)):
        return axes
    ranges = [(int(first), int(last or first)) for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", stated[1])]
    if not all(1 <= first <= last <= len(axes) for first, last in ranges):
        raise ValueError(f"select_projections must lie between 1 and {len(axes)}")
    return [pair for first, last in ranges for pair in axes[first - 1 : last]]
