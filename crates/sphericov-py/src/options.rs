//! The options of the work, from keywords. What they must agree on is checked where the command's are.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};
use sphericov_workflow::sphericov::sphere_gp::internal::Barrier;
use sphericov_workflow::sphericov::{Centering, Domain, Estimator, Folds, Operator, Solver};
use sphericov_workflow::sphericov_io::{Angles, DateOrder, DecimalMark, Period, Reader};
use sphericov_workflow::{
    AverageOptions, Every, FieldKind, FillOptions, FillWith, FitOptions, ModeOptions, Over, Session,
    Simulation, Transform, words,
};

use crate::errors::raise;
use crate::keywords::{Keywords, entries};
use crate::operator::Tabulated;
use crate::parcel::{Content, Parcel};

impl Keywords<'_> {
    /// The bytes and the threads.
    pub fn resources(&self) -> PyResult<(Option<usize>, Option<usize>)> {
        let memory = match self.get("memory").and_then(|own| own.extract::<f64>().ok()) {
            Some(bytes) if bytes >= 1.0 => Some(bytes as usize),
            _ => self.written("memory", words::bytes)?,
        };
        match self.number("threads")? {
            Some(0 | 1025..) => Err(self.wrong("threads", "use from 1 to 1024")),
            threads => Ok((memory, threads)),
        }
    }

    fn conditions(&self) -> PyResult<Vec<(String, String)>> {
        match self.get("where").and_then(|own| own.cast_into::<PyMapping>().ok()) {
            Some(all) => all
                .items()?
                .iter()
                .map(|pair| Ok((pair.get_item(0)?.to_string(), entries(&pair.get_item(1)?)?.join(","))))
                .collect(),
            None => self
                .entries("where")?
                .iter()
                .map(|text| words::condition(text).map_err(|cause| self.wrong("where", cause)))
                .collect(),
        }
    }

    pub fn reader(&self, session: &Session) -> PyResult<Reader> {
        let (py, time_units) = (self.0.py(), self.text("time_units")?);
        let time_units = words::time_units(time_units.as_deref(), self.is_on("serial_dates")?)
            .map_err(|error| raise(py, error))?;
        let orders =
            [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst), ("ymd", DateOrder::YearFirst)];
        let reader = session
            .reader()
            .lat(self.text("lat")?.as_deref())
            .lon(self.text("lon")?.as_deref())
            .angles(self.choice("angles", &[("degrees", Angles::Degrees), ("radians", Angles::Radians)])?)
            .encoding(self.text("encoding")?.as_deref())
            .crs(self.get("crs").map(|own| own.to_string()).as_deref())
            .stations(self.get("stations").as_ref().map(crate::inputs::input).transpose()?)
            .value(self.text("value")?.as_deref())
            .replicate(self.text("replicate")?.as_deref())
            .time(self.written("time", str::parse::<String>)?.as_deref())
            .period(self.written("period", str::parse::<Period>)?)
            .steps_per_year(self.number::<f64>("steps_per_year")?)
            .level(self.number::<f64>("level")?)
            .date_order(self.choice("date_order", &orders)?)
            .decimal(self.choice("decimal", &[("point", DecimalMark::Point), ("comma", DecimalMark::Comma)])?)
            .error(self.text("error")?.as_deref())
            .units(self.text("units")?.as_deref())
            .time_units(time_units)
            .keep_duplicates(self.is_on("keep_duplicates")?)
            .keep_flagged(self.is_on("keep_flagged")?);
        let missing = [self.list("missing")?, self.list("placeholder")?].concat();
        let reader = missing.iter().fold(reader, |reader, mark| reader.missing(mark));
        let reader = self.list("covariates")?.iter().fold(reader, |reader, name| reader.covariate(name));
        let reader = self.list("pool")?.iter().fold(reader, |reader, name| reader.pool(name));
        let reader = self.conditions()?.iter().fold(reader, |reader, (name, value)| reader.only(name, value));
        reader.check().map_err(|error| raise(py, error))?;
        Ok(reader)
    }

    fn operator(&self, name: &str) -> PyResult<Option<Arc<dyn Operator>>> {
        match self
            .get(name)
            .filter(|own| !own.is_instance_of::<PyString>())
            .and_then(|own| own.extract::<Tabulated>().ok())
        {
            Some(own) => Ok(Some(Arc::new(own))),
            None => self.written(name, words::operator),
        }
    }

    pub fn fit_options(&self) -> PyResult<FitOptions> {
        let (mut options, seasons) = (FitOptions::default(), self.switch("deseasonalize")?);
        let seasons = [seasons == Some(true), seasons == Some(false) || self.is_on("no_seasons")?];
        options.set_seasons(seasons, self.number("harmonics")?).map_err(|error| raise(self.0.py(), error))?;
        options.lags = if self.switch("lags").is_ok_and(|own| own == Some(false)) {
            Some(0)
        } else {
            self.number("lags")?
        };
        options.transform = self.choice(
            "transform",
            &[("log", Transform::Log), ("sqrt", Transform::Sqrt), ("auto", Transform::Auto)],
        )?;
        options.trend = self.is_on("trend")?;
        let is_unbounded = self.switch("bounds").is_ok_and(|own| own == Some(false));
        options.bounds = self
            .written("bounds", words::bounds)?
            .or(is_unbounded.then_some([f64::NEG_INFINITY, f64::INFINITY]));
        options.circular = self.number("circular")?;
        options.keep_outliers = self.is_on("keep_outliers")?;
        options.estimator =
            self.choice("estimator", &[("automatic", Estimator::Automatic), ("paper", Estimator::Paper)])?;
        options.operator = self.operator("operator")?;
        options.mean_operator = self.operator("mean_operator")?;
        options.penalty = self.written("penalty", words::penalty)?.unwrap_or(options.penalty);
        options.mean_penalty = self.written("mean_penalty", words::penalty)?.unwrap_or(options.mean_penalty);
        let centerings =
            [("residual", Centering::Residual), ("raw", Centering::Raw), ("none", Centering::None)];
        options.centering = self.choice("centering", &centerings)?.unwrap_or(options.centering);
        let solvers = [("auto", Solver::Auto), ("exact", Solver::Exact), ("low-rank", Solver::LowRank)];
        options.solver = self.choice("solver", &solvers)?.unwrap_or(options.solver);
        options.tolerance = self.number("tolerance")?;
        let kinds = [
            ("fields", Folds::Fields as fn(usize) -> Folds),
            ("products", Folds::Products),
            ("places", Folds::Places),
        ];
        options.folds =
            self.choice("hold_out", &kinds)?.unwrap_or(Folds::Places)(self.number("folds")?.unwrap_or(5));
        options.seed = self.number("seed")?.unwrap_or(0);
        options.barrier =
            self.get("barrier").map(|own| Barrier::of(own.cast::<Parcel>()?.get()).cloned()).transpose()?;
        Ok(options)
    }

    /// With no model, mask or places yet.
    pub fn fill_options(&self) -> PyResult<FillOptions> {
        let mut options = FillOptions::default();
        options.fit = self.fit_options()?;
        options.draws = self.number::<u16>("draws")?.unwrap_or(0).into();
        options.fill_with = self
            .choice("fill_with", &[("mean", FillWith::Mean), ("median", FillWith::Median)])?
            .unwrap_or_default();
        options.values = self.entries("values")?;
        options.joint = self.is_on("joint")?;
        options.all_steps = self.is_on("all_steps")?;
        options.max_gap = self.number("max_gap")?;
        options.stack_draws = self.is_on("stack_draws")?;
        Ok(options)
    }

    pub fn mode_options(&self) -> PyResult<ModeOptions> {
        let mut options = ModeOptions::default();
        options.count =
            self.number::<std::num::NonZeroU16>("count")?.map_or(options.count, |count| count.get().into());
        options.domain = self
            .choice("domain", &[("sampled", Domain::Sampled), ("sphere", Domain::Sphere)])?
            .unwrap_or(options.domain);
        options.within = self.written("within", words::edges)?;
        options.varimax = self.choice("rotate", &[("varimax", ())])?.is_some();
        options.patterns = self.is_on("patterns")?;
        Ok(options)
    }

    /// With no data, model or regions yet.
    pub fn average_options(&self) -> PyResult<AverageOptions> {
        let mut options = AverageOptions::default();
        options.over = self
            .choice("over", &[("area", Over::Area), ("time", Over::Time), ("both", Over::Both)])?
            .unwrap_or_default();
        options.every = self
            .choice("every", &[("month", Every::Month), ("season", Every::Season), ("year", Every::Year)])?;
        options.anomaly = self.is_on("anomaly")?;
        Ok(options)
    }

    pub fn simulation(&self) -> PyResult<Simulation> {
        let mut options = Simulation::default();
        let kinds = [
            ("five-sources", FieldKind::FiveSources),
            ("noise", FieldKind::Noise),
            ("splines", FieldKind::Splines),
        ];
        options.kind = self.choice("kind", &kinds)?.unwrap_or(options.kind);
        options.fields = self.number("fields")?.unwrap_or(options.fields);
        let counts = self.written("samples", |text| words::counts(&text.replace(',', "..")))?;
        options.samples = counts.map_or(options.samples, |(least, most)| least..=most);
        options.operator = self.operator("operator")?;
        options.sources = self.number("sources")?.unwrap_or(options.sources);
        let numbers = [
            ("truncation", &mut options.truncation),
            ("mean", &mut options.mean),
            ("gradient", &mut options.gradient),
            ("drift", &mut options.drift),
            ("noise", &mut options.noise),
        ];
        for (name, number) in numbers {
            *number = self.number(name)?.unwrap_or(*number);
        }
        options.ar = self.number("ar")?;
        options.ma = self
            .written("ma", |text| {
                text.split(',').map(|own| own.trim().parse()).collect::<Result<Vec<f64>, _>>()
            })?
            .unwrap_or_default();
        options.heavy_tails = self.number("heavy_tails")?;
        options.concentration = self.number("concentration")?;
        options.seed = self.number("seed")?.unwrap_or(0);
        options.check().map_err(|error| raise(self.0.py(), error))?;
        Ok(options)
    }
}
