//! What a fit sends to every partition.

use super::centre::Centre;
use super::mean_sums::{ByPlace, OnBasis, OnNetwork};
use crate::moments::products::ProductRequest;

/// A question that every [`Partition`](crate::Partition) answers with its [`Sums`](crate::Sums).
///
/// Its size depends on the rank of the fit, and not on the number of samples. [`Partitions`](crate::Partitions) has an
/// example.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Pass(pub(crate) Question);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Question {
    Census { lags: usize, terms: usize },
    MeanByPlace(ByPlace),
    MeanOnBasis(OnBasis),
    MeanOnNetwork(OnNetwork),
    Likelihood(sphere_gp::internal::LikelihoodPass),
    Product(ProductRequest),
}

/// A change that a fit makes to every [`Partition`](crate::Partition), such as taking out the mean.
///
/// [`Partitions`](crate::Partitions) has an example.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Update {
    /// What is subtracted from the values, and then what they are divided by.
    pub(crate) centre: Option<Centre>,
    pub(crate) unit: f64,
}
