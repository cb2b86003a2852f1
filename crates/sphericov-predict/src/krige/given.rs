//! The given samples, as residuals from the mean in layers by field.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use sphere_gp::internal::{Layer, NEVER, around, hash_place, within_step};
use sphericov::{Detail, Error, Field, Points, Result, Samples};

use super::judge::Verdict;
use crate::model::climate::{Climate, Normal};
use crate::model::law::Facts;
use crate::model::process::{Memory, View};
use crate::screen::Fault;
use crate::screen::flats::Flat;
use crate::{Preparation, Targets};

/// The most pools of further steps. None is added once the nearer steps hold so many samples.
const POOLS: usize = 4;
const MOST_POOLED: usize = 30_000;
/// A walk through time lets go of layers after about so many samples, since that visits every field.
pub(crate) const STRIDE: usize = 100_000;

/// Samples with their prepared values and errors.
#[derive(Debug)]
pub(crate) struct PreparedSamples<'a> {
    pub samples: &'a Samples,
    pub fields: Vec<Field<'a>>,
    pub values: Vec<f64>,
    errors: Option<Vec<f64>>,
    /// Each sample's [side](Preparation::sides), and by increasing position those that are not used at all.
    pub sides: Vec<i8>,
    pub unused: Vec<(usize, Fault)>,
    pub climate: Climate,
}

impl<'a> PreparedSamples<'a> {
    pub fn new(samples: &'a Samples, preparation: &Preparation, climate: Climate) -> Result<Self> {
        Ok(Self {
            samples,
            fields: samples.fields().collect(),
            values: preparation.values(samples)?,
            errors: preparation.errors(samples),
            sides: preparation.sides(samples),
            unused: Vec::new(),
            climate,
        })
    }

    /// The time of a sample within its step.
    pub fn time(&self, row: usize) -> f64 {
        within_step(self.samples.detail(&Detail::Time).map(|times| times[row]))
    }

    pub fn error(&self, row: usize) -> f64 {
        self.errors.as_ref().map_or(0.0, |errors| errors[row])
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Given<'a> {
    pub view: View<'a>,
    readings: Option<Arc<PreparedSamples<'a>>>,
    /// Which samples to treat as not given, when the model is tested on them.
    hidden: Option<Arc<Vec<bool>>>,
    /// Each field's layer, made when it is first needed.
    layers: Arc<Vec<OnceLock<Arc<JudgedField>>>>,
    /// In a walk through time, the first field whose layer was kept when some were last let go.
    reached: Option<usize>,
    /// The other variables of the model, with their own samples.
    pub others: Vec<Self>,
}

/// A field's samples as they are used.
#[derive(Debug, Clone)]
pub(crate) struct JudgedField {
    layer: Layer,
    /// By the hash of their place, the positions of those that are not used as they came.
    pub verdicts: HashMap<u64, Vec<(usize, Verdict)>>,
}

/// Targets as sites, with the mean at each.
pub(crate) struct TargetSites {
    pub layer: Layer,
    pub normals: Vec<Normal>,
    pub season: Option<f64>,
}

impl<'a> Given<'a> {
    pub fn nothing(view: View<'a>) -> Self {
        Self { view, readings: None, hidden: None, layers: Arc::default(), reached: None, others: Vec::new() }
    }

    pub fn new(view: View<'a>, samples: &'a Samples, preparation: &Preparation) -> Result<Self> {
        samples.fields().try_for_each(|field| view.mean.waves(field.season()).map(drop))?;
        let climate = view.process.coverage.climate_of(view.mean, view.functions, samples)?;
        let mut readings = PreparedSamples::new(samples, preparation, climate)?;
        if let Some(flatness) = view.process.screen.and_then(|screen| screen.flatness) {
            let flats = flatness.find(samples, |value| preparation.bounds.side(value) != 0);
            readings.unused = flats
                .into_iter()
                .filter(|flat| flat.1 == Flat::Alone)
                .map(|flat| (flat.0, Fault::Stuck))
                .collect();
        }
        if let Some(fences) = preparation.fences.filter(|_| view.process.screen.is_some()) {
            let strays = samples
                .values()
                .iter()
                .enumerate()
                .filter_map(|(row, &value)| Some((row, fences.fault(value)?)));
            readings.unused.extend(strays);
            readings.unused.sort_by_key(|own| own.0);
            readings.unused.dedup_by_key(|own| own.0);
        }
        Ok(Self::hiding(view, readings.into(), None))
    }

    pub fn hiding(
        view: View<'a>,
        readings: Arc<PreparedSamples<'a>>,
        hidden: Option<Arc<Vec<bool>>>,
    ) -> Self {
        Self {
            view,
            layers: Arc::new(vec![OnceLock::new(); readings.fields.len()]),
            readings: Some(readings),
            hidden,
            reached: None,
            others: Vec::new(),
        }
    }

