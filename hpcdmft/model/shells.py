"""The correlated sites that the [[impurity]] and [order] tables describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, unitary_part
from hpcdmft.errors import InputError
from hpcdmft.formats.data import FileShell, LatticeData
from hpcdmft.impurity.angular import frame_of
from hpcdmft.impurity.double_counting import DoubleCounting
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.model import order
from hpcdmft.model.bands import Bands, mixes_orbitals
from hpcdmft.model.orbitals import Harmonics, harmonics_of, interaction_of
from hpcdmft.model.spinor_rows import row_axes
from hpcdmft.model.zone import Zone
from hpcdmft.settings import Settings
from hpcdmft.settings.sites import Impurity
from hpcdmft.sites.layout import Shell

MOST_SITE_ORBITALS = 32
UNITARITY = 1e-3  # of a typed basis, which is then made exactly unitary


@dataclass(frozen=True)
class GivenSite:
    """A correlated site, with its [[impurity]] table and that table's `number`, from 1.

    One table may stand for several sites: all the shells of a file, or the two sublattices. `rows` are those of the
    lattice's file, from 0, and for spinors in the order of the flavours. It `has_axes` if they were given anywhere,
    and `is_polarised` if the LDA splits its spins.
    """

    table: Impurity
    number: int
    shell: Shell
    rows: IntArray
    harmonics: Harmonics | None
    has_axes: bool
    is_polarised: bool


def sites_of(given: Settings, bands: Bands, data: LatticeData | None, pairs: IntArray | None) -> tuple[GivenSite, ...]:
    """Build every site's orbitals, interaction, starting order and double counting from the settings.

    For spinors, `pairs` are the file's rows by (orbital, spin), and the `bands` have them in that order.
    """
    in_file, axes = data.shells if data else (), row_axes(data, pairs)
    places = [(number, _by_orbital(number, rows, pairs)) for number, rows in _places(given.impurity, bands, in_file)]
    order.check_order(given, bands, len(places))
    in_lattice = [rows.ravel() if pairs is None else np.argsort(pairs.ravel())[rows.ravel()] for _, rows in places]
    in_lda = order.lda_polarisations(given, bands, in_lattice)
    spins, sites = order.starting_spins(given, bands, [number for number, _ in places], in_lda), []
    for index, (number, rows) in enumerate(places):
        table, name = given.impurity[number - 1], f"impurity.{number}"
        if table.equivalent_to is not None and not table.equivalent_to <= index + 1:
            raise InputError(f"{name}.equivalent_to must be the number of an earlier impurity, or its own")
        if table.spin_orbit is not None and pairs is not None:
            raise InputError(
                f"{name}.spin_orbit is for a Hamiltonian without spinors, and this one has them. Remove the key."
            )
        stated = _in_file(in_file, rows)
        harmonics = harmonics_of(table, name, len(rows), stated, has_wannier_order=given.lattice.kind != "triqs")
        frame = _frame(table, name, None if axes is None or harmonics is None else axes[rows.ravel()])
        shell = Shell(
            in_lattice[index],
            interaction_of(table, name, len(rows), harmonics),
            basis=_basis(table, name, len(rows), bands),
            suggested_basis=stated.rotation if stated else None,
            equivalent_to=None if table.equivalent_to is None else table.equivalent_to - 1,
            spin=order.sign_and_axis(spins[index])[0],
            favoured=order.favoured_orbital(given, table, name, index, rows),
            axis=order.sign_and_axis(spins[index] if spins[index].any() else in_lda[index])[1],
            frame=np.eye(3) if frame is None else frame,
        )
        if harmonics is not None:
            shell = replace(shell, momentum=harmonics.momentum(shell.frame), conjugates=harmonics.conjugates)
        sites.append(
            GivenSite(table, number, shell, rows.ravel(), harmonics, frame is not None, bool(in_lda[index].any()))
        )
    if isinstance(bands, AndersonBath) and given.impurity[0].double_counting_occupation == "current":
        raise InputError('impurity.1.double_counting_occupation = "current" needs a loop, and a fixed bath has none')
    default = "none" if _is_uniform(sites, bands) else "fll"
    by_spin = isinstance(bands, Zone) and (len(bands.sources) > 1 or bool(in_lda.any()))
    return tuple(
        replace(site, shell=replace(site.shell, double_counting=_double_counting(site, default, by_spin)))
        for site in sites
    )


def _by_orbital(number: int, rows: IntArray, pairs: IntArray | None) -> IntArray:
    """Return a site's rows by (orbital, spin). Without spinors there is one column."""
    if pairs is None:
        found = rows[:, None]
    else:
        found = pairs[list(dict.fromkeys((np.argsort(pairs.ravel())[rows] // 2).tolist()))]
    if len(found) > MOST_SITE_ORBITALS:
        raise InputError(
            f"impurity.{number} has {len(found)} orbitals, and the limit is {MOST_SITE_ORBITALS}. List those of "
            "one atom in impurity.orbitals."
        )
    if len(missing := np.setdiff1d(found, rows)):
        raise InputError(
            f"impurity.{number}.orbitals: the rows of H are spinors, so list both spins of each orbital. The rows "
            f"{(missing + 1).tolist()} are missing, unless lattice.spin_order is wrong."
        )
    return found


def _in_file(shells: Sequence[FileShell], rows: IntArray) -> FileShell | None:
    """Return what the file says about the shell with these rows, in their order."""
    for shell in shells:
        if rows.shape[1] == 1 and np.array_equal(shell.orbitals, rows[:, 0]):
            return shell
        if rows.shape[1] == 2 and np.isin(rows, shell.orbitals).all():
            places = (rows[..., None] == shell.orbitals).argmax(axis=2)
            rotation = (
                shell.rotation[places.ravel()]
                if shell.rotation is not None and rows.size == len(shell.orbitals)
                else None
            )
            return replace(
                shell,
                rotation=rotation,
                harmonics=None if shell.harmonics is None else shell.harmonics[:, places[:, 0]],
            )
    return None


def _frame(table: Impurity, name: str, in_file: RealArray | None) -> RealArray | None:
    """Return the site's local x, y and z as rows, if the settings or the file's projections give them."""
    if table.axes is not None:
        return frame_of(*table.axes)
    if in_file is None:
        return None
    if np.ptp(in_file, axis=0).max() > 1e-6 and table.spin_orbit is not None:
        raise InputError(
            f"{name}: the .win gives its orbitals different axes, so they are not one shell. List the orbitals of one "
            f"atom in {name}.orbitals, or give {name}.axes."
        )
    return frame_of(*in_file[0])


def _places(tables: list[Impurity], bands: Bands, in_file: Sequence[FileShell]) -> list[tuple[int, IntArray]]:
    """Return for each site the number of its table, from 1, and its orbitals in the lattice."""
    bipartite = isinstance(bands, BetheLattice) and bands.bipartite
    count = bands.orbitals // (1 + bipartite)
    if len(tables) == 1 and tables[0].orbitals is None:
        places = [(1, shell.orbitals) for shell in in_file] or [(1, np.arange(count))]
    else:
        places = []
        for number, table in enumerate(tables, 1):
            if table.orbitals is None and len(in_file) != len(tables):
                raise InputError(
                    f"impurity.{number}.orbitals is missing: with several impurities, each must list its own"
                )
            if max(table.orbitals or [0]) > count:
                raise InputError(
                    f"impurity.{number}.orbitals names orbital {max(table.orbitals or [0])}, but the lattice has "
                    f"only {count}"
                )
            places.append((number, np.array(table.orbitals) - 1 if table.orbitals else in_file[number - 1].orbitals))
    owners: dict[int, int] = {}
    for number, orbitals in places:
        for orbital in orbitals.tolist():
            if orbital in owners:
                problem = "it is listed twice" if owners[orbital] == number else f"so does impurity {owners[orbital]}"
                raise InputError(f"impurity.{number}.orbitals names orbital {orbital + 1}, but {problem}")
            owners[orbital] = number
    if isinstance(bands, AndersonBath) and (len(places) > 1 or len(owners) < count):
        raise InputError("an Anderson model has one impurity: put all its orbitals in one [[impurity]]")
    return places + [(number, orbitals + count) for number, orbitals in places if bipartite]


def _basis(table: Impurity, name: str, orbitals: int, bands: Bands) -> ComplexArray | None:
    if isinstance(table.basis, str):
        return None if table.basis == "auto" else np.eye(orbitals, dtype=complex)
    if not mixes_orbitals(bands):
        raise InputError(f"{name}.basis: this kind of lattice knows each orbital on its own, so they cannot be mixed")
    sizes = [orbitals, 2 * orbitals] if bands.spinors or table.spin_orbit is not None else [orbitals]
    if any([len(row) for row in table.basis] == [size] * size for size in sizes):
        basis = np.array([[complex(*np.atleast_1d(element)) for element in row] for row in table.basis])
        if np.allclose(adjoint(basis) @ basis, np.eye(len(basis)), 0, UNITARITY):
            return unitary_part(basis)
    shapes = " or ".join(f"{size} by {size}" for size in sizes)
    raise InputError(f"{name}.basis should be a unitary matrix, {shapes}, good to four decimals")


def _is_uniform(sites: list[GivenSite], bands: Bands) -> bool:
    """Whether every band is correlated, on sites of one kind. Double counting would then only shift mu."""
    states = bands.sample.hamiltonians.shape[1] if isinstance(bands, Zone) else bands.orbitals
    if sum(len(site.shell.orbitals) for site in sites) < states:
        return False
    interactions = [site.shell.interaction for site in sites]
    if any(site.table.form == "tensor" for site in sites):  # each may be written in another basis
        energies = [own.pair_energies for own in interactions]
        return all(own.shape == energies[0].shape and np.allclose(own, energies[0], 0, 1e-6) for own in energies)
    return all(np.array_equal(own.matrix, interactions[0].matrix) for own in interactions)


def _double_counting(site: GivenSite, default: str, by_spin: bool) -> DoubleCounting | None:
    table, name = site.table, f"impurity.{site.number}.double_counting_occupation"
    formula, occupation = table.double_counting, table.double_counting_occupation
    if formula is None and default == "fll":
        formula = "fll"
    if occupation != "lda" and formula not in ("fll", "amf", "kanamori"):
        raise InputError(f'{name} needs a formula to go into, such as double_counting = "fll"')
    if not isinstance(occupation, str) and occupation > site.shell.interaction.flavours:
        raise InputError(
            f"{name} = {occupation:g}, but the site holds at most {site.shell.interaction.flavours} electrons"
        )
    return None if formula is None or formula == "none" else DoubleCounting(formula, occupation, by_spin)
