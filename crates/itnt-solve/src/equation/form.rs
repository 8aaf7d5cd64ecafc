//! An equation in the one form that is solved: `mass * rate - sum of diff(flux, AXIS) = source + reaction`.

use tt_core::{C64, Error, Expr, Result, ensure};

use super::calculus::{along, by_name, is_linear};
use super::names::{Names, Variable, constant};
use super::summands::{Body, Factor, Splitter, Summand, refusal};
use super::symbols::{call, div, is_zero, mul, named, neg, number, sub, substituted, text, uses};

/// The flux along one axis.
#[derive(Clone, Debug)]
pub(super) struct Flux {
    /// The part that is a constant times the slope along that axis.
    pub diffusion: C64,
    pub rest: Expr,
}

/// The parts that are a constant times a variable are kept as numbers, as the Green's operator takes them exactly.
#[derive(Clone, Debug)]
pub(super) struct Form {
    pub mass: C64,
    pub fluxes: Vec<Flux>,
    /// It does not read the unknown.
    pub source: Expr,
    /// The part of the reaction that is a constant times the unknown.
    pub growth: C64,
    /// The rest of the reaction. A mass that varies is in it too.
    pub reaction: Expr,
    /// The factor of all second derivatives, by which the equation was divided.
    pub divisor: Option<Expr>,
}

impl Form {
    /// The form of `expr = 0`, where the expression has its variables.
    pub fn new(expr: &Expr, names: &Names) -> Result<Self> {
        let splitter = Splitter { names };
        let mut summands = splitter.summands(expr)?;
        let divisor = divide_by_common_factor(&mut summands, &splitter);
        if let Some(eigenvalue) = &names.eigenvalue {
            summands = with_eigenvalue_as_rate(summands, eigenvalue, &splitter)?;
        }
        let flux = Flux { diffusion: C64::ZERO, rest: 0.0.into() };
        let fluxes = vec![flux; names.axes.len()];
        let mut form = Self {
            mass: C64::ZERO,
            fluxes,
            source: 0.0.into(),
            growth: C64::ZERO,
            reaction: 0.0.into(),
            divisor,
        };
        summands.iter().try_for_each(|summand| form.take(summand, &splitter))?;
        let is_read =
            form.growth != C64::ZERO || form.mass != C64::ZERO || names.reads_unknown(&form.reaction);
        let has_axis = (0..names.axes.len()).any(|axis| form.has_derivative(axis, names));
        ensure!(is_read || has_axis, "the equation does not have the unknown '{}'", names.unknown);
        Ok(form)
    }

    fn take(&mut self, Summand { factor, body }: &Summand, splitter: &Splitter<'_>) -> Result<()> {
        let names = splitter.names;
        let is_constant = number(&factor.varying).is_some();
        match body {
            Body::Rate if is_constant => self.mass += constant(&factor.whole())?,
            Body::Rate => self.take_plain(factor, &names.expr(Variable::Rate), names),
            Body::Plain(own) if is_constant && names.variable(own) == Some(Variable::Value) => {
                self.growth -= constant(&factor.whole())?;
            }
            Body::Plain(own) => self.take_plain(factor, own, names),
            Body::Divergence { axis, flux } if is_constant => {
                self.take_flux(*axis, &mul(&factor.whole(), flux), splitter)?
            }
            Body::Divergence { axis, flux } => {
                let term = mul(&factor.whole(), &call("diff", vec![flux.clone(), named(&names.axes[*axis])]));
                let derivative = |expr| along(expr, *axis, names).map_err(|error| refusal(&term, error));
                if splitter.has_derivative(flux) {
                    // c q' = (c q)' - c' q
                    self.take_flux(*axis, &mul(&factor.whole(), flux), splitter)?;
                    let slope =
                        Factor { constant: neg(&factor.constant), varying: derivative(&factor.varying)? };
                    self.take_plain(&slope, flux, names);
                } else {
                    self.take_plain(factor, &derivative(flux)?, names);
                }
            }
        }
        Ok(())
    }

    fn take_plain(&mut self, factor: &Factor, own: &Expr, names: &Names) {
        let term = mul(&factor.whole(), own);
        let side = if names.reads_unknown(&term) { &mut self.reaction } else { &mut self.source };
        *side = sub(side, &term);
    }

    fn take_flux(&mut self, axis: usize, flux: &Expr, splitter: &Splitter<'_>) -> Result<()> {
        let own = &mut self.fluxes[axis];
        for Summand { factor, body } in splitter.summands(flux)? {
            let Body::Plain(part) = body else {
                return Err(refusal(flux, "a flux has no derivative but slopes"));
            };
            if splitter.names.variable(&part) == Some(Variable::Slope(axis)) {
                own.diffusion -= constant(&factor.whole())?;
            } else {
                own.rest = sub(&own.rest, &mul(&factor.whole(), &part));
            }
        }
        Ok(())
    }

    /// The expressions that may read the unknown.
    pub fn terms(&self) -> impl Iterator<Item = &Expr> {
        self.fluxes.iter().map(|flux| &flux.rest).chain([&self.reaction])
    }

    pub fn reads(&self, variable: Variable, names: &Names) -> bool {
        self.terms().any(|term| uses(term, &names.of(variable)))
    }

    pub fn has_derivative(&self, axis: usize, names: &Names) -> bool {
        let flux = &self.fluxes[axis];
        flux.diffusion != C64::ZERO || !is_zero(&flux.rest) || self.reads(Variable::Slope(axis), names)
    }

