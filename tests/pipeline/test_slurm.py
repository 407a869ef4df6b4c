"""On a real Slurm. `.ci/slurm` starts one for a command, and sets EMUOPT_TEST_SLURM."""

import os
import signal
import subprocess

import pytest
from support import EMUOPT, MODEL, cli, table, wait_until, write_study

pytestmark = [
    pytest.mark.pipeline,
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("EMUOPT_TEST_SLURM"), reason="it submits Slurm jobs"),
]

PROFILE = ["--profile", "slurm", "--slurm-status-command", "squeue"]
PROFILE += [
    "--slurm-init-seconds-before-status-checks",
    "3",
    "--seconds-between-status-checks",
    "2",
]
LOCAL = {"scheduler_options": {"host": "127.0.0.1", "dashboard_address": None}}
SMALL = {"budget": 4, "discovery": False, "batch_jobs": 1}
FIRST_BATCH = "stages/design-batch-0.json"


@pytest.mark.parametrize("by", ["snakemake", "dask"])
def test_a_whole_study_runs(by, tmp_path):
    model = MODEL.replace(
        "    return value",
        "    import os\n    keys = ('SLURM_JOB_ID', 'OMP_NUM_THREADS')\n"
        "    return {'cost': value, **{key: int(os.environ[key]) for key in keys}}",
    )
    resources = {"cores": 2, "memory": "300MB", "runtime": "10s"}
    settings = {"resources": resources, "batch_size": 2, "budget": 80}
    settings |= {"cluster": {"slurm": LOCAL}} if by == "dask" else {}
    cli("run", write_study(tmp_path, model, **settings), *(PROFILE if by == "snakemake" else []))
    runs = table(tmp_path / "results" / "evaluations.csv")
    assert {(run["status"], run["OMP_NUM_THREADS"]) for run in runs} == {("ok", "2.0")}
    assert len({run["SLURM_JOB_ID"] for run in runs}) > 2
    assert len(table(tmp_path / "results" / "optima.csv")) == 2


@pytest.mark.parametrize(("by", "cores"), [("snakemake", 1), ("snakemake", 2), ("dask", 2)])
def test_a_simulator_may_start_its_tasks_by_srun(by, cores, tmp_path):
    settings = {
        "objective": {"command": f"srun -n {cores} echo | wc -l", "timeout": 30},
        "resources": {"cores": cores, "memory": "100MB"},
    }
    settings |= {"cluster": {"slurm": LOCAL}} if by == "dask" else {}
    study = write_study(tmp_path / "my study", **SMALL, **settings)
    cli("run", study, FIRST_BATCH, *(PROFILE if by == "snakemake" else []))
    assert f"Best so far: {cores} " in cli("status", study)


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"slurm": LOCAL | {"queue": "nosuch"}}, [], "nvalid partition"),
        ({"slurm": LOCAL | {"job_script_prologue": ["echo no module; exit 1"]}}, [], "no module"),
        (None, [*PROFILE, "--default-resources", "slurm_partition=nosuch"], "nvalid partition"),
    ],
)
def test_jobs_that_cannot_start_end_in_a_message(settings, options, message, tmp_path):
    study = write_study(tmp_path, **SMALL, cluster=settings)
    assert message in cli("run", study, *options, status=1, timeout=200)


@pytest.mark.parametrize(("by", "stop"), [("snakemake", signal.SIGHUP), ("dask", signal.SIGTERM)])
def test_a_stop_from_a_script_cancels_the_jobs(by, stop, tmp_path):
    def ours():
        listed = subprocess.check_output(["squeue", "-h", "-t", "R,PD", "-o", "%Z"], text=True)
        return str(tmp_path) in listed

    settings = {"objective": {"command": "touch {study}/began; sleep 300"}}
    settings |= {"cluster": {"slurm": LOCAL}} if by == "dask" else {}
    command = [*EMUOPT, "run", write_study(tmp_path, **SMALL, **settings)]
    command += PROFILE if by == "snakemake" else []
    process = subprocess.Popen(["env", "--ignore-signal=INT", "--default-signal=HUP", *command])
    wait_until((tmp_path / "began").exists)
    assert ours()
    process.send_signal(stop)
    assert process.wait(90) == 130
    wait_until(lambda: not ours(), seconds=10)
