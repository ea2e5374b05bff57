"""Learned fusion: a small network that chooses among the labels that the atlases propose."""
