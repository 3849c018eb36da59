"""Whether the rows of a Hamiltonian are spinors, and which row has which orbital and spin.

The settings and the files decide together. Spinors that were taken for orbitals would be counted twice, so a
Hamiltonian that looks like them does not pass in silence.
"""

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats import kramers
from hpcdmft.formats.data import DosTable, LatticeData
from hpcdmft.formats.direct import typed_hoppings
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import KPoints
from hpcdmft.settings import lattices

# Time reversal counts as kept in one order of the rows if the other order breaks it this many times more.
CLEARLY_BETTER = 5.0

_CURE = "Set lattice.spinors = true if the rows of H are spinors, or false if they are orbitals without spin."


def spinor_rows(lattice: lattices.AnyLattice, data: LatticeData | None, rows: int) -> IntArray | None:
    """Return the row of H, from 0, by (orbital, spin) with up first; or None if H has no spinors."""
    if not isinstance(lattice, lattices.SpinorTable):
        return None
    _check_against_files(lattice, data)
    if not _has_spinors(lattice, data):
        if lattice.spin_order is not None:
            raise InputError("lattice.spin_order is only for spinors. Set lattice.spinors = true, or remove it.")
        return None
    if getattr(lattice, "file_down", None):
        raise InputError("lattice.file_down cannot go with spinors, since lattice.file then holds both spins")
    if rows % 2:
        raise InputError(f"H has {rows} rows, but spinors need an even number. Is lattice.spinors = true meant?")
    if data is None or data.spinor_rows is None:
        return _rows_in_order(data, rows, lattice.spin_order or "interleaved")
    if lattice.spin_order and not np.array_equal(data.spinor_rows, _rows_in_order(data, rows, lattice.spin_order)):
        raise InputError(
            f'lattice.spin_order = "{lattice.spin_order}" contradicts {_name(data)}, which fixes another order of its '
            "spinors. Remove the key."
        )
    return data.spinor_rows


def spinor_warnings(lattice: lattices.AnyLattice, data: LatticeData | None) -> tuple[str, ...]:
    """Say if H seems to hold spinors although it is not read so, or to hold them in the other order."""
    if not isinstance(lattice, lattices.SpinorTable):
        return ()
    if _has_spinors(lattice, data):
        return _order_warnings(lattice, data)
    if lattice.spinors is not None:
        return ()
    if data is not None and data.data_files:
        paired = data.paired_bands == "real"
    else:  # a model with degenerate orbitals has real pairs by design
        hamiltonian = _hamiltonian(lattice, data)
        paired = hamiltonian is not None and kramers.paired_bands(hamiltonian) == "complex"
    if not paired:
        return ()
    return (
        f"the bands of {_name(data)} come in equal pairs. If these are the two spins, each is now counted twice. "
        + _CURE,
    )


def row_axes(data: LatticeData | None, pairs: IntArray | None) -> RealArray | None:
    """Return the files' local x and z by (row of H, 2, axis), given the `pairs` that `spinor_rows` returned.

    A .win lists the two spins of a projection together, also when the program that used it wrote spin blocks.
    """
    axes = None if data is None else data.axes
    if axes is None or pairs is None or not np.array_equal(axes[::2], axes[1::2]):
        return axes
    if np.array_equal(axes[pairs[:, 0]], axes[pairs[:, 1]]):  # the block is already in the order of the rows
        return axes
    return axes[np.argsort(pairs.ravel())]


def _has_spinors(lattice: lattices.SpinorTable, data: LatticeData | None) -> bool:
    return bool(lattice.spinors or (data is not None and data.spinors))


def _check_against_files(lattice: lattices.SpinorTable, data: LatticeData | None) -> None:
    """Refuse a key that contradicts the files, and the lack of one where they leave a doubt."""
    if data is None:
        return
    if None not in (lattice.spinors, data.spinors) and lattice.spinors != data.spinors:
        raise InputError(
            f"lattice.spinors = {str(lattice.spinors).lower()} contradicts the lattice's files "
            f"({', '.join(data.data_files)}), which say that H has {'' if data.spinors else 'no '}spinors. Remove the "
            "key, or check that the files are from one run."
        )
    if lattice.spinors is None and data.spinors is None and data.paired_bands == "complex":
        raise InputError(
            f"{_name(data)} seems to hold spinors: it is complex, and its bands come in Kramers pairs. Its files do "
            f"not say. {_CURE}"
        )


def _rows_in_order(data: LatticeData | None, rows: int, spin_order: str) -> IntArray:
    """Pair the rows. Each shell that a file names holds both of its spins, and so do the remaining rows."""
    shells = [shell.orbitals for shell in data.shells] if data is not None else []
    others = np.setdiff1d(np.arange(rows), [row for shell in shells for row in shell])
    if any(len(shell) % 2 for shell in shells):
        raise InputError(
            f"{_name(data)} has a correlated shell of odd size, which cannot hold spinors. "
            "Is lattice.spinors = true meant?"
        )
    pairs = np.concatenate([kramers.ordered_rows(group, spin_order) for group in (*shells, others)])
    return pairs[np.unique(pairs[:, 0], return_index=True)[1]]


def _order_warnings(lattice: lattices.SpinorTable, data: LatticeData | None) -> tuple[str, ...]:
    """Warn if the rows obey time reversal only when they are taken in the order that was not chosen."""
    hamiltonian = _hamiltonian(lattice, data)
    if hamiltonian is None or hamiltonian.orbitals % 2 or (data is not None and data.spinor_rows is not None):
        return ()
    chosen = lattice.spin_order or "interleaved"
    (other,) = set(kramers.SPIN_ORDERS) - {chosen}
    matrices = kramers.real_space_matrices(hamiltonian)
    ours, theirs = (
        kramers.time_reversal_breaking(matrices, _rows_in_order(data, hamiltonian.orbitals, order))
        for order in (chosen, other)
    )
    if ours < max(kramers.NOISE, CLEARLY_BETTER * theirs) or theirs > kramers.LARGEST_SPLITTING:
        return ()
    return (
        f'taken in the order "{chosen}", the spinors of {_name(data)} break time reversal by {ours:.2g} eV, but in the '
        f'order "{other}" they keep it. Should lattice.spin_order be "{other}"?',
    )


def _hamiltonian(lattice: lattices.SpinorTable, data: LatticeData | None) -> Hoppings | KPoints | None:
    """Return H, wherever it was given. An Anderson impurity's is its levels, and V V^+ in place of a hopping."""
    if isinstance(lattice, lattices.TightBindingLattice):
        return typed_hoppings(lattice.hoppings, lattice.overlaps)
    if isinstance(lattice, lattices.AndersonLattice):
        levels, _, couplings = lattice.arrays()
        weight = couplings @ couplings.conj().T
        return Hoppings(np.outer([-1, 0, 1], [1, 0, 0]), np.array([weight, levels, weight], dtype=complex))
    return None if data is None or isinstance(data.up, DosTable) else data.up


def _name(data: LatticeData | None) -> str:
    return data.data_files[0] if data is not None and data.data_files else "the lattice"
