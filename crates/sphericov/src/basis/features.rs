//! Nyström features, rotated to be uncorrelated over the samples.

use std::sync::Arc;

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;

use crate::Result;
use crate::basis::expansion::Expansion;
use crate::basis::kernel::Tile;
use crate::basis::landmarks::Landmarks;

/// What defines some [`Features`], apart from the places that they are used on.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FeatureBasis {
    pub kernel: Kernel,
    pub centres: Points,
    transform: Mat<f64>,
    eigenvalues: Vec<f64>,
    complete: bool,
}

sphere_core::checked_serde!(
    FeatureBasis,
    |basis| !basis.centres.is_empty()
        && [basis.transform.nrows(), basis.transform.ncols(), basis.eigenvalues.len()] == [basis.centres.len(); 3],
    {
        kernel: Kernel,
        centres: Points,
        #[serde(with = "dense::stored")]
        transform: Mat<f64>,
        eigenvalues: Vec<f64>,
        complete: bool,
    }
);

impl FeatureBasis {
    /// The features on some places, with no table.
    pub fn on<'a>(&'a self, places: &'a Points) -> Result<Features<'a>> {
        crate::error::check_dimension(self.centres.dimension(), places.dimension())?;
        Ok(Features {
            kernel: &self.kernel,
            places,
            centres: self.centres.clone(),
            transform: self.transform.clone(),
            eigenvalues: self.eigenvalues.clone(),
            complete: self.complete,
            table: None,
        })
    }
}

/// Functions φ_a, orthonormal in the kernel's own norm, whose weighted Gram matrix on the places is diagonal.
#[derive(Clone)]
pub struct Features<'a> {
    kernel: &'a Kernel,
    places: &'a Points,
    pub(crate) centres: Points,
    /// W in φ(u) = Wᵀ ψ(centres, u).
    pub(crate) transform: Mat<f64>,
    /// The diagonal λ_a of the Gram matrix, decreasing.
    pub(crate) eigenvalues: Vec<f64>,
    /// Whether the features span the kernel on every place.
    pub(crate) complete: bool,
    /// The features at every place, a column to a place, if they are kept.
    pub(crate) table: Option<Arc<Tile>>,
}

impl<'a> Features<'a> {
    /// The features of the landmarks so far. With `keep`, their values at all places are computed once and held.
    pub fn new(landmarks: &Landmarks<'a>, keep: bool) -> Result<Self> {
        let (eigenvalues, mut transform) =
            dense::eigen(dense::weighted_gram(landmarks.cholesky.factor(), &landmarks.weights).as_ref())?;
        dense::solve_transposed(landmarks.cholesky.triangle().as_ref(), transform.as_mut());
        let least = 1e-16 * eigenvalues.first().ok_or(rkhs_solve::Error::Indefinite)?;
        let mut features = Self {
            kernel: landmarks.kernel,
            places: landmarks.places,
            centres: landmarks.points(),
            transform,
            eigenvalues: eigenvalues.iter().map(|x| x.max(least)).collect(),
            complete: landmarks.is_complete(),
            table: None,
        };
        features.table = keep.then(|| features.tabulate());
        Ok(features)
    }

    /// The values at all places.
    pub(crate) fn tabulate(&self) -> Arc<Tile> {
        let mut table = Tile::zeros(self.rank(), self.places.len());
        dense::row_chunks(table.view_mut().transpose_mut(), 256).for_each(|(first, out)| {
            let tile = self.tile(first..first + out.nrows());
            dense::set_product(out.transpose_mut(), 1.0, self.transform.transpose(), tile.view());
        });
        table.into()
    }

    pub(crate) fn basis(&self) -> FeatureBasis {
        FeatureBasis {
            kernel: self.kernel.clone(),
            centres: self.centres.clone(),
            transform: self.transform.clone(),
            eigenvalues: self.eigenvalues.clone(),
            complete: self.complete,
        }
    }

    pub(crate) fn rank(&self) -> usize {
        self.eigenvalues.len()
    }

    /// Each feature's mean square over the places.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// The combinations of the features in the columns of `weights`, as functions.
    pub fn combine(&self, weights: MatRef<f64>) -> Expansion {
        let coefficients = dense::product(self.transform.as_ref(), weights);
        Expansion::new(self.kernel.clone(), self.centres.clone(), coefficients)
    }

    /// The kernel between the centres and some places.
    pub(crate) fn tile(&self, places: impl Iterator<Item = usize>) -> Tile {
        Tile::new(self.kernel, &self.centres, &self.places.select(places))
    }

    /// The features at some places, a column to a place.
    pub(crate) fn at(&self, places: &[usize]) -> Tile {
        self.table.as_ref().map(|table| table.gather(places)).unwrap_or_else(|| {
            let mut values = Tile::zeros(self.rank(), places.len());
            dense::set_product(
                values.view_mut(),
                1.0,
                self.transform.transpose(),
                self.tile(places.iter().copied()).view(),
            );
            values
        })
    }
}
