"""The jobs that choose, mirror and register atlases."""
