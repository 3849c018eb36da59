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
    """G(w) and Sigma(w) - Sigma(infinity), by (frequency, component). `noncausal` is the largest positive Im Sigma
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
    """`effort` is the fraction of the full statistics to spend; `progress` is told the fraction done."""

    problems: Sequence[ImpurityProblem]
    iteration: int = 1
    effort: float = 1.0
    memory: tuple[ChainMemory, ...] = ()
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True)
class SolverAnswer:
    solutions: tuple[ImpuritySolution, ...]
    reports: tuple[SamplingReport, ...]
    memory: tuple[ChainMemory, ...]
    warnings: tuple[str, ...]
    real_axis: tuple[OnRealAxis, ...] = ()
    settled: bool = True  # whether the solver's own equations were solved
    charge_susceptibilities: tuple[float, ...] = ()  # dN/dmu by impurity, if its <n n> would mislead about them


class Solver(Protocol):
    def solve(self, request: SolverRequest) -> SolverAnswer:
        """Solve every site. Whatever must outlast the call is returned as memory."""
        ...
