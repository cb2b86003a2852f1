//! The steps of a fit on workers, which together do what [`Session::fit`] does.

use std::ops::RangeInclusive;

use sphericov::{Choices, Covariance, Partition, Partitions, Samples};
use sphericov_io::internal::Agreement;
use sphericov_io::{Dataset, Description, Model};
use sphericov_predict::Preparation;
use sphericov_predict::internal::Fault;

use crate::fit::Estimate;
use crate::prepare::without;
use crate::{FitOptions, Result, Session, diagnose};

/// What was settled on a subsample. The default is for a fit that leaves nothing to settle.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct PilotChoices {
    lags: Option<usize>,
    harmonics: Option<usize>,
    preparation: Preparation,
    choices: Option<Choices>,
    doubts: Vec<String>,
    /// Whether suspects are left out of the estimate, and whether the subsample had stuck ones.
    is_screened: bool,
    has_stuck: bool,
    /// The samples in a usual field of the subsample.
    per_field: usize,
}

fn per_field(samples: &Samples) -> usize {
    samples.sample_count() / samples.fields().len()
}

impl PilotChoices {
    fn settled(&self, options: &FitOptions) -> FitOptions {
        FitOptions {
            lags: self.lags.or(options.lags),
            harmonics: self.harmonics.or(options.harmonics),
            ..options.clone()
        }
    }

    /// The suspects among some samples.
    fn faults(&self, samples: &Samples) -> Result<Vec<(usize, Fault)>> {
        Ok(self.preparation.screen(samples, self.preparation.bounds())?.faults)
    }

    /// The partition that owns these keys of some data, with the number of its own samples and fields.
    pub fn partition(
        &self,
        data: Option<Dataset>,
        own: RangeInclusive<i64>,
    ) -> Result<(Partition, [usize; 2])> {
        let samples = data.map(Dataset::into_samples);
        let fields =
            || samples.iter().flat_map(|samples| samples.fields()).filter(|field| own.contains(&field.key()));
        let counts = [fields().map(|field| field.rows().len()).sum(), fields().count()];
        let prepare = |mut samples: Samples| {
            let faults = if self.is_screened { self.faults(&samples)? } else { Vec::new() };
            if !faults.is_empty() {
                samples = without(&samples, &faults)?.into_owned();
            }
            Result::Ok(self.preparation.applied(&samples)?.unwrap_or(samples))
        };
        Ok((Partition::new(samples.map(prepare).transpose()?, own), counts))
    }
}

impl Session {
    /// Fits a whole record that has been put together from pieces.
    #[doc(hidden)]
    pub fn fit_joined(&self, data: &Dataset, agreement: &Agreement, options: &FitOptions) -> Result<Model> {
        let own = data.description();
        Ok(self
            .fit(data, options)?
            .with_description(agreement.counted(own.sample_count(), own.field_count())))
    }

    /// Fits the preparation to a subsample, and makes the choices that the options leave.
    #[doc(hidden)]
    pub fn pilot(&self, subsample: &Dataset, options: &FitOptions) -> Result<PilotChoices> {
        let (preparation, mut faults) = self.prepare(subsample, options)?;
        faults.retain(|_| !options.is_papers());
        let (samples, options) =
            (&*without(subsample.samples(), &faults)?, &options.beside(&preparation, subsample.samples()));
        let own = preparation.applied(samples)?;
        let own = own.as_ref().unwrap_or(samples);
        let params = options.params(self);
        let choices = params.needs_choices().then(|| params.choose(own)).transpose()?;
        let doubts = choices
            .as_ref()
            .map(|choices| diagnose::doubts(choices.mean(), subsample, samples, own, &preparation, options))
            .transpose()?;
        Ok(PilotChoices {
            lags: options.lags,
            harmonics: options.harmonics,
            preparation,
            choices,
            doubts: doubts.unwrap_or_default(),
            is_screened: !options.keep_outliers && !options.is_papers(),
            has_stuck: faults.iter().any(|fault| fault.1 == Fault::Stuck),
            per_field: per_field(samples),
        })
    }

    /// Fits the mean and the covariance by passes over the partitions.
    #[doc(hidden)]
    pub fn fit_partitions(
        &self,
        partitions: &impl Partitions,
        pilot: &PilotChoices,
        options: &FitOptions,
    ) -> Result<Covariance> {
        Ok(pilot.settled(options).params(self).fit_partitions(partitions, pilot.choices.as_ref())?)
    }

    /// The model of a record, with a predictor if there is a subsample to fit it to.
    #[doc(hidden)]
    pub fn complete(
        &self,
        mut covariance: Covariance,
        description: Description,
        pilot: &PilotChoices,
        subsample: Option<&Dataset>,
        options: &FitOptions,
    ) -> Result<Model> {
        let screened = subsample.filter(|_| !options.keep_outliers);
        let faults = screened.map_or(Ok(Vec::new()), |data| pilot.faults(data.samples()))?;
        screened.into_iter().for_each(|data| self.warn_of(data, &faults));
        let trusted = subsample.map(|data| without(data.samples(), &faults)).transpose()?;
        // Thinned fields have few near pairs, and those say most about the local fields.
        if let Some(samples) = trusted.as_deref().filter(|own| 4 * per_field(own) > 5 * pilot.per_field) {
            let prepared = pilot.preparation.applied(samples)?;
            covariance = options.params(self).sharpen(covariance, prepared.as_ref().unwrap_or(samples))?;
        }
        let estimate =
            Estimate { covariance, preparation: pilot.preparation.clone(), has_stuck: pilot.has_stuck };
        let model = self.assemble(estimate, description, trusted.as_deref(), options)?;
        self.qualify_model(&model, &pilot.doubts)?;
        Ok(model)
    }
}
