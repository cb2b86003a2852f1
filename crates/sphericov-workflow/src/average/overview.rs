//! What a fill's report shows of the whole: its mean through time and, for scattered samples, some maps.

use sphericov::Points;
use sphericov::internal::evenly_spaced;
use sphericov::sphere_core::Neighbours;
use sphericov_io::Model;
use sphericov_io::internal::{Preview, PreviewFrame, Series};
use sphericov_predict::Targets;

use super::options::{AverageOptions, Over};
use super::steps::Stepper;
use super::support::{Support, nodes_of_a_map};
use crate::Result;
use crate::fill::filling::{Filling, Fitted};

/// The fewest and the most steps that the mean is shown for, and the points times steps that it may take between those.
const STEPS: (usize, usize) = (12, 240);
const WORK: usize = 150_000;
/// The maps of scattered samples.
const FRAMES: usize = 4;

impl Filling {
    /// The mean by area or, if that would need covariates between the stations, over the stations.
    fn overall(&self, fitted: &Fitted) -> Result<Option<(String, Series)>> {
        let (layer, preparation) = (self.layer(fitted), fitted.model.preparation());
        let has_area = layer.cells().is_some() || preparation.covariates().next().is_none();
        let is_summable = crate::predict::predictor(&fitted.model)?.prior().can_sum();
        if !is_summable || !has_area && layer.fixed_places().is_none() || fitted.plan.sampled.len() < 2 {
            return Ok(None);
        }
        let places =
            AverageOptions { over: if has_area { Over::Area } else { Over::Time }, ..Default::default() };
        let support = Support::new(layer, fitted, None, &places)?;
        let (_, all) = self.moments(fitted, &support, &AverageOptions::default())?;
        let all = Vec::from_iter(all.chunk_by(|a, b| a.key == b.key).map(|own| own[0]));
        let count = (WORK / support.points.len()).clamp(STEPS.0, STEPS.1);
        let moments = Vec::from_iter(evenly_spaced(all.len(), count).map(|index| all[index]));
        let found = Stepper {
            filling: self,
            fitted,
            support: &support,
            prior: None,
            spans_steps: false,
            is_hushed: true,
        }
        .over_regions(&moments)?;
        let (first, last) = (moments[0].key, moments[moments.len() - 1].key);
        let step = |(key, [mean, _, lower, upper]): (i64, [f64; 4])| {
            [(key - first) as f64, f64::NAN, mean, lower, upper].map(|x| x as f32)
        };
        let steps = moments.iter().map(|own| own.key).zip(found).map(step).collect();
        let mut words = if has_area { "Mean by area" } else { "Mean over the stations" }.to_owned();
        if moments.len() < all.len() {
            words += &format!(", in {} of {} steps", moments.len(), all.len());
        }
        Ok(Some((
            words,
            Series { point: 0, span: [first, last].map(|key| fitted.plan.keys.label(key)), steps },
        )))
    }

    /// Some steps all over the sampled region, each sample on the point nearest to it.
    fn scattered_frames(&self, fitted: &Fitted) -> Result<(Points, Vec<PreviewFrame>)> {
        let (points, plan) = (nodes_of_a_map(fitted)?, &fitted.plan);
        let (tree, [factor, offset]) = (Neighbours::new(&points), plan.conversion);
        let frame = |step: usize| {
            let (key, slab) = (plan.steps[step].key, self.layer(fitted).source().slab(step)?);
            let mut samples = vec![f32::NAN; points.len()];
            for (place, &value) in slab.points.iter().zip(&slab.values).filter(|own| own.1.is_finite()) {
                tree.nearest(place, 1, |_| true).into_iter().for_each(|point| samples[point] = value as f32);
            }
            let targets = Targets::new(key, plan.keys.season(key), &points);
            let found = self.with_given(fitted, (&plan.chunk(vec![step]), [key; 2]), |given, _| {
                Ok(given.predict_at(&targets)?)
            })?;
            let (means, sds) = found
                .iter()
                .map(|own| ((factor * own.mean + offset) as f32, (factor * own.sd) as f32))
                .unzip();
            Ok(PreviewFrame { label: plan.keys.label(key), maps: [samples, means, sds] })
        };
        let frames = evenly_spaced(plan.order.len(), FRAMES)
            .map(|index| frame(plan.order[index]))
            .collect::<Result<_>>()?;
        Ok((points, frames))
    }

    /// A model that [`Filling::save`] has given, with the rest of what its report shows.
    #[doc(hidden)]
    pub fn for_report(&self, model: Model) -> Result<Model> {
        let fitted = &self.fitted[0];
        let mut preview =
            Preview { overall: self.overall(fitted)?, ..model.preview().cloned().unwrap_or_default() };
        let is_scattered = preview.frames.is_empty() || self.layer(fitted).fixed_places().is_none();
        if is_scattered && model.preparation().covariates().next().is_none() {
            (preview.points, preview.frames) = self.scattered_frames(fitted)?;
            preview.series.clear();
        }
        Ok(model.with_preview(preview))
    }
}
