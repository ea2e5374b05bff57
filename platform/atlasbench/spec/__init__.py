"""Benchmark specs: their keys, and how they are read."""
