"""The families. Each draws one program, and runs its steps."""

import numpy as np

import itnt

from . import oracles
from .oracles import LONG, formula

# Functions of a field of size about 1, each of which is defined on all values.
FUNCTIONS = ["f^2", "f^4", "exp(3*f)", "tanh(4*f)", "sin(5*f)", "1/(1+f^2)", "log(1+f^2)", "f*cos(7*x)+x"]


def _of_x(text):
    return lambda x: formula(text)(x=x)


def _curve(p):
    """A smooth function of x of size about 1, and its places."""
    place = p.real(0.1, 0.9)
    text = p.pick(
        f"sin({p.real(2, 30)}*x+{p.real(0, 3)}*x^2)",
        f"1/(1+{p.power(1, 4)}*(x-{place})^2)",
        f"tanh({p.real(3, 60)}*(x-{place}))",
        f"exp(-{p.power(1, 3)}*(x-{place})^2)+0.2*x",
        f"1/(2+cos({p.real(3, 20)}*x))",
    )
    return text, [[place]]


def _surface(p):
    x, y = p.real(0.2, 0.8), p.real(0.2, 0.8)
    text = p.pick(
        f"1/(1+{p.power(1, 4)}*((x-{x})^2+(y-{y})^2))",
        f"sin({p.real(2, 8)}*x*y+{p.real(0, 2)})",
        f"tanh({p.real(2, 8)}*(x-{x}+y^2-{y}))",
        f"exp(-{p.power(1, 2)}*((x-{x})^2+(y-{y})^2+(x-{x})*(y-{y})))",
    )
    return text, [[x], [y]]


def _source(p, padded=False):
    text, places = p.pick(_curve, _surface)(p)
    return text, p.lines(*places, padded=padded)


def _rule(lines):
    """Coordinates and weights that sum a smooth function over the whole grid."""
    if len(lines) == 1:
        nodes, weights = lines[0].rule()
        return [nodes], weights
    (x, across), (y, along) = (line.rule(exact=0, panels=48) for line in lines)
    return [x[:, None].astype(float), y.astype(float)], across[:, None] * along


def _functions(p, f, steps):
    for _ in range(steps):
        text = p.pick(*FUNCTIONS)
        f = p.store(text, p.power(-7, -3), f.lines, f=f)
        if text.startswith("exp"):
            break
    return f


def chains(p):
    text, lines = _source(p)
    _functions(p, p.store(text, p.power(-7, -2), lines), p.pick(1, 2, 3))


def padding(p):
    text, lines = _source(p, padded=True)
    f = p.store(text, p.power(-8, -3), lines)
    _functions(p, f, p.pick(1, 2))


def offsets(p):
    text, lines = _source(p)
    offset = p.power(2, 5)
    source = f"({offset}+{text})"
    nodes, weights = _rule(lines)
    true = oracles.moments(formula(text)(**dict(zip("xy", nodes, strict=False))), weights)
    kind = p.pick("difference", "anomaly", "variance", "variance of the formula")
    if kind == "variance of the formula":
        p.number(f"mean({source}^2)-mean({source})^2", p.power(-3, -2), lines, true["std"] ** 2)
        return
    f = p.store(source, p.power(-7, -3) / offset, lines)
    if kind == "variance":
        p.number("mean(f^2)-mean(f)^2", p.power(-3, -2), lines, true["std"] ** 2, f=f)
    elif kind == "anomaly":
        level = offset + true["mean"]
        _functions(p, p.store("f-mean(f)", p.power(-7, -3), lines, lambda *c: f.truth(*c) - level, f=f), 1)
    else:
        _functions(p, p.store(f"f-{offset}", p.power(-7, -3), lines, f=f), 1)


def singularities(p):
    x, y = p.real(0.1, 0.9), p.real(0.1, 0.9)
    if p.pick(True, True, False):
        lines = p.lines([x])
        text = p.pick(f"log(abs(x-{x}))", f"abs(x-{x})^-{p.real(0.1, 0.4)}", f"sqrt(abs(x-{x}))", "sqrt(x)")
    else:
        lines = p.lines([x], [y])
        squared = f"((x-{x})^2+(y-{y})^2+1e-13)"
        text = p.pick(f"log{squared}", f"sqrt{squared}", f"{squared}^-0.2")
    f = p.store(text, p.power(-6, -3), lines)
    f = p.store(p.pick("f^2", "atan(f)", "1/(1+f^2)", "f*x", "f^3"), p.power(-5, -3), lines, f=f)
    if p.pick(True, False):
        p.store(p.pick("f*sin(9*x)", "log(1+f^2)"), p.power(-5, -3), lines, f=f)


