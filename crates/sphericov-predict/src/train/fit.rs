//! The steps from an estimate and its samples to a model that can predict.

use std::ops::ControlFlow;
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use sphere_core::Points;
use sphere_gp::internal::{Barrier, Layout, NEVER, hash_words, is_grid};
use sphericov::internal::{Expansion, Monitor, evenly_spaced};
use sphericov::{Covariance, Mean, Progress, Result, Samples};

use super::calibration::{Gaps, Miss, TARGETS, calibrate, hide, misses};
use super::network::NetworkRecord;
use super::seasons::{self, Residual};
use super::{leverage, words};
use crate::krige::given::{Given, PreparedSamples};
use crate::krige::judge::{GROUP, groups};
use crate::model::climate::Coverage;
use crate::model::law::PredictionLaw;
use crate::model::network::StationNetwork;
use crate::model::process::{Calibration, Memory, PredictionProcess, Screen};
use crate::screen::flats::Flatness;
use crate::screen::rules;
use crate::{PredictorSummary, Preparation};

const STAGE: &str = "fitting the predictor";
/// The most stations that get a covariance of their own, whose cost is cubic in their number.
const MOST_STATIONS: usize = 700;
/// Up to this many places are always watched for stuck sensors.
const MOST_WATCHED: usize = 10_000;
/// The most samples that are remembered: 7 MB of a model file.
const MOST_REMEMBERED: usize = 200_000;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub isotropic: bool,
    pub keeps_outliers: bool,
    /// Whether stuck samples were taken out of the record.
    pub has_stuck: bool,
    pub barrier: Option<Barrier>,
    /// Whether the estimate is of other values, and lends only its lags and its seasons.
    pub is_own_mean: bool,
    /// How many times more fields the estimate has seen than the predictor does.
    pub record_ratio: f64,
    pub seed: u64,
    pub memory: usize,
    pub monitor: Monitor,
}

pub(crate) struct TrainedParts {
    pub mean: Mean,
    pub unit: f64,
    pub functions: Expansion,
    pub process: PredictionProcess,
    pub summary: PredictorSummary,
}

/// The places that could form a network: those that are seen most often.
fn stations(samples: &Samples) -> Option<Points> {
    let visits = samples.visits();
    let mut chosen: Vec<usize> = (0..visits.len()).filter(|&place| visits[place] >= 2).collect();
    let is_network = samples.layout(1.0).has_stations()
        && chosen.len() >= 3
        && (chosen.len() <= MOST_STATIONS || !is_grid(samples.places()));
    chosen.sort_by_key(|&place| std::cmp::Reverse(visits[place]));
    chosen.truncate(MOST_STATIONS);
    chosen.sort_unstable();
    is_network.then(|| samples.places().select(chosen))
}

/// The Gaussian process to predict with, if the estimate is not that already, as an estimate of its own.
fn refitted(
    options: &Options,
    estimate: &Covariance,
    samples: &Samples,
    layout: Layout,
) -> Result<Covariance> {
    let mean = estimate.mean();
    // The paper's spline follows its own samples without saying how far, so it gives way to the automatic mean. It stays
    // if it is zero, or has seen more of a long record.
    let is_kept =
        mean.is_automatic() || mean.summary().is_none() || layout.is_long && options.record_ratio > 1.0;
    let has_lasting = !layout.is_long && mean.summary().is_some();
    let about = (is_kept && !options.is_own_mean)
        .then(|| (if has_lasting { mean.smooth_part() } else { mean.clone() }, has_lasting));
    let monitor = options.monitor.clone();
    let observer = move |progress: &Progress| {
        monitor.report(STAGE, 0.8 * progress.fraction).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    };
    Covariance::auto()
        .lags(if samples.is_series() { estimate.max_lag() } else { 0 })
        .seasonal_harmonics(mean.waves(Some(0.0))?.len() / 2)
        .seed(options.seed)
        .barrier(options.barrier.clone())
        .memory(options.memory)
        .observer(observer)
        .fit_process(samples, about, options.isotropic)
}

