//! What was last read of the chunks of a store.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use lru::LruCache;
use tt_core::Result;

use crate::containers::zarr::Stamp;

struct Entry<V> {
    stamp: Stamp,
    /// Threads that want the same chunk wait for the first.
    value: Arc<OnceLock<Result<Arc<V>>>>,
}

pub(super) struct Cache<V>(Mutex<LruCache<String, Entry<V>>>);

impl<V> Cache<V> {
    pub fn new() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }

    /// The value for a file as it is now. At most `room` values are then kept.
    pub fn get(
        &self,
        key: &str,
        stamp: Stamp,
        room: usize,
        read: impl FnOnce() -> Result<V>,
    ) -> Result<Arc<V>> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = entries.get(key).filter(|entry| entry.stamp == stamp).map(|entry| entry.value.clone());
        let value = known.unwrap_or_else(|| {
            let value = Arc::new(OnceLock::new());
            entries.put(key.into(), Entry { stamp, value: value.clone() });
            while entries.len() > room.max(1) {
                entries.pop_lru();
            }
            value
        });
        drop(entries);
        value.get_or_init(|| read().map(Arc::new)).clone()
    }
}
