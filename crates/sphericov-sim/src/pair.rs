//! Two fields with a known cross-covariance.

use faer::Mat;
use rkhs_solve::dense;
use sphere_core::Points;

use crate::error::require;
use crate::{RandomField, Result};

/// Two fields whose weights are correlated in order: the first of one with the first of the other, and so on.
///
/// ```
/// # use sphericov_sim::*;
/// let pair = FieldPair::new(RandomField::five_sources(0)?, RandomField::five_sources(1)?, 0.8)?;
/// let [many, few] = Design::new(50, 20).sample_pair(&pair, Some(&Design::new(50, 4)), 1)?;
/// assert_eq!((many.sample_count(), few.sample_count()), (1000, 200));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct FieldPair {
    pub(crate) fields: [RandomField; 2],
    pub(crate) correlation: f64,
}

impl FieldPair {
    /// Each field keeps its own mean and covariance.
    ///
    /// # Errors
    /// Unless the correlation is from −1 to 1 and the fields have one sphere and the same dynamics. With a drift they must
    /// also be of one kind and rank.
    pub fn new(first: RandomField, second: RandomField, correlation: f64) -> Result<Self> {
        require(correlation.abs() <= 1.0, "a correlation must lie from -1 to 1")?;
        require(
            first.dimension() == second.dimension() && first.dynamics == second.dynamics,
            "a pair of fields needs one sphere and the same dynamics",
        )?;
        let outline = |own: &RandomField| (own.rank(), own.sources().is_some());
        require(
            first.dynamics.drift == 0.0 || outline(&first) == outline(&second),
            "two fields that drift must be of one kind and rank",
        )?;
        Ok(Self { fields: [first, second], correlation })
    }

    /// The true covariance of the first field at `rows` with the second, `lag` steps earlier, at `columns`.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn cross_covariance(&self, lag: i64, rows: &Points, columns: &Points) -> Result<Mat<f64>> {
        let [first, second] = &self.fields;
        let (later, mut earlier) = (first.functions(rows)?, second.functions(columns)?);
        (0..columns.len()).for_each(|j| second.turn(earlier.col_as_slice_mut(j), lag));
        let shared = first.rank().min(second.rank());
        let product = dense::product(later.subrows(0, shared).transpose(), earlier.subrows(0, shared));
        Ok(product * (self.correlation * first.dynamics.correlation(lag)))
    }
}
