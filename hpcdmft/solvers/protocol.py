"""What the loop asks of a solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hpcdmft.arrays import Array, ComplexArray
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution


@dataclass(frozen=True)
class SamplingReport:
    """The health of one site's Monte Carlo. With several time steps, the worst of them."""

    sweeps: int
    sign: float
    acceptance: float
    autocorrelation_time: float
    rounding_drift: float


NO_SAMPLING = SamplingReport(sweeps=0, sign=1.0, acceptance=0.0, autocorrelation_time=0.0, rounding_drift=0.0)


@dataclass(frozen=True)
class OnRealAxis:
    """G(w) and Sigma(w) - Sigma(infinity), by (frequency, flavour). `noncausal` is the largest positive Im Sigma
    that had to be removed."""

    green: ComplexArray
    dynamic_sigma: ComplexArray
    noncausal: float = 0.0


@dataclass(frozen=True)
class ChainMemory:
    """What one Monte Carlo problem keeps for the next iteration."""

    configurations: Array
    autocorrelation_time: float


@dataclass(frozen=True)
class SolverRequest:
    """`effort` is the fraction of the full statistics to spend; `progress` is told the fraction done.

    If `pinned`, a solver that is cheap enough may shift each impurity's levels until it holds the electrons of the
    lattice. Mu then follows, and the shift vanishes at self-consistency.
    """

    problems: Sequence[ImpurityProblem]
    iteration: int = 1
    effort: float = 1.0
    memory: tuple[ChainMemory, ...] = ()
    progress: Callable[[float], None] | None = None
    pinned: bool = False
    swinging: bool = False  # mu has overshot, so that pinning is worth even several solves


@dataclass(frozen=True)
class SolverAnswer:
    solutions: tuple[ImpuritySolution, ...]
    reports: tuple[SamplingReport, ...]
    memory: tuple[ChainMemory, ...]
    warnings: tuple[str, ...]
    real_axis: tuple[OnRealAxis, ...] = ()
    pinned: bool = False
    settled: bool = True  # whether the solver's own equations were solved


class Solver(Protocol):
    def solve(self, request: SolverRequest) -> SolverAnswer:
        """Solve every site. Whatever must outlast the call is returned as memory."""
        ...
