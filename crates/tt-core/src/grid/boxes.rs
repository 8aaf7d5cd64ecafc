//! Cutting an array into boxes of bounded size.

use super::Span;

/// Moves an index to the next one in C order, and returns false once it has wrapped round.
pub(crate) fn advance(index: &mut [u64], shape: &[u64]) -> bool {
    for (i, &len) in index.iter_mut().zip(shape).rev() {
        *i += 1;
        if *i < len {
            return true;
        }
        *i = 0;
    }
    false
}

/// Boxes that tile an array. Those of [`Boxes::in_order`] follow each other in C order.
#[derive(Clone, Debug)]
pub struct Boxes {
    shape: Vec<u64>,
    /// The lengths of a box that no edge cuts short.
    size: Vec<u64>,
}

impl Boxes {
    /// Runs of at most `most` points in C order, each of which is a box.
    pub fn in_order(shape: &[u64], most: u64) -> Self {
        Self::of_chunks(shape, &vec![1; shape.len()], most)
    }

    /// Boxes of whole chunks with at most `most` points, or of one chunk if that has more.
    pub fn of_chunks(shape: &[u64], chunk: &[u64], most: u64) -> Self {
        let mut size: Vec<u64> =
            chunk.iter().zip(shape).map(|(&chunk, &len)| chunk.clamp(1, len.max(1))).collect();
        let mut points = size.iter().fold(1u64, |points, &len| points.saturating_mul(len));
        for (own, &len) in size.iter_mut().zip(shape).rev() {
            let grown = own.saturating_mul((most / points).max(1)).min(len.max(1));
            points = (points / *own).saturating_mul(grown);
            *own = grown;
            if grown < len {
                break;
            }
        }
        Self { shape: shape.to_vec(), size }
    }

    pub(crate) fn size(&self) -> &[u64] {
        &self.size
    }

    /// The number of boxes, or `u64::MAX` if it is more.
    pub fn count(&self) -> u64 {
        self.shape
            .iter()
            .zip(&self.size)
            .fold(1, |count, (len, size)| count.saturating_mul(len.div_ceil(*size)))
    }

    /// One of the boxes.
    pub fn get(&self, mut number: u64) -> Vec<Span> {
        let span = |(&len, &size): (&u64, &u64)| {
            let along = len.div_ceil(size);
            let start = number % along * size;
            number /= along;
            Span::new(start..len.min(start + size), 1)
        };
        let mut spans: Vec<Span> = self.shape.iter().zip(&self.size).rev().map(span).collect();
        spans.reverse();
        spans
    }

    /// The number of the first boxes that hold nearest to this share of the points. Those at the edges are smaller.
    pub(crate) fn reaching(&self, mut share: f64) -> u64 {
        let mut number = 0u64;
        for (&len, &size) in self.shape.iter().zip(&self.size) {
            let along = len.div_ceil(size);
            let place = share * len as f64;
            let whole = (place as u64 / size).min(along - 1);
            share = (place - (whole * size) as f64) / size.min(len - whole * size) as f64;
            number = number.saturating_mul(along).saturating_add(whole);
        }
        number.saturating_add(share.round() as u64)
    }

    /// All boxes.
    pub fn iter(&self) -> impl Iterator<Item = Vec<Span>> {
        (0..self.count()).map(|number| self.get(number))
    }
}

/// Each sum of one number from each list, in C order.
pub(crate) fn outer_sums<N: Copy + Default + std::ops::Add<Output = N>>(
    lists: impl Iterator<Item = Vec<N>>,
) -> Vec<N> {
    lists.fold(vec![N::default()], |sums, list| {
        let mut longer = Vec::with_capacity(sums.len() * list.len());
        sums.iter().for_each(|&sum| longer.extend(list.iter().map(|&part| sum + part)));
        longer
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_of_the_points_lie_in_fewer_than_half_of_the_boxes_if_the_last_are_small() {
        let boxes = Boxes::of_chunks(&[25, 125], &[4, 8], 1);
        assert_eq!([0.0, 0.5, 1.0].map(|share| boxes.reaching(share)), [0, 50, 112]);
    }

    #[test]
    fn boxes_in_order_visit_each_point_once_in_c_order() {
        for most in [1, 3, 7, 20, 1000] {
            let flats = |spans: Vec<Span>| {
                assert!(spans.iter().map(|span| span.count).product::<u64>() <= most);
                outer_sums(
                    spans
                        .iter()
                        .zip([35, 7, 1])
                        .map(|(span, stride)| span.indices().iter().map(|i| i * stride).collect()),
                )
            };
            assert!(Boxes::in_order(&[3, 5, 7], most).iter().flat_map(flats).eq(0..105));
        }
    }
}