def narrow_peaks(p):
    rates = [p.real(10, 35) for _ in range(p.pick(1, 2))]
    phases = [p.real(0.3, 2) for _ in rates]
    waves = [f"cos({rate}*{name}-{phase})" for rate, phase, name in zip(rates, phases, "xy", strict=False)]
    crests = [(phase + 2 * np.pi * np.arange(7)) / rate for rate, phase in zip(rates, phases, strict=True)]
    lines = p.lines(*(places[places < 1] for places in crests))
    sharpness = p.power(2, 4) if len(rates) == 2 else p.power(3, 7)
    f = p.store(
        f"log(exp({'+'.join(waves)}))" if p.pick(True, False) else "+".join(waves), 1e-3 / sharpness, lines
    )
    f = p.store(f"exp({sharpness}*(f-{len(rates)}))", p.power(-5, -3), lines, f=f)
    if p.pick(True, False):
        p.store(p.pick("f^2", "f*x", "sin(3*f)"), p.power(-4, -3), lines, f=f)


def _derivative(p, text, lines, stored_tol):
    def truth(x, *rest):
        return oracles.slope(
            lambda z: formula(text)(**dict(zip("xy", (z, *rest), strict=False))), x, lines[0].step
        )

    if stored_tol is None:
        return p.store(f"diff({text}, x)", p.power(-6, -3), lines, truth)
    return p.store("diff(f, x)", p.power(-5, -3), lines, truth, f=p.store(text, stored_tol, lines))


def two_scales(p):
    text, places = _curve(p)
    rate = p.power(5, 7)
    lines = p.lines(*places, bits=int(p.rng.integers(33, 37)))
    text = f"{text}+{p.power(-1, 1) / rate:.2g}*sin({rate}*x)"
    slope = _derivative(p, text, lines, p.pick(None, p.power(-13, -11), p.power(-13, -11), p.power(-6, -3)))
    p.store(p.pick("f^2", "f*x", "f+sin(9*x)"), p.power(-5, -3), lines, f=slope)


def derivatives(p):
    text, lines = _source(p, padded=p.pick(True, False, False))
    slope = _derivative(p, text, lines, p.pick(None, p.power(-13, -10), p.power(-13, -8)))
    p.store(p.pick("f^2", "f*x", "sqrt(1+f^2)"), p.power(-7, -4), lines, f=slope)


def repeats(p):
    text, lines = _source(p)
    tol = p.power(-5, -3)
    f = p.store(text, tol, lines)
    bump = f"{p.real(0.3, 3) * tol:.2g}*exp(-{p.power(1.5, 3)}*(x-{lines[0].places[0]})^2)"
    step = p.pick(f"f+{bump}", f"f+{bump}*f", f"f+{tol:g}*sin(9*f)")
    for _ in range(3):
        f = p.store(step, tol, lines, f=f)


def sums(p):
    text, lines = _source(p)
    f = _functions(p, p.store(text, p.power(-10, -4), lines), p.pick(0, 1))
    nodes, weights = _rule(lines)
    samples = f.truth(*nodes)
    true = oracles.moments(samples, weights)
    kind = p.pick("squares", "std", "scaled", "anomaly")
    if kind == "squares":
        p.number("sum(f^2)", p.power(-7, -3), lines, (weights * samples**2).sum(), f=f)
    elif kind == "std":
        p.number("std(f)", p.power(-7, -3), lines, true["std"], f=f)
    elif kind == "scaled":
        p.store("f/std(f)", p.power(-7, -3), lines, lambda *c: f.truth(*c) / true["std"], f=f)
    else:
        p.store("(f-mean(f))^2", p.power(-7, -3), lines, lambda *c: (f.truth(*c) - true["mean"]) ** 2, f=f)


def _rising(p, lines):
    """A rising function of x with a heavy tail."""
    end = f"({lines[0].points * 2.0 ** -lines[0].bits!r}-x)"
    return p.pick(
        f"-log{end}", f"1/{end}", f"{end}^-{p.real(0.2, 0.9)}", f"log{end}^2", f"exp(-{p.power(2, 6)}*{end})"
    )


