"""`run` and `load`: a study from Python."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emuopt.errors import InputError
from emuopt.execution.runs import spent
from emuopt.files import read_json
from emuopt.results.display import Row, Tabular, as_text
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.progress import FINISHED
from emuopt.results.verification import Verification
from emuopt.study import progress, stored, verification
from emuopt.study.config.reading import read_yaml
from emuopt.study.names import FROZEN_STUDY
from emuopt.study.outcome import conclude
from emuopt.study.prediction import Predictor
from emuopt.study.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd


class StudyResult(Tabular):
    """A study of any kind, as it stood when it was loaded.

    It also has the attributes of its `ranking` or its `calibration`, such as `ties` or `draws`,
    or those of its `Uncertainty` or its `Front`, such as `total` or `knee`.

    Parameters
    ----------
    workspace : object
        The package's own; get a result from `run` or `load`.

    Attributes
    ----------
    state : {"finished", "running", "waiting", "stopped", "not started"}
        Unless it is finished, `optima` holds only the best run so far.
    optima : list of Optimum
        The recommended one first. They are `RankedOptimum`s or `Fit`s, as from the library.
    x, inputs, fun : various
        Of that one; None and NaN if there is none.
    history : History
        Every run.
    nfev : int
        How many were made.
    ranking : Ranking or None
        If the study selects among optima.
    calibration : Calibration or None
        If it fits measurements.
    recommendation, warnings : list of str
        As in the report.
    folder : pathlib.Path
        The output folder.
    """

    def __init__(self, workspace: Workspace) -> None:
        now = progress.progress_of(workspace)
        self._workspace, self.folder, self.state = workspace, workspace.output, now.state
        self.history: History = now.history
        self.ranking = self.calibration = self._details = None
        self.recommendation = [
            f"The study is {now.state}, with {now.made} of at most {now.budget} runs."
        ]
        self.warnings: list[str] = []
        best, self.optima = now.best, list[Any]()
        if now.state == FINISHED and stored.is_format_1(workspace):
            self._take_summary(read_json(self.folder / "summary.json"))
        elif now.state == FINISHED:
            found = conclude(workspace)
            self.history, self.warnings = found.history, found.warnings
            self.ranking = getattr(found, "ranking", None)
            self.calibration = getattr(found, "calibration", None)
            self.recommendation = found.recommendation() + found.particulars()
            self._details, self.optima = found.details, list(found.optima)
        if best and not self.optima:
            self.optima = [Optimum(best.x, best.fun, False, best.inputs, outputs=best.outputs)]
        first = self.optima[0] if self.optima else None
        self.x: Any = first and first.x
        self.inputs: Any = first and first.inputs
        self.fun = first.fun if first else math.nan
        self.nfev = spent(self.history)

    def predict(self, points: Any, return_std: bool = False, output: str | None = None) -> Any:
        """An output at points that need not have been run. It makes no run.

        Parameters
        ----------
        points : dict, list or pandas.DataFrame
            In the parameters' names and units. Fixed ones may be left out. One outside the bounds
            gets a warning.
        return_std : bool
            Whether to give the standard deviation too. With noise, it is that of one new run.
        output : str, optional
            Any that is a number; by default the objective.

        Returns
        -------
        ndarray of shape (n,), or two of them
            The mean, and if asked for, the standard deviation.
        """
        predictor = self._predictor
        mean, sd = predictor(predictor.inputs(points), output or predictor.objective)
        return (mean, sd) if return_std else mean

    def predict_all(self, points: Any) -> "pd.DataFrame":
        """As `predict`, for every output that is a number.

        Parameters
        ----------
        points : dict, list or pandas.DataFrame
            In the parameters' names and units. Fixed ones may be left out. One outside the bounds
            gets a warning.

        Returns
        -------
        pandas.DataFrame
            The inputs, and for each output NAME the columns NAME and NAME_sd.
        """
        import pandas as pd

        predictor = self._predictor
        table = pd.DataFrame(inputs := predictor.inputs(points))
        for output in predictor.outputs:
            name = f"output.{output}" if output in table else output
            table[name], table[f"{name}_sd"] = predictor(inputs, output)
        return table

    def verify(self, runs: int, optimum: int = 1, workers: int = 1) -> Verification:
        """Check a design by plain runs, as `emuopt verify` does. They cost no budget.

        Parameters
        ----------
        runs : int
            How many sets of inputs to draw. Those that an earlier call ran are not run again.
        optimum : int
            The design's rank, from 1.
        workers : int
            Runs at once.

        Returns
        -------
        Verification
            It is also added to the report.
        """
        return verification.verify(self._workspace, runs, optimum, workers)

    def rows(self) -> list[Row]:
        table = self._details
        return table.rows() if table else [optimum.row() for optimum in self.optima]

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._workspace, self.history)

    def _take_summary(self, summary: dict[str, Any]) -> None:
        space = self._workspace.space
        self.recommendation, self.warnings = summary["recommendation"], summary["warnings"]
        for row in summary["optima"]:
            inputs = {name: row[name] for name in space.names}
            self.optima.append(
                Optimum(space.vector(inputs), row["value"], bool(row.get("confirmed")), inputs)
            )

    def __getattr__(self, name: str) -> Any:
        table = vars(self).get("_details")
        if table is None or name.startswith("_"):
            raise AttributeError(f"this study has no {name!r}")
        return getattr(table, name)

    def __repr__(self) -> str:
        rows = [{**one.inputs, "value": one.fun} for one in self.optima]
        return "\n".join(
            [*self.recommendation, as_text(rows), *(f"Warning: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        from emuopt.report import notebook  # matplotlib is slow to import

        shown = self._details or self
        more = [f"Warning: {w}." for w in self.warnings if w not in shown.warnings]
        return notebook.as_html(shown, self.recommendation + more, self._workspace.goal.maximize)


def run(
    study: str | os.PathLike[str],
    cores: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> StudyResult:
    """Run or resume a study, as `emuopt run` does.

    Parameters
    ----------
    study : path
        Its YAML file.
    cores : int, optional
        By default its `workers`, or 1.
    overrides : dict, optional
        Settings that are merged over those of the file, such as {"budget": 300}.

    Returns
    -------
    StudyResult
        Finished, or if its runs are made by hand, perhaps waiting for some.
    """
    from emuopt.launch.launcher import launch

    workspace = Workspace.read(Path(study), [overrides or {}])
    launch(workspace, None if cores is None else str(cores))
    return load(workspace.output)


def load(path: str | os.PathLike[str]) -> StudyResult:
    """Open a study, finished or not. It makes no run, and does not disturb one.

    Parameters
    ----------
    path : path
        Its output folder, or its YAML file.

    Returns
    -------
    StudyResult
        With the settings that it was last run with.
    """
    place = Path(path)
    if not place.exists():
        raise InputError(f"there is no {place}; give a study's output folder, or its YAML file")
    if place.is_file() or (place / "config.yaml").exists():
        file = place if place.is_file() else place / "config.yaml"
        output = file.parent / str(read_yaml(file).get("output") or "results")
        begun = (output / FROZEN_STUDY).exists() or (output / "summary.json").exists()
        return StudyResult(stored.as_last_run(output) if begun else Workspace.read(file))
    return StudyResult(stored.as_last_run(place))
