"""Runs the examples in the public functions' docstrings."""

import doctest
import os
import sys

import atlasbench

CLUSTER_FUNCTIONS = ("submit", "list_jobs", "follow_job", "job_logs", "stop_job")


def run_examples(*functions, **known):
    """Run them one after another, with shared variables, and return what went wrong."""
    text = "\n\n".join(getattr(atlasbench, name).__doc__ for name in functions)
    variables = {"atlasbench": atlasbench, "os": os, **known}
    test = doctest.DocTestParser().get_doctest(text, variables, functions[0], None, 0)
    failures = []
    doctest.DocTestRunner(verbose=False).run(test, out=failures.append)
    return "".join(failures)


if __name__ == "__main__":
    sys.exit(run_examples(*CLUSTER_FUNCTIONS, address=sys.argv[1]) or None)
