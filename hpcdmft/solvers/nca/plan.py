"""The defaults, the limits and the cost of NCA."""

from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic_plan import MultipletPlan
from hpcdmft.solvers.nca import solver as nca


class NcaPlan(MultipletPlan):
    title = "NCA"
    most_orbitals = nca.MOST_ORBITALS
    loops_on_real_axis = True

    def solver(self, team: Team) -> nca.Nca:
        return nca.Nca(team)

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.3 + 3.0 ** (flavours - 7)

    def bytes(self) -> float:
        return super().bytes() + 1e3 * len(self.real_mesh) * 4**self.model.largest_site
