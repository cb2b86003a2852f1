//! From samples to a model.

pub(crate) mod options;

use sphericov::{Covariance, Samples};
use sphericov_io::{Dataset, Description, Model};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Predictor, Preparation};

use crate::prepare::without;
use crate::suspects::Suspects;
use crate::{FitOptions, Result, Session, diagnose};

/// The bytes that a sample takes while it is held: its place, its value and its share of the indices.
const SAMPLE_BYTES: usize = 56;
/// A fit is made again if the spikes that only its model could see have added this share to the variance of a residual.
const SPOILED: f64 = 0.25;

/// A model but for its predictor.
pub(crate) struct Estimate {
    pub covariance: Covariance,
    pub preparation: Preparation,
    pub has_stuck: bool,
}

impl Session {
    /// Fits the mean, the covariance and a predictor. The crate's front page has an example.
    ///
    /// # Errors
    /// If the options ask for times that the data lack, or as [`sphericov::CovarianceParams::fit`].
    pub fn fit(&self, data: &Dataset, options: &FitOptions) -> Result<Model> {
        let (model, faults) = self.fit_and_judge(data, options)?;
        self.warn_of(data, &faults);
        Ok(model)
    }

    pub(crate) fn warn_of(&self, data: &Dataset, faults: &[(usize, Fault)]) {
        Suspects::among(data.samples(), faults)
            .warn(self, &|own| data.origin(own.key, &own.place, own.value));
    }

    /// The model, and the samples that it does not trust.
    pub(crate) fn fit_and_judge(
        &self,
        data: &Dataset,
        options: &FitOptions,
    ) -> Result<(Model, Vec<(usize, Fault)>)> {
        options.check(data.description())?;
        let samples = data.samples();
        let (preparation, mut faults) = self.prepare(data, options)?;
        let options = &options.beside(&preparation, samples);
        let (mut model, mut doubts) = self.fit_without(data, &faults, &preparation, options)?;
        let Some(predictor) = model.predictor() else {
            self.qualify_model(&model, &doubts)?;
            return Ok((model, faults));
        };
        let mut judged = predictor.given(samples)?.faults();
        let unforeseen =
            || judged.iter().filter(|own| faults.binary_search_by_key(&own.0, |fault| fault.0).is_err());
        let squares: f64 =
            unforeseen().map(|own| if let Fault::Spike(size) = own.1 { size * size } else { 0.0 }).sum();
        if squares > SPOILED * samples.sample_count() as f64 {
            let more: Vec<_> = unforeseen().copied().collect();
            faults.extend(more);
            faults.sort_by_key(|fault| fault.0);
            (model, doubts) = self.fit_without(data, &faults, &preparation, options)?;
            judged = crate::predict::predictor(&model)?.given(samples)?.faults();
        }
        self.qualify_model(&model, &doubts)?;
        Ok((model, judged))
    }

    /// A model of all but some suspects, and what is in doubt about it.
    fn fit_without(
        &self,
        data: &Dataset,
        faults: &[(usize, Fault)],
        preparation: &Preparation,
        options: &FitOptions,
    ) -> Result<(Model, Vec<String>)> {
        let trusted = without(data.samples(), faults)?;
        // The paper's estimator is exact, and so takes every sample.
        let samples = if options.is_papers() { data.samples() } else { &*trusted };
        let prepared = preparation.applied(samples)?;
        let copies = 1 + usize::from(prepared.is_some()) + usize::from(!faults.is_empty());
        let session = self.beside(SAMPLE_BYTES * samples.sample_count() * copies);
        let covariance = options.params(&session).fit(prepared.as_ref().unwrap_or(samples))?;
        let doubts = diagnose::doubts(
            covariance.mean(),
            data,
            &trusted,
            prepared.as_ref().unwrap_or(samples),
            preparation,
            options,
        )?;
        drop(prepared);
        let has_stuck = faults.iter().any(|fault| fault.1 == Fault::Stuck);
        let estimate = Estimate { covariance, preparation: preparation.clone(), has_stuck };
        Ok((session.assemble(estimate, data.description().clone(), Some(&trusted), options)?, doubts))
    }

    /// Warns of what is in doubt about a model, but for what the reader has said.
    pub(crate) fn qualify_model(&self, model: &Model, doubts: &[String]) -> Result<()> {
        let announced = model.description().warnings().len();
        model.warnings()?.iter().skip(announced).chain(doubts).for_each(|warning| self.warn(warning));
        Ok(())
    }

    /// Fits a predictor to some or all of the described samples if it is wanted.
    pub(crate) fn assemble(
        &self,
        Estimate { covariance, preparation, has_stuck }: Estimate,
        description: Description,
        samples: Option<&Samples>,
        options: &FitOptions,
    ) -> Result<Model> {
        let fit_predictor = |samples: &Samples| {
            Predictor::params()
                .seed(options.seed)
                .memory(self.memory)
                .keep_outliers(options.keep_outliers)
                .has_stuck(has_stuck)
                .barrier(options.barrier.clone())
                .preparation(preparation.clone())
                .record_ratio(description.field_count() as f64 / samples.fields().len() as f64)
                .observer(self.observer())
                .fit(&covariance, samples)
        };
        let predictor = samples.filter(|_| options.predictor).map(fit_predictor).transpose()?;
        let model = Model::new(covariance).with_description(description).with_preparation(preparation);
        Ok(predictor.into_iter().fold(model, Model::with_predictor))
    }
}