    /// The same, less the layers that cannot bear on a key or a later one if those have become many. They are made again
    /// if they are needed. The layers that a walk makes are its own, so that they do not outlive it.
    pub fn moved_on(&self, key: i64) -> Self {
        let others = self.others.iter().map(|other| other.moved_on(key)).collect();
        let mut moved = Self { others, ..self.clone() };
        // Samples with their own times are also pooled from further steps.
        let Some(readings) = self.readings.as_ref().filter(|own| own.samples.detail(&Detail::Time).is_none())
        else {
            return moved;
        };
        let before = readings.fields.partition_point(|field| field.key() < key);
        let first = before.saturating_sub(self.view.process.window());
        let start =
            |index: usize| readings.fields.get(index).map_or(readings.values.len(), |own| own.rows().start);
        if self.reached.is_none_or(|reached| start(first) >= start(reached) + STRIDE) {
            let mut layers = vec![OnceLock::new(); first];
            layers.extend_from_slice(&self.layers[first..]);
            (moved.layers, moved.reached) = (layers.into(), Some(first));
        }
        moved
    }

    fn stations(&self, points: &Points) -> Vec<Option<u32>> {
        let network = self.view.process.network.as_ref();
        network.map_or(Vec::new(), |(network, _)| points.iter().map(|place| network.station(place)).collect())
    }

    /// Some of a field's samples as they came.
    pub fn layer_of(&self, readings: &PreparedSamples, field: &Field, rows: &[usize]) -> Layer {
        let unit = self.view.unit;
        // Seasons were checked when the samples came in.
        let waves = self.view.mean.waves(field.season()).unwrap_or_default();
        let (all, place) = (readings.samples.places(), |row: usize| {
            field.place_indices()[row - field.rows().start] as usize
        });
        let mut sites = self.view.no_sites();
        let mut values = Vec::new();
        for &row in rows {
            let normal = readings.climate.normal(place(row), &waves);
            let facts = normal.facts(unit, readings.time(row), readings.error(row));
            self.view.process.law.push(
                &mut sites,
                &all[place(row)],
                readings.climate.functions(place(row)),
                facts,
            );
            values.push((readings.values[row] - normal.mean) / unit);
        }
        let points = all.select(rows.iter().map(|&row| place(row)));
        let stations = self.stations(&points);
        Layer::new(points, sites, values, stations)
    }

    pub fn build(&self, readings: &PreparedSamples, field: &Field) -> JudgedField {
        let shown = field.rows().filter(|&row| self.hidden.as_ref().is_none_or(|hidden| !hidden[row]));
        let fault = |row: usize| {
            readings.unused.binary_search_by_key(&row, |own| own.0).ok().map(|i| readings.unused[i].1)
        };
        let (unused, rows): (Vec<usize>, Vec<usize>) = shown.partition(|&row| fault(row).is_some());
        let mut layer = self.layer_of(readings, field, &rows);
        let sides: Vec<i8> = rows.iter().filter_map(|&row| readings.sides.get(row).copied()).collect();
        let left_out =
            |row: usize| (row, Verdict { value: f64::NAN, added: f64::INFINITY, fault: fault(row) });
        let mut all: Vec<(usize, Verdict)> = unused.into_iter().map(left_out).collect();
        for (site, verdict) in self.judge(&layer, &sides, field.season()) {
            layer.values[site] = verdict.value;
            layer.sites.add_error(site, verdict.added);
            all.push((rows[site], verdict));
        }
        let mut verdicts = HashMap::<u64, Vec<_>>::new();
        for own in all {
            let place = field.place_indices()[own.0 - field.rows().start] as usize;
            verdicts.entry(hash_place(&readings.samples.places()[place])).or_default().push(own);
        }
        JudgedField { layer, verdicts }
    }

    /// The verdict on the given sample with this key, place and value, unless it is used as it came.
    pub fn verdict(&self, key: i64, place: &[f64], value: f64) -> Option<Verdict> {
        let readings = self.readings.as_ref()?;
        let index = readings.fields.binary_search_by_key(&key, Field::key).ok()?;
        let verdicts =
            &self.layers[index].get_or_init(|| self.build(readings, &readings.fields[index]).into()).verdicts;
        let is_same = |row: usize| {
            (readings.samples.values()[row] - value).abs() <= 1e-6 * (value.abs() + self.view.unit)
        };
        verdicts.get(&hash_place(place))?.iter().find(|own| is_same(own.0)).map(|own| own.1)
    }

    /// Every suspect, by increasing position among the samples.
    pub fn faults(&self) -> Vec<(usize, Fault)> {
        use rayon::prelude::*;
        let Some(readings) = self.readings.as_ref().filter(|_| self.view.process.screen.is_some()) else {
            return Vec::new();
        };
        // A layer that was not needed is not kept.
        let of_field = |(field, layer): (&Field, &OnceLock<Arc<JudgedField>>)| {
            layer.get().map_or_else(|| self.build(readings, field).verdicts, |own| own.verdicts.clone())
        };
        let verdicts = readings
            .fields
            .par_iter()
            .zip(&*self.layers)
            .flat_map_iter(|own| of_field(own).into_values().flatten());
        let mut faults: Vec<(usize, Fault)> =
            verdicts.filter_map(|(row, verdict)| Some((row, verdict.fault?))).collect();
        faults.sort_by_key(|fault| fault.0);
        faults
    }

