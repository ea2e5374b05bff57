"""The plan of a benchmark, and the runs that it consists of."""
