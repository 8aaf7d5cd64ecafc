//! Visiting every point, and compressing the values by TT-SVD.

use tt_core::{Options, Result, Scalar};

use crate::evaluate::attempt::{Attempt, Care, Route};
use crate::evaluate::job::Job;

pub(super) struct Visit;

impl<T: Scalar> Route<T> for Visit {
    fn attempt(&self, job: &Job<'_, T>, _: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        Ok(Some(Attempt::checked(job.as_cross(options, |cross| cross.visit(options))?)))
    }
}
