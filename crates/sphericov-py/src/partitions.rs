//! Partitions that Python's workers hold: what is done to each, and the whole of them as a fit sees it.

use std::sync::Arc;

use pyo3::prelude::*;
use sphericov_workflow::sphericov;
use sphericov_workflow::sphericov::{Partition, Partitions, Pass, Sums, Update};
use sphericov_workflow::sphericov_io::internal::{Agreement, Piece};

use crate::errors::raise;
use crate::parcel::{Content, Counted, Parcel, contents};
use crate::plan::{PyChosen, selection};
use crate::runner::{Runner, pool};

/// An object of Python's with the two methods of [`Partitions`].
pub struct PyPartitions<'a> {
    pub runner: &'a Runner,
    pub held: Arc<Py<PyAny>>,
}

impl Partitions for PyPartitions<'_> {
    fn sum(&self, pass: &Pass) -> sphericov::Result<Sums> {
        let held = self.held.clone();
        let pass = pass.clone().pack();
        self.runner.ask(move |py| {
            Sums::of(held.bind(py).call_method1("sum", (pass,))?.cast::<Parcel>()?.get()).cloned()
        })
    }

    fn updated(&self, update: &Update) -> sphericov::Result<Self> {
        let held = self.held.clone();
        let update = update.clone().pack();
        let held = self.runner.ask(move |py| held.call_method1(py, "updated", (update,)))?;
        Ok(Self { runner: self.runner, held: held.into() })
    }
}

/// Does a task's work on so many threads, without the GIL.
fn work<T: Content + Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce() -> sphericov::Result<T> + Send,
) -> PyResult<Parcel> {
    let pool = pool(py, Some(threads))?;
    let outcome = py.detach(|| pool.install(work));
    outcome.map(Content::pack).map_err(|error| raise(py, sphericov_workflow::Error::from(error)))
}

#[pyfunction]
fn take(py: Python, piece: &Parcel, index: usize, agreement: &Parcel, chosen: PyChosen) -> PyResult<Parcel> {
    let piece = Piece::of(piece)?;
    let agreement = Agreement::of(agreement)?;
    Ok(py.detach(|| piece.take(index, agreement, &selection(chosen))).pack())
}

/// The names of a piece's latitude, longitude and field.
#[pyfunction]
fn key_names(piece: &Parcel) -> PyResult<[&str; 3]> {
    Ok(Piece::of(piece)?.key_names())
}

/// A partition's own samples and fields as they were read, and its bytes now.
#[pyfunction]
fn measure(partition: &Parcel) -> PyResult<[usize; 3]> {
    let (partition, [samples, fields]) = Counted::of(partition)?;
    Ok([*samples, *fields, partition.size_in_bytes()])
}

#[pyfunction]
fn join(py: Python, partitions: Vec<Py<Parcel>>, caching: bool) -> PyResult<Parcel> {
    let all = contents::<Counted>(&partitions)?;
    work(py, 1, || {
        let (first, later) = all.split_first().ok_or(sphericov::Error::Empty)?;
        let joined = later.iter().map(|next| &next.0).try_fold(first.0.clone(), Partition::join)?;
        Ok((joined.caching(caching), [0, 1].map(|k| all.iter().map(|counted| counted.1[k]).sum::<usize>())))
    })
}

#[pyfunction]
fn updated(py: Python, partition: &Parcel, update: &Parcel, threads: usize) -> PyResult<Parcel> {
    let (partition, counts) = Counted::of(partition)?;
    let update = Update::of(update)?;
    work(py, threads, || Ok((partition.updated(update)?, *counts)))
}

#[pyfunction]
fn sums(py: Python, partition: &Parcel, pass: &Parcel, threads: usize) -> PyResult<Parcel> {
    let (partition, _) = Counted::of(partition)?;
    let pass = Pass::of(pass)?;
    work(py, threads, || partition.sum(pass))
}

#[pyfunction]
fn merge(py: Python, sums: Vec<Py<Parcel>>) -> PyResult<Parcel> {
    let all = contents::<Sums>(&sums)?;
    work(py, 1, || all.into_iter().cloned().try_fold(Sums::default(), Sums::merge))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(take, module)?)?;
    module.add_function(wrap_pyfunction!(key_names, module)?)?;
    module.add_function(wrap_pyfunction!(measure, module)?)?;
    module.add_function(wrap_pyfunction!(join, module)?)?;
    module.add_function(wrap_pyfunction!(updated, module)?)?;
    module.add_function(wrap_pyfunction!(sums, module)?)?;
    module.add_function(wrap_pyfunction!(merge, module)?)
}
