//! The steps of a fit on workers that need its keywords.

use anyhow::Context;
use pyo3::prelude::*;
use sphericov_workflow::internal::{PilotChoices, WorkerRoom};
use sphericov_workflow::sphericov_io;
use sphericov_workflow::sphericov_io::Dataset;
use sphericov_workflow::sphericov_io::internal::{Agreement, Outline, Piece};
use sphericov_workflow::{Error, FitOptions, Session};

use crate::inputs::input;
use crate::job::Job;
use crate::model::PyModel;
use crate::parcel::{Content, Counted, Described, Parcel, contents};
use crate::partitions::PyPartitions;
use crate::plan::PyPlan;

/// What was taken of some pieces, and what the pieces agree on.
type PyRows = (Vec<Py<Parcel>>, Py<Parcel>);

#[pyclass(frozen, name = "Steps", module = "sphericov._native")]
pub struct PySteps {
    job: Py<Job>,
    /// Whether the fit is for a fill, which chooses its lags and seasons.
    is_fill: bool,
    predictor: bool,
    validate: bool,
}

impl PySteps {
    fn options(&self) -> FitOptions {
        if self.is_fill { self.job.get().open_options() } else { self.job.get().fit_options(self.predictor) }
    }

    fn settled(&self, session: &Session, data: &Dataset) -> FitOptions {
        if self.is_fill { session.settle(data, &self.options()) } else { self.options() }
    }

    fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Session) -> anyhow::Result<T> + Send,
    ) -> PyResult<T> {
        self.job.get().runner.run(py, work)
    }

    fn join(&self, (pieces, agreement): &PyRows) -> anyhow::Result<Option<Dataset>> {
        Ok(self
            .job
            .get()
            .reader(None)
            .join_pieces(&contents::<Piece>(pieces)?, Agreement::of(agreement.get())?)?)
    }

    fn samples(&self, rows: &PyRows) -> anyhow::Result<Dataset> {
        self.join(rows)?.context("there are no samples to fit to")
    }

    fn validated(
        &self,
        session: &Session,
        model: sphericov_io::Model,
        data: Option<&Dataset>,
    ) -> anyhow::Result<PyModel> {
        let validation =
            data.filter(|_| self.validate).map(|data| session.validate(data, &self.options())).transpose()?;
        Ok(PyModel(validation.into_iter().fold(model, sphericov_io::Model::with_validation)))
    }
}

fn or_default(pilot: Option<&Parcel>) -> PyResult<std::borrow::Cow<'_, PilotChoices>> {
    pilot.map_or(Ok(Default::default()), |pilot| PilotChoices::of(pilot).map(std::borrow::Cow::Borrowed))
}

#[pymethods]
impl PySteps {
    #[new]
    fn new(job: Py<Job>, is_fill: bool, predictor: bool, validate: bool) -> Self {
        Self { job, is_fill, predictor, validate }
    }

    /// An input's piece and its outline.
    fn read(&self, py: Python, data: Bound<PyAny>, is_part_of_table: bool) -> PyResult<(Parcel, Parcel)> {
        let data = input(&data)?;
        let reader = self.job.get().reader(None);
        self.run(py, move |_| {
            let piece = reader.read_piece(&data, is_part_of_table)?;
            let outline = reader.outline(&piece);
            Ok((piece.pack(), outline.pack()))
        })
    }

    fn plan(&self, py: Python, outlines: Vec<Py<Parcel>>, room: [usize; 3]) -> PyResult<PyPlan> {
        let outlines = contents::<Outline>(&outlines)?;
        let [slots, per_slot, per_worker] = room;
        self.run(py, |session| {
            let survey = self.job.get().reader(None).survey(&outlines)?;
            Ok(PyPlan(session.plan(survey, self.options(), WorkerRoom { slots, per_slot, per_worker })?))
        })
    }

    fn fit_whole(&self, py: Python, rows: PyRows) -> PyResult<PyModel> {
        self.run(py, |session| {
            let data = self.samples(&rows)?;
            let model =
                session.fit_joined(&data, Agreement::of(rows.1.get())?, &self.settled(session, &data))?;
            self.validated(session, model, Some(&data))
        })
    }

    fn pilot(&self, py: Python, rows: PyRows) -> PyResult<Parcel> {
        self.run(py, |session| {
            let data = self.samples(&rows)?;
            Ok(session.pilot(&data, &self.settled(session, &data))?.pack())
        })
    }

    fn partition(
        &self,
        py: Python,
        rows: PyRows,
        pilot: Option<&Parcel>,
        own: (i64, i64),
        caching: bool,
    ) -> PyResult<Parcel> {
        let pilot = or_default(pilot)?;
        self.run(py, |session| {
            let (partition, counts) = pilot.partition(self.join(&rows)?, own.0..=own.1)?;
            // The other half is for the samples, and for what a pass makes of them.
            let counted: Counted = (partition.memory(session.memory_limit() / 2).caching(caching), counts);
            Ok(counted.pack())
        })
    }

    /// With `may_decline`, nothing if no rank that is allowed meets the tolerance.
    fn fit_partitions(
        &self,
        py: Python,
        partitions: Py<PyAny>,
        pilot: Option<&Parcel>,
        agreement: &Parcel,
        counts: [usize; 2],
        may_decline: bool,
    ) -> PyResult<Option<Parcel>> {
        let pilot = or_default(pilot)?;
        let description = Agreement::of(agreement)?.counted(counts[0], counts[1]);
        let partitions = PyPartitions { runner: &self.job.get().runner, held: partitions.into() };
        self.run(py, |session| match session.fit_partitions(&partitions, &pilot, &self.options()) {
            Err(Error::Estimator(error)) if may_decline && error.needs_larger_rank() => Ok(None),
            outcome => Ok(Some((outcome?, description).pack())),
        })
    }

    fn complete(
        &self,
        py: Python,
        rows: Option<PyRows>,
        estimate: &Parcel,
        pilot: Option<&Parcel>,
    ) -> PyResult<PyModel> {
        let pilot = or_default(pilot)?;
        let (covariance, description) = Described::of(estimate)?.clone();
        self.run(py, |session| {
            let data = rows.as_ref().map(|rows| self.samples(rows)).transpose()?;
            let model = session.complete(covariance, description, &pilot, data.as_ref(), &self.options())?;
            self.validated(session, model, data.as_ref())
        })
    }
}