/// The residuals with the variance that the mean took put back, in the model's units.
fn residuals(mean: &Mean, readings: &PreparedSamples, unit: f64) -> Result<Vec<f64>> {
    let mut residuals = Vec::with_capacity(readings.values.len());
    for field in &readings.fields {
        let waves = mean.waves(field.season())?;
        for (row, &place) in field.rows().zip(field.place_indices()) {
            let normal = readings.climate.normal(place as usize, &waves);
            residuals.push((readings.values[row] - normal.mean) / unit / (1.0 - normal.leverage).sqrt());
        }
    }
    Ok(residuals)
}

/// The samples that are not hidden, or an even share of them.
fn remember(readings: &PreparedSamples, residuals: &[f64], unit: f64, lags: bool, hidden: &[bool]) -> Memory {
    let all = readings.samples.places();
    let mut numbers = vec![u32::MAX; all.len()];
    let mut places = Vec::new();
    let mut samples = Vec::new();
    for (index, field) in readings.fields.iter().enumerate() {
        let step = if lags { (field.key() - readings.fields[0].key()) as f64 } else { NEVER * index as f64 };
        for (row, &place) in field.rows().zip(field.place_indices()) {
            if hidden.get(row) != Some(&true)
                && hash_words([row as u64]) % (residuals.len() as u64) < MOST_REMEMBERED as u64
            {
                if numbers[place as usize] == u32::MAX {
                    numbers[place as usize] = places.len() as u32;
                    places.push(place as usize);
                }
                samples.push((
                    numbers[place as usize],
                    [step + readings.time(row), residuals[row], (readings.error(row) / unit).powi(2)],
                ));
            }
        }
    }
    Memory { places: all.select(places), samples, layer: Default::default() }
}

struct Trainer<'a> {
    options: &'a Options,
    mean: &'a Mean,
    functions: &'a Expansion,
    unit: f64,
    readings: Arc<PreparedSamples<'a>>,
    residuals: Vec<f64>,
    layout: Layout,
    stations: Option<Points>,
    has_lasting: bool,
    /// The degrees of freedom of the splines for each sample.
    leverage: f64,
}

