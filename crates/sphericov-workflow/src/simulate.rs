//! Samples of random fields whose moments are known.

use std::ops::RangeInclusive;
use std::sync::Arc;

use sph_operators::OperatorExt;
use sphericov::{Mat, Operator, Points, Sobolev};
use sphericov_io::{FieldKeys, Output};
use sphericov_sim::{Design, Dynamics, RandomField};

use crate::describe::short;
use crate::error::require;
use crate::table::table;
use crate::{Result, Session};

/// The kind of field in a [`Simulation`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FieldKind {
    /// The paper's example: five Matérn bumps with correlated weights.
    FiveSources,
    /// Filtered white noise with variance 1.
    Noise,
    /// Green kernels at evenly spread sources, with independent weights.
    Splines,
}

/// What to simulate. The default is the paper's example, as on the crate's front page.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Simulation {
    /// The kind of field.
    pub kind: FieldKind,
    /// The number of fields.
    pub fields: usize,
    /// The samples in each.
    pub samples: RangeInclusive<usize>,
    /// The operator behind noise or splines; by default Sobolev with p = 3 and scale 0.2.
    pub operator: Option<Arc<dyn Operator>>,
    /// The share of the variance that the series for noise may leave out.
    pub truncation: f64,
    /// The number of sources of splines.
    pub sources: usize,
    /// The mean on the equator.
    pub mean: f64,
    /// How far the mean rises from the equator to the north pole.
    pub gradient: f64,
    /// The coefficient of an autoregression in time.
    pub ar: Option<f64>,
    /// Otherwise, the coefficients of a moving average.
    pub ma: Vec<f64>,
    /// The degrees by which the past turns each step.
    pub drift: f64,
    /// The standard deviation of the noise.
    pub noise: f64,
    /// The degrees of freedom of noise from Student's t.
    pub heavy_tails: Option<f64>,
    /// K in a sampling density proportional to exp(K sin(latitude)).
    pub concentration: Option<f64>,
    /// The seed.
    pub seed: u64,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            kind: FieldKind::FiveSources,
            fields: 64,
            samples: 12..=12,
            operator: None,
            truncation: 1e-3,
            sources: 20,
            mean: 0.0,
            gradient: 0.0,
            ar: None,
            ma: Vec::new(),
            drift: 0.0,
            noise: 0.1,
            heavy_tails: None,
            concentration: None,
            seed: 0,
        }
    }
}

impl Simulation {
    /// Fails if some of the settings would be ignored.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        require(self.ar.is_none() || self.ma.is_empty(), "--ar cannot be used with --ma")?;
        require(self.drift == 0.0 || self.ar.is_some() || !self.ma.is_empty(), "--drift needs --ar or --ma")
    }

    fn field(&self) -> Result<RandomField> {
        require(
            self.operator.is_none() || self.kind != FieldKind::FiveSources,
            "--operator needs --kind noise or --kind splines",
        )?;
        let operator = self.operator.clone().unwrap_or(Arc::new(Sobolev::new(3.0)?.with_scale(0.2)?));
        let field = match self.kind {
            FieldKind::FiveSources => RandomField::five_sources(self.seed)?,
            FieldKind::Noise => RandomField::filtered_noise(&operator, self.truncation)?,
            FieldKind::Splines => {
                require((1..=2000).contains(&self.sources), "--sources must be from 1 to 2000")?;
                let kernel = operator.green_kernel()?;
                let weights = Mat::<f64>::identity(self.sources, self.sources) / kernel.at(0.0).powi(2);
                RandomField::splines(kernel, Points::fibonacci(self.sources), weights.as_ref())?
            }
        };
        let dynamics =
            self.ar.map_or_else(|| Dynamics::moving_average(&self.ma), Dynamics::autoregressive)?;
        let Self { mean, gradient, .. } = *self;
        Ok(field
            .with_mean(move |u| mean + gradient * u[2])
            .with_dynamics(dynamics.drift(self.drift.to_radians())?))
    }
}

impl Session {
    /// A table of simulated samples.
    ///
    /// # Errors
    /// If a setting is out of range, or the table is too large.
    pub fn simulate(&self, options: &Simulation) -> Result<Output<'static>> {
        self.check_room(&Output::for_rows(options.fields.saturating_mul(*options.samples.end())), 4)?;
        let field = options.field()?;
        if let Some((degree, share)) = field.truncation() {
            self.note(format_args!(
                "the series stops at degree {degree}, leaving out {} of the variance",
                short(share)
            ));
        }
        let mut design = Design::new(options.fields, 1).counts(options.samples.clone()).noise(options.noise);
        design = options.heavy_tails.into_iter().fold(design, Design::heavy_tails);
        if let Some(k) = options.concentration {
            design = design.density(move |u| (k * u[2] - k.abs()).exp().min(1.0));
        }
        let samples = design.sample(&field, options.seed)?;
        table(
            self,
            &samples,
            &if samples.is_series() { FieldKeys::steps() } else { FieldKeys::default() },
            "",
        )
    }
}
