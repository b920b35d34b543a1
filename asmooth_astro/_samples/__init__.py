"""The public observations that the manual, the tests and the benchmarks smooth."""
