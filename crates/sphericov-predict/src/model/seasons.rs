//! How the uncertainty of a prediction changes over the year.

use std::f64::consts::TAU;

use sphere_gp::internal::Lookup;

/// The parts of the year in which samples are counted.
pub(crate) const MONTHS: usize = 12;
/// A month is unseen if neither it nor one beside it has a sample.
pub(crate) fn is_unseen(sampled: u32, month: usize) -> bool {
    (0..3).all(|k| sampled >> ((month + MONTHS - 1 + k) % MONTHS) & 1 == 0)
}

pub(crate) fn month(season: f64) -> usize {
    (season.rem_euclid(1.0) * MONTHS as f64) as usize % MONTHS
}

/// 1, then the cosine and the sine of two harmonics.
pub(crate) fn waves(season: f64) -> [f64; 5] {
    let (once, twice) = ((TAU * season).sin_cos(), (2.0 * TAU * season).sin_cos());
    [1.0, once.1, once.0, twice.1, twice.0]
}

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Seasons {
    /// A bit for each month that has a sample; none if the samples had no seasons.
    pub sampled: u32,
    /// The weights of the waves in the log of the factor on the anomalies' variance.
    pub liveliness: Option<Lookup>,
    /// In each month, the variance of the mean's error at a place that is not seen then.
    pub unseen: Option<Lookup>,
}

impl Seasons {
    pub fn liveliness(&self, place: &[f64], season: Option<f64>) -> f64 {
        let log = |(own, season): (&Lookup, f64)| {
            own.at(place).iter().zip(waves(season)).map(|(a, b)| a * b).sum::<f64>()
        };
        self.liveliness.as_ref().zip(season).map_or(1.0, |both| log(both).clamp(-7.0, 7.0).exp())
    }

    /// That variance, between those of the two nearest months.
    pub fn doubt(&self, place: &[f64], season: Option<f64>) -> f64 {
        let Some((unseen, season)) = self.unseen.as_ref().zip(season) else { return 0.0 };
        let (months, earlier) = (unseen.at(place), season - 0.5 / MONTHS as f64);
        let share = (earlier * MONTHS as f64).rem_euclid(1.0);
        let of_month = |later: usize| months.get((month(earlier) + later) % MONTHS).copied().unwrap_or(0.0);
        ((1.0 - share) * of_month(0) + share * of_month(1)).max(0.0)
    }
}
