"""The group /checkpoint, name by name. It holds all that the loop needs to resume.

The vectors under `search` are in the terms of `loop.coordinates`. A change to those, like a change of a name here,
needs a new format and a migration, which may drop the vectors: the physical state does not depend on them.
"""

from dataclasses import dataclass

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import AtomicStatistics, ImpuritySolution
from hpcdmft.loop.insulator import HeldMu, Measurement
from hpcdmft.loop.state import LoopState, SelfConsistent
from hpcdmft.search.evaluation import Evaluation, History
from hpcdmft.search.search import SearchState
from hpcdmft.solvers.protocol import ChainMemory
from hpcdmft.storage.quantities import ITERATION, STATISTICS, Quantity, Registry
from hpcdmft.storage.tree import Schema


@dataclass(frozen=True)
class Checkpoint:
    """The loop ends once it has `goal` stationary iterations."""

    state: LoopState
    goal: int


_SAMPLES = "; along the first axis, the estimate and then its jackknife samples"
_PHYSICS: Registry = STATISTICS | {
    "goal": Quantity("1", "The count of stationary iterations at which the loop ends"),
    "iteration": Quantity("1", "Iterations done"),
    "mu": Quantity("eV", "Chemical potential"),
    "is_settled": Quantity("1", "Whether the solution is known to be stable, with errors that hold"),
    "in_gap": Quantity("1", "Whether mu lies in a gap"),
    "sweeps": Quantity("1", "Sweeps in the solution of a problem that needs no loop"),
    "value": Quantity("eV, 1", "The mean of the measured middles of the gap, or of the carriers"),
    "variance": Quantity("eV^2, 1", "The variance of that mean"),
    "jump": Quantity("eV, 1", "How far the latest of them lay from the others, beyond its noise"),
    "is_misplaced": Quantity("1", "Whether a held mu is known to be in the wrong place"),
    "stride": Quantity("eV", "The longest blind step of mu towards a band"),
    "error": Quantity("eV", "The error of a mu that is held"),
    "electrons": Quantity("1", "Electrons in the cell" + _SAMPLES),
    "values": Quantity("eV", "Sigma(i w)" + _SAMPLES),
    "static": Quantity("eV", "Sigma at infinite frequency" + _SAMPLES),
    "weight": Quantity("eV^2", "The coefficient of 1/(i w) in Sigma" + _SAMPLES),
    "double_counting": Quantity("eV", "What the lattice subtracts from Sigma" + _SAMPLES),
    "real_axis": Quantity("eV", "Sigma(w) less its static part" + _SAMPLES),
    "g_iw": Quantity("1/eV", "G(i w)" + _SAMPLES),
    "g_tau": Quantity("1", "G(tau)" + _SAMPLES),
    "nn": Quantity("1", "<n n>" + _SAMPLES),
    "density": Quantity("1", "The components of the density matrix, if it is not diagonal" + _SAMPLES),
    "squared_moment": Quantity("Bohr magneton^2", "<(N_up - N_down)^2> of spinors" + _SAMPLES),
    "configurations": Quantity("1", "Ising fields by (chain, slice, pair), or times and states by (chain, row, 2)"),
    "autocorrelation_time": ITERATION["autocorrelation_time"],
}
_SEARCH: Registry = {
    "effort": Quantity("1", "The fraction of the full sampling that the next iteration gets"),
    "probe_effort": Quantity("1", "The same for the next probe"),
    "count": Quantity("1", "Stationary iterations in the mean"),
    "latest": Quantity("1", "The input and the output of the latest iteration that was no probe"),
    "radius": Quantity("1", "The longest step that may be taken"),
    "probes_in_a_row": Quantity("1", "Successive probes, the next iteration included"),
    "optional_probes": Quantity("1", "Probes so far that only sharpened the slowest mode"),
    "point": Quantity("1", "The mean input"),
    "image": Quantity("1", "The mean output" + _SAMPLES),
    "bare_image": Quantity("1", "The mean output at a fixed mu" + _SAMPLES),
    "observables": Quantity("various", "G, <n n> and the other measurements, as one vector"),
    "weight": Quantity("sweeps", "The sampling in the mean"),
    "held": Quantity("1", "Where mu is held"),
    "points": Quantity("1", "The inputs of the remembered iterations"),
    "images": Quantity("1", "Their outputs"),
    "bare_images": Quantity("1", "Their outputs at a fixed mu"),
    "noises": Quantity("1", "The noise of each output"),
    "bare_noises": Quantity("1", "The noise of each output at a fixed mu"),
    "weights": Quantity("sweeps", "The sampling of each"),
    "stationary": Quantity("1", "Whether each was stationary"),
}

SELF_ENERGY = Schema(SelfEnergy, _PHYSICS, "values static weight double_counting real_axis")
CHAINS = Schema(ChainMemory, _PHYSICS, "configurations autocorrelation_time")
_STATISTICS = Schema(
    AtomicStatistics, _PHYSICS, "state_probabilities expansion_order spin_correlation spin_susceptibility"
)
_SITE = Schema(
    ImpuritySolution,
    _PHYSICS,
    "g_iw g_tau nn density squared_moment",
    groups={"sigma": SELF_ENERGY, "statistics": _STATISTICS},
)
SOLUTION = Schema(SelfConsistent, _PHYSICS, "mu electrons", numbered={"site": _SITE}, attributes={"site": "sites"})
SEARCH = Schema(
    SearchState,
    _SEARCH,
    "effort count latest radius probes_in_a_row optional_probes probe_effort",
    groups={
        "history": Schema(
            History, _SEARCH, "points images bare_images observables noises bare_noises weights stationary"
        ),
        "mean": Schema(Evaluation, _SEARCH, "point image bare_image observables weight held"),
    },
)
_MEASUREMENT = Schema(Measurement, _PHYSICS, "value variance jump")
_HELD_MU = Schema(
    HeldMu, _PHYSICS, "stride error is_misplaced", groups={"middle": _MEASUREMENT, "carriers": _MEASUREMENT}
)
STATE = Schema(
    LoopState,
    _PHYSICS,
    "iteration mu is_settled in_gap sweeps",
    groups={"solution": SOLUTION, "search": SEARCH, "held_mu": _HELD_MU},
    numbered={"sigma": SELF_ENERGY, "chains": CHAINS},
    attributes={"sigma": "sigmas", "chains": "memory"},
)
CHECKPOINT = Schema(Checkpoint, _PHYSICS, "goal", groups={"state": STATE})
