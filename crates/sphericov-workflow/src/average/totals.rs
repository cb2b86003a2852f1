//! The steps of an average, added up by period.

use rayon::prelude::*;
use sphericov_predict::Conditioned;
use sphericov_predict::internal::{NORMAL_95, Running, RunningArea, StepSum};

use super::steps::{AveragedSlice, AveragedStep, Stepper, SupportEntry};
use crate::Result;
use crate::fill::filling::Fitted;

/// The sums over the steps of a period that have no error: of what was observed, of what is usual, and of 1.
#[derive(Debug, Clone, Copy, Default)]
struct Sure {
    known: f64,
    usual: f64,
    steps: f64,
}

impl Sure {
    /// The `prediction`, `sd`, `lower` and `upper` of the mean, in the data's units.
    fn finish(self, unknown: Running, Fitted { model, plan, .. }: &Fitted, is_anomaly: bool) -> [f64; 4] {
        let (mean, sd) = (unknown.total.mean, unknown.total.variance.sqrt());
        // Under a transform the sum of the gaps is skewed, and is taken as lognormal.
        let end = |reach: f64| match (sd / mean).powi(2).ln_1p() {
            square if model.preparation().transform().is_some() && mean > 0.0 => {
                mean * (reach * square.sqrt() - 0.5 * square).exp()
            }
            _ => mean + reach * sd,
        };
        let ([factor, offset], [lower, upper]) = (plan.conversion, model.preparation().bounds());
        let middle = (self.known + mean) / self.steps;
        let held = |sum: f64| {
            let value =
                ((self.known + sum) / self.steps).max(lower.map_or(f64::NEG_INFINITY, |own| own.min(middle)));
            value.min(upper.map_or(f64::INFINITY, |own| own.max(middle)))
        };
        let converted =
            |value: f64| factor * (value - self.usual / self.steps) + if is_anomaly { 0.0 } else { offset };
        if self.steps == 0.0 {
            return [f64::NAN; 4];
        }
        [
            converted(middle),
            factor * sd / self.steps,
            converted(held(end(-NORMAL_95))),
            converted(held(end(NORMAL_95))),
        ]
    }
}

/// One region in one step, unless it is empty then.
fn of_region(slice: &AveragedSlice, members: &[usize], areas: &[f64]) -> (Sure, StepSum) {
    let present = || members.iter().filter(|&&point| !matches!(slice.entries[point], SupportEntry::Absent));
    let (whole, mut sure, mut weights) =
        (present().map(|&point| areas[point]).sum::<f64>(), Sure::default(), Vec::new());
    for &point in present().filter(|_| whole > 0.0) {
        let weight = areas[point] / whole;
        (sure.usual, sure.steps) = (sure.usual + weight * slice.usual[point], 1.0);
        match slice.entries[point] {
            SupportEntry::Known(value) => sure.known += weight * value,
            SupportEntry::Predicted(target) => weights.push((target, weight)),
            SupportEntry::Absent => {}
        }
    }
    (sure, slice.summands.sum(&weights))
}

impl Stepper<'_> {
    /// For each period and then each region, the mean over both.
    pub fn over_regions(&self, moments: &[AveragedStep]) -> Result<Vec<[f64; 4]>> {
        let (members, areas) = (&self.support.members, &self.support.areas);
        let finish =
            |(sure, sum): (Sure, RunningArea)| sure.finish(sum.running, self.fitted, self.prior.is_some());
        let (mut found, mut open) = (Vec::new(), Vec::<(Sure, RunningArea)>::new());
        // Each step's period with the sums of its regions. The first is the last of the batch before.
        let mut steps = Vec::<(i64, Vec<(Sure, StepSum)>)>::new();
        self.run(moments, |given: &Conditioned, slices| {
            steps.drain(..steps.len().saturating_sub(1));
            let first = steps.len();
            steps.par_extend(slices.par_iter().map(|(moment, slice)| {
                (moment.period, members.iter().map(|own| of_region(slice, own, areas)).collect())
            }));
            let before =
                |step: usize| step.checked_sub(1).map(|own| &steps[own]).filter(|own| own.0 == steps[step].0);
            let spread = |index: usize| {
                let (step, region) = (index / members.len(), index % members.len());
                Ok(given.spread(&steps[step].1[region].1, before(step).map(|own| &own.1[region].1))?)
            };
            let all = first * members.len()..steps.len() * members.len();
            let spreads = all.into_par_iter().map(spread).collect::<Result<Vec<[f64; 2]>>>()?;
            for (step, spreads) in (first..).zip(spreads.chunks(members.len())) {
                if before(step).is_none() {
                    found.extend(open.drain(..).map(finish));
                    open.resize(members.len(), Default::default());
                }
                for (((all, running), (sure, sum)), &spread) in
                    open.iter_mut().zip(&steps[step].1).zip(spreads)
                {
                    *all = Sure {
                        known: all.known + sure.known,
                        usual: all.usual + sure.usual,
                        steps: all.steps + sure.steps,
                    };
                    running.add(sum, spread);
                }
            }
            Ok(())
        })?;
        found.extend(open.into_iter().map(finish));
        Ok(found)
    }

    /// For each period and then each point, the mean over time.
    pub fn over_time(&self, moments: &[AveragedStep]) -> Result<Vec<[f64; 4]>> {
        let finish = |(sure, sum): (Sure, Running)| sure.finish(sum, self.fitted, self.prior.is_some());
        let (mut found, mut open, mut last) =
            (Vec::new(), Vec::<(Sure, Running)>::new(), None::<AveragedStep>);
        self.run(moments, |given: &Conditioned, slices| {
            let before = |index: usize| {
                index
                    .checked_sub(1)
                    .map(|own| slices[own].0)
                    .or(last)
                    .filter(|own| own.period == slices[index].0.period)
            };
            let linked = |index: usize| {
                before(index).map(|own| given.correlations(&slices[index].1.summands, own.key)).transpose()
            };
            let links =
                (0..slices.len()).into_par_iter().map(linked).collect::<sphericov::Result<Vec<_>>>()?;
            for ((_, slice), links) in slices.iter().zip(links) {
                if links.is_none() {
                    found.extend(open.drain(..).map(finish));
                    open.resize(slice.entries.len(), Default::default());
                }
                for (((sure, running), entry), usual) in open.iter_mut().zip(&slice.entries).zip(&slice.usual)
                {
                    match *entry {
                        SupportEntry::Absent => continue,
                        SupportEntry::Known(value) => {
                            sure.known += value;
                            running.break_chain();
                        }
                        SupportEntry::Predicted(target) => {
                            running.add_target(
                                &slice.summands,
                                target,
                                links.as_ref().map_or(0.0, |own| own[target]),
                            );
                        }
                    }
                    (sure.usual, sure.steps) = (sure.usual + usual, sure.steps + 1.0);
                }
            }
            last = slices.last().map(|own| own.0);
            Ok(())
        })?;
        found.extend(open.into_iter().map(finish));
        Ok(found)
    }
}
