"""The model of a study's YAML file. Each field's docstring is its entry in the reference."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from emuopt.design import DESIGNS
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.engines import ENGINES
from emuopt.optima.discovery import DISCOVERIES
from emuopt.optima.measures import DRAWS
from emuopt.optima.utility import EQUAL_WEIGHTS, Weights
from emuopt.problems import PROBLEMS
from emuopt.settings import Count, Fraction, Number, Settings, Whole, one_of, validate
from emuopt.study.objective import Objective
from emuopt.study.parameters import Parameter, check_name
from emuopt.surrogates.kernels import KERNELS


class Design(Settings):
    kind: Annotated[str, one_of(DESIGNS)] = "symmetric-latin-hypercube"
    """How the first runs are spread."""
    size: Count | None = None
    """By default 10 d + 20, up to a quarter of the budget; without discovery, 2 (d + 1)."""


class Search(Settings):
    method: Annotated[str, one_of(ENGINES)] = "auto"
    """The engine that looks for the global optimum."""
    budget: Whole | None = None
    """By default 10 d, up to a tenth of the budget; without discovery, all that is left."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The engine's own settings."""

    @model_validator(mode="after")
    def _options_suit_method(self) -> Self:
        validate(ENGINES[self.method].Options, self.options, "options")
        return self


class Rbf(Settings):
    kernel: Annotated[str, one_of(KERNELS)] = "cubic"
    """Of the interpolant whose minima give discovery places to start."""


class Emulator(Settings):
    kind: Annotated[str, one_of(["gp"])] = "gp"
    """A Bayesian Gaussian process."""
    kernel: Annotated[str, one_of(["auto", *CORRELATIONS])] = "auto"
    """`auto` takes the one that makes the runs more probable."""
    draws: Annotated[Whole, Field(ge=4)] | None = None
    """Iterations kept from each chain."""
    tune: Whole | None = None
    """Iterations discarded from each chain."""
    chains: Annotated[Whole, Field(ge=2)] | None = None
    """How many chains."""


class Discovery(Settings):
    method: Annotated[str, one_of(DISCOVERIES)] = "auto"
    """How further optima are sought."""
    ratio: Fraction = 0.8
    """Optima count if they lie within this share of the way from the best value to the mean."""
    budget: Whole | None = None
    """By default, what the other stages leave."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The method's own settings."""

    @model_validator(mode="after")
    def _options_suit_method(self) -> Self:
        validate(DISCOVERIES[self.method].Options, self.options, "options")
        return self


class Tolerance(Settings):
    budget: Whole | None = None
    """For all regions. By default a quarter of the budget, and what discovery leaves."""
    runs: Count | None = None
    """For each region. By default six for each parameter that has a tolerance."""
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = DRAWS
    """Joint draws of each region."""


class Selection(Settings):
    weights: Weights = Weights(**EQUAL_WEIGHTS)
    """Of `best`, `mean`, `worst` and `range`. Only their ratios matter; one left out is zero."""
    base: Number | None = None
    """The value that scores zero. By default, the emulator's mean over the whole box."""


class Study(Settings):
    seed: Whole = 0
    """The same seed gives the same runs."""
    budget: Count
    """The most simulator runs that the whole study may use."""
    output: Annotated[str, Field(min_length=1)] = "results"
    """The folder for results. Every path is relative to the study's file."""
    workers: Count | None = None
    """Simulator runs at once; by default `--cores`. It never changes the results."""
    batch_size: Count = 1
    """Points that adaptive stages propose at a time. Raise it to keep several workers busy."""
    batch_jobs: Annotated[Count, Field(le=1000)] = 4
    """Snakemake jobs that each fixed design is split into."""
    parameters: dict[Annotated[str, AfterValidator(check_name)], Parameter] = Field(min_length=1)
    """The simulator's inputs, by name."""
    objective: Objective
    design: Design = Design()
    search: Search = Search()
    rbf: Rbf = Rbf()
    emulator: Emulator = Emulator()
    discovery: Discovery | Literal[False] = Discovery()
    """`false` makes the study a plain optimisation, with no emulator."""
    tolerance: Tolerance = Tolerance()
    selection: Selection = Selection()

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        """An empty section means its defaults, and a builtin problem knows its own bounds."""
        data = {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        objective = data.get("objective")
        problem = (
            PROBLEMS.get(str(objective.get("builtin"))) if isinstance(objective, dict) else None
        )
        if problem and "parameters" not in data:
            box = enumerate(problem.bounds, 1)
            data["parameters"] = {f"x{i}": {"low": low, "high": high} for i, (low, high) in box}
        return data

    @field_validator("discovery", mode="wrap")
    @classmethod
    def _section_or_flag(cls, given: Any, handler: Any) -> Any:
        # By hand, since a union would report each fault once for each of its members.
        if given is False or str(given).lower() in ("false", "no", "off"):
            return False
        if str(given).lower() in ("true", "yes", "on"):
            return Discovery()
        if not isinstance(given, dict):
            raise ValueError(f"got {given!r}; give false, or settings such as {{ratio: 0.8}}")
        return validate(Discovery, given)

    @field_validator("design", "search", "discovery", "tolerance")
    @classmethod
    def _within_budget(cls, section: Any, info: ValidationInfo) -> Any:
        sections = {**info.data, str(info.field_name): section}
        fixed = {
            f"{name}.{key}": count
            for name in ("design", "search", "discovery", "tolerance")
            for key in ("size", "budget")
            if (count := getattr(sections.get(name), key, None))
        }
        own = any(key.startswith(f"{info.field_name}.") for key in fixed)
        if own and sum(fixed.values()) > info.data.get("budget", float("inf")):
            listed = " + ".join(f"{key} {count}" for key, count in fixed.items())
            raise ValueError(
                f"{listed} is more than the study's budget, {info.data['budget']}; "
                "lower one or raise the budget"
            )
        return section
