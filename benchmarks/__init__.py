"""Studies of accuracy and speed. Each has a `make` target; docs/benchmarks.md has the results."""
