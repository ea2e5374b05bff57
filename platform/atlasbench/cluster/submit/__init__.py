"""Sending a benchmark to a cluster through Ray's Jobs API."""
