//! Everything that reaches the terminal.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use sphericov_workflow::Event;

/// A log hears from a stage this often.
const LOG_EVERY: Duration = Duration::from_secs(15);

/// The stage at hand, and what has been shown of it.
struct Stage {
    name: String,
    /// When it began, and at what share.
    start: (Instant, f64),
    logged: Instant,
}

static QUIET: AtomicBool = AtomicBool::new(false);
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);
static STAGES: Mutex<Vec<Stage>> = Mutex::new(Vec::new());

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn start(quiet: bool) {
    QUIET.store(quiet, Ordering::Relaxed);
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

pub fn listen(event: Event) {
    match event {
        Event::Progress(stage, fraction) => show_progress(stage, fraction),
        Event::Note(words) => note(words),
        Event::Warning(words) => warn(words),
        _ => {}
    }
}

impl Stage {
    /// The time left at the pace so far, once there is a pace to speak of.
    fn left(&self, fraction: f64) -> String {
        let (began, from) = self.start;
        if began.elapsed() < Duration::from_secs(2) || fraction < from + 0.02 || fraction >= 1.0 {
            return String::new();
        }
        format!(
            ", about {} left",
            HumanDuration(began.elapsed().mul_f64((1.0 - fraction) / (fraction - from)))
        )
    }
}

pub fn show_progress(name: &str, fraction: f64) {
    if QUIET.load(Ordering::Relaxed) {
        return;
    }
    let is_terminal = std::io::stderr().is_terminal();
    let mut stages = lock(&STAGES);
    // A stage is known by its name without its rank or lag.
    let bare = name.split(" at ").next().unwrap_or(name);
    let index = stages.iter().position(|stage| stage.name == bare).unwrap_or_else(|| {
        if !is_terminal {
            let _ = writeln!(std::io::stderr(), "{bare} ...");
        }
        stages.push(Stage {
            name: bare.to_owned(),
            start: (Instant::now(), fraction),
            logged: Instant::now(),
        });
        stages.len() - 1
    });
    let stage = &mut stages[index];
    if fraction <= stage.start.1 {
        stage.start = (Instant::now(), fraction);
    }
    if is_terminal {
        let mut bar = lock(&BAR);
        let bar = bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {msg}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(1000).with_style(style.progress_chars("=> "));
            bar.enable_steady_tick(Duration::from_millis(250));
            bar
        });
        bar.set_message(format!("{name}{}", stage.left(fraction)));
        bar.set_position((1000.0 * fraction) as u64);
    } else if stage.logged.elapsed() >= LOG_EVERY {
        stage.logged = Instant::now();
        let _ = writeln!(std::io::stderr(), "{name}: {:.0}%{}", 100.0 * fraction, stage.left(fraction));
    }
}

pub fn clear_progress() {
    if let Some(bar) = lock(&BAR).take() {
        bar.finish_and_clear();
    }
}
