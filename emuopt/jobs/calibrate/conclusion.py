"""What a calibration has to say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from emuopt.results.calibration import CANNOT_TELL, NO_INTERVALS, Calibration, Fit
from emuopt.results.display import Row
from emuopt.stages.conclusion import Conclusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationConclusion(Conclusion):
    template: ClassVar[str] = "emuopt.jobs.calibrate/calibration.html"

    calibration: Calibration

    @property
    def details(self) -> Calibration:
        return self.calibration

    @property
    def optima(self) -> Sequence[Fit]:
        return self.calibration.optima

    @property
    def warnings(self) -> list[str]:
        return [*self.alarms, *self.calibration.warnings, *self.notes]

    def rows(self) -> list[Row]:
        return self.calibration.rows()

    def tables(self) -> dict[str, list[Row]]:
        fitted = [row for series in self.calibration.series.values() for row in series.rows()]
        return super().tables() | {
            "posterior.csv": self.calibration.draw_rows() or [dict.fromkeys(self.space.free)],
            "fitted.csv": fitted,
            "forecasts.csv": self.calibration.forecast_rows() or [{"output": None}],
        }

    def summary(self) -> dict[str, Any]:
        return {"calibration": self.calibration.summary()}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        from emuopt.jobs.calibrate import figures  # matplotlib is slow to import

        for name, figure in super().figures():
            yield name, figures.on_log_scale(figure, self.history)
        yield from figures.of_calibration(self.calibration, self.space)

    def page_values(self) -> dict[str, Any]:
        numbers = [pair for pair in self.calibration.forecasts.values() if pair[0].index is None]
        return super().page_values() | {"forecasts": numbers, "cannot_tell": CANNOT_TELL}

    def recommendation(self) -> list[str]:
        sole = not (self.calibration.undetermined or self.optima[1:])
        opening = "The best fit is at" if sole else "Several fits are about as good. One is at"
        if self.calibration.verdict == NO_INTERVALS:
            opening = "The best fit so far is at"
        return [f"{opening} {self.place()}.", *self._scores(self.calibration)]

    def particulars(self) -> list[str]:
        return [*self.calibration.findings, *self.gain("In misfit, that")]

    @staticmethod
    def _scores(calibration: Calibration) -> Iterator[str]:
        for name, series in list(calibration.series.items())[:4]:
            periods = [
                f"{scores['nse']:.3f}" + " on the held-out values" * (period != "fitted")
                for period, scores in series.scores.items()
                if scores["nse"] is not None
            ]
            if periods:
                yield f"For {name}, the Nash-Sutcliffe efficiency is {', and '.join(periods)}."
