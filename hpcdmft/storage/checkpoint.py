"""The group /checkpoint, which holds all that the loop needs to resume."""

from dataclasses import dataclass

import h5py

from hpcdmft.loop.cycle import LoopState
from hpcdmft.storage import tree
from hpcdmft.storage.quantities import ITERATION, STATISTICS, Quantity, Registry

_SAMPLES = "; along the first axis, the estimate and then its jackknife samples"
CHECKPOINT: Registry = STATISTICS | {
    "goal": Quantity("1", "The count of stationary iterations at which the loop ends"),
    "effort": Quantity("1", "The fraction of the full statistics that the next iteration gets"),
    "probing": Quantity("1", "Whether the next iteration is a probe"),
    "in_gap": Quantity("1", "Whether mu is held in a gap"),
    "reversals": Quantity("1", "How often a long step of mu has reversed the one before"),
    "direction": Quantity("1", "The sign of the latest long step of mu"),
    "double_counting": Quantity("eV", "What the lattice subtracts from Sigma" + _SAMPLES),
    "iteration": Quantity("1", "Iterations done"),
    "mu": Quantity("eV", "Chemical potential"),
    "electrons": Quantity("1", "Electrons in the cell" + _SAMPLES),
    "values": Quantity("eV", "Sigma(i w)" + _SAMPLES),
    "real_axis": Quantity("eV", "Sigma(w) less its static part" + _SAMPLES),
    "static": Quantity("eV", "Sigma at infinite frequency" + _SAMPLES),
    "weight": Quantity("eV^2", "The coefficient of 1/(i w) in Sigma" + _SAMPLES),
    "g_iw": Quantity("1/eV", "G(i w)" + _SAMPLES),
    "g_tau": Quantity("1", "G(tau)" + _SAMPLES),
    "nn": Quantity("1", "<n n>" + _SAMPLES),
    "residual": Quantity("eV", "Output less input of Sigma" + _SAMPLES),
    "noise": Quantity("eV", "The noise of this iteration's residual"),
    "configurations": Quantity("1", "Ising fields by (chain, slice, pair), or times and states by (chain, row, 2)"),
    "autocorrelation_time": ITERATION["autocorrelation_time"],
    "count": Quantity("1", "Stationary iterations in the mean"),
    "sweeps": Quantity("1", "Sweeps in the mean"),
}


@dataclass(frozen=True)
class Checkpoint:
    state: LoopState
    goal: int


def write_checkpoint(file: h5py.File, checkpoint: Checkpoint | None) -> None:
    tree.write_value(file, "checkpoint", checkpoint, CHECKPOINT)


def read_checkpoint(file: h5py.File) -> Checkpoint:
    return tree.read_record(file["checkpoint"], Checkpoint)
