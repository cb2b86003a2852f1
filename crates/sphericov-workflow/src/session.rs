//! What every step of work shares: a memory limit, and someone to tell.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::sync::Arc;

use sphericov::Progress;
use sphericov_io::{Dataset, Description, Input, Output, Reader};

use crate::{Error, Result, describe, memory};

/// Something that a user may want to know during the work.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The stage in words, and the share of it that is done.
    Progress(&'a str, f64),
    /// What was taken or chosen.
    Note(&'a str),
    /// A reason to doubt the results.
    Warning(&'a str),
}

type Listener = Arc<dyn Fn(Event) -> ControlFlow<()> + Send + Sync>;

/// Does the work of each command, within a memory limit.
///
/// ```
/// use std::ops::ControlFlow;
/// use sphericov_workflow::{Event, Session};
///
/// let session = Session::default().memory(2_000_000_000).listener(|event| {
///     if let Event::Warning(words) = event {
///         eprintln!("{words}");
///     }
///     ControlFlow::Continue(())
/// });
/// ```
#[derive(Clone)]
pub struct Session {
    pub(crate) memory: usize,
    listener: Listener,
}

impl Default for Session {
    fn default() -> Self {
        Self { memory: memory::default_limit(), listener: Arc::new(|_| ControlFlow::Continue(())) }
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Session").field("memory", &self.memory).finish_non_exhaustive()
    }
}

impl Session {
    /// Sets the bytes to stay within; by default three quarters of what is free.
    pub fn memory(self, bytes: impl Into<Option<usize>>) -> Self {
        Self { memory: bytes.into().unwrap_or(self.memory), ..self }
    }

    /// The bytes to stay within.
    #[doc(hidden)]
    pub fn memory_limit(&self) -> usize {
        self.memory
    }

    /// Sets who hears the events, from any thread. Breaking at a progress event cancels the work.
    pub fn listener(self, listener: impl Fn(Event) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { listener: Arc::new(listener), ..self }
    }

    /// A reader within the memory limit, which chooses a period for irregular times.
    pub fn reader(&self) -> Reader {
        Reader::default().memory(self.memory).choose_period(true)
    }

    /// Reads samples, and tells what was taken.
    ///
    /// # Errors
    /// As [`Reader::read_inputs`].
    pub fn read(&self, reader: &Reader, inputs: &[Input]) -> Result<Dataset> {
        self.progress("reading", 0.0)?;
        let data = reader.read_inputs(inputs)?;
        self.announce(&data);
        Ok(data)
    }

    pub(crate) fn announce(&self, data: &Dataset) {
        self.announce_description(describe::reading(data), data.description());
    }

    pub(crate) fn announce_description(&self, words: String, description: &Description) {
        self.note(format_args!("read {words}"));
        description.notes().iter().for_each(|note| self.note(note));
        description.warnings().iter().for_each(|warning| self.warn(warning));
    }

    pub(crate) fn note(&self, words: impl Display) {
        let _ = (self.listener)(Event::Note(&words.to_string()));
    }

    pub(crate) fn warn(&self, words: impl Display) {
        let _ = (self.listener)(Event::Warning(&words.to_string()));
    }

    pub(crate) fn progress(&self, stage: &str, fraction: f64) -> Result<()> {
        let flow = (self.listener)(Event::Progress(stage, fraction));
        if flow.is_break() { Err(sphericov::Error::Cancelled.into()) } else { Ok(()) }
    }

    pub(crate) fn observer(&self) -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static {
        let listener = self.listener.clone();
        move |progress| listener(Event::Progress(progress.stage, progress.fraction))
    }

    /// The same session, passing on progress alone.
    pub(crate) fn hushed(&self) -> Self {
        let listener = self.listener.clone();
        self.clone().listener(move |event| match event {
            Event::Progress(..) => listener(event),
            _ => ControlFlow::Continue(()),
        })
    }

    /// The same session, less the memory that something else holds.
    pub(crate) fn beside(&self, bytes: usize) -> Self {
        self.clone().memory(self.memory.saturating_sub(bytes))
    }

    /// Fails if so many columns of results could not be held and written.
    pub(crate) fn check_room(&self, output: &Output, columns: usize) -> Result<()> {
        let needed = output.row_count().saturating_mul(8 * (3 * columns + 8));
        if needed <= self.memory { Ok(()) } else { Err(Error::Memory { needed, limit: self.memory }) }
    }
}
