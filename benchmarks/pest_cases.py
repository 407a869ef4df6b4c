"""How many of a folder's PEST cases import, and whether pyEMU reads them in the same way.

    python benchmarks/pest_cases.py CASES --peer /path/to/python

The peer is a Python that has pyemu, which needs an environment of its own. No model is run, and
nothing is written under CASES: each case is imported in a scratch folder of links, with a command
in place of its own.

A case is complete if every file that its control file names for PEST to read is there. One that
lacks some is tried again, and counted apart, with a template and instructions written for it.

The two objective functions are compared at made-up simulated values, and with parameters that are
moved off their initial values, so that no prior information is met exactly. pyEMU reads, but does
not apply, `tie_by_group` and the column `standard_deviation`, so this script applies them for it.
"""

import argparse
import hashlib
import json
import math
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import redirect_stdout
from pathlib import Path

_TOLERANCE = 1e-8
_POOLED_TOLERANCE = 1e-5  # the matrix is inverted twice on the way
_COMMAND = "true"
_OPTIMISING = rb"\b(opt_(dec_var|obj_func|constraint|direction)|mou_)"  # PESTPP-OPT's and -MOU's
# The first that matches a fault is its reason.
_INCOMPLETE, _TOO_LARGE = "a file is missing", "beyond a stated limit"
_REASONS = {
    _INCOMPLETE: r"cannot read .* \((No such|Not a dir)",
    _TOO_LARGE: r"fix or tie them down|and the limit is|than the limit|need a study's file",
    "no weighted observation": "no observation has a weight",
    "no adjustable parameter": "no adjustable parameter",
    "parameters and templates disagree": r"not in any template|parameters? .* not in the control",
    "observations and instructions disagree": "no instruction reads|is read twice",
    "a start outside its bounds": "start it between",
    "a template's field is too narrow": "does not fit in",
    "model files outside the folder": "outside the case's folder",
    "one-sided prior information": "for inequalities",
    "a mode, section or option": "PESTMODE|cannot be honoured",
    "a covariance file": "covariance|parcov|obscov",
    "a malformed file": "",
}


def share_of(name):
    """A number from 0 to 1 that both sides can work out from a name."""
    return random.Random(name).random()


def moved(name, low, high):
    return low + (high - low) * (0.25 + 0.5 * share_of(name))


def simulated(name, measured):
    return measured + (1 + abs(measured)) * (share_of(name) - 0.5)


def read_as_peer(path):
    """Runs in the peer's Python."""
    import pyemu

    os.chdir(path.parent)
    pst = pyemu.Pst(path.name)
    pst.control_data.pestmode = "estimation"  # or else its phi leaves out the regularisation
    parameters, observations = pst.parameter_data, pst.observation_data
    free = parameters.loc[pst.adj_par_names]
    is_grouped = str(pst.pestpp_options.get("tie_by_group")).lower() == "true"
    if is_grouped:
        free = free.drop_duplicates("pargp")
    answer = {
        "free": {
            row.parnme: [row.parlbnd, row.parubnd, row.parval1, row.partrans == "log"]
            for row in free.itertuples()
        },
        "given": (parameters.parval1 * parameters.scale + parameters.offset).to_dict(),
        "priors": _peers_priors(pst, pyemu),
        "helped": is_grouped,
    }
    if "standard_deviation" in observations:  # the study takes its sigma from this column
        stated = observations.standard_deviation.astype(float)
        replaced = stated.notna() & (observations.weight > 0)
        observations.loc[replaced, "weight"] = 1 / stated[replaced]
        answer["helped"] |= bool(replaced.any())
    weighted = observations[observations.weight > 0]
    answer["weights"] = {row.obsnme: [row.obsval, row.weight] for row in weighted.itertuples()}
    values = {name: moved(name, low, high) for name, (low, high, *_) in answer["free"].items()}
    lefts = (row.equation for row in pst.prior_information.itertuples() if row.weight)
    terms = (re.findall(r"\*\s*(?:log\()?([^\s)=]+)", left.lower()) for left in lefts)
    answer["preferred"] = [names[0] for names in terms if len(names) == 1]
    starts = parameters.parval1.to_dict()
    return answer | {"phi": _peers_phi(pst, starts | values), "first phi": _peers_phi(pst, starts)}


