"""What the loop carries from one iteration to the next."""

from dataclasses import dataclass, field

from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.loop.insulator import HeldMu
from hpcdmft.search.search import SearchState
from hpcdmft.solvers.protocol import ChainMemory


@dataclass(frozen=True)
class SelfConsistent(Linear):
    """An estimate of the solution of the DMFT equations, with one of the `sites` for each impurity."""

    sites: tuple[ImpuritySolution, ...]
    mu: Estimate
    electrons: Estimate


@dataclass(frozen=True)
class LoopState:
    """`sigmas` and `mu` are the next iteration's input, and `solution` is the best estimate so far.

    It `is_settled` if it is known to be stable, with errors that hold. `sweeps` are those in it if there is no loop.
    """

    sigmas: tuple[SelfEnergy, ...]
    mu: float
    search: SearchState
    iteration: int = 0
    memory: tuple[ChainMemory, ...] = ()
    solution: SelfConsistent | None = None
    is_settled: bool = False
    in_gap: bool = False
    held_mu: HeldMu = field(default_factory=HeldMu)
    sweeps: int = 0
