import json
import sys
import time

from . import FAMILIES, run

first, count = map(int, sys.argv[1:3])
rows = []
for name in (name for name in FAMILIES if "".join(sys.argv[3:]) in name):
    start = time.perf_counter()
    trials = []
    for seed in range(first, first + count):
        began = time.perf_counter()
        trials.append(trial := run(name, seed))
        seconds = time.perf_counter() - began
        if (
            trial.silent
            or trial.warnings
            or not trial.right
            or trial.window not in (None, "in")
            or seconds > 5
        ):
            print(f"{name}, seed {seed}, {seconds:.1f} s: {trial}", file=sys.stderr)
    windows = [trial.window for trial in trials]
    row = {
        "family": name,
        "cases": count,
        "right": sum(trial.right for trial in trials),
        "right_and_warned": sum(trial.right and bool(trial.warnings) for trial in trials),
        "silent": sum(bool(trial.silent) for trial in trials),
        **{place: windows.count(place) for place in ("in", "high", "low")},
        "seconds": round(time.perf_counter() - start, 1),
    }
    rows.append(row)
    print(row, file=sys.stderr)
print(json.dumps({"families": rows}))
