//! Putting the sites of a train in another order.

use crate::linalg::product;
use crate::{Core, Options, Outcome, Result, Scalar, Train, ensure};

/// Two neighbouring cores in the other order. The new bond carries the digit that moves left.
fn swapped<T: Scalar>(first: &Core<T>, second: &Core<T>) -> Result<[Core<T>; 2]> {
    let joined = product(first.tall(), second.wide());
    let bond = first.left * second.dim;
    let carrier =
        Core::from_fn(first.left, second.dim, bond, |l, s, r| T::from(f64::from(l * second.dim + s == r)))?;
    let rest = Core::from_fn(bond, first.dim, second.right, |l, s, r| {
        joined.row(l / second.dim * first.dim + s)[l % second.dim * second.right + r]
    })?;
    Ok([carrier, rest])
}

impl<T: Scalar> Train<T> {
    /// The train whose site `k` is this one's site `order[k]`. The rank can grow far in between.
    pub fn reordered(&self, order: &[usize], options: &Options) -> Result<Outcome<Self>> {
        let mut places: Vec<usize> = (0..order.len()).collect();
        places.sort_by_key(|&k| order[k]);
        ensure!(
            places.iter().map(|&k| order[k]).eq(0..self.sites()),
            "the list is no order of {} sites",
            self.sites()
        );
        // An odd-even sort takes at most one pass for each site.
        let each = options.clone().with_tol(options.target_tol() / self.sites() as f64);
        let each = each.with_max_rank(options.target_rank(self.rank()));
        let mut train = self.clone();
        let mut error = 0.0;
        let mut parity = 0;
        while !places.is_sorted() {
            let mut cores = train.cores().to_vec();
            for k in (parity..cores.len() - 1).step_by(2) {
                if places[k] > places[k + 1] {
                    let entries = (cores[k].data().len() * cores[k + 1].data().len()) / cores[k].right.pow(2);
                    options.reserve(
                        "reordering the sites",
                        (entries * cores[k + 1].dim * size_of::<T>()) as f64,
                    )?;
                    [cores[k], cores[k + 1]] = swapped(&cores[k], &cores[k + 1])?;
                    places.swap(k, k + 1);
                }
            }
            let rounded = Self::assemble(cores, train.exponent()).round(&each)?;
            error += rounded.report.error;
            train = rounded.value;
            parity = 1 - parity;
        }
        Ok(Outcome::estimated("reorder", train, error, options))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_follow_their_sites() {
        let train = Train::<f64>::random(&[2, 3, 4, 2], 3, 1).unwrap();
        let turned = train.reordered(&[3, 1, 0, 2], &Options::new()).unwrap().value;
        assert!((turned.value(&[1, 2, 0, 3]).unwrap() - train.value(&[0, 2, 3, 1]).unwrap()).abs() < 1e-12);
        assert!(train.reordered(&[0, 1, 1, 2], &Options::new()).is_err());
    }
}
