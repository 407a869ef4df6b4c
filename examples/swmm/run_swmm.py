"""Runs catchment.inp, and writes the outfall's hydrograph as a table."""

from datetime import datetime, timedelta
from pathlib import Path

from swmm.toolkit import output, shared_enum, solver

START, STEP = datetime(2020, 6, 15), timedelta(minutes=5)

solver.swmm_run("catchment.inp", "catchment.rpt", "catchment.out")
results = output.init()
output.open(results, "catchment.out")
steps = output.get_times(results, shared_enum.Time.NUM_PERIODS)
flows = output.get_node_series(results, 0, shared_enum.NodeAttribute.TOTAL_INFLOW, 0, steps - 1)
with Path("outfall.csv").open("w") as table:
    print("time,flow", file=table)
    for step, flow in enumerate(flows, 1):
        print(f"{START + step * STEP},{flow}", file=table)
