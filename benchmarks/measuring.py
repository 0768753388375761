"""Timing, and running a measurement in a process of its own so that its peak memory is its own."""

import json
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


def timed(work, budget=3.0, most=15):
    """The median time of as many runs as fit in the budget, and the last result. peers.R does the same."""
    times = []
    while len(times) < most and sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def report(**results):
    print(json.dumps({"peak": peak_megabytes(), **results}))


def isolated(*command):
    """What the command reports on its last line, with numerical libraries on one thread."""
    done = subprocess.run([str(part) for part in command], env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return json.loads(done.stdout.strip().splitlines()[-1])


def hardware():
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    return (
        f"{(names or [platform.processor()])[0]}, {os.cpu_count()} cores; Python {sys.version.split()[0]}, {packages}"
    )


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def measure(function, *arguments):
    """What a function of the running script returns, with the peak memory, from a process of its own."""
    return isolated(sys.executable, sys.argv[0], "--one", function.__name__, json.dumps(arguments))


def main(*sections):
    """Run the sections that the command line names, or all; or else one call for `measure`."""
    if sys.argv[1:2] == ["--one"]:
        report(**getattr(sys.modules["__main__"], sys.argv[2])(*json.loads(sys.argv[3])))
        return
    print(hardware())
    for section in sections:
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section()
