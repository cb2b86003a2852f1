//! One call from Python: its keywords, parsed as the command's flags, and the work.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use clap::Parser;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sphericov_cli::internal::{DomainArg, FillWithArg, Fitting, Places, Reading, Simulating, bytes};
use sphericov_workflow::internal::Observed;
use sphericov_workflow::sphericov::{Domain, Operator};
use sphericov_workflow::sphericov_io;
use sphericov_workflow::sphericov_io::{Reader, write_atomically};
use sphericov_workflow::{
    BootstrapOptions, EvalOptions, FillOptions, FitOptions, Mask, ModeOptions, PredictOptions,
};

use crate::errors::raise;
use crate::inputs::{input, inputs};
use crate::model::Model;
use crate::operator::Tabulated;
use crate::results::{Columns, Filling, Sites, layout};
use crate::runner::Runner;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true, group = clap::ArgGroup::new("places"))]
struct Flags {
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    places: Places,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[arg(long, default_value = "sampled")]
    domain: DomainArg,
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    count: u16,
    #[arg(long, default_value_t = 0)]
    draws: u16,
    #[arg(long, default_value = "mean")]
    fill_with: FillWithArg,
    #[arg(long, value_parser = bytes)]
    memory: Option<usize>,
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct SimulationFlags {
    #[command(flatten)]
    own: Simulating,
}

fn parse<T: Parser>(py: Python, flags: Vec<String>) -> PyResult<T> {
    T::try_parse_from(flags).map_err(|error| {
        let words = error.to_string();
        let cause: Vec<&str> = words.lines().take_while(|line| !line.is_empty()).map(str::trim).collect();
        raise(py, anyhow::anyhow!("{}", cause.join(" ").trim_start_matches("error: ")))
    })
}

#[pyclass(frozen, module = "sphericov._native")]
pub struct Job {
    flags: Flags,
    /// Those of the covariance and of the mean, if Python functions gave them.
    operators: [Option<Arc<dyn Operator>>; 2],
    pub runner: Arc<Runner>,
}

impl Job {
    pub fn reader(&self, model: Option<&Model>) -> Reader {
        model.iter().fold(self.flags.reading.reader(&self.runner.session), |reader, model| {
            reader.like(model.0.description())
        })
    }

    fn with_operators(&self, mut options: FitOptions) -> FitOptions {
        options.operator = self.operators[0].clone().or(options.operator);
        options.mean_operator = self.operators[1].clone().or(options.mean_operator);
        options
    }

    /// For a fit, which has no lags or seasons unless they are given.
    pub fn fit_options(&self, predictor: bool) -> FitOptions {
        let mut options = self.with_operators(self.flags.fitting.exact_options(self.flags.seed));
        options.predictor = predictor;
        options
    }

    /// For a fill, which chooses them.
    pub fn open_options(&self) -> FitOptions {
        self.with_operators(self.flags.fitting.options(self.flags.seed))
    }

