//! The plan and the model of each layer, within the memory limit.

use std::borrow::Cow;
use std::ops::Range;

use sphericov::sphere_gp::internal::Barrier;
use sphericov_io::internal::WholeRecord;
use sphericov_io::{Dataset, Model};

use super::chart::Masked;
use super::filling::{Filling, Fitted};
use super::layers::{FillLayer, LayerData, Unfitted};
use super::mask::Masking;
use super::observed::Observed;
use super::plan::{FillPlan, FillStep, GIVEN_BYTES};
use crate::error::require;
use crate::stretches::{self, FITTING_BYTES, stretches};
use crate::{Error, FitOptions, Result, predict};

/// The most samples that a model is fitted to.
const FITTED: usize = 2_500_000;
/// The least that a fit takes beside its samples, in bytes.
const LEAST_FIT: usize = 20_000_000;
/// The steps on each side that bear on one under a usual model with lags.
const USUAL_WINDOW: usize = 9;

/// Others who read a layer of maps through and fit it, as Dask's workers do.
pub trait Workers {
    /// Where it has samples.
    fn observe(&self, layer: usize) -> Result<Observed>;

    /// Its model. Values that equal the placeholder are not to be fitted.
    fn fit(&self, layer: usize, barrier: Option<Barrier>, placeholder: Option<f64>) -> Result<Model>;
}

/// A layer that waits for its model.
struct Surveyed {
    index: usize,
    plan: FillPlan,
    masking: Masking,
    least: Option<f64>,
    /// The steps to fit to, and the bytes that their samples take.
    chosen: Vec<usize>,
    bytes: usize,
}

/// Keeps all the layers of one model to the stretches of the one that can take the least of its record.
fn align(all: &mut [Surveyed]) {
    let share = |own: &Surveyed| own.chosen.len() as f64 / own.plan.order.len() as f64;
    let Some(lead) = all.iter().filter(|own| share(own) < 1.0).min_by(|a, b| share(a).total_cmp(&share(b)))
    else {
        return;
    };
    let keys = Vec::from_iter(lead.chosen.iter().map(|&step| lead.plan.steps[step].key));
    for Surveyed { plan, chosen, .. } in
        all.iter_mut().filter(|own| own.plan.variables > 1 && share(own) < 1.0)
    {
        *chosen = plan
            .order
            .iter()
            .copied()
            .filter(|&step| keys.binary_search(&plan.steps[step].key).is_ok())
            .collect();
    }
}

impl Unfitted {
    /// The steps to fit to, with the bytes that their samples then take: all of a short record or of a table, or stretches
    /// spread over a long one. A third of the room is left for the fit's own tables.
    fn fitted_steps(&self, layer: &FillLayer, plan: &FillPlan) -> (Vec<usize>, usize) {
        let count = |steps: &[usize]| steps.iter().map(|&step| plan.steps[step].samples).sum::<usize>();
        let (total, steps, each) = (count(&plan.order), plan.order.len(), FITTING_BYTES + GIVEN_BYTES.1);
        if layer.sheet().is_some() {
            return (plan.order.clone(), total * (FITTING_BYTES - GIVEN_BYTES.0));
        }
        let room = self.session.memory.saturating_sub(plan.fixed_bytes() + LEAST_FIT) / plan.variables;
        let share = FITTED.min(room / 3 * 2 / each) as f64 / total as f64;
        let chosen = stretches(steps, (steps as f64 * share) as usize, stretches::LENGTH);
        let chosen = Vec::from_iter(chosen.into_iter().map(|index| plan.order[index]));
        let bytes = count(&chosen) * each;
        (chosen, bytes)
    }

