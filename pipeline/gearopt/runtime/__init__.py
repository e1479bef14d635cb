"""The coordinator, its worker processes and the run folder."""
