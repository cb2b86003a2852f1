//! Predictions and simulations, one field at a time.

use faer::Mat;
use sphericov::{Error, Points, Result, Samples};

use crate::format1;
use crate::krige::draw::Chain;
use crate::krige::given::Given;
use crate::krige::judge::Check;
use crate::model::process::View;
use crate::prepare::direction::Direction;
use crate::screen::Fault;
use crate::{Prediction, Preparation, Targets};

const MOST_DRAWN: usize = 200_000_000;

/// A [`Predictor`](crate::Predictor) with the samples that it is given. The crate's front page has an example.
#[derive(Debug, Clone)]
pub struct Conditioned<'a>(ConditionedForm<'a>);

#[derive(Debug, Clone)]
enum ConditionedForm<'a> {
    Current(Given<'a>, &'a Preparation),
    /// The components across the mean direction and along it.
    Direction(Direction, Box<[Conditioned<'a>; 2]>),
    Format1(format1::conditioned::Format1Conditioned<'a>),
}

/// Conditional simulations that continue from one field to the next, so that sums over time have the right spread.
///
/// ```
/// # use sphericov_predict::{Conditioned, Draws, Points, Targets};
/// # fn season(given: &Conditioned, points: &Points) -> sphericov_predict::Result<()> {
/// let mut draws = Draws::new(100, 0);
/// let june = given.draw(&Targets::new(6, None, points), &mut draws)?;
/// let july = given.draw(&Targets::new(7, None, points), &mut draws)?;
/// let totals = june + july;
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct Draws([Chain; 2]);

impl Draws {
    /// Starts `count` simulations.
    pub fn new(count: usize, seed: u64) -> Self {
        // The second chain is for the second component of a direction.
        Self([seed, !seed].map(|seed| Chain::new(count, seed)))
    }
}

impl<'a> Conditioned<'a> {
    pub(crate) fn new(view: View<'a>, preparation: &'a Preparation) -> Self {
        Self(ConditionedForm::Current(Given::nothing(view), preparation))
    }

    pub(crate) fn direction(direction: Direction, components: [Self; 2]) -> Self {
        Self(ConditionedForm::Direction(direction, components.into()))
    }

    pub(crate) fn format1(predictor: format1::model::Format1Model<'a>) -> Self {
        Self(ConditionedForm::Format1(format1::conditioned::Format1Conditioned {
            predictor,
            fields: Default::default(),
            residuals: Default::default(),
            last_mean: Default::default(),
        }))
    }

    pub(crate) fn with(self, samples: &'a Samples) -> Result<Self> {
        Ok(Self(match self.0 {
            ConditionedForm::Current(prior, preparation) => {
                ConditionedForm::Current(Given::new(prior.view, samples, preparation)?, preparation)
            }
            ConditionedForm::Direction(direction, components) => {
                let [across, along] = *components;
                ConditionedForm::Direction(direction, [across.with(samples)?, along.with(samples)?].into())
            }
            ConditionedForm::Format1(prior) => {
                let model = prior.predictor;
                let residuals = model.mean.residuals(samples)?.into_iter().map(|x| x / model.unit).collect();
                ConditionedForm::Format1(format1::conditioned::Format1Conditioned {
                    fields: samples.fields().collect(),
                    residuals,
                    ..prior
                })
            }
        }))
    }

    /// Lets predictions, draws and sums also use the samples that other variables were given, which is co-kriging. Those
    /// that are not [linked](sphericov::CovarianceParams::link) with this one are ignored.
    ///
    /// ```
    /// # use sphericov_predict::{Points, Predictor, Samples};
    /// # fn pole([salt, heat]: [&Predictor; 2], [floats, ships]: [&Samples; 2]) -> sphericov_predict::Result<()> {
    /// let both = salt.given(floats)?.beside(&[heat.given(ships)?]);
    /// let at_pole = both.predict(0, None, &Points::single([0.0, 0.0, 1.0])?)?;
    /// # Ok(()) }
    /// ```
    pub fn beside(mut self, others: &[Self]) -> Self {
        if let ConditionedForm::Current(given, _) = &mut self.0 {
            for other in others.iter().filter_map(|other| Some(other.summable().ok()?.0)) {
                let is_new = given
                    .others
                    .iter()
                    .chain([&*given])
                    .all(|own| own.view.process.law.is_linked(&other.view.process.law));
                given.others.extend(is_new.then(|| other.clone()));
            }
        }
        self
    }

    /// The same without what was worked out for steps well before a key, so that a walk through time holds little.
    #[doc(hidden)]
    pub fn moved_on(&self, key: i64) -> Self {
        Self(match &self.0 {
            ConditionedForm::Current(given, preparation) => {
                ConditionedForm::Current(given.moved_on(key), preparation)
            }
            ConditionedForm::Direction(direction, components) => ConditionedForm::Direction(
                *direction,
                components.each_ref().map(|own| own.moved_on(key)).into(),
            ),
            ConditionedForm::Format1(_) => self.0.clone(),
        })
    }

    /// What sums are made from.
    pub(crate) fn summable(&self) -> Result<(&Given<'a>, &'a Preparation)> {
        match &self.0 {
            ConditionedForm::Current(given, preparation) => Ok((given, preparation)),
            ConditionedForm::Direction(..) => Err(Error::Unsupported(
                "directions cannot be summed; average their eastward and northward components",
            )),
            ConditionedForm::Format1(_) => {
                Err(Error::Unsupported("a model of format 1 gives no sums; fit the data again"))
            }
        }
    }

    /// Predicts the field with this key. A seasonal mean needs its time of year, and others ignore it.
    ///
    /// A field with no given samples gets the prior or, with lags, a forecast from the nearest steps that have some.
    ///
    /// # Errors
    /// As [`Conditioned::predict_at`].
    pub fn predict(&self, field: i64, season: Option<f64>, points: &Points) -> Result<Vec<Prediction>> {
        self.predict_at(&Targets::new(field, season, points))
    }

    /// Predicts at targets that may have covariates, times within their step, and errors of their own.
    ///
    /// # Errors
    /// If the targets lie on another sphere, or lack the season or a covariate that the model needs.
    pub fn predict_at(&self, targets: &Targets) -> Result<Vec<Prediction>> {
        Ok(self.examine(targets, &[])?.0)
    }

    /// The same, with a check of each target's given sample against the others. `samples` has NaN where there is none.
    #[doc(hidden)]
    pub fn examine(
        &self,
        targets: &Targets,
        samples: &[f64],
    ) -> Result<(Vec<Prediction>, Vec<Option<Check>>)> {
        match &self.0 {
            ConditionedForm::Current(given, preparation) => {
                let (found, checks) = given.predict(targets, samples, preparation)?;
                Ok((preparation.restore(targets, found)?, checks))
            }
            ConditionedForm::Direction(direction, components) => {
                let (across, along) =
                    (components[0].examine(targets, samples)?, components[1].examine(targets, samples)?);
                // Of the two residuals, only the part that turns the direction counts.
                let check = |i: usize| {
                    let (sin, cos) = across.0[i].mean.atan2(along.0[i].mean).sin_cos();
                    Some(Check {
                        residual: cos * across.1[i]?.residual - sin * along.1[i]?.residual,
                        fault: None,
                    })
                };
                let found =
                    across.0.iter().zip(&along.0).map(|(&across, &along)| direction.combined(across, along));
                Ok((found.collect(), (0..samples.len()).map(check).collect()))
            }
            ConditionedForm::Format1(given) => {
                Ok((given.predict(targets.field, targets.season, targets.points)?, vec![None; samples.len()]))
            }
        }
    }

    /// The given samples that are suspect, by increasing position.
    #[doc(hidden)]
    pub fn faults(&self) -> Vec<(usize, Fault)> {
        if let ConditionedForm::Current(given, _) = &self.0 { given.faults() } else { Vec::new() }
    }

    /// Draws the field, without noise, from its conditional distribution: a row for each point and a column for each
    /// of `count` draws. Separate calls are independent; [`Conditioned::draw`] links them.
    ///
    /// # Errors
    /// As [`Conditioned::draw`].
    pub fn simulate(
        &self,
        field: i64,
        season: Option<f64>,
        points: &Points,
        count: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        self.draw(&Targets::new(field, season, points), &mut Draws::new(count, seed))
    }

    /// Continues some simulations with one more field, which should not be earlier than those before it. A predictor of
    /// model format 1 draws each field independently.
    ///
    /// # Errors
    /// As [`Conditioned::predict_at`], or if over 200 million values are asked for.
    pub fn draw(&self, targets: &Targets, Draws(chains): &mut Draws) -> Result<Mat<f64>> {
        self.draw_along(targets, chains)
    }

    fn draw_along(&self, targets: &Targets, chains: &mut [Chain]) -> Result<Mat<f64>> {
        let ([chain], others) = chains.split_first_chunk_mut().ok_or(Error::Empty)?;
        if chain.count.saturating_mul(targets.points.len() + 100) > MOST_DRAWN {
            return Err(Error::Unsupported(
                "at most 200 million values can be simulated at once; use fewer draws or points",
            ));
        }
        match &self.0 {
            ConditionedForm::Current(given, preparation) => {
                preparation.restore_draws(targets, given.draw(targets, chain)?)
            }
            ConditionedForm::Direction(direction, components) => {
                let across = components[0].draw_along(targets, std::slice::from_mut(chain))?;
                let along = components[1].draw_along(targets, others)?;
                Ok(Mat::from_fn(across.nrows(), across.ncols(), |i, j| {
                    direction.of(across[(i, j)], along[(i, j)])
                }))
            }
            ConditionedForm::Format1(given) => {
                given.simulate(targets.field, targets.season, targets.points, chain.streams(targets.field))
            }
        }
    }
}
