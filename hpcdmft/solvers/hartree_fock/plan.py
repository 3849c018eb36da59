"""The defaults, the limits and the cost of Hartree-Fock."""

from hpcdmft.impurity.interaction import Interaction
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic_plan import DeterministicPlan
from hpcdmft.solvers.hartree_fock.solver import HartreeFock


class HartreeFockPlan(DeterministicPlan):
    title = "Hartree-Fock"
    scatters = False
    keeps_matrices = True

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return interaction

    def solver(self, team: Team) -> HartreeFock:
        return HartreeFock(team, self.model.fixed_bath)
