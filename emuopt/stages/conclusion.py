"""All that a finished study has to say: what the result files and the report are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

from emuopt.execution.runs import Goal
from emuopt.results import Evaluation, History
from emuopt.results.display import Row, Tabular, percent, scalars, show
from emuopt.results.optima import Optimum, noise_columns
from emuopt.results.ranking import STATISTICS
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.space.space import Space

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHARE_SPENT = "its share of the budget is spent"
UNTRUSTED = "These results are not to be trusted. The best is at"

_MOST_NAMED = 6  # parameters in a sentence


@dataclass(frozen=True, eq=False, repr=False)
class Conclusion(Tabular):
    """As it stands it recommends the best run. A job that has more to say extends it."""

    template: ClassVar[str] = "emuopt.report/optimisation.html"  # a package, and its template

    name: str
    space: Space
    goal: Goal
    history: History
    engines: list[str]  # what chose each run, if anything did
    units: dict[str, str]  # of each parameter
    unit: str  # of the objective
    reasons: dict[str, str]  # why each adaptive stage stopped
    notes: list[str]
    config: dict[str, Any]
    versions: dict[str, str]
    fingerprint: str
    estimate: Optimum | None = None  # that stands in for the best run, if there is noise
    alarms: Sequence[str] = ()  # that undo all the rest

    @classmethod
    def extending(cls, plain: "Conclusion", **more: Any) -> Self:
        return cls(**{one.name: getattr(plain, one.name) for one in fields(Conclusion)} | more)

    @property
    def objective(self) -> str:
        """The name of what is optimised."""
        name = self.goal.name(scalars(self.best_run.outputs))
        return "the objective" if name == SOLE_OUTPUT else name

    @property
    def axis_label(self) -> str:
        return self.goal.name(self.best_run.outputs) + (f" ({self.unit})" if self.unit else "")

    @property
    def best_run(self) -> Evaluation:
        best = self.history.best(self.goal.sign)
        assert best is not None, "a study with no feasible run stops before it concludes"
        return best

    @property
    def details(self) -> Any:
        """What the matching function of the library returns, if that has more than this."""
        return None

    @property
    def optima(self) -> Sequence[Optimum]:
        """The recommended one first."""
        if self.estimate:
            return [self.estimate]
        best = self.best_run
        return [Optimum(best.x, best.fun, False, best.inputs, outputs=best.outputs)]

    @property
    def chosen(self) -> Optimum:
        return self.optima[0]

    @property
    def warnings(self) -> list[str]:
        return [*self.alarms, *self.failures(), *self.notes]

    def failures(self) -> list[str]:
        failed = len(self.history.failed)
        return [f"{failed} of the {len(self.history)} runs failed"] if failed else []

    def rows(self) -> list[Row]:
        """Of optima.csv."""
        best = self.chosen
        row = {"rank": 1, **best.inputs, "value": best.fun, **dict.fromkeys(STATISTICS)}
        return [row | noise_columns(best, row)]

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each result file."""
        return {"optima.csv": self.rows(), "evaluations.csv": self.history.rows()}

    def summary(self) -> dict[str, Any]:
        """The job's own entries of summary.json."""
        return {}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        from emuopt.report import gallery  # matplotlib is slow to import

        yield (
            "progress",
            gallery.runs(
                self.history, self.goal.maximize, self.axis_label, self.engines, self.chosen
            ),
        )

    def page_values(self) -> dict[str, Any]:
        """For its template, beside those that every page has."""
        return {"ranking": None, "assessment": None}

    def amount(self, value: Any, name: str | None = None) -> str:
        """A value of the objective, or of the parameter `name`, with its unit."""
        if name is None:
            return f"{show(value)} {self.unit}".strip()
        return f"{show(value, self.space.spans.get(name))} {self.units[name]}".strip()

    def place(self) -> str:
        """The recommended inputs, in words."""
        settings = [f"{n} = {self.amount(self.chosen.inputs[n], n)}" for n in self.space.free]
        return ", ".join(settings) if len(settings) <= _MOST_NAMED else "the inputs listed below"

    def value_there(self) -> str:
        chosen = self.chosen
        there = f"There, {self.objective} is {self.amount(chosen.fun)}"
        if not chosen.spread:
            return there
        error, spread = (self.amount(float(f"{x:.2g}")) for x in (chosen.fun_error, chosen.spread))
        return f"{there} on average (standard error {error}); single runs scatter by {spread}"

    def recommendation(self) -> list[str]:
        """In plain sentences."""
        basis = "" if self.estimate else f": the best of {len(self.history)} runs"
        opening = UNTRUSTED if self.alarms else "Use"
        return [f"{opening} {self.place()}.", f"{self.value_there()}{basis}."]

    def particulars(self) -> list[str]:
        """What limits the recommended design."""
        chosen, facts = self.chosen, self.gain()
        if len(numbers := scalars(chosen.outputs)) > 1:
            outputs = (f"{name} = {show(value)}" for name, value in numbers.items())
            facts.append(f"Outputs there: {', '.join(outputs)}.")
        if on_bounds := self.space.on_bounds(chosen.inputs):
            facts.append(f"On a bound, which may be worth widening: {', '.join(on_bounds)}.")
        return facts

    def gain(self, what: str = "That") -> list[str]:
        """On the user's own design."""
        starts = self.config.get("start", [])[:1]
        if not (start := next((run for run in self.history if run.inputs in starts), None)):
            return []
        if start.status == "failed":
            return [f"The starting design failed: {start.error}."]
        gain = self.goal.sign * (start.fun - self.chosen.fun)
        luck = self.chosen.spread
        was = f"the starting design's {self.amount(start.fun)}" + " (one noisy run)" * bool(luck)
        was += f", though {start.error}" if start.error else ""
        if abs(gain) <= 2 * luck:
            return [f"The runs show no gain on {was}."]
        share = f" ({percent(abs(gain / start.fun))})" if abs(gain) < 10 * abs(start.fun) else ""
        size, verb = (
            self.amount(float(f"{abs(gain):.{2 if luck else 4}g}")),
            "gains" if gain > 0 else "gives up",
        )
        return [f"{what} {verb} {size}{share} {'on' if gain > 0 else 'to'} {was}."]
