"""Volumes in physical space: their types, files and resampling."""
