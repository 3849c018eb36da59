"""Reads the checkpoint of a file in any released format. All the rest of format 1 is read as it is."""

import h5py

from hpcdmft.loop.state import LoopState
from hpcdmft.search.search import SearchState
from hpcdmft.storage.checkpoint import CHAINS, CHECKPOINT, SELF_ENERGY, SOLUTION, Checkpoint
from hpcdmft.storage.tree import numbered_groups


def read_checkpoint(file: h5py.File) -> Checkpoint:
    read = _from_format_1 if file.attrs["format_version"] == 1 else CHECKPOINT.read
    return read(file["checkpoint"])


def _from_format_1(group: h5py.Group) -> Checkpoint:
    """Keep Sigma, mu, the Markov chains and the solution so far. The mixer's history is of no use to the search.

    So a finished run stays finished, and an unfinished one measures its response and begins its average anew.
    """
    state, goal = group["state"], int(group["goal"][()])
    average, count = state["average"], int(state["average/count"][()])
    return Checkpoint(
        LoopState(
            sigmas=tuple(map(SELF_ENERGY.read, numbered_groups(state, "sigma"))),
            mu=float(state["mu"][()]),
            search=SearchState(float(state["effort"][()]), count=count),
            iteration=int(state["iteration"][()]),
            memory=tuple(map(CHAINS.read, numbered_groups(state, "chains"))),
            solution=SOLUTION.read(average["mean"]),
            is_settled=count >= goal,
            in_gap="in_gap" in state and bool(state["in_gap"][()]),
            sweeps=int(average["sweeps"][()]),
        ),
        goal,
    )
