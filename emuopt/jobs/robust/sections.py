"""The sections of a robust design's study. Docstrings are their entries in the reference."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from emuopt.emulators import KINDS
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.errors import suggestion
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.jobs.robust.selection.measures import DRAWS
from emuopt.jobs.robust.selection.utility import EQUAL_WEIGHTS, Weights
from emuopt.settings import Count, Faults, Fraction, Number, OneOf, Settings, Whole, validate
from emuopt.space.constraints import AllowedRisk
from emuopt.space.correlations import Correlation, correlation_faults
from emuopt.surrogates.kernels import KERNELS


class RbfSection(Settings):
    kernel: Annotated[str, OneOf(KERNELS)] = "cubic"
    """Of the interpolant whose minima give discovery places to start."""


class EmulatorSection(Settings):
    kind: Annotated[str, OneOf(KINDS)] = "treed"
    """A treed Gaussian process, or one Gaussian process for the whole box."""
    noise: bool = False
    """The same as `objective.noise`."""
    kernel: Annotated[str, OneOf(["auto", *CORRELATIONS])] = "auto"
    """`auto` takes the one that makes the runs more probable."""
    draws: Annotated[Whole, Field(ge=4)] | None = None
    """Iterations kept from each chain. By default, they are doubled up to twice for a low R-hat."""
    tune: Whole | None = None
    """Iterations discarded from each chain."""
    chains: Annotated[Whole, Field(ge=2)] | None = None
    """How many chains."""


class DiscoverySection(Settings):
    method: Annotated[str, OneOf(DISCOVERIES)] = "auto"
    """How further optima are sought."""
    ratio: Fraction = 0.8
    """Optima count if they lie within this share of the way from the best value to the mean."""
    budget: Whole | None = None
    """By default, what the other stages leave."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The method's own settings."""
    repair: str | None = None
    """For `irregular`: `file.py:function`, which is given an infeasible start as `{name: value}`
    and returns a likelier one, or None."""

    @model_validator(mode="after")
    def _options_suit_method(self) -> Self:
        validate(DISCOVERIES[self.method].Options, self.options, "options")
        if self.repair and self.method != "irregular":
            raise Faults(f"repair: the method {self.method!r} has no use for it; remove it")
        return self


class ToleranceSection(Settings):
    budget: Whole | None = None
    """For all regions. By default up to a quarter of the budget, and what discovery leaves."""
    runs: Count | None = None
    """For each region, on average. By default at most 12 for each parameter that has a tolerance,
    or if `budget` is set, as many as an open contest needs."""
    robust: bool | None = None
    """Also seek, near each optimum that could win, the designs with the best worst case and the
    best mean. On by default, except in a study that release 0.1 began, or that has no simulator."""
    risk: AllowedRisk | None = None
    """The allowed chance that a run within tolerance fails or is infeasible. A design with more is
    not recommended. With `robust`, it is 0.01 by default, for all that has no `risk` of its own."""
    correlations: list[Correlation] = Field(default_factory=list)
    """A list of the pairs of inputs that stray together."""
    run_outside: bool | list[str] = False
    """Whether the simulator may be run beyond the bounds, where a design near one strays; or for
    which parameters. If not, the emulator extrapolates there."""
    centre: bool = False
    """First move each optimum off its constraints, so that its whole region is feasible."""
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = DRAWS
    """Joint draws of each region."""

    @field_validator("run_outside", mode="plain", json_schema_input_type=bool | list[str])
    @classmethod
    def _flag_or_names(cls, given: Any) -> Any:
        # By hand, since a union would report each fault once for each of its members.
        if str(given).lower() in ("true", "false"):
            return str(given).lower() == "true"
        names = [given] if isinstance(given, str) else given
        if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
            raise ValueError(f"got {given!r}; give true, false, or a list of parameters' names")
        return names

    def outside_of(self, names: Collection[str]) -> list[str]:
        """Those of the parameters with which the simulator may be run beyond their bounds."""
        if isinstance(self.run_outside, list):
            return self.run_outside
        return list(names) if self.run_outside else []

    def require_fit_for(self, tolerances: Mapping[str, Any]) -> None:
        """`tolerances` are those of all the parameters, by name."""
        straying = [name for name, given in tolerances.items() if given]
        faults = [f"correlations.{f}" for f in correlation_faults(self.correlations, straying)]
        faults += [
            f"run_outside: {name!r} is not a parameter; {suggestion(name, tolerances)}"
            for name in self.outside_of(tolerances)
            if name not in tolerances
        ]
        if faults:
            raise Faults(*faults)


class SelectionSection(Settings):
    weights: Weights = Weights(**EQUAL_WEIGHTS)
    """Of `best`, `mean`, `worst` and `range`. Only their ratios matter; one left out is zero."""
    base: Number | None = None
    """The value that scores zero. By default, the emulator's mean over the whole box."""
