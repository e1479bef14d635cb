"""The benchmarks. Run `python -m perf --help` from the root of the repository."""
