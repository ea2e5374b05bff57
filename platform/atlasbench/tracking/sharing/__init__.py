"""Passing scores between groups."""
