"""The hard families: how often a result is right, and whether a wrong one ever comes without a warning."""

from .measure import itnt
from .report import Report

CASES_EACH = 42
COUNTS = ["cases", "right", "right_and_warned", "silent", "seconds"]


def run(report: Report) -> None:
    rows = itnt("hard", 0, CASES_EACH, "")["families"]
    report.table(
        "Hard families", "family", "cases", "right", "right, with a warning", "wrong in silence", "s"
    )
    for row in rows:
        report.row(row["family"], *(row[count] for count in COUNTS))
    report.row("all", *(sum(row[count] for row in rows) for count in COUNTS))