def _peers_phi(pst, values):
    import pandas as pd

    rows = [
        (row.obsnme, row.obgnme, row.obsval, simulated(row.obsnme, row.obsval), row.weight)
        for row in pst.observation_data.itertuples()
    ]
    for row in pst.prior_information.itertuples():
        left, right = row.equation.split("=")
        total = _left_side(left, values) if row.weight else 0
        rows.append((row.pilbl, row.obgnme, float(right), total, row.weight))
    table = pd.DataFrame(rows, columns=["name", "group", "measured", "modelled", "weight"])
    table["residual"] = table.measured - table.modelled
    pst.set_res(table.set_index("name", drop=False))
    return pst.phi


def _peers_priors(pst, pyemu):
    """Standard deviations on PEST's scale: from the case's file, or else PESTPP-IES's default."""
    options = pst.pestpp_options
    spread = float(options.get("par_sigma_range", 4))
    covariance = pyemu.Cov.from_parameter_data(pst, sigma_range=spread, scale_offset=False)
    variances = dict(zip(covariance.row_names, covariance.x.ravel(), strict=True))
    if file := options.get("parcov") or options.get("parcov_filename"):
        readers = {".unc": pyemu.Cov.from_uncfile, ".cov": pyemu.Cov.from_ascii}
        covariance = readers.get(Path(file).suffix, pyemu.Cov.from_binary)(file)
        variances |= dict(zip(covariance.row_names, covariance.as_2d.diagonal(), strict=True))
    return {name: math.sqrt(variance) for name, variance in variances.items()}


def _left_side(text, values):
    """pyEMU keeps an equation as text. This reads it word by word, unlike the import."""
    total, sign, factor = 0.0, 1, None
    for word in text.lower().replace("*", " ").split():
        if word in "+-":
            sign = -1 if word == "-" else 1
        elif factor is None:
            factor = float(word)
        else:
            value = math.log10(values[word[4:-1]]) if word.startswith("log(") else values[word]
            total += sign * factor * value
            sign, factor = 1, None
    return total


def serve_as_peer():
    """A line of JSON for each path that comes in."""
    for line in sys.stdin:
        try:
            with redirect_stdout(sys.stderr):
                answer = read_as_peer(Path(json.loads(line)))
        except Exception as error:  # pyEMU raises no narrower type
            answer = {"error": f"{type(error).__name__}: {error}"[:200]}
        print(json.dumps(answer, default=float), flush=True)


def read_as_study(path, names):
    """The same facts, from the imported study as a run would read it. `names` are the case's."""
    import numpy as np

    from emuopt.execution.runs import known_run
    from emuopt.simulators.outcomes import attempt
    from emuopt.simulators.pest.instructions import read_instructions
    from emuopt.simulators.series import TEXT, Index, Series
    from emuopt.study.workspace import Workspace

    workspace = Workspace.read(path)
    study, goal = workspace.study, workspace.goal
    (start,) = study.start
    own = {name: name if name in names else name.rstrip("_") for name in start}
    kinds = {name: kind for name, kind in study.kinds.items() if kind.width}
    free = {own[n]: [kind.low, kind.high, start[n], kind.log] for n, kind in kinds.items()}
    given = {own[name]: value for name, value in start.items()}
    for name, one in study.objective.fields.items():
        given[name] = one.scale * start[one.parameter] + one.offset
    priors = study.calibration.priors | (goal.joint_prior.marginals if goal.joint_prior else {})
    sds = {own[n]: one.sd / (math.log(10) if one.median else 1) for n, one in priors.items()}
    weights = {}
    for gauge in (gauge for gauge in goal.gauges if gauge.output):
        for name, value, sigma in zip(gauge.index.labels, gauge.values, gauge.sigma, strict=True):
            weights[str(name)] = [value, 1 / sigma]
    series = {}
    for output, reader in study.objective.outputs.items():
        labels = read_instructions(path.parent / reader.instructions).names
        values = [simulated(name, weights.get(name, [0])[0]) for name in labels]
        series[output] = Series(np.array(values), Index(TEXT, np.array(labels)))
    inputs = start | {n: moved(own[n], kind.low, kind.high) for n, kind in kinds.items()}
    phi = goal.value(known_run(inputs, attempt(lambda *_: series, inputs, "")))
    facts = {"free": free, "given": given, "priors": sds, "weights": weights, "phi": phi}
    if "pooled" in study.calibration.joint_priors:
        rise = _prior_deviance(goal.joint_prior, inputs) - _prior_deviance(goal.joint_prior, start)
        facts["pooled rise"] = rise
    return facts


