"""Lyu et al. 2023: the ontology triplet loss, and its baselines."""
