"""Searches with Ray Tune, judged on validation cases."""
