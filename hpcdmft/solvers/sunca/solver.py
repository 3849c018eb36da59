"""SUNCA as the loop sees it: the choice of charges and grid, and the weight that three charges miss."""

import math
from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import RunError
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.impurity.problem import ImpurityProblem, RealBath
from hpcdmft.kernels.correlation import shifted_weights
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, uniform_pairs
from hpcdmft.solvers.fixed_point import WARM_REDUCTION
from hpcdmft.solvers.spectral import answer_from_spectrum, without_interaction
from hpcdmft.solvers.sunca.equations import Grid, SuncaEquations

TOLERANCE = 1e-6
LARGEST_EXPONENT = 600.0  # beta times the depth of the grid; exp(-700) underflows
BATH_LEFT_OUT = 3e-4  # at each end, of its weight over (distance + width)^2
NEGATIVE_WEIGHT = 0.005


def grid_step(beta: float, width: float, resolution: float) -> float:
    """`width` is the root of the hybridisation's weight."""
    return min(0.4 / beta, max(width / 8, 0.02)) / resolution


class Sunca(SiteBySite):
    def __init__(self, team: Team, resolution: float = 1.0) -> None:
        super().__init__(team)
        self._resolution = resolution
        self._last: dict[int, tuple[SuncaEquations, RealArray]] = {}

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        assert problem.real_bath is not None
        flavours, u = len(problem.levels), mean_interaction(problem.interaction)
        if u == 0:
            return without_interaction(problem, problem.real_bath)
        charge = int(np.clip(math.floor(problem.expected_occupations.sum() + 0.499), 1, flavours - 1))
        transitions = problem.levels[0] + u * (charge + np.arange(-2, 2))  # from M - 2 up to M + 1 electrons
        equations, guess = self._equations(problem, problem.real_bath, site, charge, transitions)
        grid, mesh = equations.grid, problem.real_bath.mesh
        hats = shifted_weights(grid.bath_energies, mesh.nodes, problem.real_bath.density[:, 0].copy(), np.zeros(1))
        energies = np.array([-transitions[1], 0.0, transitions[2]])
        found = equations.solve(
            energies, hats[0] / grid.step, guess, TOLERANCE, 0.0 if guess is None else WARM_REDUCTION
        )
        self._last[site] = equations, found.point

        particles = equations.particles(found.point)
        shares = equations.weights(particles) / equations.weights(particles).sum()
        raw = equations.spectrum(particles)
        spectrum = shifted_weights(mesh.nodes, grid.frequencies, np.maximum(raw, 0.0), np.zeros(1))[0] / mesh.widths
        spectrum += _missing_spectrum(problem, problem.real_bath, charge, transitions, shares)
        kept = (grid.bath_energies[0] <= mesh.nodes) & (mesh.nodes <= grid.bath_energies[-1])
        bath = RealBath(mesh, problem.real_bath.density * kept[:, None])
        charges = charge + np.arange(-1, 2)
        n, pair = shares @ charges / flavours, shares @ (charges * (charges - 1)) / (flavours * (flavours - 1))
        answer = answer_from_spectrum(
            problem, bath, np.tile(spectrum[:, None], flavours), uniform_pairs(flavours, n, pair)
        )

        warnings = []
        if not found.is_good:
            warnings.append(f"the SUNCA equations did not settle: they still change by {found.change:.1g}.")
        if (negative := -grid.step * np.minimum(raw, 0.0).sum()) > NEGATIVE_WEIGHT:
            warnings.append(f"SUNCA's spectrum had the negative weight {negative:.2g}, which was removed.")
        if (added := particles.added_widths.max()) > 0.2 * grid.step:
            warnings.append(
                f"an atomic state was too sharp for SUNCA's grid, and was widened by {added:.2g} eV. Raise "
                'solver.resolution, or use solver.name = "nca".'
            )
        if (beyond := shares[0] * (charge > 1) + shares[2] * (charge < flavours - 1)) > 0.4:
            warnings.append(f"SUNCA keeps three charges, but the outer ones have {beyond:.0%} of the weight.")
        return replace(answer, warnings=(*warnings, *answer.warnings), settled=found.is_good)

    def _equations(
        self, problem: ImpurityProblem, bath: RealBath, site: int, charge: int, transitions: RealArray
    ) -> tuple[SuncaEquations, RealArray | None]:
        """The last ones if their grid still serves, since a new grid would move the solution a little."""
        beta, width = problem.mesh.beta, problem.width
        influence = np.cumsum(bath.mesh.widths * bath.density[:, 0] / (np.abs(bath.mesh.nodes) + width + 1e-3) ** 2)
        bottom, top = np.interp(
            np.array([BATH_LEFT_OUT, 1 - BATH_LEFT_OUT]) * influence[-1], influence, bath.mesh.nodes
        )
        bottom, top = (min(bottom, 0.0), max(top, 0.0)) if influence[-1] > 0 else (0.0, 0.0)
        depth = max(-bottom, top, *np.abs(transitions[1:3])) + 2 * width + 10 / beta
        height = depth + np.abs(transitions[1:3]).max() / 2
        last, guess = self._last.get(site, (None, None))
        if last is not None and last.charge == charge:
            old, old_bath = last.grid.energies, last.grid.bath_energies
            if old[0] <= -depth and height <= old[-1] and old_bath[0] <= bottom and top <= old_bath[-1]:
                return last, guess
        step, room = last.grid.step if last else grid_step(beta, width, self._resolution), width + 2 / beta
        if beta * (depth + room) > LARGEST_EXPONENT:
            raise RunError(f'SUNCA cannot span {depth:.0f} eV at this temperature. Use solver.name = "nca".')

        def steps(low: float, high: float) -> range:
            return range(math.floor((low - room) / step), math.ceil((high + room) / step) + 1)

        grid = Grid(step, steps(-depth, height), steps(bottom, top))
        return SuncaEquations(self.team, grid, beta, len(problem.levels), charge), None


def _missing_spectrum(
    problem: ImpurityProblem, bath: RealBath, charge: int, transitions: RealArray, shares: RealArray
) -> RealArray:
    """The transitions from b down and from a up, with the weights of the sum rule and the energies of the atom.

    Each is a Gaussian as wide as the hybridisation of all the flavours.
    """
    flavours, nodes = len(problem.levels), bath.mesh.nodes
    weights = np.array([(charge - 1) * shares[0], (flavours - charge - 1) * shares[2]]) / flavours
    centres = transitions[[0, 3]]
    widths = np.sqrt(problem.width**2 * flavours + np.interp(centres, nodes, bath.mesh.widths) ** 2)
    peaks = np.exp(-0.5 * ((nodes[:, None] - centres) / widths) ** 2)
    return peaks @ (weights / np.maximum(bath.mesh.widths @ peaks, 1e-300))
