"""What a site's orbitals are, in terms of the harmonics of an atomic shell, and the interaction between them."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint, unitary_part
from hpcdmft.errors import InputError
from hpcdmft.formats.data import FileShell
from hpcdmft.impurity import angular, slater
from hpcdmft.impurity.interaction import Interaction, rotated
from hpcdmft.settings.sites import Impurity


@dataclass(frozen=True)
class Harmonics:
    """The `columns` are a site's orbitals, in the real harmonics with these `names`."""

    names: list[str]
    columns: ComplexArray

    def momentum(self, frame: RealArray) -> ComplexArray:
        """Return L along the cell's axes, for orbitals whose local axes are the rows of `frame`."""
        return np.tensordot(frame.T, adjoint(self.columns) @ angular.orbital_momentum(self.names) @ self.columns, 1)

    @property
    def conjugates(self) -> ComplexArray:
        return adjoint(self.columns) @ self.columns.conj()

    @property
    def in_real_orbitals(self) -> ComplexArray:
        """The orbitals in terms of as many real ones, which are the cubic harmonics where those will do."""
        span = (self.columns @ adjoint(self.columns)).real
        nearest = np.sort(np.argsort(-np.round(span.diagonal(), 6), kind="stable")[: self.columns.shape[1]])
        return unitary_part(span[:, nearest]).T @ self.columns


def orbital_names(table: Impurity, orbitals: int) -> list[str]:
    """Name the cubic harmonics of a site's orbitals. Spin-orbit coupling takes three for a t2g shell."""
    defaults = {5: "d", 7: "f"} | ({} if table.spin_orbit is None else {3: "t2g"})
    shell = table.shell or defaults.get(orbitals, [])
    return (
        slater.SUBSETS[shell] if isinstance(shell, str) else [name.replace("^", "").replace(" ", "") for name in shell]
    )


def harmonics_of(
    table: Impurity, name: str, orbitals: int, in_file: FileShell | None, has_wannier_order: bool
) -> Harmonics | None:
    """Return what the orbitals are, if the file says so or the settings need it."""
    if in_file is not None and in_file.harmonics is not None and in_file.l:
        if table.shell is not None:
            raise InputError(f"{name}.shell: the archive's T says which orbital is which. Remove the key.")
        names = slater.SUBSETS[angular.SHELLS[in_file.l]]
        return Harmonics(names, adjoint(angular.real_harmonics(names)) @ in_file.harmonics)
    if table.shell is None and table.form != "slater" and table.spin_orbit is None:
        return None
    if not has_wannier_order and not isinstance(table.shell, list):
        raise InputError(
            f'{name}.shell: a TRIQS archive does not say which orbital is which. List their names, such as ["xy", '
            '"yz", "xz"]. They must be real (cubic) harmonics.'
        )
    names = orbital_names(table, orbitals)
    if slater.shell_of(names) is None or len(set(names)) != orbitals or len(names) != orbitals:
        known = "; ".join(", ".join(harmonics) for harmonics in slater.HARMONICS.values())
        raise InputError(
            f"{name}.shell should name its {orbitals} orbitals: p, d, f, t2g, eg, or a list from one of these: {known}"
        )
    return Harmonics(names, np.eye(orbitals))


def interaction_of(table: Impurity, name: str, orbitals: int, harmonics: Harmonics | None) -> Interaction:
    """Build the interaction in the orbitals as they are given. Kanamori's and Slater's are defined for real ones."""
    if table.matrix is not None:
        flavours = 2 * orbitals
        square = [len(row) for row in table.matrix] == [flavours] * flavours
        if not square or not np.array_equal(matrix := np.array(table.matrix), matrix.T) or matrix.diagonal().any():
            raise InputError(
                f"{name}.matrix should be symmetric, {flavours} by {flavours}, with zeros on its diagonal. Its rows "
                "are the flavours: the first orbital up, the first down, the second up, and so on."
            )
        return Interaction.density_density(matrix)
    if table.tensor is not None:
        if len(table.tensor) != orbitals:
            raise InputError(
                f"{name}.tensor is by {len(table.tensor)} orbitals, but the site has {orbitals}, without spin"
            )
        return Interaction.coulomb(table.coulomb_tensor())
    if table.form == "kanamori":
        flips, hops = table.spin_flip is not False, table.pair_hopping is not False
        real = Interaction.kanamori(orbitals, table.U or 0.0, table.hund, table.U_prime, flips, hops)
        return real if harmonics is None else real.transformed(harmonics.in_real_orbitals)
    assert harmonics is not None
    integrals = slater.coulomb_integrals(harmonics.names, slater_integrals(table, name, harmonics))
    return Interaction.coulomb(rotated(integrals, harmonics.columns))


def slater_integrals(table: Impurity, name: str, harmonics: Harmonics) -> list[float]:
    shell = slater.shell_of(harmonics.names) or ""
    integrals = slater.slater_integrals(shell, table.U or 0.0, table.hund)
    if table.slater_integrals is not None and len(table.slater_integrals) != len(integrals):
        raise InputError(f"{name}.slater_integrals should have {len(integrals)} values for a {shell} shell, from F0 on")
    return table.slater_integrals or integrals