impl Trainer<'_> {
    fn memory(&self, process: &PredictionProcess, hidden: &[bool]) -> Option<Memory> {
        self.has_lasting.then(|| remember(&self.readings, &self.residuals, self.unit, process.lags, hidden))
    }

    /// The residuals of some samples from all over the record among their neighbours, in order of their fields.
    fn residuals_among_neighbours(&self, process: &PredictionProcess) -> Vec<Residual> {
        const FIELDS: usize = 2000;
        const GROUPS: usize = 1200;
        let (readings, ranks) = (&*self.readings, self.readings.samples.spatial_ranks());
        let given = Given::nothing(process.view(self.mean, self.unit, Some(self.functions)));
        let chosen: Vec<usize> = evenly_spaced(readings.fields.len(), FIELDS).collect();
        let of_field = |&index: &usize| {
            let field = &readings.fields[index];
            let place = |row: usize| field.place_indices()[row - field.rows().start] as usize;
            let (mut rows, mut found) = (Vec::from_iter(field.rows()), Vec::new());
            rows.sort_unstable_by_key(|&row| ranks[place(row)]);
            let all: Vec<&[usize]> = groups(&rows, GROUP).collect();
            for group in evenly_spaced(all.len(), GROUPS.div_ceil(chosen.len())) {
                let rows = all[(group + (hash_words([index as u64]) >> 32) as usize) % all.len()];
                let sizes = given.residuals(&given.layer_of(readings, field, rows)).unwrap_or_default();
                found.extend(rows.iter().zip(sizes).map(|(&row, size)| Residual {
                    field: index,
                    place: place(row),
                    size,
                }));
            }
            found
        };
        chosen.par_iter().flat_map_iter(of_field).collect()
    }

    /// What makes a given sample suspect: a residual that normal ones of this record would hardly ever reach.
    fn screen(&self, process: &PredictionProcess) -> Option<Screen> {
        let (samples, fields) = (self.readings.samples, &self.readings.fields);
        let usual = |own: Residual| {
            own.size
                / process.seasons.liveliness(&samples.places()[own.place], fields[own.field].season()).sqrt()
        };
        let unit = rules::unit(self.residuals_among_neighbours(process).into_iter().map(usual))?.max(1.0);
        let most = (2.0 * (samples.sample_count() as f64 * self.options.record_ratio).ln()).sqrt();
        // Looking for stuck places widens the window of steps, which a large grid pays for only if its record had some.
        let is_watched = samples.places().len() <= MOST_WATCHED || self.options.has_stuck;
        Some(Screen {
            unit,
            limit: unit * (most + 1.3).max(5.5),
            flatness: is_watched.then(|| Flatness::fit(samples)).flatten(),
        })
    }

    /// Sets the calibration of the smooth law, and the leverage of a mean that was taken out first.
    fn calibrate(&self, process: &mut PredictionProcess) -> Result<()> {
        const MOST_FIELDS: usize = 24;
        let readings = &self.readings;
        let (samples, fields) = (readings.values.len(), readings.fields.len());
        let is_cloudy = self.stations.is_none() && readings.samples.is_cloudy();
        // Gaps are borrowed for one step in three, so that the neighbouring steps are as the user has them.
        let (gaps, rounds) =
            if is_cloudy { (Gaps::Borrowed, fields.min(3) as u64) } else { (Gaps::Places, 10) };
        // Each field that is tried costs its layers, so few are if they are large.
        let stride = (samples.min(2000 * fields) / (2000 * MOST_FIELDS)).max(1);
        let (law, mut of_mean) = (process.law.clone(), 0.0);
        let leverage = |misses: &[Miss]| {
            if self.layout.is_long && self.mean.summary().is_some() {
                let variance = rules::median(misses.iter().map(|miss| miss.variance));
                of_mean = leverage::of_term(&law, readings, variance) / self.options.record_ratio;
            }
            self.leverage + of_mean * self.mean.waves(Some(0.0)).map_or(1, |waves| waves.len()) as f64
        };
        let found = calibrate(rounds, leverage, |round, count| {
            self.options.monitor.report(STAGE, 0.85)?;
            let is_tried =
                |i: usize| i.is_multiple_of(stride) && (!is_cloudy || (i / stride) as u64 % rounds == round);
            let tried: Vec<bool> = (0..fields).map(is_tried).collect();
            let count = if is_cloudy { count / (rounds - round) as usize } else { count };
            let hidden = hide(readings, gaps, round, &tried);
            process.memory = self.memory(process, &hidden);
            misses(
                process.view(self.mean, self.unit, Some(self.functions)),
                readings,
                hidden,
                &tried,
                count,
                true,
            )
        })?;
        // The fit has seen what lies under borrowed clouds, and there are few of them. So they may only widen intervals.
        process.calibration =
            Calibration { factor: if is_cloudy { found.factor.max(1.0) } else { found.factor }, ..found };
        process.mean_leverage += of_mean;
        Ok(())
    }

    /// The stations' own covariance, with its calibration in outages.
    fn network(&self, process: &mut PredictionProcess) -> Result<Option<(StationNetwork, Calibration)>> {
        let Some(stations) = self.stations.clone().filter(|_| !self.options.isotropic) else {
            return Ok(None);
        };
        self.options.monitor.report(STAGE, 0.95)?;
        let functions = self.functions.values(&stations)?.transpose().to_owned();
        let size = stations.len();
        let plain = StationNetwork {
            stations,
            radius: self.layout.fade,
            transport: Mat::identity(size, size),
            functions,
            lags: Mat::new(),
            derived: Default::default(),
        };
        let (readings, everywhere) = (&self.readings, vec![true; self.readings.fields.len()]);
        let hidden = hide(readings, Gaps::Outages, 0, &everywhere);
        let record = NetworkRecord {
            readings,
            residuals: &self.residuals,
            unit: self.unit,
            hidden: &hidden,
            monitor: &self.options.monitor,
        };
        let mut offers = Vec::from_iter(record.at_lag_zero(&plain, &process.law)?);
        // Stations may lead each other although the law has their lag 0 right.
        let start = offers.first().cloned().unwrap_or_else(|| [plain.clone(), plain]);
        for order in record.orders(size).into_iter().filter(|_| process.lags) {
            offers.extend(record.at_lags(&start, &process.law, order)?);
        }
        let mut best: Option<(f64, StationNetwork, Vec<Miss>)> = None;
        for [partial, whole] in offers {
            process.network = Some((partial, Calibration::NONE));
            let view = process.view(self.mean, self.unit, Some(self.functions));
            let found = misses(view, readings, hidden.clone(), &everywhere, TARGETS, false)?;
            let error: f64 = found.iter().map(|miss| miss.size).sum();
            if best.as_ref().is_none_or(|best| error < best.0) {
                best = Some((error, whole, found));
            }
        }
        best.map(|(_, whole, found)| Ok((whole, calibrate(1, |_| self.leverage, |_, _| Ok(found.clone()))?)))
            .transpose()
    }
}

