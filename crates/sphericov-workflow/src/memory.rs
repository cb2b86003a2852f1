//! How much memory there is to use.

use std::path::Path;

/// The limit where the system does not say what is free.
const UNKNOWN: u64 = 4_000_000_000;
/// The address space that a worker thread takes for its stack and the arena of its allocator, used or not.
const PER_THREAD: u64 = 70 << 20;

/// The first number on the line of a Linux status file that starts with a label.
fn status(file: impl AsRef<Path>, label: &str) -> Option<u64> {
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

/// What is left in the process's own control group and in each above it, as a container or SLURM sets them.
fn control_groups(listing: &str, root: &Path) -> Option<u64> {
    let left = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, limit, used) = match controllers {
            "" => (root.to_owned(), "memory.max", "anon "),
            _ if controllers.split(',').any(|own| own == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes", "total_rss ")
            }
            _ => return None,
        };
        let in_group = |group: &Path| {
            let used = status(root.join(group).join("memory.stat"), used).unwrap_or(0);
            Some(status(root.join(group).join(limit), "")?.saturating_sub(used))
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(in_group).min()
    };
    listing.lines().filter_map(left).min()
}

/// Three quarters of what is free, in the machine, its container and the process's own limits.
pub(crate) fn default_limit() -> usize {
    let free = |mut system: sysinfo::System| {
        system.refresh_memory();
        system.available_memory()
    };
    let free = sysinfo::System::new().map_or(0, free);
    let free = if free == 0 { UNKNOWN } else { free };
    let listing = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = address_space().into_iter().chain(control_groups(&listing, Path::new("/sys/fs/cgroup")));
    usize::try_from(limits.fold(free, u64::min) / 4 * 3).unwrap_or(usize::MAX)
}

#[test]
fn the_tightest_group_above_the_process_sets_its_limit() {
    let root = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("slurm/memory.max", "9000"),
        ("slurm/job/memory.max", "5000"),
        ("slurm/job/memory.stat", "anon_thp 7\nanon 1000\nfile 3000"),
        ("slurm/job/task/memory.max", "max"),
        ("other/memory.max", "10"),
        ("memory/job/memory.limit_in_bytes", "700"),
        ("memory/job/memory.stat", "rss 1\ntotal_rss 200"),
    ] {
        std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
        std::fs::write(root.path().join(file), text).unwrap();
    }
    let found = ["0::/slurm/job/task", "5:cpu:/other\n4:memory:/job", "0::/"]
        .map(|own| control_groups(own, root.path()));
    assert_eq!(found, [Some(4000), Some(500), None]);
}
