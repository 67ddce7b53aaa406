"""Timing and memory."""

import re
import time
from pathlib import Path

import numpy as np

K = 25


def latencies(call, items, warm_up=20) -> dict:
    """Each item runs once. Those that warm the code up are not timed again, so no cache can answer."""
    seconds = []
    for item in items:
        started = time.perf_counter()
        call(item)
        seconds.append(time.perf_counter() - started)
    p50, p95 = np.percentile(seconds[warm_up:], [50, 95]) * 1000
    return {"p50": p50, "p95": p95}


def timed(call) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def memory(field: str) -> float:
    """Gigabytes, from Linux: VmHWM is the peak with mapped files, RssAnon the present without them."""
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20
