"""The defaults, the limits and the cost of Hubbard-I."""

from hpcdmft.errors import InputError
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic_plan import MultipletPlan
from hpcdmft.solvers.hubbard_i.solver import HubbardI


class HubbardIPlan(MultipletPlan):
    title = "Hubbard-I"
    scatters = False
    keeps_matrices = True
    most_orbitals = MOST_FLAVOURS // 2

    def solver(self, team: Team) -> HubbardI:
        return HubbardI(team, self.real_mesh)

    def check(self) -> None:
        super().check()
        if self.model.allows_order:
            raise InputError(
                "Hubbard-I's atom does not feel its neighbours, so it cannot order. Use solver.name = "
                '"hartree_fock" or "nca".'
            )

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.1 + 2.0 ** (flavours - 13)
