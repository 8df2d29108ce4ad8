"""Long-running checks and speed measurements: `python -m benchmarks.<name>`."""
