"""Label fusion: methods that combine warped atlases and learn nothing."""
