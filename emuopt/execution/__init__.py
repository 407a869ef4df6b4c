"""Making runs: the ledger, the loop over an engine, worker processes and clusters."""
