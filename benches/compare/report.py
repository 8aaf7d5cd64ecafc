"""Tables and pictures."""

from pathlib import Path

from matplotlib.figure import Figure

Points = list[tuple[float, float]]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:.3g}"
    return str(cell)


class Report:
    """Markdown that goes to the screen and to a file as it is made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.write_text("")

    def _write(self, line: str) -> None:
        print(line, flush=True)
        with self.path.open("a") as file:
            print(line, file=file)

    def table(self, title: str, *columns: str) -> None:
        self._write(f"\n### {title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells: object) -> None:
        self._write("| " + " | ".join(map(_text, cells)) + " |")

    def plot(self, name: str, labels: tuple[str, str, str], lines: dict[str, Points]) -> None:
        """A picture with logarithmic axes. `labels` are the title and those of the two axes."""
        figure = Figure(figsize=(9, 5), layout="constrained")
        axes = figure.subplots()
        for index, (label, points) in enumerate(lines.items()):
            style = ("o-" if label.startswith("itnt") else "s--") if index < 10 else "^--"
            axes.loglog(*zip(*points, strict=True), style, label=label)
        axes.set(title=labels[0], xlabel=labels[1], ylabel=labels[2])
        axes.grid(alpha=0.3)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
        figure.savefig(self.path.with_name(f"{name}.png"), dpi=100)
