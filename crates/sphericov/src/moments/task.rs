//! What the solvers are asked, and what they answer.

use sphere_core::Points;

use super::coefficients::Coefficients;
use super::pairs::Pairs;
use crate::Summary;

/// One lag's minimisation. The ridge is the penalty over the squared area of the sphere.
pub(crate) struct Task<'a> {
    pub pairs: Pairs<'a>,
    pub ridge: f64,
}

/// The minimisers of all lags, on one set of centres.
pub(crate) struct Solved {
    pub centres: Points,
    pub lags: Vec<(Coefficients, Summary)>,
    /// The weighted mean over the samples of the lag-0 minimiser on its diagonal.
    pub mean_diagonal: f64,
    pub tolerance: f64,
}
