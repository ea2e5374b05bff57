"""Shi et al. 2020: hierarchical attention on slices, and its 2D baselines."""
