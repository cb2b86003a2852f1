//! How much memory there is to use.

/// The limit where the system does not say what is free.
const UNKNOWN: u64 = 4_000_000_000;
/// The address space that a worker thread takes for its stack and the arena of its allocator, used or not.
const PER_THREAD: u64 = 70 << 20;

/// The first number on the line of a Linux status file that starts with a label.
fn status(file: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// What is left under `ulimit -v` and `ulimit -d`.
fn address_space() -> Option<u64> {
    let left = |limit: &str, used: &str| {
        let limit = status("/proc/self/limits", limit)?;
        Some(limit.saturating_sub(1024 * status("/proc/self/status", used)?))
    };
    let reserved = PER_THREAD * (rayon::current_num_threads() as u64 - 1);
    let virtual_left =
        left("Max address space", "VmSize:").map(|left| left.saturating_sub(reserved).max(left / 3));
    virtual_left.into_iter().chain(left("Max data size", "VmData:")).min()
}

/// Three quarters of what is free, in the machine, its container and the process's own limits.
pub(crate) fn default_limit() -> usize {
    let free = |mut system: sysinfo::System| {
        system.refresh_memory();
        let contained = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
        system.available_memory().min(contained.unwrap_or(u64::MAX))
    };
    let free = sysinfo::System::new().map_or(0, free);
    let free = if free == 0 { UNKNOWN } else { free };
    usize::try_from(free.min(address_space().unwrap_or(u64::MAX)) / 4 * 3).unwrap_or(usize::MAX)
}
