"""Hubbard-I: the self-energy of the isolated atom, at the impurity's levels.

In a partly filled Hubbard band that atom would be empty or full, whatever the lattice holds. So where the filling
sets mu, the atom's weights get a chemical potential of their own, which gives it the electrons of its G.
"""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.problem import LEAST_FERMI_SHARE, ImpurityProblem
from hpcdmft.impurity.susceptibility import of_rigid_bands
from hpcdmft.roots import rising_root
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, solution_of
from hpcdmft.solvers.hubbard_i.spectrum import Eigenstates
from hpcdmft.solvers.protocol import OnRealAxis

NEGLIGIBLE_MISCOUNT = 1e-4


class HubbardI(SiteBySite):
    """On the `real_mesh`, the poles of Sigma are as wide as the mesh's steps."""

    def __init__(self, team: Team, real_mesh: RealMesh) -> None:
        super().__init__(team)
        self._real_mesh = real_mesh
        self._atoms: dict[int, Eigenstates] = {}

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        """With mu in a Hubbard band the atom gets the electrons of its own G, unless it has about those already."""
        free, flavours = self._answer(problem, site, None), len(problem.interaction)
        if problem.fermi_share < LEAST_FERMI_SHARE:
            return free
        if abs(free.solution.electrons.value - free.solution.occupations.value.sum()) < NEGLIGIBLE_MISCOUNT:
            return free

        @cache
        def filled(log_odds: float) -> SiteAnswer:
            return self._answer(problem, site, flavours * float(expit(np.clip(log_odds, -15, 15))))

        def excess(log_odds: float) -> float:
            return flavours * float(expit(log_odds)) - float(filled(log_odds).solution.occupations.value.sum())

        start = float(logit(np.clip(problem.expected_occupations[:flavours].mean(), 1e-6, 1 - 1e-6)))
        return filled(rising_root(excess, start, "atomic filling", accuracy=1e-9))

    def _answer(self, problem: ImpurityProblem, site: int, electrons: float | None) -> SiteAnswer:
        states, components = self._diagonalised(problem, site), problem.blocks.components
        atom = states.thermal(problem.mesh.beta, float((problem.levels - states.levels).mean()), electrons)
        poles, static = atom.poles, atom.poles.mean - problem.levels
        green = problem.dressed(static + poles.dynamic_sigma(problem.mesh.z[:, 0]), static, poles.variance)
        z = self._real_mesh.nodes + 1j * self._real_mesh.widths
        sigma = poles.dynamic_sigma(z)
        solution = solution_of(problem, green, atom.nn, atom.density, atom.squared_moment)
        real_axis = OnRealAxis(components.inverse(z[:, None] - poles.mean - sigma), sigma)
        return SiteAnswer(solution, real_axis, charge_susceptibility=of_rigid_bands(problem, solution))

    def _diagonalised(self, problem: ImpurityProblem, site: int) -> Eigenstates:
        states = self._atoms.get(site)
        if states is None or np.ptp(problem.levels - states.levels) > 1e-8:
            atom = states.atom if states else Atom(problem.full_interaction)
            states = self._atoms[site] = Eigenstates(atom, problem)
        return states
