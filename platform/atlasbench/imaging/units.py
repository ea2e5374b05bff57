"""The units of length that headers name."""

from pathlib import Path

from atlasbench.errors import InputError

_MILLIMETRES = {
    1e-6: ("nm", "nanometer"),
    1e-3: ("um", "µm", "μm", "micron", "micrometer"),
    1.0: ("mm", "millimeter", "", "?", "???", "unknown", "pixel"),
    10.0: ("cm", "centimeter"),
    25.4: ("in", "inch", "inche"),
    1000.0: ("m", "meter"),
}


def millimetres_in(unit: str | bytes, path: Path) -> float:
    text = unit.decode("latin-1") if isinstance(unit, bytes) else unit
    name = text.strip("\0 .\r").lower().removesuffix("s").replace("metre", "meter")
    for millimetres, names in _MILLIMETRES.items():
        if name in names:
            return millimetres
    raise InputError(f"{path} gives its spacing in '{text}', which is no known length. Fix it.")
