//! Work on other threads, while the calling one serves Python: its signals, progress and warnings.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sphericov_workflow::sphericov;
use sphericov_workflow::{Event, Session};

use crate::errors::{raise, reworded};

/// How often Python gets a turn.
const TURN: Duration = Duration::from_millis(100);

/// What the work has said since Python's last turn.
#[derive(Default)]
struct Mail {
    messages: Vec<(&'static str, String)>,
    progress: Option<(String, f64)>,
    errands: Vec<Errand>,
}

/// Something that the work needs Python to do, on the thread that called it.
type Errand = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

pub struct Runner {
    pub session: Session,
    threads: Option<usize>,
    mail: Arc<Mutex<Mail>>,
    cancelled: Arc<AtomicBool>,
    caller: Mutex<Option<std::thread::Thread>>,
    /// Called with the kind of event, its words, and the share that is done.
    listener: Py<PyAny>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A pool for one piece of work, which also works in a forked process, where the threads of a global one are gone.
pub fn pool(py: Python, threads: Option<usize>) -> PyResult<rayon::ThreadPool> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(8 << 20);
    builder.build().map_err(|error| raise(py, error))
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
        Self { session, threads, mail, cancelled, caller: Mutex::default(), listener }
    }

    /// From within [`Runner::run`], has the calling thread do something. An exception there cancels the work.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> sphericov::Result<T> {
        let (sender, receiver) = std::sync::mpsc::channel();
        lock(&self.mail).errands.push(Box::new(move |py| errand(py).map(|answer| _ = sender.send(answer))));
        lock(&self.caller).iter().for_each(std::thread::Thread::unpark);
        receiver.recv().map_err(|_| sphericov::Error::Cancelled)
    }

    fn serve(&self, py: Python) -> PyResult<()> {
        let Mail { messages, progress, errands } = std::mem::take(&mut *lock(&self.mail));
        for (kind, words) in messages {
            self.listener.call1(py, (kind, reworded(py, &words), 0.0))?;
        }
        if let Some((stage, fraction)) = progress {
            self.listener.call1(py, ("progress", stage, fraction))?;
        }
        errands.into_iter().try_for_each(|errand| errand(py))?;
        py.check_signals()
    }

    /// An exception on this thread, as from Ctrl-C, cancels the work and is raised once that has stopped.
    pub fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Session) -> anyhow::Result<T> + Send,
    ) -> PyResult<T> {
        let pool = pool(py, self.threads)?;
        let caller = std::thread::current();
        *lock(&self.caller) = Some(caller.clone());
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
                } else {
                    lock(&self.mail).errands.clear();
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
