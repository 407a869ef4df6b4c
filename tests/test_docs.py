"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import doctest
import importlib
import inspect
import json
import re
import subprocess
import sys

import jsonschema
import pytest
from support import ROOT, cli

from emuopt.study.config.reading import parse_yaml, read_yaml

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCHEMA = json.loads((ROOT / "docs" / "study.schema.json").read_text())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def test_the_generated_pages_are_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "generate.py", tmp_path], check=True)
    for name in ("config.md", "options.md", "api.md"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / name).read_text()
    # Its details vary with pydantic's version.
    assert (
        json.loads((tmp_path / "study.schema.json").read_text())["$defs"].keys()
        == SCHEMA["$defs"].keys()
    )


def test_the_schema_takes_our_studies_and_the_manuals_and_refuses_a_slip():
    studies = [
        read_yaml(path)
        for path in [
            *ROOT.glob("examples/*/*.yaml"),
            *ROOT.glob("emuopt/cli/starter/*/*.yaml"),
            ROOT / "config/config.yaml",
        ]
    ]
    parts = [parse_yaml(text, page.name) for page in PAGES for text in blocks(page, "yaml")]
    for study in [*studies, *({"budget": 9, "objective": {}} | part for part in parts)]:
        jsonschema.validate(study, SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(studies[0] | {"search": {"method": "dicors"}}, SCHEMA)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_library_examples_run(tmp_path):
    script = "\n".join(blocks(ROOT / "docs" / "library.md", "python"))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "scores.png").exists()


@pytest.mark.parametrize(
    ("page", "studies"),
    [
        ("simulators.md", ["function.yaml", "program.yaml"]),
        ("calibration.md", ["fit.yaml"]),
        ("fields.md", ["field.yaml"]),
        ("noise.md", ["shop.yaml"]),
        ("risk.md", ["plate.yaml"]),
        ("uncertainty.md", ["beam.yaml"]),
        ("fronts.md", ["arm.yaml"]),
    ],
)
def test_the_walkthroughs_run(tmp_path, page, studies):
    text = (ROOT / "docs" / page).read_text()
    for name, content in re.findall(
        r"^`(\S+)`:\n\n```\w*\n(.*?)^```", text, re.MULTILINE | re.DOTALL
    ):
        (tmp_path / name).write_text(content)
    for study in studies:
        assert "The run succeeded" in cli("check", tmp_path / study)


def public():
    for name in re.findall(r"^## `(.*)`", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE):
        module = importlib.import_module(name)
        for member in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(member) or inspect.isclass(member):
                yield member


def test_every_public_name_documents_all_its_arguments():
    for member in public():
        if inspect.isclass(member) and issubclass(member, Exception | list):
            continue
        heads = re.findall(r"^([\w, ]+) : ", inspect.getdoc(member), re.MULTILINE)
        arguments = inspect.signature(member).parameters.keys() - {"args", "kwargs", "running"}
        assert arguments <= {name for head in heads for name in head.split(", ")}, member


def test_the_docstrings_examples_give_what_they_show():
    runner = doctest.DocTestRunner()
    for member in public():
        for example in doctest.DocTestFinder(recurse=False).find(member):
            runner.run(example)
    assert (runner.failures, runner.tries > 20) == (0, True)
