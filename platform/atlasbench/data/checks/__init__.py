"""Checks of a dataset's files, and of what they show."""
