//! Lists of prefixes that share their history, so that a step costs the same at any depth.

use std::sync::Arc;

/// A list of prefixes. Each is a prefix of the list before, followed by one digit.
#[derive(Clone, Default)]
pub struct Lineage(Option<Arc<Step>>);

struct Step {
    parent: Lineage,
    dim: usize,
    /// `parent row * dim + digit` for each prefix.
    picks: Vec<usize>,
}

impl Lineage {
    /// The list that holds the empty prefix.
    pub fn new() -> Self {
        Self(None)
    }

    /// The prefixes `picks` among all that follow this list by a site of `dim` values. Pick `i * dim + s`
    /// is prefix `i` followed by the digit `s`.
    #[must_use]
    pub fn child(&self, dim: usize, picks: Vec<usize>) -> Self {
        Self(Some(Arc::new(Step { parent: self.clone(), dim, picks })))
    }

    /// Some of this list's prefixes.
    #[must_use]
    pub fn select(&self, rows: &[usize]) -> Self {
        let narrowed =
            |step: &Arc<Step>| step.parent.child(step.dim, rows.iter().map(|&row| step.picks[row]).collect());
        self.0.as_ref().map_or_else(Self::new, narrowed)
    }

    /// The digits of one prefix.
    pub fn digits(&self, mut row: usize) -> Vec<usize> {
        let (mut digits, mut list) = (Vec::new(), self);
        while let Some(step) = &list.0 {
            digits.push(step.picks[row] % step.dim);
            row = step.picks[row] / step.dim;
            list = &step.parent;
        }
        digits.reverse();
        digits
    }
}

/// Unlinks in a loop: recursion would overflow the stack on a long train.
impl Drop for Lineage {
    fn drop(&mut self) {
        while let Some(mut step) = self.0.take().and_then(Arc::into_inner) {
            self.0 = step.parent.0.take();
        }
    }
}
