"""Noisy maps with known fixed points, and a driver for the search alone."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.greens.estimate import Estimate
from hpcdmft.search.evaluation import Evaluation
from hpcdmft.search.search import FIRST_EFFORT, Search, SearchState

FAST = np.array([0.3, -0.2, 0.1, 0.0, 0.05])
BINS = 64


@dataclass
class ToyMap:
    """One slow coordinate m -> slow(m) and five fast ones, in skewed axes. The control is held at 0."""

    slow: object
    noise: float
    seed: int = 0

    def __post_init__(self):
        self.axes = np.eye(6) + 0.15 * np.random.default_rng(99).normal(size=(6, 6))
        self.axes /= np.linalg.norm(self.axes, axis=0)
        self.random = np.random.default_rng(self.seed)

    def point(self, m, fast=0.0):
        return np.append(self.axes @ np.append(m, np.full(5, fast)), 0.0)

    def __call__(self, point, effort):
        m, *fast = np.linalg.solve(self.axes, point[:-1])
        noise = self.noise * np.sqrt(BINS / effort) * self.random.normal(size=(BINS, 6)) * [1, *[0.4] * 5]
        bins = np.append(self.slow(m), FAST * fast + 0.2 * m**2) + noise
        image = Estimate.from_bins(np.pad(bins @ self.axes.T, ((0, 0), (0, 1))), np.ones(BINS))
        return Evaluation(point, image, image, Estimate.from_bins(bins[:, :1], np.ones(BINS)), effort, held=0.0)


@dataclass
class Outcome:
    converged: bool
    iterations: int
    m: float
    error: float
    finding: object


def search(toy, start, most=30, average=4, tolerance=1e-6, mixing=1.0):
    state, point = SearchState(FIRST_EFFORT if toy.noise else 1.0), toy.point(start, 0.05)
    hints = [toy.point(1.0, 0.25)]  # only roughly the slow mode
    for iteration in range(1, most + 1):  # noqa: B007
        finding = Search(mixing).advance(state, toy(point, state.next_effort), tolerance, hints)
        state, point = finding.state, finding.next
        if converged := finding.is_settled and state.count >= average:
            break
    return Outcome(converged, iteration, finding.observables.value[0], finding.observables.error[0], finding)
