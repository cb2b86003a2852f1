//! How much of a prediction's error is that of the mean's spline, where places are seen often.
//!
//! Within a gap the errors are alike over a patch of places. A spline has learned from as many independent misses as the
//! record has patches, and each of its degrees of freedom keeps the variance of one.

use sphere_core::Neighbours;
use sphere_gp::internal::Law as _;
use sphericov::internal::{evenly_spaced, smooth_freedom};

use crate::krige::given::PreparedSamples;
use crate::model::law::{Facts, PredictionLaw};

/// The places about which a patch is measured, and the most in one.
const PROBES: usize = 12;
const MOST_PLACES: usize = 400;

/// The share for one term of the mean, where a usual miss has this variance.
pub(super) fn of_term(law: &PredictionLaw, readings: &PreparedSamples, variance: f64) -> f64 {
    let (places, climate) = (readings.samples.places(), &readings.climate);
    let tree = Neighbours::new(places);
    // Two misses have the correlation 1 − γ/variance for the semivariogram γ, as far as that is positive.
    let patch = |probe: usize| {
        let mut sites = law.sites(places.dimension(), climate.functions(0).len());
        for place in tree.nearest(&places[tree.spatial_order()[probe]], MOST_PLACES, |_| true) {
            law.push(&mut sites, &places[place], climate.functions(place), Facts::default());
        }
        let table = law.table(&sites);
        let (own, across) =
            (law.variances(&table, 0..table.len()), law.between(&table, 0..table.len(), 0..1));
        let semivariance = |j: usize| 0.5 * (own[0][0] + own[0][1] + own[j][0] + own[j][1]) - across[(j, 0)];
        1.0 + (1..table.len()).map(|j| (1.0 - semivariance(j) / variance).max(0.0)).sum::<f64>()
    };
    let size = evenly_spaced(places.len(), PROBES).map(patch).sum::<f64>() / PROBES.min(places.len()) as f64;
    (smooth_freedom(places.len()) * size).min(places.len() as f64) / readings.values.len() as f64
}
