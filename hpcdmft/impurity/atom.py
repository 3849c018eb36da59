"""The isolated atom with a density-density interaction."""

import numpy as np

from hpcdmft.arrays import IntArray
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.impurity.problem import ImpurityProblem

MOST_FLAVOURS = 14
_GOLDEN = (np.sqrt(5) - 1) / 2


def typical_states(problem: ImpurityProblem, count: int) -> IntArray:
    """Occupations by (state, flavour), any first few of which are spread evenly over the Boltzmann weights.

    The hybridisation stands in for the temperature where it is larger. Beyond an f shell there are too many
    states to list, and none is returned.
    """
    flavours = len(problem.levels)
    if flavours > MOST_FLAVOURS:
        return np.zeros((0, flavours), dtype=np.int8)
    states = occupation_numbers(flavours)
    energies = np.round(states @ problem.levels + ((states @ problem.interaction) * states).sum(axis=1) / 2, 6)
    order = np.argsort(energies, kind="stable")
    temperature = max(1 / problem.mesh.beta, problem.width)
    cumulative = np.cumsum(np.exp((energies.min() - energies[order]) / temperature))
    quantiles = (np.arange(count) + 0.5) * _GOLDEN % 1
    return states[order[np.searchsorted(cumulative, quantiles * cumulative[-1])]].astype(np.int8)
