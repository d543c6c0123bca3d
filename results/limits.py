"""Whether the limits hold on instances built to break them: `python results/limits.py > results/limits.md`.

Each case runs in a new process, so its time includes loading Numba, and its memory all the libraries
and any solver's child process.
"""

import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil

from mipbatch import Instance, generate, solve


def uniform(seed: int, least: int, most: int, n: int):
    return np.random.default_rng(seed).integers(least, most + 1, n)


def long_arcs(n=5_000):
    lower, lengths = uniform(0, 0, 360, n), uniform(1, 200, 350, n)
    return Instance.from_intervals(lower, lower + lengths, uniform(2, 1, 100, n), uniform(3, 0, 100, n), period=360), {}


def huge_batches(n=100_000):
    lower = uniform(0, 0, 100, n)
    return Instance.from_intervals(lower, lower + 50, uniform(1, 1, 100, n), uniform(2, 0, 200, n)), {}


def matching(n=6_000):
    lower, lengths = uniform(0, 0, 5 * n, n), uniform(1, 0, 200, n)
    return Instance.from_intervals(lower, lower + lengths, uniform(2, 1, 1000, n), capacity=2), {"work_limit": 1000}


def dense_p3(n=60_000):
    lower, lengths = uniform(0, 0, 10**6, n), uniform(1, 0, 10**5, n) * uniform(2, 0, 1, n)
    return Instance.from_intervals(lower, lower + lengths, uniform(3, 1, 10**6, n)), {}


def two_tolerances(n=100_000):
    return generate("two-tolerances", n, capacity=5), {"time_limit": 1}


def graph_memory(n=50_000):
    edges = uniform(0, 0, n - 1, 200_000).reshape(-1, 2)
    return Instance.from_graph(edges, uniform(1, 1, 100, n), edges="conflicts"), {"memory_limit": 256}


def on_machines(n: int, machines: int, shop=False):
    return generate("equal", n, problem="P'4", objective="tardiness", machines=machines, shop=shop)


def many_families(n=5_000):
    plant = {"machines": 5, "capacity": 4, "setups": {"family": "grade", "time": 20, "loading": 5}}
    grades = {"grade": [f"g{task % 1_000}" for task in range(n)]}
    return Instance.from_intervals([0] * n, [0] * n, uniform(0, 1, 100, n), plant=plant, fields=grades)


CASES = {each.__name__: each for each in (long_arcs, huge_batches, matching, dense_p3, two_tolerances, graph_memory)}
CASES |= {
    "a million with releases": lambda: (generate("equal", 10**6, problem="P'4"), {}),
    "a million, flow time": lambda: (generate("equal", 10**6, problem="P'4", objective="flow-time"), {}),
    "a million on 10 machines, tardiness": lambda: (on_machines(10**6, 10), {"time_limit": 3}),
    "1,000 machines, tardiness": lambda: (on_machines(100_000, 1_000), {}),
    "a shop of 10 machines": lambda: (on_machines(50_000, 10, shop=True), {}),
    "a shop of 200 machines": lambda: (on_machines(20_000, 200, shop=True), {}),
    "1,000 setup families": lambda: (many_families(), {}),
    "many arcs": lambda: (generate("arcs", 200_000), {}),
    "a hidden interval graph": lambda: (generate("interval-graph", 5_000, overlap=500), {"time_limit": 1}),
    "a dense graph": lambda: (generate("graph", 3_000, problem="P3"), {}),
    "a split graph": lambda: (generate("split", 3_000, problem="P2"), {"time_limit": 1}),
    "mip": lambda: (generate("equal", 2_000, overlap=40), {"method": "mip"}),
    "cpsat": lambda: (generate("equal", 2_000, overlap=40), {"method": "cpsat"}),
}


def watch_children(held: list[int]) -> None:
    """Their own peaks will not do, since a child's starts at its parent's."""
    while True:
        with suppress(psutil.Error):
            held.append(sum(child.memory_info().rss for child in psutil.Process().children(recursive=True)))
        time.sleep(0.1)


def measure(name: str) -> str:
    instance, options = CASES[name]()
    options = {"time_limit": 2} | options
    threading.Thread(target=watch_children, args=(held := [0],), daemon=True).start()
    began = time.perf_counter()
    result = solve(instance, workers=1, **options)
    seconds = time.perf_counter() - began
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10) + (max(held) >> 20)
    limits = f"{options['time_limit']} | {seconds:.2f} | {options.get('memory_limit', 2048)} | {megabytes}"
    return f"| {name} | {instance.n:,} | {limits} | {result.method} | {result.gap:.1%} |"


if __name__ == "__main__":
    if sys.argv[1:]:
        print(measure(sys.argv[1]))
    else:
        print("| case | tasks | limit s | took s | limit MB | took MB | method | gap |")
        print("| --- | --: | --: | --: | --: | --: | --- | --: |", flush=True)
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
