"""Runs one tool on one task, and prints its CPU time and the process's peak memory."""

import json
import resource
import sys
import time
from importlib import import_module
from pathlib import Path

from benchmarks.peers.data import make_data

tool, model, columns, task, folder = sys.argv[1:]
module = import_module(f"benchmarks.peers.with_{tool}")


def perform(data):
    built = module.build(data)
    if task in ("mps", "lp"):
        return module.write(built, f"{folder}/model.{task}")
    loaded = module.load(built)
    return module.solve(loaded) if task == "solve" else loaded


perform(make_data(model, 1))  # some tools import their parts only on first use
data = make_data(model, int(columns))
began = time.process_time()
result = perform(data)
seconds = time.process_time() - began
objective = result if task == "solve" else None
status = Path("/proc/self/status")
if status.exists():  # on Linux, getrusage starts from the parent's peak
    memory = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
else:
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps({"seconds": seconds, "memory": memory, "objective": objective}))
