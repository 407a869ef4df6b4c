"""Running the simulator: objectives, worker processes, the ledger, and the loop over an engine."""
