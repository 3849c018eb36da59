"""What is particular to a site of spinors: time reversal, and a basis of Kramers pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, diagonal, hermitian_part
from hpcdmft.impurity.angular import spin_rotation
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.lattice.symmetry import TOLERANCE
from hpcdmft.sites.basis import NEGLIGIBLE, diagonal_basis, nearest_to_identity
from hpcdmft.sites.layout import Shell
from hpcdmft.sites.rotations import rotations_between

LARGEST_SPLITTING = 0.03  # eV; a Hamiltonian that splits its Kramers pairs by more is plainly magnetic


@dataclass(frozen=True)
class TimeReversal:
    """It turns X into W X^T W^+, with W as the `matrix`. The site's G breaks it by `splitting`, in eV."""

    matrix: ComplexArray
    splitting: float = 0.0

    @classmethod
    def expected(cls, shell: Shell) -> "TimeReversal":
        conjugates = np.eye(shell.interaction.orbitals) if shell.conjugates is None else shell.conjugates
        return cls(np.kron(conjugates, [[0, 1], [-1, 0]]))

    @classmethod
    def found(cls, shell: Shell, greens: ComplexArray, interaction: Interaction) -> "TimeReversal | None":
        """Return the one that these G and the interaction obey, or nearly so. Complex orbitals need a search."""
        inverses, expected = np.linalg.inv(greens), cls.expected(shell).matrix
        others = rotations_between(greens.swapaxes(1, 2), greens, NEGLIGIBLE, [expected], spinors=True)
        for matrix in (matrix for source in ([expected], others) for matrix in source):
            splitting = float(np.linalg.norm(2 * (inverses - cls(matrix).averaged(inverses)), 2, axis=(1, 2)).max())
            change = interaction.transformed(matrix).distance(interaction.time_reversed())
            is_kept = change <= NEGLIGIBLE * np.abs(interaction.matrix).max()
            if splitting < LARGEST_SPLITTING and is_kept and np.allclose(matrix.T, -matrix, 0, 1e-6):
                return cls(matrix, splitting)
        return None

    def in_basis(self, basis: ComplexArray) -> "TimeReversal":
        return TimeReversal(adjoint(basis) @ self.matrix @ basis.conj(), self.splitting)

    def averaged(self, matrices: ComplexArray) -> ComplexArray:
        return (matrices + self.matrix @ matrices.swapaxes(-1, -2) @ adjoint(self.matrix)) / 2


def along_axis(basis: ComplexArray, axis: RealArray) -> ComplexArray:
    """Give these orbitals the two spins along an axis."""
    return np.kron(basis, spin_rotation(axis))


def spinor_basis(greens: ComplexArray, shell: Shell, reversal: TimeReversal | None) -> ComplexArray:
    """Return the spinors in which these G are most nearly diagonal, such as the j states.

    Flavours 2a and 2a + 1 are a Kramers pair if there are such. The first has more spin along the shell's axis.
    """
    greens = greens if reversal is None else reversal.averaged(greens)
    plain = along_axis(np.eye(shell.interaction.orbitals), shell.axis)
    turned = adjoint(plain) @ greens @ plain
    if max(np.abs(turned[:, s::2, 1 - s :: 2]).max() for s in (0, 1)) < NEGLIGIBLE * np.abs(greens).max():
        return along_axis(diagonal_basis(np.concatenate([turned[:, ::2, ::2], turned[:, 1::2, 1::2]])), shell.axis)
    basis = plain @ diagonal_basis(turned)
    # One Hermitian matrix with these eigenvectors shows which of them are degenerate.
    values = (np.exp(1j * np.arange(1, len(greens) + 1)) @ diagonal(adjoint(basis) @ greens @ basis)).real
    generic = basis * values @ adjoint(basis) / np.abs(greens).max()
    if reversal is None:
        basis = _eigenvectors(basis, [generic, -shell.spin_along_axis, _places(shell)])
        return plain @ nearest_to_identity(adjoint(plain) @ basis)[0]
    basis = _eigenvectors(basis, [reversal.averaged(generic), -shell.spin_along_axis, _places(shell)])
    paired = np.zeros((len(basis), 0), dtype=complex)
    for column in basis.T:
        if np.linalg.norm(rest := column - paired @ (adjoint(paired) @ column)) > 0.3:
            rest /= np.linalg.norm(rest)
            paired = np.column_stack([paired, rest, reversal.matrix @ rest.conj()])
    paired = paired[:, pair_order(paired, shell)]
    largest = np.round(np.abs(paired), 6).argmax(axis=0)
    return paired * np.exp(-1j * np.angle(paired[largest, np.arange(len(paired))]))


def pair_order(basis: ComplexArray, shell: Shell) -> IntArray:
    """Return the order that puts each pair of columns in the place of the orbital most like it, with up first."""
    size = shell.interaction.orbitals
    weights = (np.abs(basis) ** 2).reshape(size, 2, size, 2).sum(axis=(1, 3))
    pairs = linear_sum_assignment(np.round(weights, 6) + 1e-8 * np.eye(size), maximize=True)[1]
    spins = diagonal(adjoint(basis) @ shell.spin_along_axis @ basis).real.reshape(size, 2)[pairs]
    return (2 * pairs[:, None] + (np.arange(2) ^ (spins[:, :1] < spins[:, 1:] - 1e-6))).ravel()


def _places(shell: Shell) -> RealArray:
    return np.diag(np.arange(shell.interaction.flavours) // 2)


def _eigenvectors(columns: ComplexArray, operators: Sequence[ComplexArray]) -> ComplexArray:
    """Diagonalise the first operator within the span of the columns. The others lift its degeneracies in turn."""
    if not operators or columns.shape[1] == 1:
        return columns
    values, vectors = np.linalg.eigh(hermitian_part(adjoint(columns) @ operators[0] @ columns))
    groups = np.split(columns @ vectors, 1 + np.flatnonzero(np.diff(values) > TOLERANCE), axis=1)
    return np.concatenate([_eigenvectors(group, operators[1:]) for group in groups], axis=1)
