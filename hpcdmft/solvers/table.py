"""The table of solvers. A new solver is a folder beside this file, and one line here.

The names that the settings accept, their list in the manual and the shared tests all follow from it.
"""

from importlib import import_module

from hpcdmft.solvers.plan import Plan

# Each key is a value of `solver.name` and a folder. Each value is the class in that folder's plan.py.
SOLVERS = {
    "hirsch_fye": "HirschFyePlan",
    "ct_hyb": "CtHybPlan",
    "ipt": "IptPlan",
    "nca": "NcaPlan",
    "sunca": "SuncaPlan",
    "hubbard_i": "HubbardIPlan",
    "hartree_fock": "HartreeFockPlan",
}


def plan_class(name: str) -> type[Plan]:
    """Import the solver of this name, and return the class of its plan."""
    return getattr(import_module(f"hpcdmft.solvers.{name}.plan"), SOLVERS[name])
