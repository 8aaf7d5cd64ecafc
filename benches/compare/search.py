"""Searches on instances with known answers, against simulated annealing."""

from .measure import DATA, Result, command_line, itnt, peer
from .report import Report

MAXSAT = {
    "s3v70c700-1": 21,
    "s3v70c700-2": 21,
    "s3v70c700-3": 25,
    "s3v70c700-4": 24,
    "s3v70c700-5": 22,
    "s3v70c1000-1": 47,
    "s3v70c1400-1": 78,
    "s3v90c700-1": 16,
    "s3v90c800-1": 22,
    "s3v110c700-1": 11,
}
# Each file's best known objective, and 1 to minimise or -1 to maximise.
QUADRATIC = [
    ("lattice/square12_1.qubo", -28.911034191, 1),
    ("lattice/square12_1.qubo", 25.107189922, -1),
    ("qubo/bqp50_1.qubo", 2098, -1),
    ("qubo/bqp50_2.qubo", 3702, -1),
    ("qubo/bqp100_1.qubo", 7970, -1),
    ("maxcut/G11", 564, -1),
    ("maxcut/G32", 1410, -1),
]
PAPERS, LATTICE = DATA / "maxsat" / "s3v70c700-1.cnf", DATA / "lattice" / "square12_1.qubo"


def _cell(result: Result, clock: str = "wall") -> str:
    proof = ", proven" if result.get("certified") else ""
    return f"{result['objective']:.8g} in {result[clock]:.2g} s{proof}"


def _to_the_optimum(report: Report) -> None:
    columns = ["instance", "best known", "itnt --no-polish", "itnt", "annealing", "itnt peak MB"]
    report.table("Time to the best known objective, within 60 s", *columns)
    instances = [(f"maxsat/{name}.cnf", float(best), 1) for name, best in MAXSAT.items()] + QUADRATIC
    for name, best, sign in instances:
        flags = ["--time-limit", 60, "--stop-at", best, *["--maximize"] * (sign < 0)]
        alone, polished = (
            command_line("solve", DATA / name, *flags, *extra) for extra in (["--no-polish"], [])
        )
        if name.endswith(".cnf"):
            annealed = itnt("anneal", DATA / name, best)
        else:
            annealed = peer("anneal", DATA / name, sign, best, threads=(1,))
        cells = _cell(alone), _cell(polished), _cell(annealed, "seconds")
        report.row(name.split("/")[1], f"{best:.8g}", *cells, max(alone["peak"], polished["peak"]))


def run(report: Report) -> None:
    _to_the_optimum(report)
    report.table("The paper's instance, with --no-polish", "flags", "result")
    strategies = ["squaring", "deflation --time-limit 60", "exclusion --time-limit 60", "beam", "cooling"]
    for flags in [f"--seed {seed}" for seed in range(5)] + [f"--strategy {text}" for text in strategies]:
        report.row(f"`{flags}`", _cell(command_line("solve", PAPERS, "--no-polish", *flags.split())))

    report.table("The lattice square12_1", "command", "miss", "s")
    cases: list[tuple[str, str, float]] = [
        ("solve --no-polish --strategy cooling", "objective", QUADRATIC[0][1]),
        ("solve --no-polish --match 0", "objective", 0),
        ("solve --match 0", "objective", 0),
        ("solve --no-polish --match 22.6", "objective", 22.6),
        ("thermal --beta 4 --max-rank 128", "log_partition", 151.073583271),
        ("thermal --beta 1 --max-rank 128 --method iterative", "log_partition", 104.045887819),
        ("thermal --beta 4 --max-rank 128 --method iterative", "log_partition", 151.073583271),
    ]
    for line, key, exact in cases:
        result = command_line(*line.split(), LATTICE)
        report.row(f"`{line}`", f"{abs(result[key] - exact):.0e}", result["wall"])
