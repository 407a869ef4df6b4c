"""The model of a study's YAML file. Each field's docstring is its entry in the reference."""

from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from emuopt.engines import require_fit_for_noise, require_suitable
from emuopt.errors import InputError
from emuopt.execution.cluster import Cluster, Resources
from emuopt.execution.stopping import Stop
from emuopt.jobs.robust.sections import (
    DiscoverySection,
    EmulatorSection,
    RbfSection,
    SelectionSection,
    ToleranceSection,
)
from emuopt.jobs.sections import JobSections
from emuopt.problems import PROBLEMS
from emuopt.settings import Count, Faults, Settings, Whole, validate
from emuopt.space.constraints import Constraint, Limit
from emuopt.space.layout import Layout
from emuopt.space.parameters import Kind
from emuopt.space.space import Space, require_few_enough
from emuopt.stages.sections import DesignSection, SearchSection
from emuopt.study.config.data import Data
from emuopt.study.config.objective import SIMULATORS, Objective, function_faults
from emuopt.study.config.parameters import Parameter, check_name


class _CommonSections(Settings):
    seed: Whole = 0
    """The same seed gives the same runs."""
    budget: Whole
    """The most simulator runs that the whole study may use. Not needed with `data` alone."""
    output: Annotated[str, Field(min_length=1)] = "results"
    """The folder for results. Every path is relative to the study's file."""
    title: str | None = None
    """Of the report; by default the name of the study's folder."""
    workers: Count | None = None
    """Simulator runs at once; by default `--cores`. It never changes the results."""
    batch_size: Count = 1
    """Points that adaptive stages propose at a time. Raise it to keep several workers busy."""
    mode: Literal["batch", "async"] = "batch"
    """`async` starts a new run whenever one ends. No worker waits, but no seed repeats the runs."""
    batch_jobs: Annotated[Count, Field(le=1000)] = 4
    """Snakemake jobs that each fixed design is split into."""
    parameters: dict[Annotated[str, AfterValidator(check_name)], Parameter] = Field(min_length=1)
    """The simulator's inputs, by name."""
    parameter_table: str | None = Field(default=None, exclude=True)  # its rows are dumped instead
    """A CSV or xlsx file with a row for each parameter, in place of entries under `parameters`. See
    [Many parameters](fields.md#a-table-of-parameters)."""
    start: list[dict[str, Any]] = Field(default_factory=list)
    """Designs to run first, such as the present one. The report gives the gain on the first."""
    objective: Objective
    """The simulator, and which of its results to optimise."""
    constraints: list[Constraint] = Field(default_factory=list)
    """A list, each entry on the inputs or on an output."""
    data: Data | None = None
    """A table of earlier runs, to build on or to stand alone. They cost no budget."""
    stop: Stop = Stop()
    resources: Resources = Resources()
    cluster: Cluster | None = None
    design: DesignSection = DesignSection()
    search: SearchSection = SearchSection()
    rbf: RbfSection = RbfSection()
    emulator: EmulatorSection = EmulatorSection()
    discovery: DiscoverySection | Literal[False] = DiscoverySection()
    """`false` makes the study a plain optimisation, with no emulator."""
    tolerance: ToleranceSection = ToleranceSection()
    selection: SelectionSection = SelectionSection()


