//! The steps from an estimate and its samples to a fitted model.

use std::sync::Arc;

use faer::Mat;
use sphere_core::{Neighbours, Points, chord};
use sphericov::internal::{Expansion, Monitor};
use sphericov::{Covariance, Detail, Error, Mean, Result, Samples};

use super::basis::{self, Basis};
use super::calibration::{Gaps, calibrate, hide, misses};
use super::groups::{Group, LEAST_FIELDS, Plan, Training};
use super::objective::Context;
use super::search::{self, Candidates, STAGE, Search};
use super::state::State;
use super::{dynamics, network};
use crate::krige::given::Readings;
use crate::krige::layer::scramble;
use crate::model::climate::Coverage;
use crate::model::components::Part;
use crate::model::components::mean_error::MeanError;
use crate::model::network::Network;
use crate::model::process::{Calibration, Memory, Process};
use crate::model::sites::NEVER;
use crate::{PredictorSummary, Preparation};

/// From this many visits to a usual place, its own mean is known well enough to be taken out first. With fewer, what
/// lasts at a place is one more component, and is kriged along with the rest.
const LONG_RECORD: f64 = 16.0;
/// Places are shared among the fields if a usual one is seen in this share of them.
const SHARED: f64 = 0.25;
/// The samples in the likelihood's short groups. Fields on shared places repeat themselves, and need fewer.
const BUDGETS: std::ops::RangeInclusive<usize> = 9000..=36_000;
/// The most stations that get a covariance of their own, whose cost is cubic in their number.
const MOST_STATIONS: usize = 700;
/// The most samples that are remembered: 7 MB of a model file.
const MOST_REMEMBERED: usize = 200_000;
/// What is a station's own fades over this share of the usual distance between stations.
const FADE: f64 = 0.02;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub isotropic: bool,
    /// How many times more fields the estimate has seen than the predictor does.
    pub record_ratio: f64,
    pub seed: u64,
    pub memory: usize,
    pub monitor: Monitor,
}

pub(crate) struct Fitted {
    pub mean: Mean,
    pub unit: f64,
    pub functions: Option<Expansion>,
    pub process: Process,
    pub summary: PredictorSummary,
}

/// How the places repeat.
struct Layout {
    long: bool,
    shared: bool,
    fade: f64,
    /// The places that could form a network.
    stations: Option<Points>,
}

impl Layout {
    fn new(samples: &Samples, record_ratio: f64) -> Self {
        let places = samples.places();
        let fields = samples.fields().len();
        let visits = samples.visits();
        // The visits to the place of a sample taken at random.
        let usual = visits.iter().map(|&count| f64::from(count).powi(2)).sum::<f64>()
            / visits.iter().map(|&count| f64::from(count)).sum::<f64>();
        // The mean has seen every further visit as many times more often as it has seen more fields.
        let long = 1.0 + (usual - 1.0) * record_ratio >= LONG_RECORD;
        let shared = usual >= (SHARED * fields as f64).max(2.0);
        let mut fade = 1e-6;
        if shared || long {
            let tree = Neighbours::new(places);
            let gap = |u: &[f64]| tree.nearest(u, 2, |_| true).last().map_or(0.0, |&j| chord(u, &places[j]));
            let mut gaps: Vec<f64> = places.iter().step_by(places.len().div_ceil(1000)).map(gap).collect();
            gaps.sort_by(f64::total_cmp);
            fade = (FADE * gaps[gaps.len() / 2]).max(fade);
        }
        let stations = places.select((0..visits.len()).filter(|&place| visits[place] >= 2));
        // A record with errors of very different sizes would lend its largest to the stations' covariance.
        let is_network = usual >= LONG_RECORD
            && shared
            && samples.detail(&Detail::Error).is_none()
            && (3..=MOST_STATIONS).contains(&stations.len());
        Self { long, shared, fade, stations: is_network.then_some(stations) }
    }
}

