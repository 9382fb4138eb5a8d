"""Studies, each with a `make` target; docs/accuracy.md and speed.md have the results."""
