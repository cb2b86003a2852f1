//! Everything that reaches the terminal, and Ctrl-C.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use sphericov::Progress;

static QUIET: AtomicBool = AtomicBool::new(false);
/// The bar, on a terminal, and the stages announced so far, elsewhere.
static PROGRESS: Mutex<(Option<ProgressBar>, Vec<String>)> = Mutex::new((None, Vec::new()));
/// Held while a file is written, so that Ctrl-C leaves no temporary file behind.
static WRITING: Mutex<()> = Mutex::new(());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn start(quiet: bool) {
    QUIET.store(quiet, Ordering::Relaxed);
    // Without the handler a signal still ends the process, and files are still whole.
    let _ = ctrlc::set_handler(|| {
        let _writing = lock(&WRITING);
        say("interrupted");
        std::process::exit(130);
    });
}

/// Runs something that writes a file.
pub fn writing<T>(write: impl FnOnce() -> T) -> T {
    let _writing = lock(&WRITING);
    write()
}

/// Writes to standard output. A reader that has gone away is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    clear_progress();
    let mut out = std::io::stdout().lock();
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("standard output"),
    }
}

/// Writes a line to standard error, even when quiet.
pub fn say(line: impl Display) {
    clear_progress();
    let _ = writeln!(std::io::stderr(), "{line}");
}

pub fn note(line: impl Display) {
    if !QUIET.load(Ordering::Relaxed) {
        say(line);
    }
}

pub fn warn(line: impl Display) {
    say(format_args!("warning: {line}"));
}

pub fn observe(progress: &Progress) -> ControlFlow<()> {
    show_progress(progress.stage, progress.fraction);
    ControlFlow::Continue(())
}

pub fn show_progress(stage: &str, fraction: f64) {
    if QUIET.load(Ordering::Relaxed) {
        return;
    }
    let (bar, announced) = &mut *lock(&PROGRESS);
    if std::io::stderr().is_terminal() {
        let bar = bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {msg}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(1000).with_style(style.progress_chars("=> "));
            bar.enable_steady_tick(std::time::Duration::from_millis(250));
            bar
        });
        bar.set_message(stage.to_owned());
        bar.set_position((1000.0 * fraction) as u64);
    } else {
        // A log gets each stage once, without its rank or lag.
        let stage = stage.split(" at ").next().unwrap_or(stage);
        if !announced.iter().any(|earlier| earlier == stage) {
            announced.push(stage.to_owned());
            let _ = writeln!(std::io::stderr(), "{stage} ...");
        }
    }
}

pub fn clear_progress() {
    if let Some(bar) = lock(&PROGRESS).0.take() {
        bar.finish_and_clear();
    }
}
