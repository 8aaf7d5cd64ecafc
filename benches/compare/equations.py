"""The time of equations against the size of their grid, and the manual's picture of their solutions."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

import itnt

from .measure import OUT, Result, command_line
from .report import Report

TOL = 1e-6


@dataclass
class Job:
    text: str
    ranges: list[str]
    settings: list[str]

    def run(self, bits: int) -> Result:
        axes = [word for own in self.ranges for word in ("--axis", f"{own}:{bits}")]
        return command_line("equation", self.text, *axes, *self.settings, "--tol", TOL, "-o", OUT / "u.tt")


ZERO = ["--boundary", "0"]
SQUARE = ["x=0:1", "y=0:1"]
JOBS = {
    "Bratu": Job("-laplace(u) = 3*exp(u)", ["x=0:1"], ZERO),
    "Kidder": Job("laplace(u) + 2*x*diff(u, x)/sqrt(1 - u/2) = 0", ["x=0:8"], ["--boundary", "1,0"]),
    "the oscillator's lowest state": Job(
        "-laplace(u)/2 + x^2/2*u = E*u", ["x=-10:10"], [*ZERO, "--eigenvalue", "E"]
    ),
    "Fisher's front": Job(
        "dt(u) = laplace(u) + u*(1 - u)",
        ["x=-80:80"],
        ["--boundary", "1,0", "--initial", "(1 + exp(x/sqrt(6)))^-2", "--until", "5"],
    ),
    "a soliton": Job(
        "dt(u) = i*(laplace(u)/2 + abs(u)^2*u)",
        ["x=-30:30"],
        [*ZERO, "--initial", "1/cosh(x)", "--until", "2"],
    ),
    "Burgers": Job(
        "dt(u) + u*diff(u, x) = 0.01*laplace(u)", ["x=0:1"], [*ZERO, "--initial", "sin(pi*x)", "--until", "1"]
    ),
    "Poisson on the square": Job("-laplace(u) = 1", SQUARE, ZERO),
    "Bratu on the square": Job("-laplace(u) = 6*exp(u)", SQUARE, ZERO),
    "a varying coefficient on the square": Job(
        "-diff((1 + x*y)*diff(u, x), x) - diff((1 + x*y)*diff(u, y), y) = 1", SQUARE, ZERO
    ),
    "a narrow source in a cube": Job(
        "-laplace(u) = exp(-((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)/2e-4)", [*SQUARE, "z=0:1"], ZERO
    ),
}


def run(report: Report) -> None:
    report.table("Equations", "equation", "20 bits, s", "steps", "40 bits, s", "steps", "ratio of times")
    for name, job in JOBS.items():
        small, large = job.run(20), job.run(40)
        figures = [own[key] for own in (small, large) for key in ("wall", "steps")]
        report.row(name, *figures, large["wall"] / small["wall"])
    draw()


def draw() -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    layer, front, square = figure.subplots(1, 3)
    u = itnt.equation("u - 1e-12*laplace(u) = 1", itnt.axis("x", 0, 1, 40), boundary=0)
    indices = np.geomspace(2**10, 2**39, 120).astype(int)
    layer.semilogx(indices / 2**40, [u[int(index)] for index in indices])
    layer.set(title="A boundary layer of a millionth", xlabel="x", ylabel="u")
    x = itnt.axis("x", 0, 1, 30)
    u = itnt.equation(JOBS["Burgers"].text, x, boundary=0, initial="sin(pi*x)", until=1, snapshots=5, tol=TOL)
    for place, values in enumerate(np.asarray(u[:, :: 2**21])):
        front.plot(np.arange(512) / 512, values, label=f"t = {place / 4}")
    front.set(title="Burgers' equation", xlabel="x", ylabel="u")
    front.legend(fontsize="small", loc="lower center")
    u = itnt.equation(JOBS["Bratu on the square"].text, [x, itnt.axis("y", 0, 1, 30)], boundary=0, tol=TOL)
    image = square.imshow(np.asarray(u[:: 2**22, :: 2**22]).T, origin="lower", extent=(0, 1, 0, 1))
    square.set(title="Bratu's equation on the square", xlabel="x", ylabel="y")
    figure.colorbar(image, label="u")
    figure.savefig(OUT / "equations.png", dpi=90)
