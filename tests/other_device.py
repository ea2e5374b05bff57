"""A second device, on a machine that has none.

PyTorch's fake CUDA tensors hold no values, so they cannot run a step that counts classes, or a
prediction that returns them. Here a tensor keeps its values on the CPU, says that it is on `cuda`,
and obeys CUDA's rules for meeting the host's. A test compares those rules with the fake tensors'.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda", 0)

_MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "view_as", "reshape_as", "expand_as"}
_LEAVE_THE_DEVICE = {"numpy", "__array__"}
_WAIT = {"item", "tolist", "cpu", "__bool__", "__int__", "__float__", "__index__", "new_tensor"}
_WAIT |= {"bincount", "nonzero", "unique", "masked_select", "repeat_interleave"}


def is_on_device(tensor):
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "on_device", False)


def _marked(result):
    for each in tree_leaves(result):
        if isinstance(each, torch.Tensor):
            each.untyped_storage().on_device = True
    return result


def _makes_the_host_wait(name, arguments, named):
    """It needs values from the device, or copies to it before it returns."""
    tensors = [each for each in tree_leaves((arguments, named)) if isinstance(each, torch.Tensor)]
    first = bool(tensors) and is_on_device(tensors[0])
    if name in ("__getitem__", "__setitem__"):
        indices = [each for each in tree_leaves(arguments[1]) if isinstance(each, torch.Tensor)]
        return first and any(i.dtype == torch.bool or not is_on_device(i) for i in indices)
    places = (*arguments, named.get("device"))
    is_sent = any(isinstance(each, torch.device) and each.type == "cuda" for each in places)
    if name in ("to", "tensor", "as_tensor") and is_sent:
        return not (first or named.get("non_blocking"))
    return first and name in _WAIT


class OtherDevice(TorchFunctionMode):
    """`waits` lists the calls for which CUDA would have waited for its queue."""

    def __init__(self):
        super().__init__()
        self.waits = []

    def __torch_function__(self, function, types, arguments=(), named=None):
        named, name = dict(named or {}), function.__name__
        self.waits += [name] * _makes_the_host_wait(name, arguments, named)
        if name == "__get__":
            return self._attribute(function, arguments[0])
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._moved(name, *arguments, **named)
        tensors = [t for t in tree_leaves((arguments, named)) if isinstance(t, torch.Tensor)]
        there = any(map(is_on_device, tensors))
        if named.get("device") is not None:
            there = torch.device(named["device"]).type == "cuda"
            named["device"] = "cpu"
            result = function(*arguments, **named)
            is_shared = name in ("as_tensor", "asarray") and there
            return _marked(result.clone() if is_shared else result) if there else result
        if there and name in _LEAVE_THE_DEVICE:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if there and name == "histc":
            # Only CUDA's takes whole numbers.
            return _marked(function(arguments[0].double(), *arguments[1:]).to(arguments[0].dtype))
        if name in _MAY_MIX or name == "__set__":
            return function(*arguments, **named)
        if there:
            self._refuse_mixing(name, tensors)
        result = function(*arguments, **named)
        return _marked(result) if there else result

    def _attribute(self, getter, tensor):
        name, value = getter.__self__.__name__, getter(tensor)
        if not is_on_device(tensor):
            return value
        return {"device": CUDA, "is_cuda": True, "is_cpu": False}.get(name, _marked(value))

    def _moved(self, name, tensor, *arguments, **named):
        there, kept = {"cpu": False, "cuda": True}.get(name, is_on_device(tensor)), []
        for each in (*arguments, named.pop("device", None)):
            if isinstance(each, torch.Tensor):
                there, kept = is_on_device(each), [each.dtype]
            elif isinstance(each, str | torch.device):
                there = torch.device(each).type == "cuda"
            elif isinstance(each, torch.dtype):
                kept = [each]
        named["copy"] = named.get("copy") or there != is_on_device(tensor)
        result = tensor.to("cpu", *kept, **named)
        return _marked(result) if there else result

    def _refuse_mixing(self, name, tensors):
        """A number may stay on the host, and so may an index into a tensor on the device."""
        on_host = [tensor for tensor in tensors if not is_on_device(tensor) and tensor.dim()]
        if name in ("__getitem__", "__setitem__") and is_on_device(tensors[0]):
            return
        if on_host:
            raise RuntimeError(f"{name}: expected all tensors to be on the same device")
