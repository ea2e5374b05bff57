"""Datasets: their layouts, checks and splits."""