def _prior_deviance(joint, values):
    import numpy as np

    scores = np.array(
        [
            (math.log(values[name] / one.median) if one.median else values[name] - one.mean)
            / one.sd
            for name, one in joint.marginals.items()
        ]
    )
    return scores @ np.linalg.solve(joint.correlation, scores)


def _pooled_differences(ours, theirs):
    """Equations that became a joint prior must raise its deviance as they raise pyEMU's phi.

    The default prior of each parameter that has no preferred value is pooled with them.
    """
    rise = theirs["phi"] - theirs["first phi"]
    for name, (low, high, start, is_log) in theirs["free"].items():
        value = moved(name, low, high)
        step = math.log10(value / start) if is_log else value - start
        if name not in theirs["preferred"]:
            rise += (step / theirs["priors"][name]) ** 2
    is_close = math.isclose(ours["pooled rise"], rise, rel_tol=_POOLED_TOLERANCE)
    return {} if is_close else {"pooled": (ours["pooled rise"], rise)}


def differences(ours, theirs):
    """The kinds of fact that differ, each with an example."""
    is_pooled = "pooled rise" in ours
    found = _pooled_differences(ours, theirs) if is_pooled else {}
    theirs = theirs | {"priors": {name: theirs["priors"].get(name) for name in ours["priors"]}}
    for kind in (
        ("free", "given", "weights") if is_pooled else ("free", "given", "weights", "priors")
    ):
        names = sorted(ours[kind].keys() | theirs[kind].keys())
        pairs = ((name, ours[kind].get(name), theirs[kind].get(name)) for name in names)
        if odd := next((pair for pair in pairs if not _is_close(*pair[1:])), None):
            found[kind] = odd
    if not is_pooled and not _is_close(ours["phi"], theirs["phi"]):
        found["phi"] = ours["phi"], theirs["phi"]
    return found


def _is_close(ours, theirs):
    if ours is None or theirs is None:
        return False
    if isinstance(ours, list):
        return all(map(_is_close, ours, theirs))
    return math.isclose(ours, theirs, rel_tol=_TOLERANCE)


def linked_copy(path, root, scratch):
    """The case's folder as links, in parents that have links to its neighbours."""
    source, target = root, scratch
    for part in (*path.parent.relative_to(root).parts, None):
        target.mkdir(exist_ok=True)
        for child in source.iterdir():
            if child.name != part and not (part is None and child == path.with_suffix(".yaml")):
                (target / child.name).symlink_to(child)
        if part:
            source, target = source / part, target / part
    return target / path.name


def with_stand_ins(case):
    """A copy of the control file, with one template and one instruction file for everything."""
    from emuopt.files.text import decode
    from emuopt.simulators.pest.control import ControlFile

    control = ControlFile(case)
    fields = (f"`{row.name('parnme', ''):30}`\n" for row in control.rows("parameter data"))
    readings = (f"l1 !{row.name('obsnme', '')}!\n" for row in control.rows("observation data"))
    (case.parent / "stand-in.tpl").write_text("ptf `\n" + "".join(fields))
    (case.parent / "stand-in.ins").write_text("pif `\n" + "".join(readings))
    lines, is_kept = [], True
    for line in decode(case.read_bytes()).splitlines():
        if line.lstrip().startswith("*"):
            is_kept = not re.match(r"\s*\*\s*model (in|out)put", line, re.I)
        if is_kept or line.startswith("++"):
            lines.append(line)
    lines += ["* model input", "stand-in.tpl in.txt", "* model output", "stand-in.ins out.txt"]
    (case.parent / "stand-in.pst").write_text("\n".join(lines))
    return case.parent / "stand-in.pst"


def survey(path, root, ask_peer, stand_ins=False):
    from emuopt.errors import InputError
    from emuopt.study.pest_import import import_case

    with tempfile.TemporaryDirectory() as scratch:
        case, began = linked_copy(path, root, Path(scratch)), time.process_time()
        try:
            study = import_case(with_stand_ins(case) if stand_ins else case, _COMMAND)
        except InputError as error:
            faults = str(error).replace(scratch, "").split("\n  ")
            faults = faults[1:] or faults
            return {"reasons": sorted(set(map(_reason, faults))), "faults": faults}
        result = {"reasons": [], "seconds": time.process_time() - began}
        theirs = ask_peer(case)
        ours = read_as_study(study, theirs.get("given", ()))
        result["free"] = len(ours["free"])
        if "error" in theirs:
            return result | {"peer": theirs["error"]}
        return result | {"differences": differences(ours, theirs), "helped": theirs["helped"]}


