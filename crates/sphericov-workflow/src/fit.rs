//! From samples to a model.

pub(crate) mod options;

use std::borrow::Cow;

use sphericov::{Covariance, Samples};
use sphericov_io::{Dataset, Description, Model};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Predictor, Preparation};

use crate::error::require;
use crate::joint::variables::check_data;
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

/// A model, and the samples that it does not trust.
type JudgedModel = (Model, Vec<(usize, Fault)>);

/// One variable, with what is settled before its fit.
struct FitVariable<'a> {
    data: &'a Dataset,
    options: FitOptions,
    preparation: Preparation,
    faults: Vec<(usize, Fault)>,
}

impl FitVariable<'_> {
    /// Takes in what a model has judged, if the spikes that only it could see have spoiled its fit. It says whether they had.
    fn learn(&mut self, judged: &[(usize, Fault)]) -> bool {
        let is_new =
            |own: &(usize, Fault)| self.faults.binary_search_by_key(&own.0, |fault| fault.0).is_err();
        let unforeseen = Vec::from_iter(judged.iter().copied().filter(is_new));
        let squares: f64 =
            unforeseen.iter().map(|own| if let Fault::Spike(size) = own.1 { size * size } else { 0.0 }).sum();
        let is_spoiled = squares > SPOILED * self.data.samples().sample_count() as f64;
        if is_spoiled {
            self.faults.extend(unforeseen);
            self.faults.sort_by_key(|fault| fault.0);
        }
        is_spoiled
    }
}

impl Session {
    /// Fits the mean, the covariance and a predictor. The crate's front page has an example.
    ///
    /// # Errors
    /// If the options ask for times that the data lack, or as [`sphericov::CovarianceParams::fit`].
    pub fn fit(&self, data: &Dataset, options: &FitOptions) -> Result<Model> {
        self.fit_jointly(std::slice::from_ref(data), options)
    }

    /// The same for up to six variables on the same steps, in one model. Those that the data link inform each other.
    ///
    /// ```no_run
    /// let session = sphericov_workflow::Session::default();
    /// let data = session.read_variables(&session.reader(), &["floats.csv".into()], &["temperature", "salinity"])?;
    /// session.fit_jointly(&data, &Default::default())?.save("ocean.model")?;
    /// # Ok::<(), sphericov_workflow::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a variable shares no field with the others, repeats one, or is a direction; for the paper's estimator; or as
    /// [`Session::fit`].
    pub fn fit_jointly(&self, data: &[Dataset], options: &FitOptions) -> Result<Model> {
        self.fit_each(&Vec::from_iter(data.iter().map(|own| (own, options.clone()))))
    }

    /// The same with options for each.
    pub(crate) fn fit_each(&self, all: &[(&Dataset, FitOptions)]) -> Result<Model> {
        let found = self.fit_and_judge(all)?;
        all.iter().zip(&found).for_each(|(own, (_, faults))| self.warn_of(own.0, faults));
        Ok(Model::joint(found.into_iter().map(|own| own.0).collect())?)
    }

    pub(crate) fn warn_of(&self, data: &Dataset, faults: &[(usize, Fault)]) {
        Suspects::among(data.samples(), faults)
            .warn(self, &|own| data.origin(own.key, &own.place, own.value));
    }

    /// The model of each variable, all with the fewest lags that any asks for.
    pub(crate) fn fit_and_judge(&self, all: &[(&Dataset, FitOptions)]) -> Result<Vec<JudgedModel>> {
        if all.len() != 1 {
            check_data(&Vec::from_iter(all.iter().map(|own| own.0)))?;
            require(
                !all[0].1.is_papers(),
                "--joint needs the automatic estimator, and so takes none of the paper's settings",
            )?;
        }
        let (lags, mut variables) = (all.iter().map(|own| own.1.lags).min().flatten(), Vec::new());
        for &(data, ref options) in all {
            options.check(data.description())?;
            let (preparation, faults) = self.prepare(data, options)?;
            require(
                all.len() == 1 || preparation.period().is_none(),
                &format!(
                    "{:?} is a direction, which --joint cannot take; give its eastward and northward components",
                    data.description().value_name()
                ),
            )?;
            let options = FitOptions { lags, ..options.beside(&preparation, data.samples()) };
            variables.push(FitVariable { data, options, preparation, faults });
        }
        let mut found = self.fit_without_faults(&variables)?;
        if variables.iter_mut().zip(&found).fold(false, |any, (own, (judged, _))| own.learn(&judged.1) | any)
        {
            found = self.fit_without_faults(&variables)?;
        }
        found.iter().try_for_each(|(judged, doubts)| self.qualify_model(&judged.0, doubts))?;
        if found.len() > 1 && !found[0].0.0.covariance().is_linked(found[1].0.0.covariance()) {
            self.note(
                "the data show no link between the variables, so each keeps the model that it has alone",
            );
        }
        Ok(found.into_iter().map(|own| own.0).collect())
    }

    /// Models of all but the variables' suspects, and what is in doubt about each.
    fn fit_without_faults(&self, variables: &[FitVariable]) -> Result<Vec<(JudgedModel, Vec<String>)>> {
        let trusted = variables
            .iter()
            .map(|own| without(own.data.samples(), &own.faults))
            .collect::<Result<Vec<_>>>()?;
        let (mut prepared, mut bytes) = (Vec::new(), 0);
        for (own, trusted) in variables.iter().zip(&trusted) {
            // The paper's estimator is exact, and so takes every sample.
            let samples = if own.options.is_papers() { own.data.samples() } else { &**trusted };
            let applied = own.preparation.applied(samples)?;
            bytes += SAMPLE_BYTES
                * samples.sample_count()
                * (1 + usize::from(applied.is_some()) + usize::from(!own.faults.is_empty()));
            prepared.push(applied.map_or(Cow::Borrowed(samples), Cow::Owned));
        }
        let (session, mut estimates, mut doubts) = (self.beside(bytes), Vec::new(), Vec::new());
        for ((FitVariable { data, options, preparation, .. }, trusted), prepared) in
            variables.iter().zip(&trusted).zip(&prepared)
        {
            let covariance = options.params(&session).fit(prepared)?;
            let mut own = diagnose::doubts(covariance.mean(), data, trusted, prepared, preparation, options)?;
            for doubt in own.iter_mut().filter(|_| variables.len() > 1) {
                *doubt = format!("{:?}: {doubt}", data.description().value_name());
            }
            estimates.push(covariance);
            doubts.push(own);
        }
        if variables.len() > 1 {
            let alone = Vec::from_iter(estimates.iter().zip(prepared.iter().map(|own| &**own)));
            estimates = variables[0].options.params(&session).link(&alone)?;
        }
        drop(prepared);
        let complete = |((own, trusted), covariance): ((&FitVariable, &Cow<Samples>), Covariance)| {
            let has_stuck = own.faults.iter().any(|fault| fault.1 == Fault::Stuck);
            let estimate = Estimate { covariance, preparation: own.preparation.clone(), has_stuck };
            let model =
                session.assemble(estimate, own.data.description().clone(), Some(trusted), &own.options)?;
            let judged =
                model.predictor().map(|predictor| predictor.given(own.data.samples())).transpose()?;
            let judged = judged.map_or_else(|| own.faults.clone(), |given| given.faults());
            Result::Ok((model, judged))
        };
        variables
            .iter()
            .zip(&trusted)
            .zip(estimates)
            .map(complete)
            .zip(doubts)
            .map(|(judged, doubts)| Ok((judged?, doubts)))
            .collect()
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
