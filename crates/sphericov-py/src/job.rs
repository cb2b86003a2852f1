//! One call from Python: its options, and the work.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::internal::{FillPlan, Observed, check_targets, check_values, validated};
use sphericov_workflow::sphericov_io::{Reader, write_atomically};
use sphericov_workflow::words::{self, GridWords, RegionText};
use sphericov_workflow::{
    AverageOptions, BootstrapOptions, Dataset, EvalOptions, FillOptions, FitOptions, Input, Mask,
    ModeOptions, Places, Polygons, PredictOptions, Session,
};

use crate::errors::raise;
use crate::inputs::{input, inputs};
use crate::keywords::Keywords;
use crate::model::PyModel;
use crate::opened::PyOpened;
use crate::parcel::{Content, Parcel};
use crate::results::{PyColumns, PySites, PyTable, shape, typed};
use crate::runner::Runner;

#[pyclass(frozen, module = "sphericov._native")]
pub struct Job {
    reader: Reader,
    /// With those of the fit, the seed and the draws.
    options: FillOptions,
    modes: ModeOptions,
    between: Option<[String; 2]>,
    average: AverageOptions,
    grid: (Option<GridWords>, Option<RegionText>),
    pub runner: Arc<Runner>,
}

/// Something of Python's for the rows of a table, and something for the cells of a grid.
type PyWanted<'py> = [Option<Bound<'py, PyAny>>; 2];

/// A variable's name, or else an input.
type PyMask<'py> = (Option<String>, Option<Bound<'py, PyAny>>);

impl Job {
    pub fn reader(&self, model: Option<&PyModel>) -> Reader {
        model.iter().fold(self.reader.clone(), |reader, model| reader.like(model.0.description()))
    }

    /// For a fit, which has no lags or seasons unless they are given.
    pub fn fit_options(&self, predictor: bool) -> FitOptions {
        let mut options = self.open_options().as_given();
        options.predictor = predictor;
        options
    }

    /// For a fill, which chooses them.
    pub fn open_options(&self) -> FitOptions {
        self.options.fit.clone()
    }

    /// The samples of each variable that is named, or of the only one.
    fn variables(&self, session: &Session, data: &[Input]) -> sphericov_workflow::Result<Vec<Dataset>> {
        check_values(self.options.values.len(), self.options.joint)?;
        session.read_variables(&self.reader, data, &self.options.values)
    }

    fn places(&self, py: Python, wanted: &PyWanted, region: Option<RegionText>) -> PyResult<Option<Places>> {
        let [at, like] = wanted.each_ref().map(|own| own.as_ref().map(input).transpose());
        Places::named(at?, like?, self.grid.0.as_ref(), region).map_err(|error| raise(py, error))
    }

    fn fill_options(
        &self,
        model: Option<&PyModel>,
        mask: PyMask,
        places: Option<Places>,
    ) -> PyResult<FillOptions> {
        let mut options = self.options.clone();
        options.model = model.map(|model| model.0.clone());
        options.mask = mask.1.as_ref().map(input).transpose()?.map(Mask::File).or(mask.0.map(Mask::Variable));
        options.places = places;
        Ok(options)
    }
}

fn eval_options(lag: i64, unprojected: bool, date: Option<String>) -> EvalOptions {
    let mut options = EvalOptions::default();
    options.lag = lag;
    options.unprojected = unprojected;
    options.date = date;
    options
}

#[pymethods]
impl Job {
    #[new]
    fn new(keywords: Bound<PyDict>, listener: Py<PyAny>) -> PyResult<Self> {
        let keywords = Keywords(keywords);
        let (memory, threads) = keywords.resources()?;
        let runner = Arc::new(Runner::new(listener, memory, threads));
        Ok(Self {
            reader: keywords.reader(&runner.session)?,
            options: keywords.fill_options()?,
            modes: keywords.mode_options()?,
            between: keywords.written("between", words::between)?,
            average: keywords.average_options()?,
            grid: (keywords.written("grid", words::grid)?, keywords.written("region", words::region)?),
            runner,
        })
    }

    /// Fails if these files could not be written, or would replace some inputs.
    #[staticmethod]
    fn check_targets(py: Python, targets: Vec<PathBuf>, inputs: Vec<PathBuf>) -> PyResult<()> {
        check_targets(targets.iter().map(PathBuf::as_path), &inputs).map_err(|error| raise(py, error))
    }

    fn fit(&self, py: Python, data: Vec<Bound<PyAny>>, predictor: bool, validate: bool) -> PyResult<PyModel> {
        let data = inputs(&data)?;
        let options = self.fit_options(predictor);
        self.runner.run(py, move |session| {
            let samples = self.variables(session, &data)?;
            drop(data);
            let model = session.fit_jointly(&samples, &options)?;
            Ok(PyModel(if validate {
                validated(&model, session.validate_jointly(&samples, &options)?)?
            } else {
                model
            }))
        })
    }

