"""The correlated sites that the [[impurity]] and [order] tables describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.formats.data import FileShell
from hpcdmft.impurity import slater
from hpcdmft.impurity.double_counting import DoubleCounting
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.survey import levels_and_widths
from hpcdmft.model.bands import Bands, Zone
from hpcdmft.settings import Settings
from hpcdmft.settings.sites import Impurity
from hpcdmft.sites.layout import Shell

MOST_SITE_ORBITALS = 32
LEAST_SPLITTING = 1e-3  # eV, between the spins of a site that the LDA has polarised
UNITARITY = 1e-3  # of a typed basis, which is then made exactly unitary


@dataclass(frozen=True)
class GivenSite:
    """A correlated site, with its [[impurity]] table and that table's `number`, from 1.

    One table may stand for several sites: all the shells of a file, or the two sublattices.
    """

    table: Impurity
    number: int
    shell: Shell


def sites_of(given: Settings, bands: Bands, in_file: Sequence[FileShell]) -> tuple[GivenSite, ...]:
    """Build every site's orbitals, interaction, starting order and double counting from the settings."""
    places = _places(given.impurity, bands, in_file)
    _check_order(given, bands, len(places))
    sites, directions = [], _directions(given, bands, [orbitals for _, orbitals in places])
    for index, (number, orbitals) in enumerate(places):
        table, name = given.impurity[number - 1], f"impurity.{number}"
        if table.equivalent_to is not None and not table.equivalent_to <= index + 1:
            raise InputError(f"{name}.equivalent_to must be the number of an earlier impurity, or its own")
        shell = Shell(
            orbitals,
            _interaction(table, name, len(orbitals), has_wannier_order=given.lattice.kind != "triqs"),
            basis=_basis(table, name, len(orbitals), bands),
            suggested_basis=next((s.rotation for s in in_file if np.array_equal(s.orbitals, orbitals)), None),
            equivalent_to=None if table.equivalent_to is None else table.equivalent_to - 1,
            spin=_spin(given, table, name, index, len(places) // len(given.impurity), bands, directions[index]),
            favoured=_favoured(given, table, name, index, orbitals),
        )
        sites.append(GivenSite(table, number, shell))
    if "antiferromagnetic" in given.order.kind and not {1, -1} <= {site.shell.spin for site in sites}:
        raise InputError('an antiferromagnet needs an impurity with spin = "up" and one with spin = "down"')
    if isinstance(bands, AndersonBath) and given.impurity[0].double_counting_occupation == "current":
        raise InputError('impurity.1.double_counting_occupation = "current" needs a loop, and a fixed bath has none')
    default = "none" if _is_uniform([site.shell for site in sites], bands) else "fll"
    by_spin = isinstance(bands, Zone) and len(bands.sources) > 1
    return tuple(
        replace(site, shell=replace(site.shell, double_counting=_double_counting(site, default, by_spin)))
        for site in sites
    )


def orbital_names(table: Impurity, orbitals: int) -> list[str]:
    """Name the cubic harmonics of a site's orbitals, as Slater's interaction needs them."""
    shell = table.shell or {5: "d", 7: "f"}.get(orbitals, [])
    return (
        slater.SUBSETS[shell] if isinstance(shell, str) else [name.replace("^", "").replace(" ", "") for name in shell]
    )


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
        if len(orbitals) > MOST_SITE_ORBITALS:
            raise InputError(
                f"impurity.{number} has {len(orbitals)} orbitals, and the limit is {MOST_SITE_ORBITALS}. List those of "
                "one atom in impurity.orbitals."
            )
        for orbital in orbitals.tolist():
            if orbital in owners:
                problem = "it is listed twice" if owners[orbital] == number else f"so does impurity {owners[orbital]}"
                raise InputError(f"impurity.{number}.orbitals names orbital {orbital + 1}, but {problem}")
            owners[orbital] = number
    if isinstance(bands, AndersonBath) and (len(places) > 1 or len(owners) < count):
        raise InputError("an Anderson model has one impurity: put all its orbitals in one [[impurity]]")
    return places + [(number, orbitals + count) for number, orbitals in places if bipartite]


def _interaction(table: Impurity, name: str, orbitals: int, has_wannier_order: bool) -> Interaction:
    if table.matrix is not None:
        flavours = 2 * orbitals
        square = [len(row) for row in table.matrix] == [flavours] * flavours
        if not square or not np.array_equal(matrix := np.array(table.matrix), matrix.T) or matrix.diagonal().any():
            raise InputError(
                f"{name}.matrix should be symmetric, {flavours} by {flavours}, with zeros on its diagonal. Its rows "
                "are the flavours: the first orbital up, the first down, the second up, and so on."
            )
        return Interaction.density_density(matrix)
    if table.form == "kanamori":
        flips, hops = table.spin_flip is not False, table.pair_hopping is not False
        return Interaction.kanamori(orbitals, table.U or 0.0, table.hund, table.U_prime, flips, hops)
    if not has_wannier_order and not isinstance(table.shell, list):
        raise InputError(
            f'{name}.shell: a TRIQS archive does not say which orbital is which. List their names, such as ["xy", '
            '"yz", '
            '"xz"]. They must be real (cubic) harmonics.'
        )
    names = orbital_names(table, orbitals)
    if (shell := slater.shell_of(names)) is None or len(set(names)) != orbitals or len(names) != orbitals:
        known = "; ".join(", ".join(harmonics) for harmonics in slater.HARMONICS.values())
        raise InputError(
            f"{name}.shell should name its {orbitals} orbitals: p, d, f, t2g, eg, or a list from one of these: {known}"
        )
    integrals = slater.slater_integrals(shell, table.U or 0.0, table.hund)
    if table.slater_integrals is not None and len(table.slater_integrals) != len(integrals):
        raise InputError(f"{name}.slater_integrals should have {len(integrals)} values for a {shell} shell, from F0 on")
    return Interaction.coulomb(slater.coulomb_integrals(names, table.slater_integrals or integrals))


def _basis(table: Impurity, name: str, orbitals: int, bands: Bands) -> ComplexArray | None:
    if isinstance(table.basis, str):
        return None if table.basis == "auto" else np.eye(orbitals, dtype=complex)
    if not isinstance(bands, Zone):
        raise InputError(f"{name}.basis: this kind of lattice knows each orbital on its own, so they cannot be mixed")
    if [len(row) for row in table.basis] == [orbitals] * orbitals:
        basis = np.array([[complex(*np.atleast_1d(element)) for element in row] for row in table.basis])
        if np.allclose(adjoint(basis) @ basis, np.eye(orbitals), 0, UNITARITY):
            left, _, right = np.linalg.svd(basis)
            return left @ right
    raise InputError(f"{name}.basis should be a unitary matrix, {orbitals} by {orbitals}, good to four decimals")


def _check_order(given: Settings, bands: Bands, sites: int) -> None:
    if isinstance(bands, AndersonBath) and given.order.kind != ["paramagnetic"]:
        raise InputError(
            "order.kind: one impurity in a fixed bath cannot order. For a field, use system.magnetic_field."
        )
    if "antiferromagnetic" in given.order.kind and not (sites > 1 and isinstance(bands, Zone | BetheLattice)):
        raise InputError(
            "order.kind: an antiferromagnet needs the Bethe lattice, or a Hamiltonian whose cell has two or more "
            "correlated sites. Double the cell, and give each site an [[impurity]]."
        )


def _directions(given: Settings, bands: Bands, sites: list[IntArray]) -> list[int]:
    """Choose the default sign of each site's starting moment.

    It follows a spin-polarised LDA. Otherwise it alternates in an antiferromagnet, or lies along the field.
    """
    staggered = "antiferromagnetic" in given.order.kind
    along_field = -1 if given.system.magnetic_field < 0 else 1
    plain = [(-1) ** index if staggered else along_field for index in range(len(sites))]
    if not isinstance(bands, Zone) or len(bands.sources) == 1:
        return plain
    up, down = (levels_and_widths(source)[0] for source in bands.sources)
    splittings = np.array([(down - up)[orbitals].mean() for orbitals in sites])
    found = np.where(np.abs(splittings) > LEAST_SPLITTING, np.sign(splittings), plain).astype(int).tolist()
    return plain if staggered and len(set(found)) == 1 else found


def _spin(
    given: Settings, table: Impurity, name: str, index: int, sites_per_table: int, bands: Bands, default: int
) -> int:
    """Return the sign of one site's starting moment, or 0 if it starts with none."""
    staggered = "antiferromagnetic" in given.order.kind
    if not staggered and "ferromagnetic" not in given.order.kind:
        if table.spin is not None:
            raise InputError(f'{name}.spin needs a magnetic order, such as order.kind = "antiferromagnetic"')
        return 0
    sign = {"up": 1, "down": -1, "none": 0, None: 1}[table.spin]
    if isinstance(bands, BetheLattice) and bands.bipartite:
        return -sign if index >= len(given.impurity) else sign
    if table.spin is None:
        return default
    return -sign if staggered and index % 2 and sites_per_table > 1 else sign


def _favoured(given: Settings, table: Impurity, name: str, index: int, orbitals: IntArray) -> int | None:
    """Return the position on the site of the orbital that orbital order starts by filling, if any."""
    if "orbital" not in given.order.kind:
        if table.favoured_orbital is not None:
            raise InputError(f'{name}.favoured_orbital needs order.kind = "orbital"')
        return None
    if len(orbitals) == 1:
        raise InputError(f"order.kind: orbital order needs several orbitals on each site, but {name} has one")
    if table.favoured_orbital is None:
        return index % 2
    listed = table.orbitals or list(range(1, len(orbitals) + 1))
    if table.favoured_orbital not in listed:
        raise InputError(f"{name}.favoured_orbital should be one of {listed}")
    return listed.index(table.favoured_orbital)


def _is_uniform(shells: list[Shell], bands: Bands) -> bool:
    """Whether every band is correlated, on sites of one kind. Double counting would then only shift mu."""
    states = bands.sample.hamiltonians.shape[1] if isinstance(bands, Zone) else bands.orbitals
    if sum(len(shell.orbitals) for shell in shells) < states:
        return False
    first = shells[0].interaction.matrix
    return all(np.array_equal(shell.interaction.matrix, first) for shell in shells)


def _double_counting(site: GivenSite, default: str, by_spin: bool) -> DoubleCounting | None:
    table, name = site.table, f"impurity.{site.number}.double_counting_occupation"
    formula, occupation = table.double_counting, table.double_counting_occupation
    if formula is None and default == "fll":
        formula = "fll"
    if occupation != "lda" and formula not in ("fll", "amf", "kanamori"):
        raise InputError(f'{name} needs a formula to go into, such as double_counting = "fll"')
    if not isinstance(occupation, str) and occupation > 2 * len(site.shell.orbitals):
        raise InputError(
            f"{name} = {occupation:g}, but the site holds at most {2 * len(site.shell.orbitals)} electrons"
        )
    return None if formula is None or formula == "none" else DoubleCounting(formula, occupation, by_spin)