    fn mode_options(&self) -> ModeOptions {
        let mut options = ModeOptions::default();
        options.count = self.flags.count.into();
        options.domain = Domain::from(self.flags.domain);
        options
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
    fn new(
        py: Python,
        flags: Vec<String>,
        operators: [Option<Tabulated>; 2],
        listener: Py<PyAny>,
    ) -> PyResult<Self> {
        let flags: Flags = parse(py, flags)?;
        let runner = Runner::new(listener, flags.memory, flags.threads.map(usize::from)).into();
        Ok(Self {
            flags,
            operators: operators.map(|own| own.map(|own| Arc::new(own) as Arc<dyn Operator>)),
            runner,
        })
    }

    fn fit(&self, py: Python, data: Vec<Bound<PyAny>>, predictor: bool, validate: bool) -> PyResult<Model> {
        let data = inputs(&data)?;
        let options = self.fit_options(predictor);
        self.runner.run(py, move |session| {
            let samples = session.read(&self.reader(None), &data)?;
            drop(data);
            let model = session.fit(&samples, &options)?;
            Ok(Model(if validate {
                model.with_validation(session.validate(&samples, &options)?)
            } else {
                model
            }))
        })
    }

    /// With `elsewhere`, workers have read the record through, and will fit it if that is needed.
    #[pyo3(signature = (data, model, variable, mask, elsewhere=None))]
    fn fill(
        &self,
        py: Python,
        data: Vec<Bound<PyAny>>,
        model: Option<&Model>,
        variable: Option<String>,
        mask: Option<Bound<PyAny>>,
        elsewhere: Option<(Vec<bool>, Vec<usize>, Py<PyAny>)>,
    ) -> PyResult<Filling> {
        let data = inputs(&data)?;
        let mut options = FillOptions::default();
        options.fit = self.open_options();
        options.model = model.map(|model| model.0.clone());
        options.mask = mask.as_ref().map(input).transpose()?.map(Mask::File).or(variable.map(Mask::Variable));
        options.draws = self.flags.draws.into();
        options.fill_with = self.flags.fill_with.into();
        let filling = self.runner.run(py, |session| {
            let Some((cells, counts, fit)) = elsewhere else {
                return Ok(session.fill(&self.reader(None), &data, &options)?);
            };
            let reader = self.reader(model);
            let record = reader.read_record(&data)?.context("these data are not a stack of maps")?;
            let fit = || {
                Ok(self.runner.ask(move |py| Ok(fit.bind(py).call0()?.cast::<Model>()?.get().0.clone()))?)
            };
            Ok(session.fill_observed(
                &reader,
                record,
                Observed { cells, counts, least: None },
                &options,
                fit,
            )?)
        })?;
        Ok(Filling { filling, runner: self.runner.clone() })
    }

    /// A chunk of a record, with the model and the cells to fill that were settled for the whole.
    fn fill_chunk(
        &self,
        py: Python,
        data: Bound<PyAny>,
        model: &Model,
        wanted: PyReadonlyArray1<bool>,
    ) -> PyResult<Filling> {
        let data = [input(&data)?];
        let mut options = FillOptions::default();
        options.model = Some(model.0.clone());
        options.fill_with = self.flags.fill_with.into();
        options.mask = Some(Mask::Settled(wanted.as_array().to_vec()));
        let filling =
            self.runner.run(py, |session| Ok(session.fill(&self.reader(None), &data, &options)?))?;
        Ok(Filling { filling, runner: self.runner.clone() })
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
        model: Option<&Model>,
        data: Bound<PyAny>,
    ) -> PyResult<Option<(String, Vec<String>, Option<String>, bool)>> {
        let data = input(&data)?;
        let found = self.runner.run(py, |_| Ok(self.reader(model).field_dimension(&data)?))?;
        Ok(found.map(|found| {
            (found.name, [vec![found.value], found.details].concat(), found.replicate, found.has_maps)
        }))
    }

    /// Whether each cell of a stack of maps ever has a sample, and how many each step has.
    fn observed<'py>(
        &self,
        py: Python<'py>,
        model: Option<&Model>,
        data: Bound<PyAny>,
    ) -> PyResult<(Bound<'py, PyArray1<bool>>, Vec<usize>)> {
        let data = [input(&data)?];
        let Observed { cells, counts, .. } = self.runner.run(py, |session| {
            let record =
                self.reader(model).read_record(&data)?.context("these data are not a stack of maps")?;
            Ok(Observed::new(session, &record)?)
        })?;
        Ok((cells.into_pyarray(py), counts))
    }

    #[allow(clippy::type_complexity)]
    fn validate(
        &self,
        py: Python,
        data: Vec<Bound<PyAny>>,
    ) -> PyResult<Vec<(String, String, usize, f64, f64, f64)>> {
        let data = inputs(&data)?;
        let found = self.runner.run(py, |session| {
            Ok(session.validate(&session.read(&self.reader(None), &data)?, &self.open_options())?)
        })?;
        Ok(found
            .scores
            .into_iter()
            .map(|own| (own.held_out, own.method, own.count, own.rmse, own.log_score, own.coverage))
            .collect())
    }

    fn simulate(&self, py: Python, flags: Vec<String>) -> PyResult<Columns> {
        let mut options = parse::<SimulationFlags>(py, flags)?.own.options();
        options.operator = self.operators[0].clone().or(options.operator);
        self.runner.run(py, |session| Ok(session.simulate(&options)?.into()))
    }