    fn training(&self, Surveyed { index, plan, chosen, least, .. }: &Surveyed) -> Result<Cow<'_, Dataset>> {
        let (layer, steps) = (&self.all[*index], plan.order.len());
        if let Some(sheet) = layer.sheet() {
            return Ok(Cow::Borrowed(&sheet.data));
        }
        let data = layer.source().samples(chosen, &plan.stencil)?;
        let data = data
            .ok_or_else(|| Error::Setting(format!("there are no samples of {:?} to fit to", layer.name())))?;
        self.session.announce(&data);
        if chosen.len() < steps {
            self.session.note(format_args!(
                "the model is fitted to these {} of the {steps} steps, and fills all of them",
                chosen.len()
            ));
        }
        Ok(Cow::Owned(data.into_owned().part_of(WholeRecord { least: *least, harmonics: None })))
    }

    /// The plan as far as it is known without a model, with the mask and the least value.
    fn survey(
        &self,
        index: usize,
        workers: Option<&dyn Workers>,
    ) -> Result<(FillPlan, Masking, Option<f64>)> {
        let (Self { session, options, .. }, layer) = (self, &self.all[index]);
        let data = Masked {
            reader: &layer.reader,
            keys: layer.keys(),
            record: layer.joined.as_ref().zip(layer.record()),
        };
        let mask = options.mask.as_ref().filter(|_| !layer.is_helper);
        let (steps, rows, masking, least): (Vec<FillStep>, _, _, _) = match &layer.data {
            LayerData::Maps(record) => {
                let mut observed =
                    workers.map_or_else(|| Observed::new(session, record), |own| own.observe(index))?;
                require(
                    observed.counts.len() == record.steps.len(),
                    "the chunks do not add up to the record",
                )?;
                let masking = Masking::of_maps(session, data, record, &observed, mask)?;
                if masking.stencil.placeholder.is_some() {
                    observed = Observed::through(session, record, &masking.stencil)?;
                }
                let cells = record.cells.points().len();
                let asked = masking.stencil.most_wanted(cells) + observed.counts.iter().max().unwrap_or(&0);
                let steps = record.steps.iter().zip(observed.counts).map(|(own, samples)| FillStep {
                    key: own.key,
                    time: own.time,
                    samples,
                });
                (steps.collect(), [cells, asked.min(cells)], masking, observed.least)
            }
            LayerData::Table(sheet, steps) => {
                session.announce(&sheet.data);
                let step = |rows: &Range<usize>| {
                    let samples = sheet.rows[rows.clone()].iter().filter(|row| row.value.is_finite()).count();
                    FillStep { key: sheet.rows[rows.start].key, time: None, samples }
                };
                let masking = Masking::of_table(session, data, sheet, mask)?;
                (
                    steps.iter().map(step).collect(),
                    [steps.iter().map(Range::len).max().unwrap_or(0); 2],
                    masking,
                    None,
                )
            }
        };
        let mut order: Vec<usize> = (0..steps.len()).collect();
        order.sort_by_key(|&step| steps[step].key);
        let mut sampled: Vec<i64> = order
            .iter()
            .map(|&step| steps[step])
            .filter(|step| step.samples > 0)
            .map(|step| step.key)
            .collect();
        sampled.dedup();
        // A table's samples are all given at once, and so are those that other places are predicted from.
        let is_whole = layer.sheet().is_some() || options.places.is_some();
        let given = steps
            .iter()
            .filter(|_| is_whole)
            .map(|step| step.samples * (GIVEN_BYTES.0 + GIVEN_BYTES.1))
            .sum();
        let plan = FillPlan {
            held: self.table_bytes().saturating_add(given),
            keys: layer.keys().clone(),
            steps,
            order,
            sampled,
            stencil: masking.stencil.clone(),
            rows,
            window: 0,
            conversion: [1.0, 0.0],
            max_gap: options.max_gap,
            fill_with: options.fill_with,
            draws: options.draws,
            variables: if options.joint { self.all.len() } else { 1 },
            headings: layer.headings.clone(),
        };
        Ok((plan, masking, least))
    }

    fn check_room_for(&self, plan: &FillPlan, of_fit: usize, workers: Option<&dyn Workers>) -> Result<()> {
        let of_fill = if self.options.places.is_some() { 0 } else { plan.least_bytes() };
        let (needed, limit) = (of_fill.max(plan.fixed_bytes().saturating_add(of_fit)), self.session.memory);
        if needed <= limit || workers.is_some() { Ok(()) } else { Err(Error::Memory { needed, limit }) }
    }

    /// Nothing for a level that has no samples, as the deepest may not.
    fn surveyed(&self, index: usize, workers: Option<&dyn Workers>) -> Result<Option<Surveyed>> {
        let (Self { session, options, .. }, layer) = (self, &self.all[index]);
        if self.all.len() > 1 {
            let level = layer.level.map_or(String::new(), |level| format!(" at level {}", level as f32));
            session.note(format_args!("{:?}{level}:", layer.name()));
        }
        let (mut plan, masking, least) = self.survey(index, workers)?;
        if layer.level.is_some() && plan.sampled.is_empty() {
            session.note("this level has no samples, and stays empty");
            return Ok(None);
        }
        let (chosen, bytes) = self.fitted_steps(layer, &plan);
        if options.model.is_none() {
            plan.window =
                USUAL_WINDOW * usize::from(options.fit.lags != Some(0) && plan.keys.column_name() == "time");
            self.check_room_for(&plan, bytes + LEAST_FIT, workers)?;
        }
        masking
            .words
            .iter()
            .filter(|_| self.writes_input() && !layer.is_helper)
            .for_each(|words| session.note(words));
        if let (Some(record), Some(_)) = (layer.record(), &options.model) {
            record.notes.iter().for_each(|words| session.note(words));
            record.warnings.iter().for_each(|words| session.warn(words));
        }
        Ok(Some(Surveyed { index, plan, masking, least, chosen, bytes }))
    }

    /// The model of one layer, or those of all that are fitted jointly.
    fn models(&self, all: &[Surveyed], workers: Option<&dyn Workers>) -> Result<Vec<Model>> {
        let Self { session, options, .. } = self;
        match (all, workers) {
            _ if options.model.is_some() => Ok(all
                .iter()
                .filter_map(|own| options.model_of(self.all[own.index].variable))
                .cloned()
                .collect()),
            ([Surveyed { index, plan, masking, .. }], Some(workers))
                if self.all[*index].sheet().is_none() =>
            {
                Ok(vec![workers.fit(*index, masking.barrier.clone(), plan.stencil.placeholder)?])
            }
            _ => {
                let data = all.iter().map(|own| self.training(own)).collect::<Result<Vec<_>>>()?;
                let barrier = all.iter().find_map(|own| own.masking.barrier.as_ref());
                let settled = |data: &Dataset| FitOptions {
                    barrier: barrier.cloned(),
                    ..session.settle(data, &options.fit)
                };
                let held =
                    all.iter().map(|own| own.bytes).fold(all[0].plan.fixed_bytes(), usize::saturating_add);
                let found = session
                    .beside(held)
                    .fit_and_judge(&Vec::from_iter(data.iter().map(|own| (&**own, settled(own)))))?;
                // The fill itself meets every suspect, and warns of them.
                Ok(found.into_iter().map(|own| own.0).collect())
            }
        }
    }

    fn fitted(&self, surveyed: Surveyed, mut model: Model, workers: Option<&dyn Workers>) -> Result<Fitted> {
        let Surveyed { index, mut plan, masking, .. } = surveyed;
        predict::check_steps(&model, &plan.keys)?;
        let (predictor, units) = (predict::predictor(&model)?, model.description().units());
        plan.window = predictor.window();
        plan.conversion = match &self.all[index].data {
            LayerData::Maps(record) => record.conversion_from(units),
            LayerData::Table(sheet, _) => sheet.conversion_from(units),
        };
        self.check_room_for(&plan, 0, workers)?;
        if self.options.places.is_none() {
            self.session.warn_of_unseen_seasons(predictor, &plan.keys, plan.distinct_keys().into_iter());
        }
        if self.options.fit.keep_outliers {
            model = model.clone().with_predictor(predictor.clone().trusting());
        }
        Ok(Fitted { layer: index, model, plan, mask: masking.given })
    }

    /// Reads each layer through and fits it, or has some workers do that.
    pub fn fit(mut self, workers: Option<&dyn Workers>) -> Result<Filling> {
        let mut fitted = Vec::new();
        for group in
            Vec::from_iter(0..self.all.len()).chunks(if self.options.joint { self.all.len() } else { 1 })
        {
            let all = group.iter().filter_map(|&index| self.surveyed(index, workers).transpose());
            let mut all = all.collect::<Result<Vec<Surveyed>>>()?;
            align(&mut all);
            let models = if all.is_empty() { Vec::new() } else { self.models(&all, workers)? };
            for (own, model) in all.into_iter().zip(models) {
                fitted.push(self.fitted(own, model, workers)?);
            }
        }
        if self.options.joint {
            fitted[0].model = Model::joint(fitted.iter().map(|own| own.model.clone()).collect())?;
        }
        let first = fitted.first().ok_or(Error::Setting("there are no samples to fit to".into()))?;
        if let (Some(places), None) = (&self.options.places, &self.sites) {
            self.sites = Some(places.sites(&self.all[0].reader, &first.model)?);
        }
        Ok(Filling { opened: self, fitted })
    }
}
