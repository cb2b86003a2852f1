//! What a model may carry for its report.

use serde::{Deserialize, Serialize};
use sphere_core::Points;

/// How well one method predicted one kind of held-out sample.
///
/// [`Validation`] has an example.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Score {
    /// What was held out: `places`, `stretches` or `fields`.
    pub held_out: String,
    /// `sphericov`, `isotropic kriging` or `mean`.
    pub method: String,
    /// The number of samples.
    pub count: usize,
    /// The root mean squared error.
    pub rmse: f64,
    /// The mean negative log density of a normal law with the predicted mean and standard deviation.
    pub log_score: f64,
    /// The share within the 95% intervals.
    pub coverage: f64,
    /// For central intervals of several nominal shares, each with the share that lay within it.
    pub calibration: Vec<(f64, f64)>,
}

/// Scores on held-out parts of a model's own data.
///
/// ```
/// # fn show(model: &sphericov_io::Model) {
/// for score in model.validation().iter().flat_map(|validation| &validation.scores) {
///     println!("{} on {}: RMSE {}", score.method, score.held_out, score.rmse);
/// }
/// # }
/// ```
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Validation {
    /// By what was held out, then by method.
    pub scores: Vec<Score>,
}

/// Some filled steps and series.
#[derive(Debug, Clone, Default)]
pub struct Preview {
    /// The places of every frame.
    pub points: Points,
    /// Some of the steps.
    pub frames: Vec<PreviewFrame>,
    /// Some of the places.
    pub series: Vec<Series>,
    /// The number of suspects.
    pub suspect_count: usize,
    /// The worst of them.
    pub suspects: Vec<Suspect>,
    /// What the mean is over, in words, and that mean through time. It has no point and no samples.
    pub overall: Option<(String, Series)>,
}

/// A sample that was not trusted.
#[derive(Debug, Clone)]
pub struct Suspect {
    /// Its time or label.
    pub label: String,
    /// Its latitude, longitude, value, prediction and standardised residual.
    pub numbers: [f64; 5],
}

/// One step, with NaN where there is nothing.
#[derive(Debug, Clone)]
pub struct PreviewFrame {
    /// Its time or label.
    pub label: String,
    /// The samples, the filled values and their standard deviations.
    pub maps: [Vec<f32>; 3],
}

/// One place through time.
#[derive(Debug, Clone)]
pub struct Series {
    /// Its index among the points.
    pub point: usize,
    /// The labels of its first and last steps.
    pub span: [String; 2],
    /// For each step: its key less the first, the sample or NaN, the prediction, and the ends of its interval.
    pub steps: Vec<[f32; 5]>,
}
