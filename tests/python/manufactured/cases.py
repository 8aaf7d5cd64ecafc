"""The generator. Every derivative of the solution is written out here, so none is itnt's own."""

import random
from dataclasses import dataclass

ENDS = ["fixed", "fixed", "zero", "neumann", "periodic", "fixed,neumann", "neumann,fixed"]
# Beside a linear term, each of these leaves one solution.
REACTIONS = [
    "0*U",
    "U^3",
    "exp(U)",
    "sinh(U)",
    "2*tanh(3*U)",
    "sin(U)",
    "U*abs(U)",
    "U/(1 + U^2)",
    "sqrt(1 + U^2)",
]
DIFFUSIONS = ["constant", "constant", "divergence", "factor", "anisotropic", "nonlinear"]
DRIFTS = ["none", "none", "constant", "varying", "burgers", "conservative", "squared"]


@dataclass
class Axis:
    name: str
    low: float
    length: float
    bits: int
    ends: str

    @property
    def share(self):
        return f"(({self.name} - {self.low})/{self.length})"


@dataclass
class Case:
    axes: list
    text: str
    solution: str
    boundary: dict
    until: float | None
    traits: str


def number(rng, low, high):
    return round(rng.uniform(low, high), 2)


def factor(rng, axis):
    """A function of one axis that suits its ends, with its first and its second derivative."""
    s = axis.share
    if axis.ends == "zero":
        rate = number(rng, -2, 2)
        wave = f"({rng.randint(1, 3)}*pi)"
        grown, sine, cosine = f"exp({rate}*{s})", f"sin({wave}*{s})", f"cos({wave}*{s})"
        own = [f"{grown}*{sine}", f"{grown}*({rate}*{sine} + {wave}*{cosine})"]
        own.append(f"{grown}*((({rate})^2 - {wave}^2)*{sine} + 2*{rate}*{wave}*{cosine})")
    else:
        if axis.ends in ("neumann", "periodic"):
            wave = f"({rng.randint(1, 2) * (2 if axis.ends == 'periodic' else 1)}*pi)"
            angle = f"({wave}*{s} + {number(rng, 0, 6) if axis.ends == 'periodic' else 0})"
            size = number(rng, 0.3, 1)
            inner = [f"{size}*(cos{angle} - 1)", f"-{size}*{wave}*sin{angle}", f"-{size}*{wave}^2*cos{angle}"]
        else:
            centre = {"fixed,neumann": 1, "neumann,fixed": 0}.get(axis.ends, number(rng, 0, 1))
            rate = round(10 ** rng.uniform(0, 1.7), 1)
            inner = [f"-{rate}*({s} - {centre})^2", f"-2*{rate}*({s} - {centre})", f"-2*{rate}"]
        grown = f"exp({inner[0]})"
        own = [grown, f"{grown}*({inner[1]})", f"{grown}*(({inner[1]})^2 + ({inner[2]}))"]
    return [f"({text}/{axis.length**order!r})" for order, text in enumerate(own)]


def coefficient(rng, axes):
    """A positive function that is periodic on every axis, with its derivative along each."""
    size = number(rng, 0.2, 0.8)
    angle = "(" + " + ".join([*(f"2*pi*{axis.share}" for axis in axes), str(number(rng, 0, 6))]) + ")"
    return f"(1 + {size}*sin{angle})", [f"({size}*2*pi/{axis.length}*cos{angle})" for axis in axes]


