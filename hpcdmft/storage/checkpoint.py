"""The group /checkpoint, which holds all that the loop needs to resume.

Its layout follows the classes: a field is a dataset, or a group if it is a dataclass too.
"""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, get_args, get_type_hints

import h5py

from hpcdmft.greens.estimate import Estimate
from hpcdmft.loop.cycle import LoopState
from hpcdmft.storage import tree
from hpcdmft.storage.quantities import ITERATION, STATISTICS, Quantity, Registry, describe

# A tuple of records is stored as the groups NAME_1, NAME_2, ...
ITEM_NAMES = {"impurities": "impurity", "sites": "site", "sigmas": "sigma", "visits": "visit", "memory": "chains"}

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
    _write(file, "checkpoint", checkpoint)


def read_checkpoint(file: h5py.File) -> Checkpoint:
    return _read(file["checkpoint"], Checkpoint)


def _write(group: h5py.Group, name: str, value: Any) -> None:
    if name in ITEM_NAMES:
        for number, item in enumerate(value, 1):
            _write(group, f"{ITEM_NAMES[name]}_{number}", item)
    elif isinstance(value, Estimate):
        tree.write_dataset(group, name, value.samples, describe(CHECKPOINT, name))
    elif is_dataclass(value):
        own = group.create_group(name)
        for field in fields(value):
            _write(own, field.name, getattr(value, field.name))
    elif value is not None:
        tree.write_dataset(group, name, value, describe(CHECKPOINT, name))


def _read(node: Any, kind: Any) -> Any:
    """A field that is absent gets its default, so that a later version can add fields."""
    kind = tree.without_none(kind)
    if kind is Estimate:
        return Estimate(node[()])
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return tree.read_dataset(node, kind)
    values = {}
    for name, hint in get_type_hints(kind).items():
        if name in ITEM_NAMES:
            values[name] = tuple(
                _read(item, get_args(hint)[0]) for item in tree.numbered_groups(node, ITEM_NAMES[name])
            )
        elif name in node:
            values[name] = _read(node[name], hint)
    return kind(**values)
