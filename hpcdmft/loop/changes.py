"""How far an iteration was from self-consistency, in the physical units that users are shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.greens.estimate import Estimate, joined
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.loop.dmft_map import MapOutput
from hpcdmft.loop.state import SelfConsistent
from hpcdmft.sites.layout import Layout

SIGNIFICANT = 4.0  # errors, for the worst of many numbers
_BOTH_ENDS = math.sqrt(2)  # at self-consistency an iteration's input is as noisy as its output


@dataclass(frozen=True)
class Change:
    """A difference that vanishes at self-consistency, and how large noise alone would make it."""

    size: float = 0.0
    noise: float = 0.0

    @classmethod
    def worst(cls, difference: Estimate, other_noise: float = 0.0) -> Self:
        """Take the element of `difference` that stands out most from its noise."""
        values, errors = difference.value.ravel(), np.hypot(_BOTH_ENDS * difference.error.ravel(), other_noise)
        worst = np.argmax(np.abs(values) - SIGNIFICANT * errors)
        return cls(float(values[worst]), float(errors[worst]))

    def is_noise(self, tolerance: float) -> bool:
        return abs(self.size) <= SIGNIFICANT * self.noise + tolerance


def changes_to(
    found: SelfConsistent, count: int, old: Sequence[SelfEnergy], output: MapOutput
) -> tuple[Change, Change]:
    """Return the changes of Sigma and of mu from the input to what was `found`, which is a mean of `count` iterations.

    That of Sigma is a root mean square, with the weight |G|^2.
    """
    weights = joined([Estimate.exact(np.abs(solution.g_iw.value) ** 2) for solution in output.solutions]).value
    change = joined(
        [(new.sigma - own).less_double_counting().values for own, new in zip(old, found.sites, strict=True)]
    )
    size, noise = (float(np.linalg.norm(x * weights) / np.linalg.norm(weights)) for x in (change.value, change.error))
    one_iteration = _BOTH_ENDS * math.sqrt(count)
    return (
        Change(size, one_iteration * noise),
        Change(float(found.mu.value) - output.local.mu, one_iteration * float(found.mu.error)),
    )


def occupation_mismatch(layout: Layout, output: MapOutput, lattice_noise: float) -> Change:
    """Return the impurity's occupation less the lattice's, for the worst flavour or the worst site as a whole."""
    pairs = zip(output.solutions, layout.diagonals(output.local.density), strict=True)
    excess = [solution.occupations.samples - lattice for solution, lattice in pairs]
    return Change.worst(
        joined([*map(Estimate, excess), *(Estimate(site.sum(axis=1)) for site in excess)]), lattice_noise
    )
