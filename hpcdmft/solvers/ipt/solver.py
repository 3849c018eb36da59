"""Iterated perturbation theory for N equivalent flavours (Anisimov 1997, eqs. 10-22).

    Sigma = U n (N - 1) + A Sigma_2 / (1 - B Sigma_2)

Sigma_2 is of second order in a Weiss field with an auxiliary level. A gives the exact tail, and B the atomic limit.
Above half filling the same is done for the holes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.errors import RunError
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh, most_carriers_in_gap
from hpcdmft.greens.spline import MomentSpline
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.impurity.problem import LEAST_FERMI_SHARE, ImpurityProblem, ImpuritySolution
from hpcdmft.impurity.susceptibility import bubble
from hpcdmft.roots import rising_root
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, solution_of, uniform_pairs

Condition = Literal["luttinger", "occupation"]
Solved = tuple[MatsubaraGreen, ComplexArray]  # G, and Sigma less its Hartree part

SETTLED = 1e-8  # electrons; in a gap a closer search would follow the rounding
LEAST = 1e-9  # of an occupation
MOST_ELECTRONS = 1.001  # or holes, with more than two flavours
GAP_MISCOUNT = 0.1  # electrons
ACCURACY = 1e-11
# One-sided differences for the first and the second derivative, of fourth order.
_SLOPE = np.array([-25 / 12, 4, -3, 4 / 3, -1 / 4, 0])
_CURVATURE = np.array([45, -154, 214, -156, 61, -10]) / 12


def is_in_range(flavours: int, electrons: float) -> bool:
    """Beyond one electron or hole, more than two flavours lose the atomic limit, and mu falls as they are filled."""
    return flavours == 2 or min(electrons, flavours - electrons) < MOST_ELECTRONS


def range_message(flavours: int, cause: str) -> str:
    return (
        f"IPT holds for up to one electron or hole in {flavours} flavours, and {cause}. "
        'Use solver.name = "nca" or "sunca".'
    )


@dataclass(frozen=True)
class Flavour:
    """Any one of `count` flavours; its arrays keep a last axis of length 1."""

    mesh: MatsubaraMesh
    level: float
    hybridisation: ComplexArray
    weight: RealArray
    u: float
    count: int

    def for_holes(self) -> "Flavour":
        return replace(self, level=-self.level - (self.count - 1) * self.u, hybridisation=-self.hybridisation.conj())

    def green(self, level: float, dynamic: ComplexArray | float = 0.0, tail: float = 0.0) -> MatsubaraGreen:
        values = 1 / (self.mesh.z - level - self.hybridisation - dynamic)
        return MatsubaraGreen(self.mesh, values, np.array([level]), self.weight + tail)

    def occupation(self, level: float) -> float:
        return float(self.green(level).occupations[0])

    def level_for(self, n: float) -> float:
        return rising_root(lambda level: n - self.occupation(level), 0.0, "auxiliary level", ACCURACY / 100)

    def pair(self, n: float) -> float:
        """<n_a n_b> in the coherent-potential approximation (eqs. 17-19; eq. 19 lacks a factor T)."""
        others = min(n * (self.count - 1), 1.0)

        def missing(level: float) -> float:
            return n - (1 - others) * self.occupation(level) - others * self.occupation(level + self.u)

        return n * self.occupation(rising_root(missing, self.level, "CPA level", ACCURACY) + self.u)

    def second_order(self, level: float) -> ComplexArray:
        """(N - 1) U^2 G0(tau)^2 G0(beta - tau), transformed as a spline with the slopes and curvatures of its ends."""
        slices = 2 * self.mesh.size
        g, step = self.green(level).to_tau(slices), self.mesh.beta / slices
        sigma = (self.count - 1) * self.u**2 * g**2 * g[::-1]
        start, end = sigma[:6], sigma[:-7:-1]
        moments = _SLOPE @ (start - end) / step, -_CURVATURE @ (start + end) / step**2
        return MomentSpline.through(self.mesh.beta, sigma, *moments).to_matsubara(self.mesh)

    def interpolated(self, n: float, pair: float, auxiliary: float, second: ComplexArray | None = None) -> Solved:
        """`second` is `second_order(auxiliary)`, if that is known."""
        others, n0 = self.count - 1, np.clip(self.occupation(auxiliary), LEAST, 1 - LEAST)
        variance = max(n * (1 - others * n) + (others - 1) * pair, 0.0)
        b = (self.u * (1 - others * n) + self.level - auxiliary) / (self.u**2 * others * n0 * (1 - n0))
        second = self.second_order(auxiliary) if second is None else second
        dynamic = variance / (n0 * (1 - n0)) * second / (1 - b * second)
        return self.green(self.level + self.u * n * others, dynamic, self.u**2 * others * variance), dynamic


class Ipt(SiteBySite):
    """The `condition` sets the auxiliary level: Luttinger's (eq. 11), or that the Weiss field holds n electrons."""

    def __init__(self, team: Team, condition: Condition, only_impurity: bool = False) -> None:
        super().__init__(team)
        self._condition, self._only_impurity = condition, only_impurity

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        count, guess = len(problem.levels), float(problem.expected_occupations.mean())
        bath = problem.hybridisation[:, :1], problem.hybridisation_weight[:1]
        flavour = Flavour(problem.mesh, float(problem.levels[0]), *bath, mean_interaction(problem.interaction), count)
        if holes := count > 2 and guess > 0.5:
            flavour, guess = flavour.for_holes(), 1 - guess
        # Near one electron, more than two flavours can hold several n at one level. A fixed filling picks one.
        is_filled = count > 2 and flavour.u != 0 and self._only_impurity and problem.fermi_share >= LEAST_FERMI_SHARE
        green, pair = (_at_filling if is_filled else _self_consistent)(flavour, guess, self._condition)
        held = float(green.occupations[0])
        n = min(held, 1 / count) if count > 2 else held
        if holes:
            green, pair, n = replace(green, values=-green.values.conj(), mean=-green.mean), 1 - 2 * n + pair, 1 - n
        parts = (np.repeat(part, count, axis=-1) for part in (green.values, green.mean, green.variance))
        solution = solution_of(problem, MatsubaraGreen(problem.mesh, *parts), uniform_pairs(count, n, pair))
        warnings, damping = [], -solution.sigma.values.value[:2, 0].imag
        # The search may also have run into the filling at which a weight of eq. 17 turns negative.
        is_dilute = count == 2 or held * count < MOST_ELECTRONS or _is_insulating(problem, solution)
        if not (in_range := is_dilute and pair > -1e-6 and 1 - 2 * n + pair > -1e-6):
            warnings.append("this is no result: " + range_message(count, "this impurity would hold more"))
        if self._condition == "luttinger" and damping[0] > damping[1] and abs(n - 0.5) > 1e-6:
            warnings.append(
                "Luttinger's condition holds for a Fermi liquid, and this solution is none. Use a lower temperature, "
                'or solver.ipt_condition = "occupation".'
            )
        return SiteAnswer(
            solution,
            None,
            tuple(warnings),
            settled=in_range,
            charge_susceptibility=bubble(problem, solution) if is_filled else None,
        )


