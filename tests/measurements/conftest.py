import openpyxl
import pytest

from emuopt.execution.runs import known_run
from emuopt.jobs.calibrate.section import Observed
from emuopt.settings import validate
from emuopt.simulators.outcomes import attempt


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """A gauge from a file's text, or from a workbook's rows."""
    folder = tmp_path_factory.mktemp("gauges")

    def read(content, **settings):
        name = "gauge.csv" if isinstance(content, str) else "gauge.xlsx"
        if isinstance(content, str):
            (folder / name).write_text(content)
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(folder / name)
        return validate(Observed, {"file": name, "index": "t"} | settings).gauge("q", folder)

    return read


@pytest.fixture(scope="session")
def partners():
    """Of a gauge's measurements, in what a simulator has returned."""

    def partners(gauge, simulated):
        return gauge.simulated(known_run({}, attempt(lambda *_: {"q": simulated}, {}, ""))).tolist()

    return partners
