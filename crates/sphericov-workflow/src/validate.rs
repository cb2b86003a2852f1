//! Scores on held-out parts of the user's own data.

use std::f64::consts::TAU;

use sphericov::internal::hash_words;
use sphericov::{Detail, Samples};
use sphericov_io::{Dataset, Score, Validation};
use sphericov_predict::{Conditioned, Predictor};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::error::require;
use crate::predict::{Rows, predictor};
use crate::{FitOptions, Result, Session};

/// One in this many places, stretches and fields is held out.
const SHARE: u64 = 10;
/// Neighbouring places are held out together, in at most this many patches, or a dense grid would be no test.
const PATCHES: usize = 1000;
/// The longest stretch, in fields.
const STRETCH: usize = 8;
/// The samples of each kind that are scored.
const MOST_SCORED: usize = 20_000;
const KINDS: [&str; 3] = ["places", "stretches", "fields"];

/// For each sample, the index among [`KINDS`] of the way in which it is held out, if it is.
fn hold_out(samples: &Samples, seed: u64) -> Vec<Option<usize>> {
    let ranks = samples.spatial_ranks();
    let visits = samples.visits();
    let fields = samples.fields().len();
    let patch = ranks.len().div_ceil(PATCHES);
    let stretch = (fields / 8).clamp(1, STRETCH);
    let mut kinds = Vec::with_capacity(samples.sample_count());
    for (index, field) in samples.fields().enumerate() {
        let is_whole = fields >= 5 && (index as u64 + seed % SHARE) % SHARE == 3;
        kinds.extend(field.place_indices().iter().map(|&place| {
            let patch = ranks[place as usize] as usize / patch;
            let repeats = visits[place as usize] as usize > stretch;
            let lot = hash_words([seed, patch as u64, ((index + patch) / stretch) as u64]);
            let is_held = [
                (patch as u64 + seed % SHARE) % SHARE == 1,
                repeats && !is_whole && lot.is_multiple_of(SHARE),
                is_whole,
            ];
            is_held.iter().position(|&held| held)
        }));
    }
    kinds
}

fn score(values: &[f64], columns: &[Vec<f64>]) -> Score {
    let [mean, _, sd, lower, upper] = [0, 1, 2, 3, 4].map(|column| &columns[column]);
    let average =
        |term: &dyn Fn(usize) -> f64| (0..values.len()).map(term).sum::<f64>() / values.len() as f64;
    let z = |i: usize| (values[i] - mean[i]) / sd[i];
    let mut score = Score::default();
    score.count = values.len();
    score.rmse = average(&|i| (values[i] - mean[i]).powi(2)).sqrt();
    score.log_score = average(&|i| 0.5 * ((TAU * sd[i] * sd[i]).ln() + z(i).powi(2)));
    score.coverage = average(&|i| f64::from((lower[i]..=upper[i]).contains(&values[i])));
    let within = |share: f64| {
        let reach = Normal::standard().inverse_cdf(0.5 + share / 2.0);
        (share, average(&|i| f64::from(z(i).abs() <= reach)))
    };
    score.calibration = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9].map(within).into();
    score.calibration.push((0.95, score.coverage));
    score
}

impl Session {
    /// Holds out places, stretches of time at known places and whole fields, fits the rest as a fill would, and scores
    /// the predictions beside isotropic kriging and the mean alone.
    ///
    /// # Errors
    /// If too few samples are left, or as [`Session::fit`].
    pub fn validate(&self, data: &Dataset, options: &FitOptions) -> Result<Validation> {
        let kinds = hold_out(data.samples(), options.seed);
        require(kinds.iter().any(Option::is_some), "there are too few samples to hold any out")?;
        let kept = data.filter(|row| kinds[row].is_none())?;
        let options = self.settle(&kept, options);
        let model = self.fit(&kept, &options)?;
        let own = predictor(&model)?;
        let isotropic = Predictor::params()
            .isotropic(true)
            .seed(options.seed)
            .memory(self.memory)
            .preparation(model.preparation().clone());
        let isotropic = isotropic.observer(self.observer()).fit(model.covariance(), kept.samples())?;
        let methods: [(&str, Conditioned); 3] = [
            ("sphericov", own.given(kept.samples())?),
            ("isotropic kriging", isotropic.given(kept.samples())?),
            ("mean", isotropic.prior()),
        ];
        let mut validation = Validation::default();
        for (kind, name) in KINDS.iter().enumerate() {
            let count = kinds.iter().filter(|&&own| own == Some(kind)).count() as u64;
            if count == 0 {
                continue;
            }
            let held = data.samples().filter(|row| {
                kinds[row] == Some(kind) && hash_words([row as u64]) % count < MOST_SCORED as u64
            })?;
            let points = held
                .places()
                .select(held.fields().flat_map(|field| field.place_indices()).map(|&place| place as usize));
            let details: Vec<(Detail, Vec<f64>)> = held
                .details()
                .map(|detail| (detail.clone(), held.detail(detail).unwrap_or_default().to_vec()))
                .collect();
            let keys: Vec<i64> =
                held.fields().flat_map(|field| field.rows().map(move |_| field.key())).collect();
            let rows = Rows { points: &points, details: &details, keys: data.keys() };
            for (method, given) in &methods {
                let mut score = score(held.values(), &rows.predict_all(self, given, &keys, 0, 0)?);
                score.held_out = (*name).to_owned();
                score.method = (*method).to_owned();
                validation.scores.push(score);
            }
        }
        Ok(validation)
    }
}
