"""The NCA as the loop sees it."""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.real_axis import GROWTH, RealMesh
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.problem import ImpurityProblem, RealBath
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite
from hpcdmft.solvers.fixed_point import WARM_REDUCTION, FixedPoint, fixed_point
from hpcdmft.solvers.nca.equations import NcaEquations
from hpcdmft.solvers.nca.space import MultipletSpace
from hpcdmft.solvers.spectral import answer_from_spectrum, without_interaction

MOST_ORBITALS = 5
ALL_CHARGES_UP_TO = 6  # flavours
EDGE_PROBABILITY = 1e-4  # of the outermost charge that is kept
TOLERANCE = 1e-6
MOST_STEPS = 400


class Nca(SiteBySite):
    def __init__(self, team: Team) -> None:
        super().__init__(team)
        self._last: dict[int, tuple[MultipletSpace, RealArray]] = {}
        self._mesh: RealMesh | None = None

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        assert problem.real_bath is not None
        if not problem.interaction.any():
            return without_interaction(problem, problem.real_bath)
        space, guess = self._last.get(site) or (_first_space(problem), None)
        while True:
            equations, found = self._solved(problem, problem.real_bath, space, guess)
            spectra = equations.spectra(found.point)
            probabilities = equations.density_matrix(spectra)
            probabilities /= probabilities.sum()
            if (charges := _wider_charges(space, probabilities)) == space.charges:
                break
            space, guess = MultipletSpace.of(space.atom, problem.symmetry.classes, charges), None
        self._last[site] = space, found.point
        classes, numbers = problem.symmetry.classes, space.atom.numbers
        electrons = (equations.electron_spectra(spectra) / np.bincount(classes))[:, classes]
        answer = answer_from_spectrum(problem, problem.real_bath, electrons, numbers.T * probabilities @ numbers)
        warnings = []
        if not found.is_good:
            warnings.append(f"the NCA equations did not settle: they still change by {found.change:.1g}.")
        if spectra.defect > 0.05:
            warnings.append(f"an atomic state's weight was off by {spectra.defect:.0%}. Raise solver.resolution.")
        return replace(answer, warnings=(*warnings, *answer.warnings), settled=found.is_good)

    def _solved(
        self, problem: ImpurityProblem, bath: RealBath, space: MultipletSpace, guess: RealArray | None
    ) -> tuple[NcaEquations, FixedPoint]:
        if self._mesh is None:  # states with a far charge lie well above any transition
            further = bath.mesh.nodes[-1] * (1 + GROWTH) ** np.arange(1, 30)
            self._mesh = RealMesh(np.concatenate([bath.mesh.nodes, further]))
        firsts = np.unique(problem.symmetry.classes, return_index=True)[1]
        by_class = RealBath(bath.mesh, bath.density[:, firsts])
        equations = NcaEquations(space, self._mesh, problem.mesh.beta, space.hamiltonian(problem.levels), by_class)
        scale = np.sqrt(self._mesh.widths / (np.abs(self._mesh.nodes) + 1 / problem.mesh.beta))[:, None]

        def step(widths: RealArray) -> tuple[RealArray, RealArray]:
            self.team.stop.check()
            found = equations.widths(equations.spectra(widths))
            return found, scale / (np.linalg.norm(scale * found) + 1e-6)

        if guess is None:
            return equations, fixed_point(step, equations.first_guess(), TOLERANCE, MOST_STEPS)
        return equations, fixed_point(step, guess, TOLERANCE, MOST_STEPS, WARM_REDUCTION)


def _first_space(problem: ImpurityProblem) -> MultipletSpace:
    flavours, electrons = len(problem.levels), round(problem.expected_occupations.sum())
    reach = flavours if flavours <= ALL_CHARGES_UP_TO else 2
    charges = range(max(0, electrons - reach), min(flavours, electrons + reach) + 1)
    return MultipletSpace.of(Atom(problem.full_interaction), problem.symmetry.classes, charges)


def _wider_charges(space: MultipletSpace, probabilities: RealArray) -> range:
    by_charge, (first, last) = np.bincount(space.atom.charges, probabilities), (space.charges[0], space.charges[-1])
    first -= int(first > 0 and by_charge[first] > EDGE_PROBABILITY)
    last += int(last < space.atom.flavours and by_charge[last] > EDGE_PROBABILITY)
    return range(first, last + 1)