def _reason(fault):
    return next(reason for reason, words in _REASONS.items() if re.search(words, fault))


def model_of(path):
    """Control files with the same parameters and observations are variants of one model."""
    from emuopt.errors import InputError
    from emuopt.simulators.pest.control import ControlFile

    try:
        control = ControlFile(path)
    except InputError:
        return path.name
    rows = control.rows("parameter data") + control.rows("observation data")
    names = sorted(row.name("parnme", "") or row.name("obsnme", "") for row in rows)
    return hashlib.sha256(" ".join(names or [path.name]).encode()).hexdigest()[:12]


def summarise(title, results):
    complete = [one for one in results if _INCOMPLETE not in one["reasons"]]
    eligible = [one for one in complete if _TOO_LARGE not in one["reasons"]]
    calibrations = [one for one in eligible if not one["optimises"]]
    imported = [one for one in eligible if not one["reasons"]]
    compared = [one for one in imported if "differences" in one]
    counts = {
        "distinct control files": results,
        "complete": complete,
        "and within the limits of size": eligible,
        "imported": imported,
        "  with over 30 free parameters": [one for one in imported if one["free"] > 30],
        "  read by pyEMU too": compared,
        "  in agreement with it": [one for one in compared if not one["differences"]],
        "  with a setting applied for it": [one for one in compared if one["helped"]],
        "within the limits, not optimisations": calibrations,
        "  imported": [one for one in calibrations if not one["reasons"]],
    }
    print(f"\n{title:40}{'files':>6}{'models':>8}")
    for label, members in counts.items():
        print(f"{label:40}{len(members):6}{len({one['model'] for one in members}):8}")
    print(f"The slowest import took {max((x['seconds'] for x in imported), default=0):.1f} s.")
    print("Refusals of those within the limits, some for several reasons:")
    for reason, count in Counter(x for one in eligible for x in one["reasons"]).most_common():
        print(f"{count:6}  {reason}")


def survey_folder(root, ask_peer):
    """The results for the cases as they are, and for the incomplete ones with stand-ins."""
    copies = defaultdict(list)
    for path in sorted(root.rglob("*.[pP][sS][tT]")):
        copies[hashlib.sha256(b" ".join(path.read_bytes().split())).digest()].append(path)
    as_found, completed = [], []
    for paths in copies.values():
        for path in paths:  # of the copies of one control file, the first complete one counts
            result = survey(path, root, ask_peer)
            if _INCOMPLETE not in result["reasons"]:
                break
        about = {"case": str(path.relative_to(root)), "model": model_of(path)}
        about["optimises"] = bool(re.search(_OPTIMISING, path.read_bytes(), re.I))
        as_found.append(about | result)
        if _INCOMPLETE in result["reasons"] and _TOO_LARGE not in result["reasons"]:
            result = survey(path, root, ask_peer, stand_ins=True)
            completed.append(about | result)
            about["case"] += " (with stand-ins)"
        remark = result["reasons"] or result.get("peer") or result["differences"] or "agrees"
        print(f"{about['case']}: {remark}", flush=True)
    return {"As found": as_found, "Incomplete, with stand-ins": completed}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path, help="a folder with .pst files at any depth")
    parser.add_argument("--peer", required=True, help="a Python that has pyemu")
    parser.add_argument("--json", type=Path, help="a file for each case's result")
    arguments = parser.parse_args()
    root = arguments.cases.resolve()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # With -I, this folder's modules cannot hide the peer's own.
    peer = subprocess.Popen([arguments.peer, "-I", __file__, "--serve"], text=True, **pipes)

    def ask_peer(case):
        print(json.dumps(str(case)), file=peer.stdin, flush=True)
        return json.loads(peer.stdout.readline())

    with peer:
        results = survey_folder(root, ask_peer)
    for title, members in results.items():
        summarise(title, members)
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1, default=float))


if __name__ == "__main__":
    serve_as_peer() if sys.argv[1:] == ["--serve"] else main()
