//! Data that is stored in tiles, each of which is read whole.

use super::{Digest, Distance, Grain, Visitor};
use crate::{Axis, Labels, Options, Result, Span, ValueKind};

/// What some tiled data is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outline {
    /// The axes. There is at least one.
    pub axes: Vec<Axis>,
    /// What its values are.
    pub kind: ValueKind,
    /// Its name, its units and the like.
    pub labels: Labels,
    /// The shape of a tile. There is none if any box is as quick to read as another.
    pub tile: Option<Vec<u64>>,
    /// Whether a point may be missing.
    pub may_be_missing: bool,
    /// About how far compression may have moved a value. A value this near to a function's domain is moved into it.
    pub slack: f64,
}

impl Outline {
    /// Exact data with no labels and no tiles, of which a point may be missing.
    pub fn new(axes: Vec<Axis>, kind: ValueKind) -> Self {
        Self { axes, kind, labels: Labels::new(), tile: None, may_be_missing: true, slack: 0.0 }
    }

    /// The length of each axis.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(Axis::points).collect()
    }

    /// The box of all points.
    pub fn spans(&self) -> Vec<Span> {
        self.axes.iter().map(|axis| Span::new(0..axis.points(), 1)).collect()
    }

    /// Where its tiles end along each axis.
    pub fn grain(&self) -> Vec<Option<Grain>> {
        (0..self.axes.len()).map(|axis| self.tile.as_ref().map(|tile| Grain::new(0, tile[axis]))).collect()
    }
}

/// What is known of a box without reading its values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Synopsis {
    /// How far its values lie from the original data. Of a tile that it cuts, it has its share of the norm.
    pub error: Distance,
    /// The digest of the tiles that it touches, unless one of them has none.
    pub digest: Option<Digest>,
    /// The points of those tiles. If the box has as many, the digest is its own.
    pub points: f64,
    /// The indices of the first of their least values and of the first of their greatest, if they are known.
    pub extremes: Option<[Vec<u64>; 2]>,
}

impl Synopsis {
    /// Nothing is known but the error.
    pub fn of_error(error: Distance) -> Self {
        Self { error, digest: None, points: 0.0, extremes: None }
    }
}

/// The values of a box, and how far they lie from the original data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measured {
    /// As [`Tiled::parts`] gives them.
    pub parts: Vec<Vec<f64>>,
    /// The distance.
    pub error: Distance,
}

impl Measured {
    /// Pairs values with their distance.
    pub fn new(parts: Vec<Vec<f64>>, error: Distance) -> Self {
        Self { parts, error }
    }
}

/// Data that is no train: a store of patches, an array in a file, or an expression of those. It is always visited.
pub trait Tiled: Send + Sync {
    /// What it is.
    fn outline(&self) -> &Outline;

    /// The values of a box in C order: one list, or the real and the imaginary parts. A missing value is NaN.
    fn parts(&self, spans: &[Span]) -> Result<Vec<Vec<f64>>>;

    /// What is known of a box without reading its values.
    fn synopsis(&self, spans: &[Span]) -> Result<Synopsis>;

    /// The values of a box with their error, which may be sharper than that of its synopsis.
    fn measured(&self, spans: &[Span]) -> Result<Measured> {
        Ok(Measured::new(self.parts(spans)?, self.synopsis(spans)?.error))
    }

    /// Whether it is the original data, with no error anywhere, and says so without reading anything.
    fn is_original(&self) -> bool {
        false
    }

    /// The digest of each part of all its values, and their error. Only tiles with no digest are read.
    fn totals(&self, options: &Options) -> Result<Totals> {
        let outline = self.outline();
        let start = || Totals { digests: [Digest::NONE; 2], error: Distance::default() };
        let look = |totals: &mut Totals, spans: &[Span]| {
            let synopsis = self.synopsis(spans)?;
            let mut own = Totals { error: synopsis.error, ..start() };
            match synopsis.digest.filter(|_| synopsis.points == Span::points(spans)) {
                Some(digest) => own.digests[0] = digest,
                None => own
                    .digests
                    .iter_mut()
                    .zip(self.parts(spans)?)
                    .for_each(|(own, part)| *own = Digest::of(&part)),
            }
            *totals = totals.merged(own);
            Ok(())
        };
        let visitor = Visitor::of_tiles(&outline.spans(), &outline.grain(), options);
        Ok(visitor.fold("headers", start, look)?.into_iter().fold(start(), Totals::merged))
    }
}

/// What all values of some tiled data add up to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Totals {
    /// The digests of the real and of the imaginary parts.
    pub digests: [Digest; 2],
    /// How far they lie from the original data.
    pub error: Distance,
}

impl Totals {
    fn merged(self, other: Self) -> Self {
        Self {
            digests: [0, 1].map(|part| self.digests[part].merged(other.digests[part])),
            error: self.error.beside(other.error),
        }
    }

    /// The l2 norm of the values.
    pub fn norm(&self) -> f64 {
        self.digests[0].norm().hypot(self.digests[1].norm())
    }

    /// The relative l2 error, if it is known.
    pub fn relative_error(&self) -> Option<f64> {
        self.error.relative_to(self.norm())
    }
}
