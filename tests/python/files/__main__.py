import collections
import sys

from . import FORMATS, trial

count = int(sys.argv[1])
first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
names = sys.argv[3:] or list(FORMATS)
tally = collections.Counter()
for seed in range(first, first + count // len(names)):
    for name in names:
        verdict, detail = trial(FORMATS[name], seed)
        tally[name, verdict] += 1
        if verdict != "right":
            print(name, seed, verdict, detail, flush=True)
for (name, verdict), files in sorted(tally.items()):
    print(f"{name:8}{verdict:10}{files}")
sys.exit(any(verdict not in ("right", "named") for _, verdict in tally))
