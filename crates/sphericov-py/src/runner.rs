//! Work on other threads, while the calling one serves Python: its signals, progress and warnings.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sphericov_workflow::{Event, Session};

use crate::errors::{raise, reworded};

/// How often Python gets a turn.
const TURN: Duration = Duration::from_millis(100);

/// What the work has said since Python's last turn.
#[derive(Default)]
struct Mail {
    messages: Vec<(&'static str, String)>,
    progress: Option<(String, f64)>,
}

pub struct Runner {
    pub session: Session,
    threads: Option<usize>,
    mail: Arc<Mutex<Mail>>,
    cancelled: Arc<AtomicBool>,
    /// Called with the kind of event, its words, and the share that is done.
    listener: Py<PyAny>,
}

fn lock(mail: &Mutex<Mail>) -> MutexGuard<'_, Mail> {
    mail.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Runner {
    pub fn new(listener: Py<PyAny>, memory: Option<usize>, threads: Option<usize>) -> Self {
        let mail = Arc::<Mutex<Mail>>::default();
        let cancelled = Arc::<AtomicBool>::default();
        let outbox = mail.clone();
        let flag = cancelled.clone();
        let session = Session::default().memory(memory).listener(move |event| {
            match event {
                Event::Progress(stage, fraction) => {
                    lock(&outbox).progress = Some((stage.to_owned(), fraction))
                }
                Event::Warning(words) => lock(&outbox).messages.push(("warning", words.to_owned())),
                Event::Note(words) => lock(&outbox).messages.push(("note", words.to_owned())),
                _ => {}
            }
            if flag.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        Self { session, threads, mail, cancelled, listener }
    }

    fn serve(&self, py: Python) -> PyResult<()> {
        let Mail { messages, progress } = std::mem::take(&mut *lock(&self.mail));
        for (kind, words) in messages {
            self.listener.call1(py, (kind, reworded(py, &words), 0.0))?;
        }
        if let Some((stage, fraction)) = progress {
            self.listener.call1(py, ("progress", stage, fraction))?;
        }
        py.check_signals()
    }

    /// An exception on this thread, as from Ctrl-C, cancels the work and is raised once that has stopped.
    pub fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Session) -> anyhow::Result<T> + Send,
    ) -> PyResult<T> {
        // A pool of its own also works in a forked process, where the threads of a global one are gone.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.unwrap_or(0))
            .stack_size(8 << 20)
            .build()
            .map_err(|error| raise(py, error))?;
        let caller = std::thread::current();
        let done = AtomicBool::new(false);
        let mut served = Ok(());
        let outcome = std::thread::scope(|scope| {
            let worker = scope.spawn(|| {
                let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                    pool.install(|| work(&self.session))
                }));
                done.store(true, Ordering::Release);
                caller.unpark();
                outcome
            });
            while !done.load(Ordering::Acquire) {
                py.detach(|| std::thread::park_timeout(TURN));
                if served.is_ok() {
                    served = self.serve(py);
                    self.cancelled.store(served.is_err(), Ordering::Relaxed);
                }
            }
            py.detach(|| worker.join().flatten())
        });
        let served = served.and_then(|()| self.serve(py));
        self.listener.call1(py, ("done", "", 1.0))?;
        served?;
        outcome
            .map_err(|_| PyRuntimeError::new_err("sphericov met a fault of its own; please report it"))?
            .map_err(|error| raise(py, error))
    }
}
