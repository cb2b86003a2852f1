//! The fitted mean.

use sphere_core::Points;

use super::fine::field::{Fine, MeanTerms};
use super::wave::wave;
use crate::basis::expansion::Expansion;
use crate::basis::kernel::Smoother;
use crate::error::{check_dimension, check_option};
use crate::{Result, Samples, Summary};

/// An estimate of the mean field μ, which may vary over the year.
///
/// It minimises (|S^d|/n) Σ_i (1/r_i) Σ_j (w_ij − μ(u_ij))² + η‖D(μ − c)‖², where c is the grand mean. A seasonal
/// mean adds a cosine and a sine of the time of year for each harmonic, each times a field with its own penalty.
///
/// When neither its operator nor its penalty is given, that spline is held to a low rank, and a fine part carries the
/// rest: the residuals kriged from the nearest places, with an offset of each station's own.
///
/// ```
/// # use sphericov::{Matern, Mean, Points, Samples};
/// let mut samples = Samples::replicates(2)?;
/// for (i, place) in Points::fibonacci(200).iter().enumerate() {
///     samples.push(i as i64 % 10, place, 288.0 + place[0])?;
/// }
/// let mean = Mean::params(Matern::new(2.5, 1.0)?).fit(&samples.build()?)?;
/// assert!((mean.at([1.0, 0.0, 0.0])? - 289.0).abs() < 0.01);
/// # Ok::<(), sphericov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Mean {
    pub(crate) dimension: usize,
    pub(crate) offset: f64,
    /// The annual mean, then the cosine and sine of each harmonic. Empty for a mean taken as zero.
    pub(crate) terms: Vec<Term>,
    pub(crate) fine: Option<Fine>,
}

sphere_core::checked_serde!(
    Mean,
    |mean| mean.offset.is_finite()
        && mean.terms.iter().all(|term| term.field.count() == 1 && term.field.dimension() == mean.dimension)
        && mean.fine.as_ref().is_none_or(|fine| fine.dimension() == mean.dimension && fine.term_count() == mean.terms.len()),
    {
        dimension: usize,
        offset: f64,
        terms: Vec<Term>,
        #[serde(default)]
        fine: Option<Fine>,
    }
);

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Term {
    pub smoother: Smoother,
    pub field: Expansion,
    pub summary: Summary,
}

/// A term's contribution to every sample.
pub(super) fn term_values(term: usize, field: &Expansion, samples: &Samples) -> Result<Vec<f64>> {
    let at_places = field.values(&samples.places)?;
    let mut values = Vec::with_capacity(samples.sample_count());
    for run in &samples.runs {
        let wave = wave(term, run.season)?;
        values.extend(
            samples.place[run.rows.clone()].iter().map(|&place| wave * at_places[(place as usize, 0)]),
        );
    }
    Ok(values)
}

impl Mean {
    pub(crate) fn zero(dimension: usize) -> Self {
        Self { dimension, offset: 0.0, terms: Vec::new(), fine: None }
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether the mean varies over the year.
    pub fn is_seasonal(&self) -> bool {
        self.terms.len() > 1
    }

    /// What was chosen for the annual mean; nothing if the mean was taken as zero.
    pub fn summary(&self) -> Option<&Summary> {
        self.terms.first().map(|term| &term.summary)
    }

    /// The annual mean at one point.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn at(&self, point: impl AsRef<[f64]>) -> Result<f64> {
        Ok(self.values(&Points::single(point)?)?[0])
    }

    /// The annual mean at many points.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn values(&self, points: &Points) -> Result<Vec<f64>> {
        self.values_in_season(points, None)
    }

    /// The mean at a time of year, in years, or the annual mean for `None`.
    ///
    /// # Errors
    /// If the points lie on another sphere, or the season is not finite.
    pub fn values_in_season(&self, points: &Points, season: Option<f64>) -> Result<Vec<f64>> {
        check_dimension(self.dimension, points.dimension())?;
        season.map_or(Ok(()), |season| check_option("a season", "finite", season, season.is_finite()))?;
        let waves = if season.is_some() { self.waves(season)? } else { vec![1.0] };
        let terms = self.leading_terms(points, waves.len())?;
        Ok((0..points.len()).map(|point| terms.at(point, &waves)[0]).collect())
    }

    /// Every sample less the mean at its place and season, field after field.
    ///
    /// # Errors
    /// If the samples lie on another sphere, or lack the seasons that the mean needs.
    pub fn residuals(&self, samples: &Samples) -> Result<Vec<f64>> {
        self.map_residuals(samples, |residual, _| residual)
    }

    /// For the samples that the mean was fitted to, residuals with the variance that the fine part took put back.
    pub(crate) fn standardised_residuals(&self, samples: &Samples) -> Result<Vec<f64>> {
        self.map_residuals(samples, |residual, leverage| residual / (1.0 - leverage).sqrt())
    }

    fn map_residuals(&self, samples: &Samples, map: fn(f64, f64) -> f64) -> Result<Vec<f64>> {
        check_dimension(self.dimension, samples.dimension())?;
        let mut residuals: Vec<f64> = samples.values.iter().map(|value| value - self.offset).collect();
        for (index, term) in self.terms.iter().enumerate() {
            rkhs_solve::dense::add_scaled(&mut residuals, -1.0, &term_values(index, &term.field, samples)?);
        }
        if let Some(fine) = &self.fine {
            let terms = fine.at(&samples.places, 0..self.terms.len())?;
            for run in &samples.runs {
                let waves = self.waves(run.season)?;
                for i in run.rows.clone() {
                    let [value, _, leverage] = terms.at(samples.place[i] as usize, &waves);
                    residuals[i] = map(residuals[i] - value, leverage);
                }
            }
        }
        Ok(residuals)
    }

    /// Whether there is a fine part beside the splines.
    pub fn has_fine_part(&self) -> bool {
        self.fine.is_some()
    }

    /// The splines alone.
    #[doc(hidden)]
    pub fn smooth_part(&self) -> Self {
        Self { fine: None, terms: self.terms.clone(), ..*self }
    }

    /// Whether the splines were held to a low rank, with the rest left to a fine part.
    #[doc(hidden)]
    pub fn is_automatic(&self) -> bool {
        self.terms.first().is_some_and(|term| term.smoother.overlap.is_none())
    }

    /// What each term is multiplied by at a time of year.
    #[doc(hidden)]
    pub fn waves(&self, season: Option<f64>) -> Result<Vec<f64>> {
        super::wave::waves(self.terms.len().max(1), season)
    }

    /// The first `count` terms at some points, with the constant in the first.
    #[doc(hidden)]
    pub fn leading_terms(&self, points: &Points, count: usize) -> Result<MeanTerms> {
        check_dimension(self.dimension, points.dimension())?;
        let mut found = match &self.fine {
            Some(fine) => fine.at(points, 0..count.min(fine.term_count()))?,
            None => MeanTerms::zeros(points.len(), self.terms.len().max(1)),
        };
        found.values.col_as_slice_mut(0).iter_mut().for_each(|value| *value += self.offset);
        for (index, term) in self.terms.iter().enumerate().take(count) {
            rkhs_solve::dense::add_scaled(
                found.values.col_as_slice_mut(index),
                1.0,
                term.field.values(points)?.col_as_slice(0),
            );
        }
        Ok(found)
    }
}
