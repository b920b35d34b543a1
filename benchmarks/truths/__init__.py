"""Skies with a known truth, and their scores, for the benchmarks and the tests."""