class Study(JobSections, _CommonSections):  # in this order, so that the jobs' sections come last
    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: parameter.kind() for name, parameter in self.parameters.items()}

    @property
    def box(self) -> list[Any]:
        """The parameters in order, without what only later stages read."""
        return [
            [name, parameter.model_dump(exclude={"tolerance", "unit", "group", "at"})]
            for name, parameter in self.parameters.items()
        ]

    @property
    def tolerances(self) -> dict[str, Any]:
        return {name: parameter.tolerance for name, parameter in self.parameters.items()}

    @property
    def units(self) -> dict[str, str]:
        return {name: parameter.unit or "" for name, parameter in self.parameters.items()}

    @property
    def layout(self) -> Layout:
        named = self.parameters.items()
        return Layout(
            groups={name: one.group for name, one in named if one.group},
            places={name: one.at for name, one in named if one.at},
        )

    @property
    def input_constraints(self) -> list[Constraint]:
        """Without their allowed risks, which only later stages read."""
        return [one.model_copy(update={"risk": None}) for one in self.constraints if not one.output]

    @property
    def constraint_risks(self) -> list[float | None]:
        """Allowed for each constraint, those on outputs first."""
        return [one.risk for one in sorted(self.constraints, key=lambda one: not one.output)]

    @property
    def limits(self) -> tuple[Limit, ...]:
        return tuple(one.limit() for one in self.constraints if one.output)

    @property
    def goal_output(self) -> str | None:
        """None for whichever the simulator gives first."""
        return self.objective.output or next(iter(self.objective.outputs), None)

    @property
    def noisy(self) -> bool:
        return self.objective.noise or self.emulator.noise

    @property
    def jobs(self) -> int:
        """For each fixed design. A Dask cluster does its own sharing out."""
        return (
            self.batch_jobs
            if self.objective.simulated and not (self.cluster or self.objective.manual)
            else 1
        )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        """An empty section means its defaults, and a builtin problem knows its own bounds."""
        data = {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        objective = data.get("objective")
        if "data" in data and not (
            isinstance(objective, dict) and objective.keys() & set(SIMULATORS)
        ):
            data = {"objective": {}, **data, "budget": 0}
        if data.keys() & JobSections.model_fields and not isinstance(data.get("discovery"), dict):
            data["discovery"] = False
        problem = (
            PROBLEMS.get(str(objective.get("builtin"))) if isinstance(objective, dict) else None
        )
        if problem and "parameters" not in data:
            box = enumerate(problem.bounds, 1)
            data["parameters"] = {f"x{i}": {"low": low, "high": high} for i, (low, high) in box}
        return data

    @field_validator("budget")
    @classmethod
    def _some_runs(cls, budget: int, info: ValidationInfo) -> int:
        if not budget and info.context and not info.context["study"].get("data"):
            raise ValueError("got 0; give a whole number, 1 or more")
        return budget

    @field_validator("parameters")
    @classmethod
    def _few_enough(cls, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
        require_few_enough([parameter.kind() for parameter in parameters.values()])
        return parameters

    @field_validator("constraints", "start", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else given

    @field_validator("constraints")
    @classmethod
    def _refer_to_something(cls, constraints: list[Constraint], info: ValidationInfo) -> Any:
        kinds = {name: p.kind() for name, p in info.data.get("parameters", {}).items()}
        objective, faults = info.data.get("objective"), []
        for index, one in enumerate(constraints):
            own = one.faults(kinds) if kinds else []
            if one.python and info.context:
                own += [f"python: {f}" for f in function_faults(one.python, info.context["folder"])]
            if one.output and objective:
                own += objective.output_faults(one.output)
            faults += [f"{index}.{fault}" for fault in own]
        if faults:
            raise Faults(*faults)
        return constraints

    @field_validator("start")
    @classmethod
    def _within_bounds(cls, starts: list[dict[str, Any]], info: ValidationInfo) -> Any:
        if len(starts) > info.data.get("budget", len(starts)):
            raise ValueError(
                f"got {len(starts)} designs; give at most the budget, with a simulator"
            )
        if not (parameters := info.data.get("parameters")):
            return starts
        space = Space({name: parameter.kind() for name, parameter in parameters.items()})
        try:
            return [space.completed(start, str(index)) for index, start in enumerate(starts)]
        except InputError as error:
            raise Faults(str(error)) from None

    @field_validator("search")
    @classmethod
    def _suits_the_problem(cls, search: SearchSection, info: ValidationInfo) -> SearchSection:
        if parameters := info.data.get("parameters"):
            space = Space({name: parameter.kind() for name, parameter in parameters.items()})
            try:
                require_suitable("method", search.method, space, bool(info.data.get("constraints")))
            except InputError as error:
                raise Faults(str(error)) from None
        return search

    @field_validator("tolerance")
    @classmethod
    def _suits_the_study(
        cls, tolerance: ToleranceSection, info: ValidationInfo
    ) -> ToleranceSection:
        objective = info.data.get("objective")
        for key in ("centre", "robust") if objective and not objective.simulated else ():
            if getattr(tolerance, key):
                raise Faults(
                    f"{key}: got true, but there is no simulator to check a move; remove it"
                )
        if parameters := info.data.get("parameters"):
            tolerance.require_fit_for({name: one.tolerance for name, one in parameters.items()})
        return tolerance

    @field_validator("objective")
    @classmethod
    def _can_vary(cls, objective: Objective, info: ValidationInfo) -> Objective:
        if objective.manual and info.data.get("mode") == "async":
            raise Faults("manual: its runs come in batches; remove `mode`, and set batch_size")
        for name, parameter in info.data.get("parameters", {}).items():
            if parameter.tolerance and not parameter.kind().width and not objective.simulated:
                raise ValueError(
                    f"there is no simulator to show the effect of {name}, which is fixed; give it "
                    "bounds, or no tolerance"
                )
        return objective

    @field_validator("cluster")
    @classmethod
    def _installed(cls, cluster: Cluster | None) -> Cluster | None:
        if cluster and not all(map(find_spec, ("distributed", "dask_jobqueue"))):
            raise ValueError('Dask is not installed; run pip install "emuopt[cluster]"')
        return cluster

    @field_validator("discovery", mode="wrap")
    @classmethod
    def _section_or_flag(cls, given: Any, handler: Any, info: ValidationInfo) -> Any:
        # By hand, since a union would report each fault once for each of its members.
        if given is False or str(given).lower() in ("false", "no", "off"):
            return False
        if str(given).lower() in ("true", "yes", "on"):
            return DiscoverySection()
        if not isinstance(given, dict):
            raise ValueError(f"got {given!r}; give false, or settings such as {{ratio: 0.8}}")
        section = validate(DiscoverySection, given)
        if section.repair and info.context:
            for fault in function_faults(section.repair, info.context["folder"]):
                raise Faults(f"repair: {fault}")
        return section

    @field_validator("stop", "search", "discovery")
    @classmethod
    def _fit_for_noise(cls, section: Any, info: ValidationInfo) -> Any:
        """Release 0.1 took all of these beside `emulator.noise`, which then only gets a note."""
        if not (section and getattr(info.data.get("objective"), "noise", False)):
            return section
        try:
            if isinstance(section, Stop):
                section.require_fit_for_noise()
            elif isinstance(section, SearchSection | DiscoverySection):
                require_fit_for_noise("method", section.method, True)
        except InputError as error:
            raise Faults(str(error).removeprefix("stop.")) from None
        if isinstance(section, SearchSection) and section.options:
            raise Faults("options: with noise there are none; remove them")
        return section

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
