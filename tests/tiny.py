"""Each built-in method at a size that runs in seconds."""

from atlasbench_registry.discovery import load_method

_SMALL = {
    "channels": 8,
    "dense": (32, 16),
    "kernel_radii": (1, 1, 0),
    "kernel_radius": 1,
    "neighbours": 1,
    "patch_radius": 1,
    "search_radius": 1,
    "steps": 100,
    "loss": "dice-ce",
    "optimizer": "adamw",
    "learning_rate": 0.006,
    "schedule": "cosine",
}


# Each combines parts that other methods have too.
VARIANTS = {"fcn", "ag-fcn", "am-fcn", "ac-fcn", "ag-rfcn", "ag-aunet", "deepnat", "ohsr-dynunet"}


def tiny_params(name):
    model = load_method(name).params_model()
    flat = "view" in model.model_fields or name == "quicknat"
    sizes = (
        {"patch": (16, 16), "batch_size": 6} if flat else {"patch": (16, 20, 16), "batch_size": 2}
    )
    if name == "quicknat":
        sizes["batch_size"] = 1
    return {key: value for key, value in (_SMALL | sizes).items() if key in model.model_fields}


def tiny(name, task, **changes):
    method = load_method(name)
    return method(method.params_model()(**tiny_params(name) | changes), task)
