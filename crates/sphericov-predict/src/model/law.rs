//! The law that predictions are made under: the fitted anomalies, and the error of the mean where it is poorly known.

use std::ops::Range;

use faer::Mat;
use sphere_gp::internal::{self as gp, Anomalies, Law as _, NEVER, SiteList, SiteTable};

use crate::format2::law as format2;

/// The sampled steps on each side that a predictor of format 2 used.
const FORMAT_2_WINDOW: usize = 3;
const WIDE_WINDOW: usize = 6;
/// A step is left out if less than this share of the variance is remembered so long.
const LEAST_PERSISTENCE: f64 = 0.03;

/// What is known of a site beside the values of the model's functions.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Facts {
    /// In steps, so that its whole part is the step.
    pub time: f64,
    /// The variance of the sample's own error.
    pub error: f64,
    /// The standard deviations of the mean's error: the part that is the place's own, and the smooth part.
    pub doubts: [f64; 2],
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[expect(clippy::large_enum_variant, reason = "a predictor holds one")]
pub(crate) enum PredictionLaw {
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Format2(format2::ComponentSum),
    /// Each part of the mean's error is a Matérn 3/2 field of its own range. A site ends in their sizes and its place.
    Fitted { anomalies: Anomalies, doubt_ranges: [f64; 2] },
}

/// The position among a site's numbers of the two sizes of the mean's error.
fn first_doubt(table: &SiteTable) -> usize {
    table.from(0).ncols() - table.axes - 2
}

impl PredictionLaw {
    /// No sites yet, for so many functions on S^d.
    pub fn sites(&self, dimension: usize, functions: usize) -> SiteList {
        match self {
            Self::Format2(_) => format2::sites(dimension, functions),
            Self::Fitted { anomalies, .. } => anomalies.sites(2 + dimension + 1),
        }
    }

    pub fn push(&self, sites: &mut SiteList, place: &[f64], functions: &[f64], facts: Facts) {
        sites.push(facts.time, facts.error, |numbers| match self {
            Self::Format2(_) => format2::describe(place, functions, facts.doubts, numbers),
            Self::Fitted { anomalies, .. } => {
                anomalies.describe(place, functions, numbers);
                numbers.extend(facts.doubts.iter().chain(place));
            }
        });
    }

    #[cfg(feature = "serde")]
    pub fn suits(&self, dimension: usize, functions: usize) -> bool {
        match self {
            Self::Format2(sum) => sum.suits(dimension, functions),
            Self::Fitted { anomalies, .. } => anomalies.suits(dimension, functions),
        }
    }

    /// The most sampled steps on each side that a prediction with lags uses.
    pub fn window(&self) -> usize {
        match self {
            Self::Format2(_) => FORMAT_2_WINDOW,
            Self::Fitted { anomalies, .. } => anomalies.window(),
        }
    }

    /// The same where the fields are so small that more steps cost little.
    pub fn wide_window(&self) -> usize {
        if let Self::Fitted { .. } = self { self.window().max(WIDE_WINDOW) } else { self.window() }
    }

    /// As many of those as the modes need, or as the rest remembers at a typical place.
    pub fn remembered_steps(&self, dimension: usize, functions: usize) -> usize {
        let of_modes = match self {
            Self::Format2(_) => format2::modes(dimension, functions).min(1),
            Self::Fitted { anomalies, .. } => anomalies.modes().min(1) * self.wide_window(),
        };
        (1..=self.wide_window())
            .take_while(|&steps| steps <= of_modes || self.remembers(steps, dimension, functions))
            .count()
    }

    /// Whether a typical place remembers anything for so many steps, apart from the modes.
    pub fn remembers(&self, steps: usize, dimension: usize, functions: usize) -> bool {
        let mut sites = self.sites(dimension, functions);
        for time in [0.0, steps as f64, NEVER] {
            self.push(
                &mut sites,
                &vec![0.0; dimension + 1],
                &vec![0.0; functions],
                Facts { time, ..Default::default() },
            );
        }
        let covariance = self.between_samples(&self.table(&sites), 0..3, 0..1);
        (covariance[(1, 0)] - covariance[(2, 0)]) / (covariance[(0, 0)] - covariance[(2, 0)])
            > LEAST_PERSISTENCE
    }

    pub fn barrier(&self) -> Option<&gp::Barrier> {
        if let Self::Fitted { anomalies, .. } = self { anomalies.barrier() } else { None }
    }

    /// Whether another is of a second variable of the same model.
    pub fn is_linked(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Fitted { anomalies, .. }, Self::Fitted { anomalies: other, .. }) if anomalies.is_linked(other))
    }

    /// Whether it came from a file of format 2, whose predictions must go on using the samples that they did.
    pub fn is_format2(&self) -> bool {
        matches!(self, Self::Format2(_))
    }

    /// Adds the covariance of the mean's error between some sites and others. With `is_lower`, none above the diagonal.
    fn add_doubts(
        &self,
        table: &SiteTable,
        rows: Range<usize>,
        columns: Range<usize>,
        is_lower: bool,
        matrix: &mut Mat<f64>,
    ) {
        let Self::Fitted { anomalies, doubt_ranges } = self else { return };
        let variables = anomalies.variables(table);
        let first = first_doubt(table);
        let places = table.from(first + 2);
        for (part, range) in doubt_ranges.iter().enumerate() {
            let sizes = table.column(first + part);
            for column in columns.clone().filter(|&column| sizes[column] > 0.0) {
                let is_same = |row: usize| variables.is_none_or(|all| all[row] == all[column]);
                let own = if is_lower { column..rows.end } else { rows.clone() };
                sphere_gp::vectorised! { for row in own.filter(|&row| sizes[row] > 0.0 && is_same(row)) {
                    let square: f64 =
                        (0..table.axes).map(|k| (places[(row, k)] - places[(column, k)]).powi(2)).sum();
                    let x = (3.0 * square).sqrt() / range;
                    matrix[(row - rows.start, column - columns.start)] +=
                        sizes[row] * sizes[column] * (1.0 + x) * sph_operators::decay(x);
                } }
            }
        }
    }

    fn inner(&self) -> &dyn gp::Law {
        match self {
            Self::Format2(sum) => sum,
            Self::Fitted { anomalies, .. } => anomalies,
        }
    }
}

impl gp::Law for PredictionLaw {
    fn table(&self, sites: &SiteList) -> SiteTable {
        self.inner().table(sites)
    }

    fn between(&self, table: &SiteTable, rows: Range<usize>, columns: Range<usize>) -> Mat<f64> {
        let mut matrix = self.inner().between(table, rows.clone(), columns.clone());
        self.add_doubts(table, rows, columns, false, &mut matrix);
        matrix
    }

    fn lower(&self, table: &SiteTable, columns: usize, noisy: usize) -> Mat<f64> {
        let mut matrix = self.inner().lower(table, columns, noisy);
        self.add_doubts(table, 0..table.len(), 0..columns, true, &mut matrix);
        matrix
    }

    fn noise(&self, table: &SiteTable, sites: Range<usize>) -> Vec<f64> {
        self.inner().noise(table, sites)
    }

    fn variances(&self, table: &SiteTable, sites: Range<usize>) -> Vec<[f64; 2]> {
        let mut found = self.inner().variances(table, sites.clone());
        for part in (0..2).filter(|_| !self.is_format2()) {
            let sizes = &table.column(first_doubt(table) + part)[sites.clone()];
            found.iter_mut().zip(sizes).for_each(|([variance, _], size)| *variance += size * size);
        }
        found
    }
}
