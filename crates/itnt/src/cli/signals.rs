//! Answering signals. The work sees a flag and cleans up. If it is stuck, as on a read, the process ends without it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

/// The exit status after Ctrl-C, as shells give it.
pub const INTERRUPTED: u8 = 130;
/// The exit status of a search that the loss of its terminal cut short.
pub const HUNG_UP: u8 = 129;

/// The number of SIGHUP on every Unix.
const HANG_UP: i32 = 1;
/// How often the watcher looks for a signal.
const POLL: Duration = Duration::from_millis(10);
/// The time that the work gets to stop by itself. One factorisation at a high rank takes longer, and is not waited for.
const GRACE: Duration = Duration::from_millis(800);
/// The time that a write gets to remove its temporary file.
const WRITE_GRACE: Duration = Duration::from_millis(3500);
/// The time that a search gets to finish its answer.
const SEARCH_GRACE: Duration = Duration::from_secs(30);
/// `timeout` signals both a process and its group. A signal this soon after the first is that echo.
const ECHO: Duration = Duration::from_millis(500);

/// The number of the latest signal, until the watcher takes it.
static PENDING: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
/// The number of the first signal, or 0.
static FIRST: AtomicUsize = AtomicUsize::new(0);

type Action = Box<dyn FnOnce() + Send>;
static AT_ONCE: Mutex<Option<Action>> = Mutex::new(None);

pub fn has_come() -> bool {
    FIRST.load(Ordering::Relaxed) != 0
}

pub fn was_hang_up() -> bool {
    FIRST.load(Ordering::Relaxed) == HANG_UP as usize
}

/// Sets what is done as soon as a signal comes, before the work has seen it.
pub fn at_once(action: impl FnOnce() + Send + 'static) {
    *AT_ONCE.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(action));
}

/// Whether the status of a Linux process says that it does not ignore SIGHUP, as it would under `nohup`.
fn heeds_hang_up(status: &str) -> bool {
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    ignored.is_some_and(|ignored| ignored & 1 << (HANG_UP - 1) == 0)
}

fn grace(is_search: bool, is_writing: bool) -> Duration {
    match (is_search, is_writing) {
        (true, _) => SEARCH_GRACE,
        (false, true) => WRITE_GRACE,
        (false, false) => GRACE,
    }
}

/// A search answers a signal with its best so far, so it is given longer to finish.
pub fn watch(is_search: bool) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    for signal in [SIGINT, SIGTERM].into_iter().chain(heeds_hang_up(&status).then_some(HANG_UP)) {
        // Where a handler cannot be set, the signal keeps its usual effect.
        _ = signal_hook::flag::register_usize(signal, PENDING.clone(), signal as usize);
    }
    let next = || {
        std::thread::sleep(POLL);
        PENDING.swap(0, Ordering::Relaxed)
    };
    std::thread::spawn(move || {
        while !has_come() {
            FIRST.store(next(), Ordering::Relaxed);
        }
        let start = Instant::now();
        if let Some(action) = AT_ONCE.lock().unwrap_or_else(PoisonError::into_inner).take() {
            action();
        }
        while start.elapsed() < grace(is_search, crate::io::is_writing()) {
            // Only a person who presses Ctrl-C again wants no answer. A scheduler that repeats itself still does.
            if next() == SIGINT as usize && start.elapsed() > ECHO {
                break;
            }
        }
        std::process::exit(INTERRUPTED.into());
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_with_nothing_to_save_ends_within_a_second() {
        assert!(grace(false, false) < Duration::from_secs(1));
        assert!(grace(false, false) < grace(false, true) && grace(false, true) < grace(true, false));
    }

    #[test]
    fn a_hang_up_is_heeded_only_where_it_is_known_not_to_be_ignored() {
        assert!(heeds_hang_up("SigBlk:\t0000000000000001\nSigIgn:\t0000000000001006\n"));
        assert!(!heeds_hang_up("SigIgn:\t0000000000000007\n") && !heeds_hang_up(""));
    }
}
