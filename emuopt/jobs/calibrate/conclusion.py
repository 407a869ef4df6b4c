"""What a calibration has to say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from emuopt.results.calibration import CANNOT_TELL, NO_INTERVALS, Calibration, Fit
from emuopt.results.display import Row
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.results.verdicts import PRIOR_INFORMATION
from emuopt.stages.conclusion import Conclusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEST_KNOWN = 10  # parameters that are listed, if there are too many to list all
_MOST_FORECASTS = 40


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
            "intervals.csv": self._interval_rows() or [{"parameter": None}],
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
        fit = self.calibration
        numbers = [one for one, _ in fit.forecasts.values() if one.index is None]
        forecasts = [(one, fit.prior_forecast(one.name)) for one in numbers[:_MOST_FORECASTS]]
        listed = self.space.free
        if len(listed) > MOST_LISTED:
            removed = fit.uncertainty_removed
            listed = sorted(removed, key=lambda name: -removed[name])[:_BEST_KNOWN]
        return super().page_values() | {
            "forecasts": forecasts,
            "unlisted_forecasts": len(numbers) - len(forecasts),
            "cannot_tell": CANNOT_TELL,
            "listed": listed,
            "most_listed": MOST_LISTED,
        }

    def _interval_rows(self) -> list[Row]:
        fit = self.calibration
        return [
            {"parameter": name, "group": fit.groups.get(name), "best_fit": fit.inputs[name]}
            | dict(zip(("low", "median", "high"), interval, strict=True))
            | {"uncertainty_removed": fit.uncertainty_removed.get(name)}
            for name, interval in fit.intervals.items()
        ]

    def recommendation(self) -> list[str]:
        sole = not (self.calibration.undetermined or self.optima[1:])
        opening = "The best fit is at" if sole else "Several fits are about as good. One is at"
        if self.calibration.verdict == NO_INTERVALS:
            opening = "The best fit so far is at"
        headline = f"{opening} {self.place()}."
        if (count := len(self.space.free)) > MOST_LISTED:
            headline = f"One good fit of the {count} parameters is in optima.csv."
            if self.calibration.verdict == NO_INTERVALS:
                headline = "The best fit so far is in optima.csv."
        return [headline, *self._scores(self.calibration)]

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
            if periods and name != PRIOR_INFORMATION:
                yield f"For {name}, the Nash-Sutcliffe efficiency is {', and '.join(periods)}."