def diffusion(rng, kind, axes, u, slopes, seconds):
    """The term as itnt reads it, and its value on the solution."""
    a, gradient = coefficient(rng, axes)
    names = [axis.name for axis in axes]
    laplace = "(" + " + ".join(seconds) + ")"
    if kind == "constant":
        return "laplace(u)", laplace
    if kind == "factor":
        return f"{a}*laplace(u)", f"{a}*{laplace}"
    if kind == "anisotropic":
        weights = [a, *(str(number(rng, 0.2, 3)) for _ in names[1:])]
        terms = [f"{weight}*laplace(u, {name})" for weight, name in zip(weights, names, strict=True)]
        return " + ".join(terms), " + ".join(f"{w}*{own}" for w, own in zip(weights, seconds, strict=True))
    if kind == "nonlinear":
        a, gradient = "(1 + U^2)", [f"2*{u}*{slope}" for slope in slopes]
    terms = [f"diff({a.replace('U', 'u')}*diff(u, {name}), {name})" for name in names]
    crossed = [f"{own}*{slope}" for own, slope in zip(gradient, slopes, strict=True)]
    return " + ".join(terms), " + ".join([f"{a.replace('U', u)}*{laplace}", *crossed])


def drift(rng, kind, axes, u, slopes):
    place = rng.randrange(len(axes))
    name, slope = axes[place].name, slopes[place]
    speed = f"({number(rng, -3, 3) / axes[place].length:.3f})"
    b, gradient = coefficient(rng, axes)
    return {
        "none": ("0", "0"),
        "constant": (f"{speed}*diff(u, {name})", f"{speed}*{slope}"),
        "varying": (f"{speed}*{b}*diff(u, {name})", f"{speed}*{b}*{slope}"),
        "burgers": (f"u*diff(u, {name})/2", f"{u}*{slope}/2"),
        "conservative": (f"diff({b}*u, {name})/8", f"({b}*{slope} + {gradient[place]}*{u})/8"),
        "squared": (f"diff(u, {name})^2/4", f"{slope}^2/4"),
    }[kind]


def drawn(seed):
    rng = random.Random(seed)
    count = rng.choices([1, 2, 3], [5, 3, 2])[0]
    axes = [
        Axis(name, number(rng, -1, 1), number(rng, 0.5, 3), rng.choice([24, 30, 36]), rng.choice(ENDS))
        for name in "xyz"[:count]
    ]
    until = number(rng, 0.1, 0.6) if rng.random() < 0.25 else None
    is_complex = rng.random() < 0.12
    terms = []
    for _ in range(rng.randint(1, 2)):
        size = f"({number(rng, -1.5, 1.5) or 1}{f' + {number(rng, 0.2, 1)}*i' if is_complex else ''})"
        pace = number(rng, 0.5, 4)
        in_time = [f"(1 + sin({pace}*t)/2)", f"({pace}*cos({pace}*t)/2)"] if until else ["1", "0"]
        terms.append((size, in_time, [factor(rng, axis) for axis in axes]))

    def derivative(place=None, order=0, in_time=0):
        products = (
            "*".join([size, time[in_time], *(own[order * (k == place)] for k, own in enumerate(factors))])
            for size, time, factors in terms
        )
        return "(" + " + ".join(products) + ")"

    u = derivative()
    slopes, seconds = ([derivative(place, order) for place in range(count)] for order in (1, 2))
    kinds = [rng.choice(DIFFUSIONS[: -1 if is_complex else None]), rng.choice(DRIFTS)]
    spread = diffusion(rng, kinds[0], axes, u, slopes, seconds)
    carried = drift(rng, kinds[1], axes, u, slopes)
    nonlinear = "abs(U)^2*U" if is_complex else rng.choice(REACTIONS)
    reaction = f"{number(rng, 2, 6)}*U + {nonlinear}"
    left = f"{'dt(u)' if until else 0} - ({spread[0]}) + {carried[0]} + {reaction.replace('U', 'u')}"
    right = (
        f"{derivative(in_time=1) if until else 0} - ({spread[1]}) + {carried[1]} + {reaction.replace('U', u)}"
    )
    boundary = {axis.name: axis.ends.replace("fixed", u).replace("zero", "0") for axis in axes}
    traits = [*kinds, nonlinear, "in time" if until else "steady", *(axis.ends for axis in axes)]
    return Case(axes, f"{left} = {right}", u, boundary, until, "; ".join(traits))
