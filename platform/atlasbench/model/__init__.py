"""A method fitted on a fold: how it is fitted, used, saved and loaded."""
