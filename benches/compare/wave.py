"""The paper's wave and its sign, against NumPy."""

from .measure import itnt, peer
from .report import Report


def run(report: Report) -> None:
    columns = ["omega", "rank", "26 sites, ms", "40 sites, ms", "NumPy on 26, ms", "NumPy / itnt", "40 / 26"]
    report.table("Building the wave and its sign", *columns)
    for omega in [0.5, 1.5, 4]:
        small, large, dense = itnt("wave", omega, 26), itnt("wave", omega, 40), peer("wave", omega, 26)
        if abs(small["sum"] - dense["sum"]) > 0.5:
            raise SystemExit(f"the signs differ: their sums are {small['sum']} and {dense['sum']}")
        times = [1e3 * result["seconds"] for result in (small, large, dense)]
        report.row(omega, small["rank"], *times, times[2] / times[0], times[1] / times[0])
