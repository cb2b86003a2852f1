//! The plan and the model of each layer, within the memory limit.

use std::ops::Range;

use sphericov::sphere_gp::internal::Barrier;
use sphericov_io::internal::Whole;
use sphericov_io::{Dataset, Model};

use super::chart::Masked;
use super::filling::{Filling, Fitted};
use super::layers::{Data, Layer, Unfitted};
use super::mask::Masking;
use super::observed::Observed;
use super::plan::{FillPlan, GIVEN_BYTES, Step};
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

impl Unfitted {
    /// The steps to fit to, with the bytes that their samples then take: all of a short record or of a table, or stretches
    /// spread over a long one. A third of the room is left for the fit's own tables.
    fn fitted_steps(&self, layer: &Layer, plan: &FillPlan) -> (Vec<usize>, usize) {
        let count = |steps: &[usize]| steps.iter().map(|&step| plan.steps[step].samples).sum::<usize>();
        let (total, steps, each) = (count(&plan.order), plan.order.len(), FITTING_BYTES + GIVEN_BYTES.1);
        if layer.sheet().is_some() {
            return (plan.order.clone(), total * (FITTING_BYTES - GIVEN_BYTES.0));
        }
        let room = self.session.memory.saturating_sub(plan.fixed_bytes() + LEAST_FIT);
        let share = FITTED.min(room / 3 * 2 / each) as f64 / total as f64;
        let chosen = stretches(steps, (steps as f64 * share) as usize, stretches::LENGTH);
        let chosen = Vec::from_iter(chosen.into_iter().map(|index| plan.order[index]));
        let bytes = count(&chosen) * each;
        (chosen, bytes)
    }

    fn training(
        &self,
        layer: &Layer,
        plan: &FillPlan,
        chosen: &[usize],
        least: Option<f64>,
    ) -> Result<Dataset> {
        let steps = plan.order.len();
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
        Ok(data.into_owned().part_of(Whole { least, harmonics: None }))
    }

    /// The plan as far as it is known without a model, with the mask and the least value.
    fn survey(
        &self,
        index: usize,
        workers: Option<&dyn Workers>,
    ) -> Result<(FillPlan, Masking, Option<f64>)> {
        let (Self { session, options, .. }, layer) = (self, &self.layers[index]);
        let data = Masked {
            reader: &layer.reader,
            keys: layer.keys(),
            record: self.joined.as_ref().zip(layer.record()),
        };
        let (steps, rows, masking, least): (Vec<Step>, _, _, _) = match &layer.data {
            Data::Maps(record) => {
                let mut observed =
                    workers.map_or_else(|| Observed::new(session, record), |own| own.observe(index))?;
                require(
                    observed.counts.len() == record.steps.len(),
                    "the chunks do not add up to the record",
                )?;
                let masking = Masking::of_maps(session, data, record, &observed, options.mask.as_ref())?;
                if masking.stencil.placeholder.is_some() {
                    observed = Observed::through(session, record, &masking.stencil)?;
                }
                let cells = record.cells.points().len();
                let asked = masking.stencil.most_wanted(cells) + observed.counts.iter().max().unwrap_or(&0);
                let steps = record.steps.iter().zip(observed.counts).map(|(own, samples)| Step {
                    key: own.key,
                    time: own.time,
                    samples,
                });
                (steps.collect(), [cells, asked.min(cells)], masking, observed.least)
            }
            Data::Table(sheet, steps) => {
                session.announce(&sheet.data);
                let step = |rows: &Range<usize>| {
                    let samples = sheet.rows[rows.clone()].iter().filter(|row| row.value.is_finite()).count();
                    Step { key: sheet.rows[rows.start].key, time: None, samples }
                };
                let masking = Masking::of_table(session, data, sheet, options.mask.as_ref())?;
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
            headings: layer.headings.clone(),
        };
        Ok((plan, masking, least))
    }

    /// Nothing for a level that has no samples, as the deepest may not.
    fn fit_layer(&self, index: usize, workers: Option<&dyn Workers>) -> Result<Option<Fitted>> {
        let (Self { session, options, .. }, layer) = (self, &self.layers[index]);
        if self.layers.len() > 1 {
            let level = layer.level.map_or(String::new(), |level| format!(" at level {}", level as f32));
            session.note(format_args!("{:?}{level}:", layer.name()));
        }
        let (mut plan, masking, least) = self.survey(index, workers)?;
        if layer.level.is_some() && plan.sampled.is_empty() {
            session.note("this level has no samples, and stays empty");
            return Ok(None);
        }
        let (chosen, of_samples) = self.fitted_steps(layer, &plan);
        let fitting = session.beside(plan.fixed_bytes().saturating_add(of_samples));
        let check_room = |plan: &FillPlan, of_fit: usize| {
            let of_fill = if options.places.is_some() { 0 } else { plan.least_bytes() };
            let (needed, limit) = (of_fill.max(plan.fixed_bytes().saturating_add(of_fit)), session.memory);
            if needed <= limit || workers.is_some() { Ok(()) } else { Err(Error::Memory { needed, limit }) }
        };
        if options.model.is_none() {
            plan.window =
                USUAL_WINDOW * usize::from(options.fit.lags != Some(0) && plan.keys.column_name() == "time");
            check_room(&plan, of_samples + LEAST_FIT)?;
        }
        masking.words.iter().filter(|_| self.writes_input()).for_each(|words| session.note(words));
        if let (Some(record), Some(_)) = (layer.record(), &options.model) {
            record.notes.iter().for_each(|words| session.note(words));
            record.warnings.iter().for_each(|words| session.warn(words));
        }
        let barrier = masking.barrier;
        // The fill itself meets every suspect, and warns of them.
        let fit = |data: &Dataset| {
            let options = FitOptions { barrier: barrier.clone(), ..session.settle(data, &options.fit) };
            Result::Ok(fitting.fit_and_judge(data, &options)?.0)
        };
        let mut model = match (&options.model, workers, layer.sheet()) {
            (Some(model), ..) => model.clone(),
            (_, _, Some(sheet)) => fit(&sheet.data)?,
            (_, Some(workers), _) => workers.fit(index, barrier.clone(), plan.stencil.placeholder)?,
            _ => fit(&self.training(layer, &plan, &chosen, least)?)?,
        };
        predict::check_steps(&model, &plan.keys)?;
        let (predictor, units) = (predict::predictor(&model)?, model.description().units());
        plan.window = predictor.window();
        plan.conversion = match &layer.data {
            Data::Maps(record) => record.conversion_from(units),
            Data::Table(sheet, _) => sheet.conversion_from(units),
        };
        check_room(&plan, 0)?;
        if options.places.is_none() {
            session.warn_of_unseen_seasons(predictor, &plan.keys, plan.distinct_keys().into_iter());
        }
        if options.fit.keep_outliers {
            model = model.clone().with_predictor(predictor.clone().trusting());
        }
        Ok(Some(Fitted { layer: index, model, plan, mask: masking.given }))
    }

    /// Reads each layer through and fits it, or has some workers do that.
    pub fn fit(mut self, workers: Option<&dyn Workers>) -> Result<Filling> {
        let fitted = (0..self.layers.len()).filter_map(|index| self.fit_layer(index, workers).transpose());
        let fitted = fitted.collect::<Result<Vec<Fitted>>>()?;
        let first = fitted.first().ok_or(Error::Setting("there are no samples to fit to".into()))?;
        if let (Some(places), None) = (&self.options.places, &self.sites) {
            self.sites = Some(places.sites(&self.layers[0].reader, &first.model)?);
        }
        Ok(Filling { opened: self, fitted })
    }
}
