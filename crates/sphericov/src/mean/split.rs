//! One fold of the mean's cross-validation.

/// What one fold holds out, pooled by place.
pub(super) struct Split {
    pub places: Vec<usize>,
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
    /// The share of the fields that remains.
    pub training_share: f64,
}