    /// The layers of up to `window` sampled steps on each side of a key and at it, each with its lag, nearest first.
    pub fn layers(&self, key: i64, window: usize) -> Vec<(i64, &Layer)> {
        let Some(readings) = &self.readings else { return Vec::new() };
        let fields = &readings.fields;
        let layer = |(lag, i): (i64, usize)| {
            (lag, &self.layers[i].get_or_init(|| self.build(readings, &fields[i]).into()).layer)
        };
        around(fields, Field::key, key, window)
            .into_iter()
            .map(layer)
            .filter(|(_, layer)| layer.len() > 0)
            .collect()
    }

    /// The layers of the other variables at a key and, with lags, at the steps beside it.
    pub fn layers_of_others(&self, key: i64) -> Vec<(i64, &Layer)> {
        let window = usize::from(self.view.process.lags);
        self.others
            .iter()
            .flat_map(|other| other.layers(key, window))
            .filter(|own| own.0.unsigned_abs() <= 1)
            .collect()
    }

    /// For samples with their own times, those that lie more than `window` sampled steps from a key, in pools that each
    /// reach three times as far as the last. So short steps lose nothing that longer ones would have used.
    pub fn pools(&self, key: i64, window: usize) -> Result<Vec<Layer>> {
        let (process, mut pools) = (self.view.process, Vec::new());
        let is_timed = self.readings.as_ref().is_some_and(|own| own.samples.detail(&Detail::Time).is_some());
        if !is_timed || !process.lags || process.law.is_format2() {
            return Ok(pools);
        }
        let (dimension, functions) = (self.view.mean.dimension(), self.view.function_count());
        let mut inner = window;
        while pools.len() < POOLS
            && self.count(key, inner) < self.count(key, 3 * inner).min(MOST_POOLED)
            && process.law.remembers(inner + 1, dimension, functions)
        {
            let (near, mut layers) = (self.layers(key, inner), self.layers(key, 3 * inner));
            layers.retain(|(lag, _)| {
                (lag.unsigned_abs() as f64) < NEVER && near.iter().all(|own| own.0 != *lag)
            });
            if !layers.is_empty() {
                pools.push(Layer::pooled(&layers)?);
            }
            inner *= 3;
        }
        Ok(pools)
    }

    /// The number of samples in up to `window` sampled steps on each side of a key and at it.
    pub fn count(&self, key: i64, window: usize) -> usize {
        let fields = self.readings.as_ref().map_or(&[][..], |readings| &readings.fields);
        around(fields, Field::key, key, window).into_iter().map(|(_, i)| fields[i].rows().len()).sum()
    }

    /// The remembered samples of the fit, if the model has any.
    pub fn memory(&self) -> Result<Option<&'a Layer>> {
        let Some(Memory { places, samples, layer }) = &self.view.process.memory else { return Ok(None) };
        if layer.get().is_none() {
            let climate = self.view.climate(places)?;
            let mut sites = self.view.no_sites();
            for &(place, [time, _, error]) in samples {
                self.view.process.law.push(
                    &mut sites,
                    &places[place as usize],
                    climate.functions(place as usize),
                    Facts { time, error, ..Default::default() },
                );
            }
            let points = places.select(samples.iter().map(|sample| sample.0 as usize));
            let _ = layer.set(
                Layer::new(points, sites, samples.iter().map(|sample| sample.1[1]).collect(), Vec::new())
                    .into(),
            );
        }
        Ok(Some(layer.wait()))
    }

    pub fn wanted(&self, targets: &Targets) -> Result<TargetSites> {
        if self.view.mean.is_seasonal() && !targets.season.is_some_and(f64::is_finite) {
            return Err(Error::Unsupported("the mean is seasonal, so a prediction needs the time of year"));
        }
        let waves = self.view.mean.waves(targets.season)?;
        let climate = self.view.climate(targets.points)?;
        let normals: Vec<Normal> =
            (0..targets.points.len()).map(|place| climate.normal(place, &waves)).collect();
        let times = targets.detail(&Detail::Time);
        let mut sites = self.view.no_sites();
        for (i, place) in targets.points.iter().enumerate() {
            self.view.process.law.push(
                &mut sites,
                place,
                climate.functions(i),
                normals[i].facts(self.view.unit, within_step(times.map(|times| times[i])), 0.0),
            );
        }
        Ok(TargetSites {
            layer: Layer::new(targets.points.clone(), sites, Vec::new(), self.stations(targets.points)),
            normals,
            season: targets.season,
        })
    }
}
