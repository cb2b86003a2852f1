//! The fitted fine part, and its values and uncertainty anywhere.

use std::sync::OnceLock;

use faer::Mat;
use rayon::prelude::*;
use sphere_core::{Neighbours, Points};

use super::law::{Law, Reading, squared_chords};
use crate::Result;

/// Beyond this many neighbours, a Matérn field's kriging variance falls by under a percent.
pub(super) const NEIGHBOURS: usize = 28;
/// No sample is taken to move the mean at its own place by more than this share of its value.
const MOST_LEVERAGE: f64 = 0.75;

/// Pooled residuals at some sites, for each term of the mean.
#[derive(Debug, Clone)]
pub(crate) struct Fine {
    pub(crate) sites: Points,
    pub(crate) stations: Vec<bool>,
    /// The size of one unit of the values.
    pub(crate) unit: f64,
    /// Nothing for a term that has no fine part.
    pub(crate) terms: Vec<Option<FineTerm>>,
    pub(crate) tree: OnceLock<Neighbours>,
}

sphere_core::checked_serde!(
    Fine,
    |fine| fine.stations.len() == fine.sites.len()
        && !fine.sites.is_empty()
        && fine.terms.iter().flatten().all(|term| [term.values.len(), term.weights.len()] == [fine.sites.len(); 2]),
    {
        sites: Points,
        stations: Vec<bool>,
        unit: f64,
        terms: Vec<Option<FineTerm>>,
        #[serde(skip)]
        tree: OnceLock<Neighbours>,
    }
);

impl PartialEq for Fine {
    fn eq(&self, other: &Self) -> bool {
        (&self.sites, self.unit, &self.terms) == (&other.sites, other.unit, &other.terms)
    }
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FineTerm {
    pub law: Law,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
}

/// The terms of a mean at some points: a row for each point and a column for each term.
#[derive(Debug, Clone)]
pub struct MeanTerms {
    /// What each wave is multiplied by.
    pub values: Mat<f64>,
    /// The variance of the fine part's error.
    pub variances: Mat<f64>,
    /// How far the fine part moves with one sample there, for a wave of 1.
    pub leverages: Mat<f64>,
}

impl MeanTerms {
    pub(crate) fn zeros(points: usize, terms: usize) -> Self {
        Self {
            values: Mat::zeros(points, terms),
            variances: Mat::zeros(points, terms),
            leverages: Mat::zeros(points, terms),
        }
    }

    /// The mean, its variance and the leverage at one point, for these waves.
    pub fn at(&self, point: usize, waves: &[f64]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for (term, wave) in waves.iter().enumerate() {
            sums[0] += wave * self.values[(point, term)];
            sums[1] += wave * wave * self.variances[(point, term)];
            sums[2] += wave * wave * self.leverages[(point, term)];
        }
        [sums[0], sums[1], sums[2].min(MOST_LEVERAGE)]
    }
}

impl Fine {
    #[cfg(feature = "serde")]
    pub fn dimension(&self) -> usize {
        self.sites.dimension()
    }

    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    pub(super) fn tree(&self) -> &Neighbours {
        self.tree.get_or_init(|| Neighbours::new(&self.sites))
    }

    pub(super) fn reading(&self, term: &FineTerm, site: usize) -> Reading {
        Reading { value: term.values[site], weight: term.weights[site], station: self.stations[site] }
    }

    /// These terms at some points. The columns of the others are zero.
    pub fn at(&self, points: &Points, wanted: std::ops::Range<usize>) -> Result<MeanTerms> {
        let terms = wanted.filter_map(|index| Some((index, self.terms.get(index)?.as_ref()?)));
        let terms =
            terms.map(|(index, term)| Ok((index, term, term.law.kernels()?))).collect::<Result<Vec<_>>>()?;
        let tree = self.tree();
        let krige = |point: usize| {
            let near = tree.nearest(&points[point], NEIGHBOURS, |_| true);
            let mut members = self.sites.select(near.iter().copied());
            members.push(&points[point])?;
            let squares = squared_chords(&members);
            let one = |(_, term, kernels): &(usize, &FineTerm, super::law::Kernels)| {
                let values = near.iter().map(|&site| term.values[site]).collect();
                let (mean, variance) =
                    kernels.krige(&squares, |i| self.reading(term, near[i]).noise(&term.law), values)?;
                // In a Gaussian model, a sample's leverage is the posterior variance at its place over its own.
                let leverage = variance / term.law.noise[usize::from(self.stations[near[0]])];
                Ok([self.unit * mean, self.unit * self.unit * variance, leverage])
            };
            terms.iter().map(one).collect::<Result<Vec<[f64; 3]>>>()
        };
        let mut found = MeanTerms::zeros(points.len(), self.terms.len());
        let count = if terms.is_empty() { 0 } else { points.len() };
        for (point, row) in
            (0..count).into_par_iter().map(krige).collect::<Result<Vec<_>>>()?.into_iter().enumerate()
        {
            for (&(term, ..), [value, variance, leverage]) in terms.iter().zip(row) {
                found.values[(point, term)] = value;
                found.variances[(point, term)] = variance;
                found.leverages[(point, term)] = leverage;
            }
        }
        Ok(found)
    }
}