pub(crate) fn fit(
    options: &Options,
    estimate: &Covariance,
    samples: &Samples,
    preparation: &Preparation,
) -> Result<TrainedParts> {
    options.monitor.report(STAGE, 0.0)?;
    let layout = samples.layout(options.record_ratio);
    let Some(gp) = estimate.process().filter(|_| !options.isotropic && !options.is_own_mean) else {
        let own =
            refitted(options, estimate, preparation.applied(samples)?.as_ref().unwrap_or(samples), layout)?;
        let gp =
            own.process().ok_or(sphericov::Error::Unsupported("the estimate has no Gaussian process"))?;
        return complete(options, own.mean(), gp, (samples, layout), preparation);
    };
    complete(options, estimate.mean(), gp, (samples, layout), preparation)
}

/// Adds to a process what predictions need: the mean's error, a calibration, a memory and a network.
fn complete(
    options: &Options,
    mean: &Mean,
    gp: &sphere_gp::Process,
    (samples, layout): (&Samples, Layout),
    preparation: &Preparation,
) -> Result<TrainedParts> {
    // What lasts is kriged from remembered samples, along with the rest, and takes the place of the mean's fine part.
    let has_lasting = gp.has_lasting_fields();
    let mean = if has_lasting { mean.smooth_part() } else { mean.clone() };
    let (functions, unit) = (Expansion::from(gp.splines().clone()), gp.unit());
    let coverage = Coverage::new(&mean, samples)?;
    let mut readings =
        PreparedSamples::new(samples, preparation, coverage.climate_of(&mean, Some(&functions), samples)?)?;
    // The process was fitted to draws from beyond the piles, and is tried on the same.
    if !std::mem::take(&mut readings.sides).is_empty() {
        readings.values = preparation.latent_values(samples)?;
    }
    let trainer = Trainer {
        options,
        mean: &mean,
        functions: &functions,
        unit,
        residuals: residuals(&mean, &readings, unit)?,
        readings: readings.into(),
        layout,
        stations: stations(samples),
        has_lasting,
        leverage: (gp.parameters().freedom / (samples.sample_count() as f64 * options.record_ratio)).min(0.5),
    };
    let mut process = PredictionProcess {
        law: PredictionLaw::Fitted {
            anomalies: gp.anomalies().clone(),
            doubt_ranges: [layout.fade, coverage.scale],
        },
        lags: gp.has_lags() && samples.is_series(),
        coverage,
        calibration: Calibration::NONE,
        network: None,
        memory: None,
        seasons: Default::default(),
        screen: None,
        mean_leverage: if layout.is_long { 0.0 } else { trainer.leverage / (1 + gp.mode_count()) as f64 },
    };
    process.seasons = seasons::fit(
        &trainer.readings,
        &mean,
        layout.is_long,
        &trainer.residuals_among_neighbours(&process),
    )?;
    trainer.calibrate(&mut process)?;
    process.memory = trainer.memory(&process, &[]);
    process.network = trainer.network(&mut process)?;
    if !options.keeps_outliers && preparation.direction.is_none() {
        process.screen = trainer.screen(&process);
    }
    let summary = words::summary(gp, &process, samples, options.isotropic);
    drop(trainer);
    Ok(TrainedParts { mean, unit, functions, process, summary })
}
