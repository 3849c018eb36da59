"""The defaults, the limits and the cost of SUNCA."""

from collections.abc import Iterator

from hpcdmft.errors import InputError
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic_plan import OneUPlan, SpectralPlan
from hpcdmft.solvers.sunca import solver as sunca


class SuncaPlan(OneUPlan, SpectralPlan):
    title = "SUNCA"
    loops_on_real_axis = True

    def solver(self, team: Team) -> sunca.Sunca:
        return sunca.Sunca(team, self.options.resolution)

    @property
    def least_height(self) -> float:
        """A fixed bath is smoothed, because between sharp levels the iteration of the vertex equations diverges."""
        return 0.3 * self.model.hopping if self.model.fixed_bath else super().least_height

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if self.model.fixed_bath and self.least_height:
            yield f"SUNCA needs a continuous bath, so its levels are smoothed over {self.least_height:.2g} eV."

    @property
    def _span(self) -> float:
        """The range of energies that the uniform grid must cover, in eV."""
        return self.model.largest_u + self.model.bandwidth + 4 * self.model.hopping

    @property
    def _points(self) -> float:
        return self._span / sunca.grid_step(self.model.beta, self.model.hopping, self.options.resolution)

    def check(self) -> None:
        super().check()
        if any(mean_interaction(impurity.interaction.matrix) < 0 for impurity in self.model.impurities):
            raise InputError('SUNCA needs a repulsion, to keep the charge near one value. Use solver.name = "nca".')
        if self.model.largest_u > 0 and self.model.beta > (most := 0.8 * sunca.LARGEST_EXPONENT / self._span):
            raise InputError(f'for this model SUNCA reaches beta = {most:.0f}/eV. Use solver.name = "nca".')

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.3 + 4 * (self._points / 360) ** 3 / ranks

    def bytes(self) -> float:
        return super().bytes() + 400 * self._points**2
