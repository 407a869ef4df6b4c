"""What a study with several objectives has to say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from emuopt.jobs.pareto.points import FrontPoint
from emuopt.jobs.pareto.result import Front
from emuopt.jobs.pareto.sentences import place_of
from emuopt.results.display import Row, show
from emuopt.stages.conclusion import Conclusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrontConclusion(Conclusion):
    template: ClassVar[str] = "emuopt.jobs.pareto/front.html"

    front: Front

    @property
    def details(self) -> Front:
        return self.front

    @property
    def optima(self) -> Sequence[FrontPoint]:
        return self.front.optima

    @property
    def warnings(self) -> list[str]:
        return [*self.alarms, *self.front.warnings, *self.notes]

    def rows(self) -> list[Row]:
        return self.front.rows()

    def tables(self) -> dict[str, list[Row]]:
        rows = self.rows() or [dict.fromkeys(["rank", *self.space.names])]
        return {"optima.csv": rows, "evaluations.csv": self.history.rows()}

    def summary(self) -> dict[str, Any]:
        front = self.front
        stated = {
            "objectives": front.objectives,
            "knee": front.knee and front.optima.index(front.knee) + 1,
            "conflict": front.conflict,
            "settled": front.settled,
        }
        return {"goal": None, "pareto": stated}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        from emuopt.jobs.pareto import figures  # matplotlib is slow to import

        yield "front", figures.of_front(self.front)

    def page_values(self) -> dict[str, Any]:
        """`choice` is for the page's script."""
        front = self.front
        designs = [
            {
                "values": list(point.values.values()),
                "texts": [show(value) for value in point.values.values()],
                "inputs": place_of(point, self.space, self.units),
                "fragile": point.fragile,
            }
            for point in front.optima
        ]
        knee = front.optima.index(front.knee) if front.knee else 0
        choice = {"objectives": list(front.objectives.items()), "designs": designs, "knee": knee}
        return {"choice": choice}

    def recommendation(self) -> list[str]:
        return self.front.findings

    def particulars(self) -> list[str]:
        return []
