"""The `uncertainty` section of a study. Docstrings are entries in the reference."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.jobs.propagate import variables
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.settings import Faults, Number, OneOf, Positive, Settings
from emuopt.space.correlations import Correlation, correlation_faults
from emuopt.space.distributions import BY_MOMENTS, POSITIVE, Distribution
from emuopt.space.parameters import Categorical, Fixed, Kind
from emuopt.space.space import InputConstraint, Space
from emuopt.space.tolerance_forms import GivenTolerance, distribution_at
from emuopt.stages.sections import require_unused


class Marginal(Settings):
    """Give `mean` and `sd`, or for a log-normal one `median` and `sd`. It is cut off at any bounds
    that the parameter has.
    """

    distribution: Annotated[str, OneOf(BY_MOMENTS)] | None = None
    """By default normal with `mean`, and lognormal with `median`. The others are weibull and
    gumbel."""
    mean: Number | None = None
    """Before any cut."""
    median: Positive | None = None
    """Of a log-normal distribution."""
    sd: Positive
    """The standard deviation: of the parameter, or with `median`, of its natural logarithm."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.mean is None) == (self.median is None):
            raise ValueError("give mean and sd, or for a log-normal distribution median and sd")
        if self.median and self.distribution not in (None, "lognormal"):
            raise ValueError(f"got a median for a {self.distribution} distribution; give its mean")
        if self.mean is not None and self.mean <= 0 and self.distribution in POSITIVE:
            raise ValueError(f"got mean {self.mean:g}; a {self.distribution} one is above 0")
        return self

    def whole(self) -> Distribution:
        if self.median:
            return Distribution.of("lognorm", s=self.sd, scale=self.median)
        return Distribution.by_moments(self.distribution or "normal", self.mean or 0, self.sd)


class UncertaintySection(Settings):
    """A parameter with bounds or choices is uniform over them, and one with a `value` strays by its
    `tolerance`, unless this says otherwise.
    """

    distributions: dict[str, Marginal] = Field(default_factory=dict)
    """By name, for parameters that are not uniform."""
    at: dict[str, Any] = Field(default_factory=dict)
    """A design. Each parameter that is named takes that value, and strays by its `tolerance`."""
    correlations: list[Correlation] = Field(default_factory=list)
    """Between inputs. With any, no Sobol indices are given."""
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    """By name, lists of parameters that also get indices as one."""
    outputs: list[str] = Field(default_factory=list)
    """Those to describe, the chief one first; by default all."""

    def require_fit_for(self, study: Mapping[str, Any], kinds: Mapping[str, Kind]) -> None:
        """`study` has the other sections, as they have been checked."""
        require_unused(study, "a study of uncertainty", "design")
        faults = [*self._name_faults(kinds), *group_faults(self.groups, kinds)]
        if getattr(study.get("tolerance"), "correlations", None):
            faults.append("correlations: those under `tolerance` are not used; move them here")
        for name in self.outputs:
            faults += [f"outputs: the {fault}" for fault in study["objective"].output_faults(name)]
        if faults:
            raise Faults(*faults)
        tolerances = {name: one.tolerance for name, one in study["parameters"].items()}
        try:
            space = self.space(kinds, tolerances)
        except InputError as error:
            raise Faults(str(error)) from None
        if faults := list(correlation_faults(self.correlations, space.free)):
            raise Faults(*(f"correlations.{fault}" for fault in faults))

    def space(
        self,
        kinds: Mapping[str, Kind],
        tolerances: Mapping[str, GivenTolerance | None],
        constraints: Sequence[InputConstraint] = (),
    ) -> UncertainSpace:
        placed, found = dict(kinds), {}
        for name, kind in kinds.items():
            if name in self.at:
                value = Space({name: kind}).named({name: self.at[name]}, "at")[name]
                placed[name] = Fixed(value)
            if name in self.distributions:
                whole = self.distributions[name].whole()
                found[name] = variables.distributed(whole, f"distributions.{name}", kind)
            elif variable := variable_of(name, kind, placed[name], tolerances[name]):
                found[name] = variable
        return UncertainSpace(placed, found, constraints, self.correlations)

    def _name_faults(self, kinds: Mapping[str, Kind]) -> Iterator[str]:
        for key, names in (("distributions", self.distributions), ("at", self.at)):
            for name in names:
                if name not in kinds:
                    yield f"{key}.{name}: there is no such parameter; {suggestion(name, kinds)}"
        for name in self.distributions:
            if isinstance(kinds.get(name), Categorical):
                yield f"distributions.{name}: its choices are equally likely; remove this"
            elif name in self.at:
                yield f"at.{name}: it has a distribution too; keep one of the two"


def variable_of(
    name: str, kind: Kind, placed: Kind, tolerance: GivenTolerance | None
) -> variables.Variable | None:
    """`placed` is its kind once any design has fixed it. None if it does not vary."""
    if not isinstance(placed, Fixed):
        return variables.uniform(kind)
    distribution = distribution_at(tolerance, placed.value) if tolerance else None
    if distribution is None:
        return None
    return variables.around(distribution, f"the tolerance of {name}", kind)


def group_faults(groups: Mapping[str, Sequence[str]], kinds: Mapping[str, Kind]) -> Iterator[str]:
    for group, names in groups.items():
        for name in names:
            if name not in kinds:
                yield f"groups.{group}: {name!r} is not a parameter; {suggestion(name, kinds)}"