    pub fn has_rate(&self, names: &Names) -> bool {
        self.mass != C64::ZERO || self.reads(Variable::Rate, names)
    }

    pub fn is_linear(&self, names: &Names) -> bool {
        self.terms().all(|term| is_linear(term, names))
    }

    pub fn is_complex(&self, names: &Names) -> Result<bool> {
        let mut is_complex = self
            .fluxes
            .iter()
            .map(|flux| flux.diffusion)
            .chain([self.mass, self.growth])
            .any(|own| own.im != 0.0);
        for expr in self.terms().chain([&self.source]) {
            is_complex |= names.is_complex(expr, false)?;
        }
        Ok(is_complex)
    }
}

/// Divides by a factor that varies, if all second derivatives have it. That needs no derivative of the factor.
fn divide_by_common_factor(summands: &mut [Summand], splitter: &Splitter<'_>) -> Option<Expr> {
    let is_second =
        |own: &Summand| matches!(&own.body, Body::Divergence { flux, .. } if splitter.has_derivative(flux));
    let mut factors = summands.iter().filter(|own| is_second(own)).map(|own| &own.factor.varying);
    let common = factors.next()?.clone();
    if number(&common).is_some() || factors.any(|other| text(other) != text(&common)) {
        return None;
    }
    for own in summands {
        own.factor.varying = if is_second(own) { 1.0.into() } else { div(&own.factor.varying, &common) };
    }
    Some(common)
}

/// Writes each `-E * mass * u` as `mass * rate`, and refuses a term that is not linear.
fn with_eigenvalue_as_rate(
    summands: Vec<Summand>,
    eigenvalue: &str,
    splitter: &Splitter<'_>,
) -> Result<Vec<Summand>> {
    let names = splitter.names;
    let mut kept = Vec::new();
    let mut mass = Expr::from(0.0);
    for Summand { factor, body } in summands {
        let term = match &body {
            Body::Plain(own) | Body::Divergence { flux: own, .. } => mul(&factor.whole(), own),
            Body::Rate => {
                return Err(refusal(&names.expr(Variable::Rate), "an eigenvalue problem has no time"));
            }
        };
        if !is_linear(&term, names) {
            return Err(refusal(
                &term,
                format!("an eigenvalue problem must be linear in {}, with no source", names.unknown),
            ));
        }
        if !uses(&term, eigenvalue) {
            kept.push(Summand { factor, body });
            continue;
        }
        let weight = by_name(&term, eigenvalue).and_then(|own| by_name(&own, &names.unknown)).ok();
        let is_plain = matches!(body, Body::Plain(_)) && !splitter.has_derivative(&term);
        let weight = weight.filter(|weight| is_plain && !uses(weight, eigenvalue));
        mass = sub(
            &mass,
            &weight.ok_or_else(|| {
                refusal(&term, format!("{eigenvalue} may only multiply {} itself", names.unknown))
            })?,
        );
        kept.extend(splitter.summands(&substituted(&term, eigenvalue, &0.0.into()))?);
    }
    if is_zero(&mass) {
        return Err(Error::invalid(format!("the equation does not have the eigenvalue '{eigenvalue}'")));
    }
    kept.extend(splitter.summands(&mul(&mass, &names.expr(Variable::Rate)))?);
    Ok(kept)
}

#[cfg(test)]
mod tests {
    use super::super::summands::{difference_of_sides, with_variables};
    use super::*;

    fn form(equation: &str) -> Result<Form> {
        let eigenvalue = equation.contains('E').then(|| "E".into());
        let names = Names {
            unknown: "u".into(),
            axes: vec!["x".into(), "y".into()],
            inputs: Vec::new(),
            has_time: true,
            eigenvalue,
        };
        Form::new(&with_variables(&difference_of_sides(equation)?, &names)?, &names)
    }

    #[test]
    fn constant_coefficients_become_numbers() {
        let own = form("dt(u) = i*(laplace(u)/2 + abs(u)^2*u) - 3*(u - x)").unwrap();
        assert_eq!(
            [own.mass, own.growth, own.fluxes[1].diffusion],
            [1.0.into(), (-3.0).into(), C64::new(0.0, 0.5)]
        );
        assert!(own.fluxes.iter().all(|flux| is_zero(&flux.rest)));
        assert_eq!(form("-laplace(u) + (x - E)*u = 0").unwrap().mass, C64::ONE);
    }

    #[test]
    fn a_common_factor_is_divided_out_and_any_other_joins_the_flux() {
        assert_eq!(text(&form("(1 + u^2)*laplace(u) = 1").unwrap().reaction), "1/(1 + u^2)");
        assert_eq!(
            text(&form("y*laplace(u, x) + laplace(u, y) = 1").unwrap().fluxes[0].rest),
            "-(y*diff(u, x))"
        );
    }

    #[test]
    fn a_term_outside_the_class_is_named() {
        let cases = [
            ("diff(laplace(u, x), x) = 1", "diff(diff(diff(u, x), x), x)"),
            ("dt(dt(u)) = laplace(u)", "dt(dt(u))"),
            ("sin(laplace(u, y)) = u", "sin(diff(diff(u, y), y))"),
            ("dt(u)^2 = u", "dt(u)^2"),
            ("laplace(u) = mean(u)", "mean(u)"),
            ("laplace(u) = E*u^3", "E*u^3"),
            ("laplace(u) = E^2*u", "E^2*u"),
        ];
        for (equation, term) in cases {
            let message = form(equation).unwrap_err().to_string();
            assert!(message.contains(term), "{message}");
        }
    }
}
