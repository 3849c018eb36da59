"""The impurity on a time grid, with its interaction decoupled by Ising fields."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.solvers.chains import rounded


@dataclass(frozen=True)
class SlicedAction:
    """One field s = +-1, stored as 1 or 0, for each slice and each interacting pair (f, g):

        exp(-dtau U [n_f n_g - (n_f + n_g)/2])  ~  sum_s exp(s lambda (n_f - n_g))       for U > 0,
                                                ~  sum_s exp(s lambda (n_f + n_g - 1))   for U < 0,

    with cosh(lambda) = exp(dtau |U| / 2) (Oudovenko 2004, eq. 32, corrected). The one-body remainder
    sum_g U_fg / 2 is split: `shift` raises the level of the Weiss field, and the rest joins the
    fields in exp(V). Any split is exact as dtau -> 0.
    """

    weiss: RealArray  # -G0(tau_l) by (flavour, slice)
    pairs: IntArray
    couplings: RealArray  # lambda of each pair
    attractive: Array
    offsets: RealArray  # the constant in each flavour's V

    @classmethod
    def discretise(cls, problem: ImpurityProblem, slices: int, shift: RealArray) -> Self:
        step, interaction = problem.mesh.beta / slices, problem.interaction
        pairs = _interacting_pairs(interaction)
        strengths = interaction[pairs[:, 0], pairs[:, 1]]
        shift = rounded(shift)
        weiss = -problem.weiss(shift).to_tau(slices)[:-1].T
        return cls(
            weiss=rounded(weiss) if len(pairs) else weiss,
            pairs=pairs,
            couplings=np.arccosh(np.exp(step * np.abs(strengths) / 2)),
            attractive=strengths < 0,
            offsets=-step * (interaction.sum(axis=1) / 2 - shift),
        )

    @property
    def flavours(self) -> int:
        return self.weiss.shape[0]

    @property
    def slices(self) -> int:
        return self.weiss.shape[1]

    @cached_property
    def _weiss_matrices(self) -> RealArray:
        """g0[f, i, j] = -G0(tau_i - tau_j), antiperiodic."""
        lag = np.arange(self.slices)[:, None] - np.arange(self.slices)
        return self.weiss[:, lag] * np.where(lag < 0, -1.0, 1.0)

    @cached_property
    def _exponents(self) -> RealArray:
        """What s = +1 adds to V_f, to V_g and to the logarithm of the weight, for each pair."""
        return self.couplings[:, None] * np.where(self.attractive[:, None], [1, 1, -1], [1, -1, 0])

    @cached_property
    def _field_matrix(self) -> RealArray:
        matrix = np.zeros((len(self.pairs), self.flavours))
        np.put_along_axis(matrix, self.pairs, self._exponents[:, :2], axis=1)
        return matrix

    @property
    def flip_factors(self) -> RealArray:
        """The factors of a flip from 0 and from 1, as the kernel takes them."""
        return np.exp(np.stack([2 * self._exponents, -2 * self._exponents], axis=1))

    def green(self, fields: Array) -> tuple[RealArray, float]:
        """g = -G of every flavour for these fields, and the sign of their weight (eq. 34, corrected)."""
        matrices = self._dyson_matrices(fields, slice(None))
        return np.linalg.solve(matrices, self._weiss_matrices), float(np.linalg.slogdet(matrices).sign.prod())

    def log_weight(self, fields: Array, flavours: IntArray) -> float:
        """ln |weight|, less the determinants of the flavours that are not listed."""
        determinants = np.linalg.slogdet(self._dyson_matrices(fields, flavours)).logabsdet
        return float(determinants.sum() + ((2.0 * fields - 1) @ self._exponents[:, 2]).sum())

    def exchanged(self, fields: Array, permutation: IntArray) -> Array:
        """The fields that give each flavour f the V of permutation[f]. U must be invariant."""
        numbers = np.zeros((self.flavours, self.flavours), dtype=int)
        numbers[tuple(self.pairs.T)] = numbers[tuple(self.pairs.T[::-1])] = np.arange(len(self.pairs))
        first, second = permutation[self.pairs.T]
        return fields[:, numbers[first, second]] ^ ((first > second) & ~self.attractive)

    def fields_favouring(self, state: IntArray, random: np.random.Generator) -> Array:
        """Fields drawn from their distribution for an atom that stays in this state of occupations."""
        exponent = (self._exponents[:, :2] * state[self.pairs]).sum(axis=1) + self._exponents[:, 2]
        return (random.random((self.slices, len(self.pairs))) < (1 + np.tanh(exponent)) / 2).astype(np.uint8)

    def _dyson_matrices(self, fields: Array, flavours: IntArray | slice) -> RealArray:
        """1 + (1 - g0)(exp(V) - 1), whose determinant is the flavour's weight."""
        growth = np.expm1((2.0 * fields - 1) @ self._field_matrix + self.offsets).T[flavours]
        identity = np.eye(self.slices)
        return identity + (identity - self._weiss_matrices[flavours]) * growth[:, None, :]


def hartree_shift(problem: ImpurityProblem) -> RealArray:
    """The Hartree energy that is self-consistent for the Weiss field, with the shell evenly filled.

    In the Weiss field it gives a far smaller time-step error than the textbook's sum_g U_fg / 2, except
    at half filling, where the two agree.
    """
    from scipy.optimize import brentq  # slow to import, and only rank 0 comes here

    full = problem.interaction.sum(axis=1)

    def excess(filling: float) -> float:
        return float(problem.weiss(full * filling).occupations.mean()) - filling

    return full * brentq(excess, -0.1, 1.1, xtol=1e-14)


def _interacting_pairs(interaction: RealArray) -> IntArray:
    """Pairs f < g in round-robin order: neighbours share no flavour, so the CPU overlaps their flips."""
    first, second = np.nonzero(np.abs(np.triu(interaction, 1)) > 1e-12)  # U - 3J = 0 may round to 1e-16
    last = len(interaction) - 1
    rounds = np.where(second == last, 2 * first, first + second) % last
    return np.stack([first, second], axis=1)[np.argsort(rounds, kind="stable")]
