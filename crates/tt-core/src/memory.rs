//! How much memory the machine offers, and how much a train takes.

use std::sync::OnceLock;

/// Four fifths of the least of free memory, the control group's limit and the address-space limit. Where
/// the system tells none of them, 8 GB.
pub(crate) fn available() -> u64 {
    static BYTES: OnceLock<u64> = OnceLock::new();
    *BYTES.get_or_init(|| {
        let number = |path: &str, label: &str| -> Option<u64> {
            let text = std::fs::read_to_string(path).ok()?;
            text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
        };
        let limits = [
            number("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024),
            number("/sys/fs/cgroup/memory.max", ""),
            number("/proc/self/limits", "Max address space"),
        ];
        limits.into_iter().flatten().min().map_or(8_000_000_000, |bytes| bytes / 5 * 4)
    })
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
