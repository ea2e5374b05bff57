"""The plan of a benchmark, and the way of one method through one fold."""
