"""Each solver as a job sees it. A new solver is a plan and a line in this table."""

from hpcdmft.model.plans.base import Plan
from hpcdmft.model.plans.fast import HartreeFockPlan, HubbardIPlan, IptPlan, NcaPlan, SuncaPlan
from hpcdmft.model.plans.monte_carlo import CtHybPlan, HirschFyePlan

PLANS: dict[str, type[Plan]] = {
    "hirsch_fye": HirschFyePlan,
    "ct_hyb": CtHybPlan,
    "ipt": IptPlan,
    "nca": NcaPlan,
    "sunca": SuncaPlan,
    "hubbard_i": HubbardIPlan,
    "hartree_fock": HartreeFockPlan,
}
