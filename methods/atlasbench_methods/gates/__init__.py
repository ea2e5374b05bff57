"""Sun et al. 2020: a backbone, and a way of joining atlases to it."""
