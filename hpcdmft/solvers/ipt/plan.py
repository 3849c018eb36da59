"""The defaults, the limits and the cost of IPT."""

from hpcdmft.errors import InputError
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic_plan import OneUPlan
from hpcdmft.solvers.ipt import solver as ipt


class IptPlan(OneUPlan):
    title = "IPT"
    keys = ("ipt_condition",)

    def solver(self, team: Team) -> ipt.Ipt:
        return ipt.Ipt(team, self.options.ipt_condition, only_impurity=len(self.model.impurities) == 1)

    def description(self) -> str:
        conditions = {"luttinger": "Luttinger's condition", "occupation": "n0 = n"}
        return f"IPT, with the auxiliary level from {conditions[self.options.ipt_condition]}"

    def check(self) -> None:
        super().check()
        model = self.model
        if not model.fixed_filling or model.largest_u == 0:  # only the run can tell the filling
            return
        for impurity, electrons in zip(model.impurities, model.find_lda_electrons(), strict=True):
            if not ipt.is_in_range(impurity.flavours, electrons):
                raise InputError(ipt.range_message(impurity.flavours, f"there are {electrons:.4g} electrons"))
