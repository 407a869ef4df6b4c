"""The sections of a robust design's study. Docstrings are their entries in the reference."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from emuopt.emulators import KINDS
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.jobs.robust.selection.estimate import DRAWS
from emuopt.jobs.robust.selection.utility import EQUAL_WEIGHTS, Weights
from emuopt.settings import Count, Faults, Fraction, Number, OneOf, Settings, Whole, validate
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
    risk: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The allowed chance that a run within tolerance fails or is infeasible. Designs with more are
    ranked last. With `robust`, it is 0.01 by default."""
    centre: bool = False
    """First move each optimum off its constraints, so that its whole region is feasible."""
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = DRAWS
    """Joint draws of each region."""


class SelectionSection(Settings):
    weights: Weights = Weights(**EQUAL_WEIGHTS)
    """Of `best`, `mean`, `worst` and `range`. Only their ratios matter; one left out is zero."""
    base: Number | None = None
    """The value that scores zero. By default, the emulator's mean over the whole box."""
