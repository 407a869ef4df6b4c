"""What a study of uncertainty gives back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.jobs.propagate.estimates import Estimate, OutputUncertainty
from emuopt.results.display import Row, Tabular, as_text
from emuopt.results.history import History


@dataclass(frozen=True, eq=False)
class Findings:
    """All that is worked out from the runs, in a form that can be stored."""

    outputs: dict[str, OutputUncertainty]
    risk: Estimate
    risks: dict[str, Estimate]
    sentences: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Tabular):
    """What uncertain inputs do to the outputs.

    It also has the attributes of its first output's `OutputUncertainty`, such as `mean`, `sd`,
    `quantile`, `first` and `total`.

    Attributes
    ----------
    names : list of str
        Of the inputs, in the order of the indices.
    outputs : dict
        An `OutputUncertainty` for each, by name.
    risk : float
        The chance that a run breaks a limit or fails.
    risk_interval : tuple
        Its lower and upper end, at 90%.
    risks : dict
        An `Estimate` of each cause's own chance, by name.
    findings, warnings : list of str
        In plain sentences.
    nfev : int
        The runs that count against the budget, with any earlier ones in the ledger.
    history : History
        Every run.
    """

    names: list[str]
    outputs: dict[str, OutputUncertainty]
    risk: float
    risk_interval: tuple[float, float]
    risks: dict[str, Estimate]
    findings: list[str]
    warnings: list[str]
    nfev: int
    history: History

    @classmethod
    def of(cls, found: Findings, names: list[str], nfev: int, history: History) -> "Uncertainty":
        risk = float(found.risk.value), (float(found.risk.low), float(found.risk.high))
        said = found.sentences, found.warnings
        return cls(names, found.outputs, *risk, found.risks, *said, nfev, history)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "outputs" not in vars(self):
            raise AttributeError(name)
        return getattr(next(iter(self.outputs.values())), name)

    def rows(self) -> list[Row]:
        """Of indices.csv."""
        return [row for output in self.outputs.values() for row in self._rows_of(output)]

    def _rows_of(self, output: OutputUncertainty) -> Iterator[Row]:
        first, total = output.estimates["first"], output.estimates["total"]
        indices = [(name, first[i], total[i]) for i, name in enumerate(self.names)]
        indices += [(f"{name} (group)", both[0], both[1]) for name, both in output.groups.items()]
        for name, *pair in indices:
            row: Row = {"output": output.name, "input": name}
            for kind, index in zip(("first", "total"), pair, strict=True):
                row |= columns(kind, index)
            yield row

    def __repr__(self) -> str:
        chief = [row for row in self.rows() if row["output"] == self.name]
        table = as_text(brief(chief)) if np.isfinite(self.total).any() else ""
        return "\n".join([*self.findings, table, *(f"Warning: {w}" for w in self.warnings)])

    def pictures(self) -> list[str]:
        """For a notebook, as SVG."""
        from emuopt.jobs.propagate import figures  # matplotlib is slow to import

        return figures.pictures(self.outputs[self.name], self.names)

    def _repr_html_(self) -> str:
        from emuopt.report import notebook  # matplotlib is slow to import

        return notebook.as_html(self, self.findings)


def columns(name: str, estimate: Estimate) -> Row:
    """Of a table, with nothing where the runs cannot tell."""
    ends = {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return {key: float(x) if np.isfinite(x) else None for key, x in ends.items()}


def brief(rows: list[Row], most: int = 15) -> list[Row]:
    """Rows of indices for a terminal, those that matter most first."""

    def cell(row: Row, kind: str) -> str:
        if row[kind] is None:
            return "not given"
        return f"{row[kind]:.3f} ({row[f'{kind}_low']:.3f} to {row[f'{kind}_high']:.3f})"

    ranked = sorted(rows, key=lambda row: -(row["total"] or 0))[:most]
    return [
        {"input": r["input"], "alone": cell(r, "first"), "in all": cell(r, "total")} for r in ranked
    ]
