//! What holds at the ends of each axis, from text such as `x=1,neumann`.

use tt_core::{Error, Expr, Result, ensure};

use super::names::Names;
use super::symbols::{any_part, function, named, parsed};
use crate::green::Wall;

#[derive(Clone, Debug)]
pub(super) enum End {
    /// The unknown has this value, which may vary along the other axes and in time.
    Value(Expr),
    Free,
    Periodic,
}

impl End {
    pub fn wall(&self) -> Wall {
        match self {
            Self::Value(_) => Wall::Fixed,
            Self::Free => Wall::Free,
            Self::Periodic => Wall::Periodic,
        }
    }

    pub fn value(&self) -> Option<&Expr> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }

    fn parse(text: &str, names: &Names) -> Result<Self> {
        Ok(match text.trim().to_lowercase().as_str() {
            "neumann" => Self::Free,
            "periodic" => Self::Periodic,
            _ => {
                let value = parsed(text)?;
                let is_along =
                    any_part(&value, &|part| itnt_ops::Expression::works_along_axes(function(part)));
                let kinds =
                    "an end is neumann, periodic, or a number or a formula of the coordinates and the time";
                ensure!(!is_along && !names.reads_unknown(&value) && !names.reads_inputs(&value), "{kinds}");
                names
                    .is_complex(&value, false)
                    .map_err(|error| Error::invalid(format!("{error}; {kinds}")))?;
                Self::Value(value)
            }
        })
    }
}

/// The pieces of a text between the commas that stand outside all brackets.
fn pieces(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_cut = |letter: char| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ',' && depth == 0
    };
    text.split(is_cut).collect()
}

/// One setting: its axis if it names one, and the low and the high end.
fn setting(text: &str, names: &Names) -> Result<(Option<usize>, [End; 2])> {
    let is_word = |word: &str| word.trim().chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    let (axis, kinds) =
        match text.split_once('=').filter(|(axis, rest)| is_word(axis) && !rest.starts_with('=')) {
            Some((axis, kinds)) => {
                (Some(names.axis(&axis.trim().parse::<f64>().map_or(named(axis.trim()), Expr::from))?), kinds)
            }
            None => (None, text),
        };
    let ends = match pieces(kinds)[..] {
        [both] => [End::parse(both, names)?, End::parse(both, names)?],
        [low, high] => [End::parse(low, names)?, End::parse(high, names)?],
        _ => return Err(Error::invalid("an axis has two ends")),
    };
    ensure!(
        (ends[0].wall() == Wall::Periodic) == (ends[1].wall() == Wall::Periodic),
        "both ends are periodic, or neither"
    );
    Ok((axis, ends))
}

/// The ends of each axis, where any are given. A setting that names an axis wins over one that does not.
pub(super) fn of_settings(texts: &[String], names: &Names) -> Result<Vec<Option<[End; 2]>>> {
    let mut ends = vec![None; names.axes.len()];
    let mut general = None;
    for text in texts {
        let (axis, pair) =
            setting(text, names).map_err(|error| error.within(format!("the boundary '{text}'")))?;
        let slot = axis.map_or(&mut general, |axis| &mut ends[axis]);
        ensure!(slot.replace(pair).is_none(), "the boundary '{text}' is for ends that have one already");
    }
    Ok(ends.into_iter().map(|own| own.or(general.clone())).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn walls(texts: &[&str]) -> Result<Vec<Option<[Wall; 2]>>> {
        let names = Names {
            unknown: "u".into(),
            axes: vec!["x".into(), "y".into()],
            inputs: Vec::new(),
            has_time: false,
            eigenvalue: None,
        };
        let ends = of_settings(&texts.iter().map(|text| text.to_string()).collect::<Vec<_>>(), &names)?;
        Ok(ends.iter().map(|own| own.as_ref().map(|pair| pair.each_ref().map(End::wall))).collect())
    }

    #[test]
    fn an_axis_of_its_own_wins_in_any_order() {
        let wanted = [Some([Wall::Fixed, Wall::Free]), Some([Wall::Periodic; 2])];
        assert_eq!(walls(&["x=max(y, 1),neumann", "periodic"]).unwrap(), wanted);
        assert_eq!(walls(&["periodic", "0 = y == 2, Neumann"]).unwrap(), wanted);
        assert_eq!(walls(&["y=0"]).unwrap()[0], None);
    }

    #[test]
    fn ends_that_make_no_sense_are_refused() {
        for texts in
            [&["periodic,0"][..], &["0,1,2"], &["z=0"], &["u"], &["dirichlet"], &["x=0", "x=1"], &[""]]
        {
            assert!(walls(texts).is_err(), "{texts:?}");
        }
    }
}