    /// The data of a fill.
    fn open_fill(
        &self,
        py: Python,
        data: Vec<Bound<PyAny>>,
        model: Option<&PyModel>,
        mask: PyMask,
        places: PyWanted,
    ) -> PyResult<PyOpened> {
        let (data, options) =
            (inputs(&data)?, self.fill_options(model, mask, self.places(py, &places, self.grid.1)?)?);
        let unfitted = self.runner.run(py, |session| {
            options.check()?;
            Ok(session.open_fill(&self.reader, &data, &options)?)
        })?;
        Ok(PyOpened::new(unfitted, self.runner.clone()))
    }

    /// The averages, and the shape of their places if they are a map. Polygons are a path or else GeoJSON itself.
    fn average<'py>(
        &self,
        py: Python<'py>,
        given: (Vec<Bound<PyAny>>, Option<PyRef<PyModel>>),
        mask: PyMask,
        wanted: (PyWanted, bool),
        polygons: (Option<PathBuf>, Option<String>),
    ) -> PyResult<(PyColumns, Option<Bound<'py, PyDict>>)> {
        let ((data, model), (places, with_table)) = (given, wanted);
        let (data, mut options) = (inputs(&data)?, self.average.clone());
        let region;
        (region, options.region) = RegionText::of_average(self.grid.1, self.grid.0.as_ref());
        options.fill = self.fill_options(model.as_deref(), mask, self.places(py, &places, region)?)?;
        let (averages, columns) = self.runner.run(py, |session| {
            options.fill.check()?;
            let given = polygons.1.as_deref().map(Polygons::from_geojson);
            options.polygons = polygons.0.map(Polygons::open).or(given).transpose()?;
            let averages = session.average(&self.reader, &data, &options)?;
            let columns = PyColumns::from(averages.compute()?);
            Ok((averages, columns))
        })?;
        Ok((columns, averages.sites().map(|sites| shape(py, sites, with_table)).transpose()?))
    }

    fn spectrum(&self, py: Python, model: &PyModel, degrees: Option<usize>) -> PyResult<PyColumns> {
        self.runner.run(py, |session| {
            let by_degree = degrees.map(|degree| session.angular_spectrum(&model.0, degree));
            Ok(by_degree.unwrap_or_else(|| session.spectrum(&model.0, &self.modes))?.into())
        })
    }

    /// Some steps of a plan, from a part of the record that has the steps of their chunk, by column, step and cell.
    fn fill_chunk<'py>(
        &self,
        py: Python<'py>,
        part: Bound<PyAny>,
        model: &PyModel,
        plan: &Parcel,
        steps: Vec<usize>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (part, plan) = (input(&part)?, FillPlan::of(plan)?);
        let (chunk, mut all) = (plan.chunk(steps), Vec::new());
        self.runner.run(py, |session| {
            Ok(plan.fill_part(
                session,
                (&model.0, &self.reader, &part),
                &chunk,
                |own, (record, step), columns| {
                    let cells = record.cells_at(step)?;
                    let (dimensions, positions) = cells.layout();
                    let size: usize = dimensions.iter().map(|dimension| dimension.1).product();
                    all.resize(columns.len() * chunk.own.len() * size, f64::NAN);
                    for (all, column) in all.chunks_mut(chunk.own.len() * size).zip(columns) {
                        positions
                            .iter()
                            .zip(column)
                            .for_each(|(position, value)| all[own * size + position] = value);
                    }
                    Ok(())
                },
            )?)
        })?;
        Ok(all.into_pyarray(py))
    }

    /// The bytes that the work may use.
    fn memory(&self) -> usize {
        self.runner.session.memory_limit()
    }

    /// The dimension of the fields of some arrays, the variables that are read, what labels the fields unless they are
    /// times, and whether they are maps.
    #[allow(clippy::type_complexity)]
    fn field_dimension(
        &self,
        py: Python,
        model: Option<&PyModel>,
        data: Bound<PyAny>,
    ) -> PyResult<Option<(String, Vec<String>, Option<String>, bool)>> {
        let data = input(&data)?;
        let found = self.runner.run(py, |_| Ok(self.reader(model).field_dimension(&data)?))?;
        Ok(found.map(|found| {
            (found.name, [vec![found.value], found.details].concat(), found.replicate, found.has_maps)
        }))
    }

    /// Where a stack of maps has samples.
    fn observed(&self, py: Python, model: Option<&PyModel>, data: Bound<PyAny>) -> PyResult<Parcel> {
        let data = input(&data)?;
        self.runner.run(py, |session| {
            let record =
                self.reader(model).read_record(&data)?.context("these data are not a stack of maps")?;
            Ok(Observed::new(session, &record)?.pack())
        })
    }

    #[allow(clippy::type_complexity)]
    fn validate(
        &self,
        py: Python,
        data: Vec<Bound<PyAny>>,
    ) -> PyResult<Vec<(String, String, String, usize, f64, f64, f64)>> {
        let data = inputs(&data)?;
        self.runner.run(py, |session| {
            let (data, mut rows) = (self.variables(session, &data)?, Vec::new());
            for (data, found) in data.iter().zip(session.validate_jointly(&data, &self.open_options())?) {
                let name = || data.description().value_name().to_owned();
                rows.extend(found.scores.into_iter().map(|own| {
                    (name(), own.held_out, own.method, own.count, own.rmse, own.log_score, own.coverage)
                }));
            }
            Ok(rows)
        })
    }

    fn simulate(&self, py: Python, keywords: Bound<PyDict>) -> PyResult<PyColumns> {
        let options = Keywords(keywords).simulation()?;
        self.runner.run(py, |session| Ok(session.simulate(&options)?.into()))
    }

    /// The rows of a table, the cells of a file, or the grid that the keywords name, if any.
    fn sites(&self, py: Python, model: &PyModel, places: PyWanted) -> PyResult<Option<PySites>> {
        let places = self.places(py, &places, self.grid.1)?;
        self.runner.run(py, |_| {
            Ok(places.map(|own| own.sites(&self.reader(Some(model)), &model.0)).transpose()?.map(PySites))
        })
    }

    /// The columns of a table of pairs.
    fn pairs(&self, py: Python, model: &PyModel, pairs: PathBuf) -> PyResult<PyTable> {
        self.runner.run(py, |_| Ok(typed(&self.reader(Some(model)).read_query(&pairs.into(), true)?)?))
    }

    /// The dimension along which a stack of maps lies and, for each map, the label of its field and its time within that.
    #[allow(clippy::type_complexity)]
    fn steps(
        &self,
        py: Python,
        model: &PyModel,
        at: Bound<PyAny>,
    ) -> PyResult<Option<(Option<String>, Vec<String>, Vec<Option<f64>>)>> {
        let at = input(&at)?;
        self.runner.run(py, |_| {
            Ok(self.reader(Some(model)).read_record(&at)?.map(|record| {
                let keys = record.keys.with_own_dates();
                let labels = record.steps.iter().map(|step| keys.label(step.key)).collect();
                (record.dimension().map(str::to_owned), labels, record.times_in(model.0.description()))
            }))
        })
    }

    fn evaluate(
        &self,
        py: Python,
        model: &PyModel,
        at: &PySites,
        unprojected: bool,
        date: Option<String>,
    ) -> PyResult<PyColumns> {
        self.runner.run(py, |session| {
            Ok(session.evaluate(&model.0, &at.0, &eval_options(0, unprojected, date))?.into())
        })
    }

    fn covariance(
        &self,
        py: Python,
        model: &PyModel,
        pairs: Bound<PyAny>,
        lag: i64,
        unprojected: bool,
    ) -> PyResult<PyColumns> {
        let pairs = input(&pairs)?;
        self.runner.run(py, |session| {
            let pairs = self.reader(Some(model)).read_query(&pairs, true)?;
            let mut options = eval_options(lag, unprojected, None);
            options.between.clone_from(&self.between);
            Ok(session.covariance(&model.0, &pairs, &options)?.into())
        })
    }

    fn modes(&self, py: Python, model: &PyModel, at: Option<&PySites>) -> PyResult<PyColumns> {
        let at = at.map(|at| &at.0);
        self.runner.run(py, |session| {
            let paired =
                self.between.as_ref().map(|between| session.paired_modes(&model.0, between, at, &self.modes));
            Ok(paired.unwrap_or_else(|| session.modes(&model.0, at, &self.modes))?.into())
        })
    }

    fn scores(&self, py: Python, model: &PyModel, data: Vec<Bound<PyAny>>) -> PyResult<PyColumns> {
        let data = inputs(&data)?;
        self.runner.run(py, |session| {
            Ok(session
                .scores(&model.0, &session.read(&self.reader(Some(model)), &data)?, &self.modes)?
                .into())
        })
    }

    fn predict(
        &self,
        py: Python,
        model: &PyModel,
        given: Vec<Bound<PyAny>>,
        at: &PySites,
        fields: (Vec<String>, Vec<Option<f64>>),
    ) -> PyResult<PyColumns> {
        let given = inputs(&given)?;
        let mut options = PredictOptions::default();
        (options.fields, options.times) = fields;
        options.draws = self.options.draws;
        options.seed = self.options.fit.seed;
        self.runner.run(py, |session| {
            let given = session.read_given(&self.reader, &given, &model.0)?;
            Ok(session.predict_jointly(&model.0, &given, &at.0, &options)?.into())
        })
    }

    fn bootstrap(
        &self,
        py: Python,
        model: &PyModel,
        data: Vec<Bound<PyAny>>,
        at: Option<&PySites>,
        settings: (usize, f64, Option<usize>),
    ) -> PyResult<PyColumns> {
        let data = inputs(&data)?;
        let mut options = BootstrapOptions::default();
        (options.resamples, options.confidence, options.block) = settings;
        options.modes = self.modes;
        options.seed = self.options.fit.seed;
        self.runner.run(py, |session| {
            let data = session.read(&self.reader(Some(model)), &data)?;
            Ok(session.bootstrap(&model.0, &data, at.map(|at| &at.0), &options)?.into())
        })
    }

    fn report(&self, py: Python, model: &PyModel, path: PathBuf) -> PyResult<()> {
        self.runner.run(py, |_| {
            let page = sphericov_workflow::internal::report(&model.0)?;
            Ok(write_atomically(path, |out| out.write_all(page.as_bytes()))?)
        })
    }
}
