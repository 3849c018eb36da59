"""How an ordered state starts on each site, from the [order] and [[impurity]] tables."""

from collections.abc import Sequence

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.impurity.angular import PAULI
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.survey import levels_and_widths
from hpcdmft.model.bands import Bands, local_moments
from hpcdmft.model.zone import Zone
from hpcdmft.settings import Settings
from hpcdmft.settings.sites import Impurity
from hpcdmft.sites.spinors import LARGEST_SPLITTING

LEAST_SPLITTING = 1e-3  # eV, between the spins of a site that the LDA has polarised
UP = np.eye(3)[2]


def check_order(given: Settings, bands: Bands, sites: int) -> None:
    if isinstance(bands, AndersonBath) and given.order.kind != ["paramagnetic"]:
        raise InputError(
            "order.kind: one impurity in a fixed bath cannot order. For a field, use system.magnetic_field."
        )
    if "antiferromagnetic" in given.order.kind and not (sites > 1 and isinstance(bands, Zone | BetheLattice)):
        raise InputError(
            "order.kind: an antiferromagnet needs the Bethe lattice, or a Hamiltonian whose cell has two or more "
            "correlated sites. Double the cell, and give each site an [[impurity]]."
        )


def lda_polarisations(given: Settings, bands: Bands, sites: Sequence[IntArray]) -> RealArray:
    """Return the direction of each site's spin in a magnetic LDA, by (site, axis). It is 0 where there is none."""
    splittings, least = np.zeros((len(sites), 3)), LEAST_SPLITTING
    if bands.spinors:
        if not {"ferromagnetic", "antiferromagnetic"} & set(given.order.kind):  # a paramagnet averages it away
            least = 0.0 if isinstance(bands, AndersonBath) else LARGEST_SPLITTING
        levels = (local_moments(bands, rows)[0].reshape(len(rows) // 2, 2, -1, 2) for rows in sites)
        splittings = np.array([-np.einsum("asat,its->i", own, PAULI).real / len(own) for own in levels])
    elif isinstance(bands, Zone) and len(bands.sources) > 1:
        up, down = (levels_and_widths(source)[0] for source in bands.sources)
        splittings = np.outer([(down - up)[orbitals].mean() for orbitals in sites], UP)
    sizes = np.linalg.norm(splittings, axis=1, keepdims=True)
    return np.where(sizes > least + 1e-9, splittings / np.maximum(sizes, 1e-9), 0.0)


def starting_spins(given: Settings, bands: Bands, tables: Sequence[int], in_lda: RealArray) -> RealArray:
    """Return the direction of each site's starting moment, or 0. `tables` are their [[impurity]]'s numbers.

    By default it follows a magnetic LDA. Otherwise it alternates in an antiferromagnet, or lies along the field.
    """
    staggered, signs = "antiferromagnetic" in given.order.kind, (-1) ** np.arange(len(tables))
    if not staggered and "ferromagnetic" not in given.order.kind:
        for number in tables:
            if given.impurity[number - 1].spin is not None:
                raise InputError(
                    f'impurity.{number}.spin needs a magnetic order, such as order.kind = "antiferromagnetic"'
                )
        return 0 * in_lda
    plain = np.outer(signs if staggered else np.full(len(tables), -1 if given.system.magnetic_field < 0 else 1), UP)
    spins = np.where(in_lda.any(axis=1, keepdims=True), in_lda, plain)
    spins = np.outer(signs, spins[0] * sign_and_axis(spins[0])[0]) if staggered and _are_parallel(spins) else spins
    bipartite = isinstance(bands, BetheLattice) and bands.bipartite
    for index, number in enumerate(tables):
        if (own := given.impurity[number - 1].spin) is None and not bipartite:
            continue
        vector = np.array(own) if isinstance(own, list) else {"down": -1, "none": 0}.get(own or "up", 1) * UP
        # One table for several sites gives the direction of the first.
        turned = index >= len(given.impurity) if bipartite else staggered and index % 2 and len(given.impurity) == 1
        spins[index] = (-1 if turned else 1) * vector / (np.linalg.norm(vector) or 1.0)
    if staggered and _are_parallel(spins[spins.any(axis=1)]):
        raise InputError(
            'an antiferromagnet needs an impurity with spin = "up" and one with spin = "down", or with other directions'
        )
    return spins


def sign_and_axis(direction: RealArray) -> tuple[int, RealArray]:
    """Write a direction as a sign times an axis that points up, or else along +y or +x. None gives 0 and z."""
    if not direction.any():
        return 0, UP
    sign = int(np.sign(direction[np.abs(direction) > 1e-9][-1]))
    return sign, sign * direction


def _are_parallel(directions: RealArray) -> bool:
    return bool(np.allclose(directions, directions[:1], 0, 1e-6))


def favoured_orbital(given: Settings, table: Impurity, name: str, index: int, rows: IntArray) -> int | None:
    """Return the position on the site of the orbital that orbital order starts by filling, if any.

    `rows` are those of the lattice's file, by (orbital, spin or nothing).
    """
    if "orbital" not in given.order.kind:
        if table.favoured_orbital is not None:
            raise InputError(f'{name}.favoured_orbital needs order.kind = "orbital"')
        return None
    if len(rows) == 1:
        raise InputError(f"order.kind: orbital order needs several orbitals on each site, but {name} has one")
    if table.favoured_orbital is None:
        return index % 2
    listed = table.orbitals or list(range(1, rows.size + 1))
    if table.favoured_orbital not in listed:
        raise InputError(f"{name}.favoured_orbital should be one of {listed}")
    if rows.shape[1] == 1:
        return listed.index(table.favoured_orbital)
    row = table.favoured_orbital - 1 if table.orbitals else np.sort(rows.ravel())[table.favoured_orbital - 1]
    return int((rows == row).any(axis=1).argmax())
