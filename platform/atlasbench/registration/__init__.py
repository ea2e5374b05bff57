"""Aligns an atlas with a target."""
