"""How proxies are learned. Free of torch, so that a mistake is reported before any work starts."""

from __future__ import annotations

import numbers
from typing import Any

from snoopy_duck.errors import BadArgument, suggest

PRESETS = ("default", "paper")


def check_options(preset: str, steps: int | None, seed: int) -> None:
    """Raise BadArgument for an unknown preset, or steps or a seed out of range."""
    if preset not in PRESETS:
        raise BadArgument(f"Unknown preset {preset!r}.{suggest(str(preset), PRESETS)}")
    if steps is not None and not _is_whole(steps):
        raise BadArgument(f"steps must be a whole number from 0, not {steps!r}.")
    if not _is_whole(seed):
        raise BadArgument(f"seed must be a whole number from 0, not {seed!r}.")


def _is_whole(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(value, numbers.Integral) and int(value) >= 0