    /// The rows of a table or the cells of a grid; with nothing, the grid that the flags name, if any.
    fn sites(
        &self,
        py: Python,
        model: &Model,
        at: Option<Bound<PyAny>>,
        is_table: bool,
    ) -> PyResult<Option<Sites>> {
        let at = at.as_ref().map(input).transpose()?;
        let reader = self.reader(Some(model));
        self.runner.run(py, |_| {
            let (layout, sites) = match at {
                Some(at) if is_table => {
                    (None, Some(sphericov_workflow::Sites::table(reader.read_query(&at, false)?, &reader)))
                }
                Some(at) => reader.read_cells(&at).map(|cells| (Some(layout(&cells)), Some(cells.into())))?,
                None => (None, self.flags.places.load(&reader, &model.0)?),
            };
            let cells = |grid: sphericov_io::Grid| {
                ((0..grid.cell_count()).map(|cell| grid.degrees(cell)).collect(), grid.shape())
            };
            Ok(sites.map(|sites| Sites { grid: sites.grid().map(cells), sites, layout }))
        })
    }

    /// The dimension along which a stack of maps lies, and the label of each, if it is one.
    fn steps(&self, py: Python, model: &Model, at: Bound<PyAny>) -> PyResult<Option<(String, Vec<String>)>> {
        let at = input(&at)?;
        self.runner.run(py, |_| {
            let record = self.reader(Some(model)).read_record(&[at])?;
            Ok(record.and_then(|record| {
                Some((
                    record.dimension()?.to_owned(),
                    record.steps.iter().map(|step| record.keys.label(step.key)).collect(),
                ))
            }))
        })
    }

    fn evaluate(
        &self,
        py: Python,
        model: &Model,
        at: &Sites,
        unprojected: bool,
        date: Option<String>,
    ) -> PyResult<Columns> {
        self.runner.run(py, |session| {
            Ok(session.evaluate(&model.0, &at.sites, &eval_options(0, unprojected, date))?.into())
        })
    }

    fn covariance(
        &self,
        py: Python,
        model: &Model,
        pairs: Bound<PyAny>,
        lag: i64,
        unprojected: bool,
    ) -> PyResult<Columns> {
        let pairs = input(&pairs)?;
        self.runner.run(py, |session| {
            let pairs = self.reader(Some(model)).read_query(&pairs, true)?;
            Ok(session.covariance(&model.0, &pairs, &eval_options(lag, unprojected, None))?.into())
        })
    }

    fn modes(&self, py: Python, model: &Model, at: Option<&Sites>) -> PyResult<Columns> {
        self.runner.run(py, |session| {
            Ok(session.modes(&model.0, at.map(|at| &at.sites), &self.mode_options())?.into())
        })
    }

    fn scores(&self, py: Python, model: &Model, data: Vec<Bound<PyAny>>) -> PyResult<Columns> {
        let data = inputs(&data)?;
        self.runner.run(py, |session| {
            Ok(session
                .scores(&model.0, &session.read(&self.reader(Some(model)), &data)?, &self.mode_options())?
                .into())
        })
    }

    fn predict(
        &self,
        py: Python,
        model: &Model,
        given: Vec<Bound<PyAny>>,
        at: &Sites,
        fields: Vec<String>,
    ) -> PyResult<Columns> {
        let given = inputs(&given)?;
        let mut options = PredictOptions::default();
        options.fields = fields;
        options.draws = self.flags.draws.into();
        options.seed = self.flags.seed;
        self.runner.run(py, |session| {
            let given =
                (!given.is_empty()).then(|| session.read(&self.reader(Some(model)), &given)).transpose()?;
            Ok(session.predict(&model.0, given.as_ref(), &at.sites, &options)?.into())
        })
    }

    fn bootstrap(
        &self,
        py: Python,
        model: &Model,
        data: Vec<Bound<PyAny>>,
        at: Option<&Sites>,
        settings: (usize, f64, Option<usize>),
    ) -> PyResult<Columns> {
        let data = inputs(&data)?;
        let mut options = BootstrapOptions::default();
        (options.resamples, options.confidence, options.block) = settings;
        options.modes = self.mode_options();
        options.seed = self.flags.seed;
        self.runner.run(py, |session| {
            let data = session.read(&self.reader(Some(model)), &data)?;
            Ok(session.bootstrap(&model.0, &data, at.map(|at| &at.sites), &options)?.into())
        })
    }

    fn report(&self, py: Python, model: &Model, path: PathBuf) -> PyResult<()> {
        self.runner.run(py, |_| {
            let page = sphericov_workflow::internal::report(&model.0)?;
            Ok(write_atomically(path, |out| out.write_all(page.as_bytes()))?)
        })
    }
}
