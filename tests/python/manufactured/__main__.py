import os
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from . import trial

MOST_SECONDS = 120

count = int(sys.argv[1])
first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
seeds = range(first, first + count)
verdicts = {1: [], 2: [], 3: []}
# Each core takes one case at a time.
os.environ["RAYON_NUM_THREADS"] = "1"
with ProcessPoolExecutor() as pool:
    trials = pool.map(partial(trial, most_seconds=MOST_SECONDS), seeds)
    for seed, (case, verdict) in zip(seeds, trials, strict=True):
        verdicts[len(case.axes)].append(verdict)
        mark = "SILENT" if verdict.is_wrong_in_silence else "right" if verdict.is_right else "wrong"
        figures = f"{verdict.true_error:.1e} stated {verdict.stated_error:.1e} {verdict.seconds:.1f} s"
        print(seed, mark, figures, len(case.axes), case.traits, *verdict.warnings, flush=True)
print("axes, cases, right, with a warning, wrong in silence, median s, longest s")
for axes, own in verdicts.items():
    seconds = [verdict.seconds for verdict in own] or [0]
    tests = (lambda v: v.is_right, lambda v: v.warnings, lambda v: v.is_wrong_in_silence)
    counts = [sum(bool(test(verdict)) for verdict in own) for test in tests]
    print(axes, len(own), *counts, f"{statistics.median(seconds):.1f} {max(seconds):.1f}")
sys.exit(any(verdict.is_wrong_in_silence for own in verdicts.values() for verdict in own))
