"""The search: from each evaluation of the map to the next point, and to a verdict.

Near a fixed point a deviation along a mode keeps the share lambda of itself in each iteration. A residual r then
means a distance r / (1 - lambda), and the noise is amplified likewise. So the search measures lambda, from its own
steps or else by probes, and then

- steps by that distance, but away from a root at which lambda > 1;
- averages the evaluations once their distance is within its noise;
- calls the result settled only if every slow mode is known to be stable, well enough to trust the error bars.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.search.evaluation import Evaluation, History, noise_of
from hpcdmft.search.modes import shortened, unit
from hpcdmft.search.neighbourhood import LONGEST_EXTRAPOLATION, QUIET, TO_ENTER, TO_STAY, Neighbourhood
from hpcdmft.search.probes import best_probe

EFFORTS = (1 / 16, 1 / 4, 1.0)  # fractions of the full sampling
FIRST_EFFORT = EFFORTS[0]
MOST_PROBES_IN_A_ROW = 4  # twice as many without noise
MOST_OPTIONAL_PROBES = 6
ESCAPE = 0.05  # the step away from an unstable root


@dataclass(frozen=True)
class SearchState:
    """All that the search remembers.

    `mean` is that of the `count` stationary evaluations, or else the latest that was no probe; `latest` has that
    one's point and target as rows. Ordinary evaluations get the fraction `effort` of the full sampling. No step is
    longer than `radius`.
    """

    effort: float
    history: History | None = None
    mean: Evaluation | None = None
    latest: RealArray | None = None
    count: int = 0
    radius: float = np.inf
    probes_in_a_row: int = 0  # the next evaluation included
    optional_probes: int = 0
    probe_effort: float = 1.0

    @property
    def is_probing(self) -> bool:
        """Whether the next evaluation is a probe."""
        return self.probes_in_a_row > 0

    @property
    def next_effort(self) -> float:
        return self.probe_effort if self.is_probing else self.effort


@dataclass(frozen=True)
class Finding:
    """The best estimate of the fixed point, with the observables there, and what to evaluate `next`.

    `pending` names the test that the evaluation failed, if any. The estimate `is_settled` if it is known to be stable,
    with errors that hold; else that would take `shortfall` times the sampling. `slowest_mode` is the largest real
    eigenvalue at a fixed control, with its error. `nearest_to_critical` is the factor of the slowest mode of the
    search itself.
    """

    state: SearchState
    next: RealArray
    solution: Estimate
    observables: Estimate
    pending: str
    is_settled: bool
    shortfall: float
    slowest_mode: tuple[float, float] | None
    nearest_to_critical: float


@dataclass(frozen=True)
class Search:
    """`mixing` is the fraction of each step that is taken. `admissible` gives the nearest point at which the map may
    be evaluated. No probe gets less than the fraction `least_effort` of the full sampling. The map is far from
    linear once the control moves by more than `reach`."""

    mixing: float = 1.0
    admissible: Callable[[RealArray], RealArray] = np.asarray
    least_effort: float = FIRST_EFFORT
    reach: float = np.inf

    def advance(
        self, state: SearchState, new: Evaluation, tolerance: float, hints: Sequence[RealArray], objection: str = ""
    ) -> Finding:
        """Take in an evaluation. A distance below `tolerance` counts as none. The `hints` are directions in which a
        slow mode may hide. With an `objection` from the caller, the evaluation cannot be stationary."""
        history, pending = History.after(state.history, new), ""
        if not state.is_probing:
            state, pending = _averaged(state, Neighbourhood(history, new, tolerance, reach=self.reach), objection)
            history = history.with_last_stationary() if state.count else history
        assert state.mean is not None
        here, state = Neighbourhood(history, state.mean, tolerance, hints, self.reach), replace(state, history=history)
        pending = pending or ("response" if not here.is_known else "unstable" if here.growing_mode else "")
        # After an objection a held control may be about to move, and would outdate a probe.
        may_probe = not (objection and new.is_held and not state.is_probing)
        after, point = (may_probe and self._probe(state, here)) or self._step(state, here)
        return Finding(
            after,
            point,
            *here.solution(),
            pending=pending,
            is_settled=not pending and not state.is_probing,
            shortfall=here.shortfall,
            slowest_mode=here.slowest_mode,
            nearest_to_critical=max((mode.factor for mode in here.response.amplifiers), default=0.0),
        )

    def _probe(self, state: SearchState, here: Neighbourhood) -> tuple[SearchState, RealArray] | None:
        """Return the cheapest probe for the most urgent question, if any is worth its cost."""
        if state.probes_in_a_row >= MOST_PROBES_IN_A_ROW * (1 + here.is_exact):
            return None
        full_noise = noise_of(here.mean.target) * np.sqrt(max(state.count, 1) * state.effort)
        # A probe that is timed may get far less sampling than its share, and the next must then have more.
        sampled = here.history.weights[-1] / here.mean.weight * max(state.count, 1) * state.effort
        is_starved = state.is_probing and sampled < state.probe_effort / 3
        least = min(4 * state.probe_effort, state.effort) if is_starved else self.least_effort
        for question in here.questions:
            if not question.is_due or (not question.is_required and state.optional_probes >= MOST_OPTIONAL_PROBES):
                continue
            most = state.effort if question.is_costly else min(state.effort, EFFORTS[1])
            for effort in [1.0] if here.is_exact else [effort for effort in EFFORTS if least <= effort <= most]:
                noise = here.floor + full_noise / np.sqrt(effort)
                probe = best_probe(
                    question.slope, question.direction, noise, question.needed / 2, self.admissible, self.reach
                )
                # With reduced sampling a probe must answer the question; with full sampling it need only help.
                enough = question.needed if effort < 1 else 0.95 if question.is_required else 0.85
                if probe.after < enough * probe.before:
                    row, optional = state.probes_in_a_row + 1, state.optional_probes + (not question.is_required)
                    return replace(
                        state, probes_in_a_row=row, optional_probes=optional, probe_effort=effort
                    ), probe.point
        return None

    def _step(self, state: SearchState, here: Neighbourhood) -> tuple[SearchState, RealArray]:
        """Go to the latest output, and on by what the map would add on the way to the fixed point."""
        assert state.latest is not None
        point, target = state.latest
        ahead = here.mean.point + here.step.value - point
        step = target - point + shortened(here.response.slope.times(ahead), LONGEST_EXTRAPOLATION)
        if (mode := here.growing_mode) and here.is_near and not any(q.is_required for q in here.questions):
            step += ESCAPE * here.way_out(mode)
            state = replace(state, count=0, radius=np.inf)
        point = point + self.mixing * shortened(step, state.radius)
        point[-1] = point[-1] if here.mean.held is None else here.mean.held
        effort = min(1.0, 4 * state.effort) if here.is_quiet else state.effort
        return replace(state, effort=effort, probes_in_a_row=0), self.admissible(point)


def _averaged(state: SearchState, new: Neighbourhood, objection: str) -> tuple[SearchState, str]:
    """Add an evaluation to the stationary run, or begin anew with it. Also return the test that it fails."""
    mean, count, pending = new.mean, 1, ""
    if not new.is_within(TO_STAY if state.count else TO_ENTER, new.mean):
        count, pending = 0, "distance"
    elif objection or state.effort < 1:
        count, pending = 0, objection or "sampling"
    elif state.count and state.mean is not None and state.mean.is_held == mean.is_held:
        # The mean residual is the drift of the run over its length. So this is the test for a trend.
        if new.is_within(TO_STAY, pooled := state.mean.pooled(mean)):
            mean, count = mean if new.is_exact else pooled, state.count + 1
        else:
            count, pending = 0, "trend"
    latest = np.array([new.mean.point, new.mean.target.value])
    return replace(state, mean=mean, count=count, latest=latest, radius=_radius(state, new)), pending


def _radius(state: SearchState, new: Neighbourhood) -> float:
    """After a step that overshot by half the way or more, bisect it. Otherwise allow longer steps again."""
    if state.latest is None:
        return state.radius
    step, residual = new.mean.point - state.latest[0], new.mean.residual
    before, after = (state.latest[1] - state.latest[0]) @ unit(step), residual.value @ unit(step)
    if before > 0 and -after > max(before / 2, QUIET * noise_of(residual) + new.tolerance):
        return float(np.linalg.norm(step)) / 2
    return 1.6 * state.radius
