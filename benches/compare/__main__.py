"""Runs the named sections, or all of them."""

import sys
from collections.abc import Callable

from . import (
    cluster,
    equations,
    everyday,
    field,
    formulas,
    hard,
    kernels,
    linear,
    package,
    patches,
    products,
    questions,
    ranks,
    release,
    scaling,
    search,
    storage,
    turbulence,
    wave,
)
from .measure import DATA, OUT
from .report import Report

# Each section, and whether it reads the reference data.
SECTIONS: dict[str, tuple[Callable[[Report], None], bool]] = {
    "patch-sizes": (patches.sizes, True),
    "patch-speed": (patches.speed, True),
    "patch-questions": (patches.questions, True),
    "turbulence": (turbulence.run, False),
    "ranks": (ranks.against_release, True),
    "sampled": (kernels.sampled, False),
    "iterative": (kernels.iterative, False),
    "visited": (kernels.visited, True),
    "commands": (kernels.commands, False),
    "writing": (kernels.writing, True),
    "dense": (ranks.against_dense, True),
    "formulas": (formulas.run, False),
    "python": (package.run, True),
    "everyday": (everyday.run, True),
    "dask": (cluster.run, True),
    "products": (products.run, True),
    "plugin": (products.plugin, True),
    "wave": (wave.run, False),
    "scaling": (scaling.run, False),
    "long": (scaling.long_train, False),
    "field": (field.run, False),
    "search": (search.run, True),
    "storage": (storage.run, True),
    "large": (storage.large, False),
    "questions": (questions.run, True),
    "equations": (equations.run, False),
    "linear": (linear.run, False),
    "hard": (hard.run, False),
    "hard-programs": (hard.chains, False),
    "hard-jobs": (hard.slow, False),
    "release": (release.run, True),
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown section {', '.join(unknown)}; known: {', '.join(SECTIONS)}")
    OUT.mkdir(exist_ok=True)
    for name in names or SECTIONS:
        run, needs_data = SECTIONS[name]
        if needs_data and not DATA.exists():
            print(f"skipped {name}: ../shared/data is absent")
        else:
            run(Report(OUT / f"{name}.md"))


if __name__ == "__main__":
    main(sys.argv[1:])