def heavy_tails(p):
    (line,) = lines = p.lines([], padded=p.pick(True, False, False))
    text = _rising(p, lines)
    shares = [0.5, 1 - p.power(-5, -2), 1 - p.power(-9, -6)]
    if p.pick(True, False):
        # The tail comes from a later step, and a stored curve only weighs it.
        weight = f"exp({p.real(0.1, 2)}*x)"
        f = p.store(weight, p.power(-12, -7), lines).field
        values = f * _lazy(text, f.coordinate("x"))
        text = f"{weight}*({text})"
    else:
        values = p.store(text, p.power(-13, -11), lines).field
    p.stats(
        values,
        text,
        lambda edges: oracles.of_rising(_of_x(text), line, 0, line.points, shares, edges),
        quantiles=shares,
        bins=p.pick(None, 8),
    )


def _lazy(text, x):
    """NumPy's functions build a lazy field from a field."""
    return formula(text)(x=x)


def rare_conditions(p):
    offset = p.pick(0, p.power(2, 5))
    if p.pick(True, False):
        (line,) = lines = p.lines([])
        text = f"{offset}+{p.pick('x', 'exp(3*x)', 'x+x^3', 'atan(2*x)')}"
        f = p.store(text, 1e-14, lines).field
        start = int(line.points * p.real(0.1, 0.9))
        end = start + int(line.points * p.power(-6, -3))
        x = f.coordinate("x")
        region = (x >= start * 2.0**-line.bits) & (x < end * 2.0**-line.bits)
        shares = [0.1, 0.999]
        p.stats(
            f,
            f"{text} on {start}..{end}",
            lambda _: oracles.of_rising(_of_x(text), line, start, end, shares, []),
            where=region,
            quantiles=shares,
        )
        return
    text, places = _surface(p)
    text = f"{offset}+{text}"
    lines = p.lines(*places)
    f = p.store(text, 1e-13, lines).field
    centre = [p.real(0.1, 0.9), p.real(0.1, 0.9)]
    radius = p.real(20, 400) * 2.0 ** -lines[0].bits
    step = lines[0].step
    x, y = (
        np.arange(int((own - radius) / step) - 1, int((own + radius) / step) + 2) * step for own in centre
    )
    disc = f"(x-{centre[0]})^2+(y-{centre[1]})^2<{radius**2!r}"
    inside = np.broadcast_to(formula(text)(x=x[:, None], y=y), (len(x), len(y)))[
        formula(disc)(x=x[:, None], y=y)
    ]
    true = oracles.moments(inside, np.ones(len(inside), LONG)) | {"min": inside.min(), "max": inside.max()}
    true["quantiles"] = np.quantile(inside, [0.5, 0.99])
    region = formula(disc)(x=f.coordinate("x"), y=f.coordinate("y"))
    p.stats(f, f"{text} where {disc}", lambda _: true, where=region, quantiles=[0.5, 0.99])


def many_axes(p):
    """A sum or a product of one stored curve for each axis, whose figures follow from those of the curves."""
    count = int(p.rng.integers(5, 13))
    x = np.arange(256, dtype=LONG) / 256
    texts = [
        p.pick(f"exp(-{p.real(1, 30)}*(x-{p.real(0, 1)})^2)", f"2+sin({p.real(2, 9)}*x)")
        for _ in range(count)
    ]
    curves = [_of_x(text)(x) for text in texts]
    fields = [_lazy(text, itnt.axis(f"x{k}", 0, 1, 8)).compute(tol=1e-13) for k, text in enumerate(texts)]
    is_sum = p.pick(True, False)
    join = sum if is_sum else np.prod
    mean = join([curve.mean() for curve in curves])
    variance = (
        sum(curve.var() for curve in curves) if is_sum else np.prod([(c**2).mean() for c in curves]) - mean**2
    )
    true = {"count": LONG(256) ** count, "sum": mean * LONG(256) ** count, "mean": mean, "magnitude": mean}
    true |= {
        "std": np.sqrt(variance),
        "min": join([c.min() for c in curves]),
        "max": join([c.max() for c in curves]),
    }
    values = fields[0]
    for other in fields[1:]:
        values = values + other if is_sum else values * other
    p.stats(values, (" + " if is_sum else " * ").join(texts), lambda _: true)


FAMILIES = {
    "chains of functions": chains,
    "padding": padding,
    "large offsets": offsets,
    "singularities": singularities,
    "many narrow peaks": narrow_peaks,
    "two distant scales": two_scales,
    "derivatives": derivatives,
    "steps that repeat": repeats,
    "sums within a step": sums,
    "heavy tails": heavy_tails,
    "rare conditions": rare_conditions,
    "many axes": many_axes,
}
