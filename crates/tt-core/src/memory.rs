//! How much memory the machine offers, and how much a train takes.

use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A figure is read again after this long. A process may live for days while its limits change.
const FRESH: Duration = Duration::from_secs(10);
/// What is assumed where the system tells nothing.
const FALLBACK: u64 = 8_000_000_000;

/// Four fifths of the least of free memory, the control groups' limits, and the process's own on its address space
/// and its data.
pub(crate) fn available() -> u64 {
    static LATEST: Mutex<Option<(Instant, u64)>> = Mutex::new(None);
    let mut latest = LATEST.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, bytes)) = latest.filter(|(time, _)| time.elapsed() < FRESH) {
        return bytes;
    }
    let bytes =
        least_limit(&|path| std::fs::read_to_string(path).ok()).map_or(FALLBACK, |bytes| bytes / 5 * 4);
    *latest = Some((Instant::now(), bytes));
    bytes
}

/// `read` gives the text of one of the system's files.
fn least_limit(read: &dyn Fn(&Path) -> Option<String>) -> Option<u64> {
    let number = |path: &Path, label: &str| -> Option<u64> {
        read(path)?.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
    };
    // What the process holds already is its own to use, so the figure does not fall as its work goes on.
    let held = number("/proc/self/status".as_ref(), "RssAnon:").unwrap_or(0);
    let mut limits = vec![
        number("/proc/meminfo".as_ref(), "MemAvailable:").map(|free| (free + held) * 1024),
        number("/proc/self/limits".as_ref(), "Max address space"),
        number("/proc/self/limits".as_ref(), "Max data size"),
    ];
    let groups = read("/proc/self/cgroup".as_ref()).unwrap_or_else(|| "0::/".into());
    for line in groups.lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group)
            }
            _ => continue,
        };
        // A scheduler sets its limit on the job, some levels above the group of the task.
        let levels = Path::new(group.trim_start_matches('/')).ancestors();
        limits.extend(levels.map(|level| number(&Path::new(root).join(level).join(file), "")));
    }
    limits.into_iter().flatten().min()
}

pub(crate) fn describe(bytes: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (unit, name) = units.into_iter().find(|&(unit, _)| bytes >= unit).unwrap_or((1e3, "kB"));
    if bytes > 1e15 { format!("{bytes:.1e} bytes") } else { format!("{:.1} {name}", bytes / unit) }
}

/// The highest ranks that the bonds, both ends included, can have under a cap.
pub(crate) fn bond_limits(dims: &[usize], cap: usize) -> Vec<usize> {
    let mut bonds = vec![1usize; dims.len() + 1];
    (1..dims.len()).for_each(|k| bonds[k] = cap.min(bonds[k - 1].saturating_mul(dims[k - 1])));
    (1..dims.len()).rev().for_each(|k| bonds[k] = bonds[k].min(bonds[k + 1].saturating_mul(dims[k])));
    bonds
}

/// The bytes of all cores of a train under a cap, and of its largest core.
pub(crate) fn train_bytes<T>(dims: &[usize], cap: usize) -> (f64, f64) {
    let bonds = bond_limits(dims, cap);
    let sizes =
        (0..dims.len()).map(|k| bonds[k] as f64 * bonds[k + 1] as f64 * (dims[k] * size_of::<T>()) as f64);
    sizes.fold((0.0, 0.0), |(sum, largest), size| (sum + size, f64::max(largest, size)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedulers_limit_is_found_at_any_level_of_either_version() {
        let limit = |files: &[(&str, &str)]| {
            let all = [files, &[("/proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 8000 kB")]].concat();
            least_limit(&|path| all.iter().find(|file| path == Path::new(file.0)).map(|file| file.1.into()))
        };
        let second = [
            ("/proc/self/cgroup", "0::/slurm/job_7/step_0/task_0"),
            ("/sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max", "max"),
            ("/sys/fs/cgroup/slurm/job_7/memory.max", "4096"),
            ("/sys/fs/cgroup/memory.max", "100000"),
        ];
        let first = [
            ("/proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0"),
            ("/sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes", "9223372036854771712"),
            ("/sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes", "2048"),
        ];
        assert_eq!([limit(&second), limit(&first), limit(&[])], [Some(4096), Some(2048), Some(8000 * 1024)]);
        let own =
            "Max data size   1024   unlimited   bytes\nMax address space   unlimited   unlimited   bytes";
        assert_eq!(limit(&[("/proc/self/limits", own)]), Some(1024));
    }
}
