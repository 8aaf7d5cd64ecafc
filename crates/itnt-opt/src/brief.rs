//! What a solver asks of its search.

use std::sync::Arc;

use tt_core::{Engine, Number, Primitive, Result};

use crate::{Candidate, Solution};

type Saver = dyn Fn(&Solution) -> Result<()> + Send + Sync;
type Listener = dyn Fn(&Candidate) + Send + Sync;

#[derive(Clone)]
pub(crate) struct Brief {
    pub primitive: Arc<dyn Primitive>,
    pub polish: bool,
    /// The number of candidates to keep.
    pub top: usize,
    pub stop_at: Option<Number>,
    pub saver: Option<Arc<Saver>>,
    pub listener: Option<Arc<Listener>>,
}

impl Default for Brief {
    fn default() -> Self {
        let primitive = Arc::new(Engine::default());
        Self { primitive, polish: true, top: 1, stop_at: None, saver: None, listener: None }
    }
}

impl Brief {
    pub fn save(&self, solution: &Solution) -> Result<()> {
        self.saver.as_ref().map_or(Ok(()), |save| save(solution))
    }
}
