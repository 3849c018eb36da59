"""What sets mu from one iteration to the next: the input, the filling of a metal, or the middle of a gap."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.chemical_potential import is_whole
from hpcdmft.lattice.local import DressedLattice, LocalGreen
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.gap import LENIENCY_TO_STAY, Gap, g_tau_errors, gap_in
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.loop.steering import SMALLEST_SHARE, Steering, steer
from hpcdmft.runtime.stopwatch import Stopwatch
from hpcdmft.solvers.deterministic import GAP_MISCOUNT

# Mu is held while it is within this share of the gap from the middle, or within its noise. If it followed the
# noise, Sigma would too: in a Mott insulator Re Sigma(i w_0) moves many times further than mu.
DEAD_BAND = 0.05
LARGEST_MISCOUNT = 0.01  # electrons for each site; beyond it this is the gap of another filling, or none


@dataclass(frozen=True)
class Course:
    """How to go on: with these solutions, and at `mu`, which is only a guess unless it is held `in_gap`.

    After a `jump` the earlier iterations belong to another problem.
    """

    solutions: tuple[ImpuritySolution, ...]
    mu: float
    in_gap: bool = False
    jump: bool = False
    steering: Steering | None = None


class Filling:
    def __init__(self, embedding: Embedding, clock: Stopwatch) -> None:
        self.embedding, self.clock = embedding, clock
        self._latest: tuple[Sequence[SelfEnergy], LatticeResponse] | None = None

    def lattice(self, sigmas: Sequence[SelfEnergy], mu: float | None, in_gap: bool) -> LatticeResponse:
        """An iteration ends with the lattice with which the next begins, so the latest is kept."""
        if self._latest is None or self._latest[0] is not sigmas:
            with self.clock.section("lattice"):
                self._latest = sigmas, self._response(self.embedding.dressed(sigmas), mu, in_gap)
        return self._latest[1]

    def may_pin(self, lattice: LatticeResponse, in_gap: bool) -> bool:
        """Whether mu would follow a shift of the impurities' levels."""
        follows = abs(lattice.occupation_slopes.sum()) >= SMALLEST_SHARE * abs(lattice.compressibility)
        return self.embedding.electrons is not None and not in_gap and bool(follows)

    def course(
        self,
        problems: Sequence[ImpurityProblem],
        solutions: tuple[ImpuritySolution, ...],
        fed_by: LatticeResponse,
        in_gap: bool,
        probing: bool,
        pinned: bool,
        steering: Steering,
    ) -> Course:
        embedding, mu = self.embedding, fed_by.local.mu
        if embedding.electrons is None or pinned or not any(problem.interaction.any() for problem in problems):
            return Course(solutions, mu)
        if probing and in_gap:
            return Course(solutions, mu, in_gap)
        sigmas = [solution.sigma for solution in solutions]
        with self.clock.section("lattice"):
            dressed = embedding.dressed([sigma.as_input(embedding.mesh) for sigma in sigmas])
            if not probing and (gap := self._gap(problems, solutions, dressed.at(mu), fed_by, in_gap)):
                stays = in_gap and abs(gap.middle) < DEAD_BAND * gap.size + 3 * gap.noise
                return Course(solutions, mu if stays else mu + gap.step, in_gap=True, jump=not stays)
            plain = self._response(dressed, mu, in_gap=False)
        if plain.filling_sets_mu:
            plain_mu = plain.mu_and_electrons(embedding.upfold(sigmas))[0]
            solutions, steering = steer(
                steering, problems, solutions, embedding.layout.copies, fed_by.local, plain, plain_mu
            )
        return Course(solutions, mu, jump=in_gap, steering=steering)

    def _response(self, dressed: DressedLattice, mu: float | None, in_gap: bool) -> LatticeResponse:
        if self.embedding.electrons is not None and not in_gap:
            return LatticeResponse.at_filling(dressed, self.embedding.electrons, mu)
        held = mu if in_gap else self.embedding.mu
        assert held is not None
        return LatticeResponse.at_mu(dressed, held)

    def _gap(
        self,
        problems: Sequence[ImpurityProblem],
        solutions: Sequence[ImpuritySolution],
        local: LocalGreen,
        fed_by: LatticeResponse,
        in_gap: bool,
    ) -> Gap | None:
        electrons, sites = self.embedding.electrons, len(self.embedding.layout.sites)
        if electrons is None or not is_whole(electrons):
            return None
        leniency = LENIENCY_TO_STAY if in_gap else 1.0
        count_noise = float(fed_by.electrons_gained(self.embedding.upfold([s.sigma for s in solutions])).error)
        miscount = LARGEST_MISCOUNT if count_noise else GAP_MISCOUNT
        if abs(local.electrons - electrons) > leniency * miscount * sites + 3 * count_noise:
            return None
        width = max(problem.width for problem in problems)
        return gap_in(local, sites, width, g_tau_errors(solutions), leniency)