/// The mean to predict about, and whether it leaves something that lasts.
///
/// The paper's spline follows its own samples without saying how far, so where it does an automatic mean is fitted.
fn choose_mean(
    options: &Options,
    estimate: &Covariance,
    samples: &Samples,
    preparation: &Preparation,
    layout: &Layout,
) -> Result<(Mean, bool)> {
    let mut mean = estimate.mean().clone();
    // A part of a long record would give a worse mean than the whole has.
    let has_seen_more = layout.long && options.record_ratio > 1.0;
    if mean.summary().is_some()
        && !has_seen_more
        && !mean.is_automatic()
        && (layout.long && layout.shared || mean.leverages(samples)?.iter().any(|&x| x > 0.0))
    {
        let monitor = options.monitor.clone();
        let observer = move |_: &sphericov::Progress| {
            monitor.pulse().map_or(std::ops::ControlFlow::Break(()), std::ops::ControlFlow::Continue)
        };
        let params = Mean::auto()
            .seasonal_harmonics(mean.waves(Some(0.0))?.len() / 2)
            .seed(options.seed)
            .memory(options.memory);
        mean = params.observer(observer).fit(&samples.clone().with_values(preparation.values(samples)?)?)?;
    }
    let lasting = mean.has_fine_part() && !layout.long;
    Ok((if lasting { mean.smooth_part() } else { mean }, lasting))
}

/// The residuals with the variance that the mean took put back, in units of their size, and that size.
fn residuals(mean: &Mean, readings: &Readings) -> Result<(Vec<f64>, f64)> {
    let mut residuals = Vec::with_capacity(readings.values.len());
    for field in &readings.fields {
        let waves = mean.waves(field.season())?;
        for (row, &place) in field.rows().zip(field.place_indices()) {
            let normal = readings.climate.normal(place as usize, &waves);
            residuals.push((readings.values[row] - normal.mean) / (1.0 - normal.leverage).sqrt());
        }
    }
    let unit = (faer::ColRef::from_slice(&residuals).norm_l2() / (residuals.len() as f64).sqrt()).max(1e-150);
    residuals.iter_mut().for_each(|x| *x /= unit);
    Ok((residuals, unit))
}

