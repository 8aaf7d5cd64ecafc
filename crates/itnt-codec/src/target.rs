//! How near the decoded values must be.

use tt_core::{Distance, Result, ensure};

use crate::Share;

/// How a patch's l2 error is limited.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tolerance {
    /// To this share of its own norm.
    Relative(f64),
    Shared(Share),
}

/// The values that stand for missing data.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Markers {
    pub given: Vec<f64>,
    /// Whether the caller has looked for them. If not, the end of a whole type is taken for one.
    pub are_sought: bool,
}

/// How near the decoded values must be. Each limit that is given holds, and with none every value is kept exactly.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Target {
    pub(crate) max_error: Option<f64>,
    pub(crate) tolerance: Option<Tolerance>,
    pub(crate) markers: Markers,
    pub(crate) inherited: Distance,
}

impl Target {
    /// The target of no error.
    pub fn new() -> Self {
        Self::default()
    }

    /// Every point must come back within this distance.
    #[must_use]
    pub fn with_max_error(self, max_error: impl Into<Option<f64>>) -> Self {
        Self { max_error: max_error.into(), ..self }
    }

    /// The l2 error may be this share of the patch's own norm.
    #[must_use]
    pub fn with_tol(self, tol: impl Into<Option<f64>>) -> Self {
        Self { tolerance: tol.into().map(Tolerance::Relative), ..self }
    }

    /// The l2 error may be the patch's share of that of a whole array. It takes the place of [`Target::with_tol`].
    #[must_use]
    pub fn with_share(self, share: Share) -> Self {
        Self { tolerance: Some(Tolerance::Shared(share)), ..self }
    }

    /// This value stands for missing data. It comes back exactly, and no other value turns into it.
    #[must_use]
    pub fn with_marker(mut self, marker: f64) -> Self {
        self.markers.given.push(marker);
        self
    }

    /// Says that the caller has looked for markers, so that a value such as 255 needs no special care.
    #[must_use]
    pub fn with_markers_sought(mut self) -> Self {
        self.markers.are_sought = true;
        self
    }

    /// The values are this far from the original data already. The header's errors include that.
    #[must_use]
    pub fn with_inherited(self, inherited: Distance) -> Self {
        Self { inherited, ..self }
    }

    /// Fails if a limit is out of range.
    pub fn check(&self) -> Result<()> {
        if let Some(bound) = self.max_error {
            ensure!(
                (0.0..f64::INFINITY).contains(&bound),
                "max_error is a finite number from 0 on, not {bound}"
            );
        }
        if let Some(Tolerance::Relative(tol)) = self.tolerance {
            ensure!((0.0..1.0).contains(&tol), "tol is a relative error from 0 to below 1, not {tol}");
        }
        Ok(())
    }

    /// The same, but that every value is kept exactly.
    pub(crate) fn exact(&self) -> Self {
        Self { max_error: None, tolerance: None, ..self.clone() }
    }
}
