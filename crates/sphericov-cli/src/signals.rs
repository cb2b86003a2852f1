//! Ending on a signal, between files and never within one.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::console;

/// Held while a file is written, so that a signal leaves no temporary file behind.
static WRITING: Mutex<()> = Mutex::new(());
static SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Runs something that writes a file. If it reports progress, a signal cancels it there.
pub fn writing<T>(write: impl FnOnce() -> T) -> T {
    let guard = console::lock(&WRITING);
    let outcome = write();
    drop(guard);
    if check().is_break() {
        end();
    }
    outcome
}

pub fn check() -> ControlFlow<()> {
    if SIGNALLED.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

pub fn end() -> ! {
    SIGNALLED.store(true, Ordering::Relaxed);
    let _writing = console::lock(&WRITING);
    console::say("interrupted");
    std::process::exit(130)
}

/// Listens for the signals that were not ignored when the process began, as `nohup` ignores a hang-up.
#[cfg(unix)]
pub fn start() {
    use signal_hook::consts::{
        SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ,
    };
    // Once it is caught, passing the limit on a file's size is an error of the write, like a full disk.
    let _ = signal_hook::flag::register(SIGXFSZ, std::sync::Arc::<AtomicBool>::default());
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    // Where the system does not say, a hang-up is left as it is.
    let ignored = ignored.unwrap_or(1 << (SIGHUP - 1));
    let all = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU];
    let wanted = all.into_iter().filter(|signal| ignored >> (signal - 1) & 1 == 0);
    // Without a handler a signal still ends the process, and files are still whole.
    if let Ok(mut signals) = signal_hook::iterator::Signals::new(wanted) {
        let _ = std::thread::Builder::new().spawn(move || {
            if signals.forever().next().is_some() {
                end();
            }
        });
    }
}

#[cfg(not(unix))]
pub fn start() {
    let _ = ctrlc::set_handler(|| end());
}
