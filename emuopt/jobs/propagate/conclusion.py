"""What a study of uncertainty has to say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from emuopt.jobs.propagate import sentences
from emuopt.jobs.propagate.estimates import Estimate, OutputUncertainty
from emuopt.jobs.propagate.result import Uncertainty, columns
from emuopt.results.display import Row
from emuopt.results.optima import Optimum
from emuopt.stages.conclusion import Conclusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UncertaintyConclusion(Conclusion):
    template: ClassVar[str] = "emuopt.jobs.propagate/uncertainty.html"

    uncertainty: Uncertainty

    @property
    def details(self) -> Uncertainty:
        return self.uncertainty

    @property
    def optima(self) -> Sequence[Optimum]:
        return []

    @property
    def warnings(self) -> list[str]:
        return [*self.alarms, *self.uncertainty.warnings, *self.notes]

    def rows(self) -> list[Row]:
        return []

    def tables(self) -> dict[str, list[Row]]:
        return {
            "optima.csv": [dict.fromkeys(["rank", *self.space.names])],
            "evaluations.csv": self.history.rows(),
            "indices.csv": self.uncertainty.rows(),
            "outputs.csv": [row for one in self.uncertainty.outputs.values() for row in _rows(one)],
        }

    def summary(self) -> dict[str, Any]:
        found = self.uncertainty
        numbers = [next(_rows(one)) for one in found.outputs.values() if not one.index]
        stated = {
            "outputs": numbers,
            "indices": found.rows(),
            "fixable": {name: one.fixable for name, one in found.outputs.items()},
            **columns("risk", Estimate(found.risk, *found.risk_interval)),
        }
        return {"goal": None, "uncertainty": stated}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        from emuopt.jobs.propagate import figures  # matplotlib is slow to import

        outputs = list(self.uncertainty.outputs.values())
        return figures.of_uncertainty(outputs, self.goal.limits, self.units, self.unit)

    def page_values(self) -> dict[str, Any]:
        words = {name: getattr(sentences, name) for name in ("amount", "chance", "share_in_words")}
        return words | {"figures_of": figures_of, "subject": sentences.subject}

    def recommendation(self) -> list[str]:
        return self.uncertainty.findings

    def particulars(self) -> list[str]:
        return []


def figures_of(output: OutputUncertainty) -> dict[str, Estimate]:
    found = {name: output.estimates[name] for name in ("mean", "sd")}
    for name, share in QUANTILES.items():
        found[name] = Estimate(output.quantile(share), *output.quantile_interval(share))
    return found


def _rows(output: OutputUncertainty) -> Iterator[Row]:
    """Of outputs.csv: one for a number, or for each value of a series."""
    figures = figures_of(output)
    for place, label in enumerate(output.index or [None]):
        row: Row = {"output": output.name, "index": label}
        for name, estimate in figures.items():
            row |= columns(name, estimate[place] if output.index else estimate)
        yield row