/// The samples that are not hidden, or an even share of them.
fn remember(readings: &Readings, residuals: &[f64], unit: f64, lags: bool, hidden: &[bool]) -> Memory {
    let all = readings.samples.places();
    let mut numbers = vec![u32::MAX; all.len()];
    let mut places = Vec::new();
    let mut samples = Vec::new();
    for (index, field) in readings.fields.iter().enumerate() {
        let step = if lags { (field.key() - readings.fields[0].key()) as f64 } else { NEVER * index as f64 };
        for (row, &place) in field.rows().zip(field.place_indices()) {
            if hidden.get(row) != Some(&true)
                && scramble(&[row as f64]) % (residuals.len() as u64) < MOST_REMEMBERED as u64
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
    coverage: Coverage,
    layout: Layout,
    lags: bool,
    residuals: Vec<f64>,
    unit: f64,
}

impl Trainer<'_> {
    /// A state as a model that can predict, with its functions.
    fn process(&self, state: &State, basis: Option<&Basis>) -> (Process, Option<Expansion>) {
        let mut law = state.law.clone();
        law.0.push(Part::MeanError(MeanError { fade: self.layout.fade, scale: self.coverage.scale }));
        let process = Process {
            law,
            lags: self.lags,
            coverage: self.coverage.uncached(),
            calibration: Calibration::NONE,
            network: None,
            memory: None,
        };
        (process, basis.filter(|_| !state.is_stationary()).map(|basis| basis.functions(state)))
    }

    fn memory(&self, process: &Process, readings: &Readings, hidden: &[bool]) -> Option<Memory> {
        let lasts = process.law.clone().fields().any(|field| field.log_rate.is_none());
        lasts.then(|| remember(readings, &self.residuals, self.unit, self.lags, hidden))
    }

    /// The calibration of the smooth law, on the fields that it was not fitted to if there are any.
    fn calibrate(
        &self,
        process: &mut Process,
        functions: Option<&Expansion>,
        readings: &Arc<Readings>,
        held_fields: &[bool],
    ) -> Result<Calibration> {
        const MOST_FIELDS: usize = 24;
        let seen =
            readings.values.len() as f64 / (readings.fields.len() * readings.samples.places().len()) as f64;
        let gaps = if self.layout.shared && self.layout.stations.is_none() && seen < 0.95 {
            Gaps::Borrowed
        } else {
            Gaps::Places
        };
        let mut in_field: Vec<bool> =
            held_fields.iter().map(|&held| held || !held_fields.contains(&true)).collect();
        // Each field that is tried costs its layers, so few are if they are large.
        let each = readings.values.len() / in_field.len();
        let stride =
            (in_field.iter().filter(|&&used| used).count() * each.min(2000) / (2000 * MOST_FIELDS)).max(1);
        in_field.iter_mut().filter(|used| **used).enumerate().for_each(|(i, used)| *used = i % stride == 0);
        // Gaps are borrowed for one step in three, so that the neighbouring steps are as the user has them.
        let rounds = if gaps == Gaps::Borrowed { 3 } else { 10 };
        calibrate(rounds, |round, count| {
            self.options.monitor.report(STAGE, 0.85)?;
            let mut tried = in_field.clone();
            let mut count = count;
            if gaps == Gaps::Borrowed {
                tried.iter_mut().enumerate().for_each(|(i, used)| *used &= i as u64 % rounds == round);
                count /= (rounds - round) as usize;
            }
            let hidden = hide(readings, gaps, round, &tried);
            process.memory = self.memory(process, readings, &hidden);
            misses(process.view(self.mean, self.unit, functions), readings, hidden, &tried, count, true)
        })
    }

    /// The stations' own covariance, with its calibration in outages.
    fn network(
        &self,
        process: &mut Process,
        functions: Option<&Expansion>,
        readings: &Arc<Readings>,
    ) -> Result<Option<(Network, Calibration)>> {
        let Some(stations) = self.layout.stations.clone().filter(|_| !self.options.isotropic) else {
            return Ok(None);
        };
        self.options.monitor.report(STAGE, 0.95)?;
        let values =
            functions.map_or(Ok(Mat::zeros(stations.len(), 0)), |functions| functions.values(&stations))?;
        let plain = Network {
            stations,
            radius: self.layout.fade,
            transport: Mat::new(),
            functions: values.transpose().to_owned(),
            derived: Default::default(),
        };
        let everywhere = vec![true; readings.fields.len()];
        let hidden = hide(readings, Gaps::Outages, 0, &everywhere);
        let Some([partial, whole]) =
            network::fit(plain, &process.law, readings, &self.residuals, &hidden, &self.options.monitor)?
        else {
            return Ok(None);
        };
        process.network = Some((partial, Calibration::NONE));
        let view = process.view(self.mean, self.unit, functions);
        Ok(Some((
            whole,
            calibrate(1, |_, count| misses(view, readings, hidden.clone(), &everywhere, count, false))?,
        )))
    }
}

pub(crate) fn fit(
    options: &Options,
    estimate: &Covariance,
    samples: &Samples,
    preparation: &Preparation,
) -> Result<Fitted> {
    options.monitor.report(STAGE, 0.0)?;
    let layout = Layout::new(samples, options.record_ratio);
    let lags = estimate.max_lag() > 0 && samples.is_series();
    let (mean, lasting) = choose_mean(options, estimate, samples, preparation, &layout)?;
    let coverage = Coverage::new(&mean, samples.places())?;
    let mut readings = Readings::new(samples, preparation, coverage.climate(&mean, None, samples.places())?)?;
    let (residuals, unit) = residuals(&mean, &readings)?;

    let drift = (lags && layout.long && layout.shared).then_some(layout.fade);
    let budget = if layout.shared {
        (residuals.len() / 100).clamp(*BUDGETS.start(), *BUDGETS.end())
    } else {
        *BUDGETS.end()
    };
    let training = Training::new(
        &readings,
        &residuals,
        unit,
        &Plan { lags, long_groups: lasting || drift.is_some(), budget, seed: options.seed },
    );
    let needed = 8 * (training.numbers(basis::RANK) + 4 * residuals.len());
    if needed > options.memory {
        return Err(Error::Memory {
            job: "the predictor",
            needed,
            limit: options.memory,
            advice: "raise the limit or fit without it",
        });
    }
    let all: Vec<&Group> = training.groups.iter().collect();
    let (held_out, kept): (Vec<&Group>, Vec<&Group>) = all.iter().partition(|group| group.held_out);
    let fields = readings.fields.len();
    // One field cannot tell a pattern of the covariance from its own.
    let searched = !options.isotropic && fields > 1 && held_out.len() >= 4 && !kept.is_empty();
    let modes = fields >= LEAST_FIELDS;
    let basis = searched.then(|| Basis::new(&training, modes.then_some(estimate))).transpose()?;
    let context = Context { places: &training.places, basis: basis.as_ref(), monitor: &options.monitor };
    let mut state = search::isotropic(context, if searched { &kept } else { &all })?;
    let mut scores = Vec::new();
    if let Some(basis) = &basis {
        let mut search = Search { context, basis, kept, held_out, scores };
        // On a network a warp learns pairs of stations, which their own covariance does without harm to new places.
        let warp = layout.stations.is_none();
        state = search.run(&state, &Candidates { lasting, drift, modes, warp })?.state;
        scores = search.scores;
    }

    let trainer = Trainer { options, mean: &mean, coverage, layout, lags, residuals, unit };
    let finish = |state: &mut State, readings: &mut Readings| -> Result<(Process, Option<Expansion>)> {
        let transition = if lags { dynamics::fit(&context.evaluate(state), &training.groups)? } else { None };
        let (mut process, functions) = trainer.process(state, basis.as_ref());
        for part in &mut process.law.0 {
            if let Part::Modes(modes) = part {
                modes.transition.clone_from(&transition);
            }
        }
        readings.climate.set_functions(
            functions.as_ref().map(|functions| functions.values(samples.places())).transpose()?,
        );
        Ok((process, functions))
    };
    let (mut process, functions) = finish(&mut state, &mut readings)?;
    let shared = Arc::new(readings);
    let calibration = trainer.calibrate(&mut process, functions.as_ref(), &shared, &training.held_fields)?;
    let mut readings = Arc::into_inner(shared).ok_or(Error::Unsupported("the samples are still in use"))?;
    if searched {
        state = context.refine(&all, &state, if state.modes() > 0 { 60 } else { 15 })?;
    }
    let (mut process, functions) = finish(&mut state, &mut readings)?;
    process.calibration = calibration;
    process.memory = trainer.memory(&process, &readings, &[]);
    process.network = trainer.network(&mut process, functions.as_ref(), &Arc::new(readings))?;

    let mut components = search::describe(&state);
    components.extend(
        process
            .network
            .as_ref()
            .map(|(network, _)| format!("the own covariance of {} stations", network.stations.len())),
    );
    components.extend(samples.detail(&Detail::Error).map(|_| "each sample's own error".to_owned()));
    let first = state.law.fields().next().copied();
    let isotropic = state.is_stationary()
        && process.network.is_none()
        && first.is_some_and(|field| field.log_stretch.is_none());
    let (nu, scale) = first.map_or((0.5, 1.0), |field| (field.nu, field.scale()));
    let summary = PredictorSummary { modes: state.modes(), isotropic, nu, scale, scores, components };
    Ok(Fitted { mean, unit, functions, process, summary })
}