def luttinger_integral(green: MatsubaraGreen, sigma: ComplexArray) -> float:
    """T sum G dSigma/d(i w), with central differences."""
    slopes = np.gradient(np.concatenate([sigma[:1].conj(), sigma])[:, 0], 2j * np.pi / green.mesh.beta)[1:]
    return 2 / green.mesh.beta * float((green.values[:, 0] * slopes).real.sum())


def auxiliary_level(flavour: Flavour, n: float, condition: Condition, solved: Callable[[float], Solved]) -> float:
    """`solved` gives G and Sigma for an auxiliary level."""
    start = flavour.level_for(n)
    if condition == "occupation":
        return start
    return _nearest_root(lambda level: luttinger_integral(*solved(level)), start, flavour)


def _is_insulating(problem: ImpurityProblem, solution: ImpuritySolution) -> bool:
    """In the Mott gap of one electron or hole, G may hold a little more without leaving the approximation's range."""
    carriers, miscount = (
        -solution.g_tau.value.sum(axis=1).max(),
        solution.occupations.value.sum() - solution.electrons.value,
    )
    return bool(carriers < most_carriers_in_gap(problem.mesh.beta, problem.width) and abs(miscount) < GAP_MISCOUNT)


def _at_occupation(flavour: Flavour, n: float, condition: Condition) -> tuple[MatsubaraGreen, float]:
    """Return G and <n_a n_b>, for the Sigma that belongs to the occupation n.

    Beyond its range n is held at the limit, so that G still gains electrons as the level falls.
    """
    pair = flavour.pair(n := min(max(n, LEAST), 1 - LEAST if flavour.count == 2 else 1 / flavour.count))
    if flavour.u == 0:
        return flavour.green(flavour.level), flavour.occupation(flavour.level) ** 2
    dressed = partial(flavour.interpolated, n, pair)
    return dressed(auxiliary_level(flavour, n, condition, dressed))[0], pair


def _at_filling(flavour: Flavour, n: float, condition: Condition) -> tuple[MatsubaraGreen, float]:
    """Return the same, with Sigma taken at the level at which G would hold n. Once mu is right, it does."""
    pair = flavour.pair(n := min(max(n, LEAST), 1 / flavour.count))

    def solved(auxiliary: float) -> Solved:
        second_order = flavour.second_order(auxiliary)

        def at(level: float) -> Solved:
            return replace(flavour, level=level).interpolated(n, pair, auxiliary, second_order)

        return at(rising_root(lambda level: n - float(at(level)[0].occupations[0]), flavour.level, "level", ACCURACY))

    green, dynamic = solved(auxiliary_level(flavour, n, condition, solved))
    tail = float((green.variance - flavour.weight)[0])
    return flavour.green(flavour.level + flavour.u * n * (flavour.count - 1), dynamic, tail), pair


def _self_consistent(flavour: Flavour, guess: float, condition: Condition) -> tuple[MatsubaraGreen, float]:
    """Return G and <n_a n_b> for the n that G then holds."""

    @cache
    def solved(n: float) -> tuple[MatsubaraGreen, float]:
        return _at_occupation(flavour, n, condition)

    def excess(n: float) -> float:
        return n - float(solved(n)[0].occupations[0])

    if abs(excess(guess)) > SETTLED:
        step = -np.sign(excess(guess)) / (40 * flavour.count)  # short, since the nearest of several roots is wanted
        while excess(guess + step) * step < 0:
            guess += step
        guess = brentq(excess, guess, guess + step, xtol=ACCURACY)
    return solved(guess)


def _nearest_root(function: Callable[[float], float], start: float, flavour: Flavour) -> float:
    if abs(value := function(start)) < 10 * SETTLED:
        return start
    near, scale = 0.0, abs(flavour.u) + float(np.sqrt(abs(flavour.weight[0])))
    for step in scale * np.geomspace(0.002, 1, 12):
        for direction in (-1, 1):
            if function(start + direction * step) * value < 0:
                return brentq(function, start + direction * near, start + direction * step, xtol=ACCURACY)
        near = step
    raise RunError('no auxiliary level meets the Luttinger condition. Use solver.ipt_condition = "occupation".')
