"""The two ways in which a command ends badly."""


class InputError(Exception):
    """Bad input (exit code 2). The message names the file or key, and the mend."""


class WorkError(Exception):
    """Some work failed (exit code 1). The message says which, and why."""


def describe(error: BaseException) -> str:
    """The root cause in one line. Ray's wrappers keep it in `cause` or `worker_failures`."""
    inner = [getattr(error, "cause", None), *getattr(error, "worker_failures", {}).values()]
    for cause in inner:
        if isinstance(cause, BaseException):
            return describe(cause)
    text = " ".join(str(error).split())[:500]
    return text if isinstance(error, InputError | WorkError) else f"{type(error).__name__}: {text}"
