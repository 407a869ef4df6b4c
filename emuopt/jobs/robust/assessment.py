"""Whether the emulator of the whole box can be trusted."""

from dataclasses import dataclass
from typing import Any

from emuopt.emulators.diagnostics import RHAT_LIMIT, Errors
from emuopt.emulators.sensitivity import Sensitivity


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of the emulator of the whole box, in the sign that is minimised."""

    kind: str
    leave_one_out: Errors
    held_out: Errors | None  # of the emulator as it was before discovery, at discovery's runs
    sensitivity: Sensitivity
    names: list[str]  # of its parameters
    rhat: float
    ess: float
    leaves: float | None
    rbf_rmse: float | None

    def doubts(self) -> list[str]:
        doubts = [
            f"the emulator is poor: {doubt}, so there may be optima that it cannot see"
            for doubt in self.leave_one_out.doubts()
        ]
        if self.rhat > RHAT_LIMIT:
            # Chains that sit in different trees seldom meet, however long they run.
            other = ", or for a smooth objective set emulator.kind to gp" if self.leaves else ""
            doubts.append(
                f"the emulator's chains have not converged (R-hat {self.rhat:.2f}), so its surface "
                f"and sensitivities are rough; raise emulator.tune and emulator.draws{other}"
            )
        return doubts

    def summary(self) -> dict[str, Any]:
        sobol = {
            which: dict(zip(self.names, self.sensitivity.intervals(which).T.tolist(), strict=True))
            for which in ("first", "total")
        }
        return {
            **{key: getattr(self, key) for key in ("kind", "rhat", "ess", "leaves", "rbf_rmse")},
            "leave_one_out": self.leave_one_out.summary(),
            "held_out": self.held_out and self.held_out.summary(),
            "sobol": sobol,
        }
