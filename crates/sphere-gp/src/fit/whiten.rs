//! Samples made independent, so that what is left of the fit is a linear regression.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::Points;

use super::blocks::VecchiaBlock;
use super::state::{FitState, Training};
use crate::Result;
use crate::algebra::{gram, scaled_columns};
use crate::model::anomalies::Anomalies;
use crate::model::local::{ENVELOPE, MEAN, level};
use crate::model::pairs::SitePairs;
use crate::strips::Cholesky;

/// The targets' rows of L⁻¹, for a block's covariance L·Lᵀ. `functions` has a column for each of its samples.
pub(super) fn whitener(
    law: &Anomalies,
    places: &Points,
    block: &VecchiaBlock,
    functions: &Mat<f64>,
) -> Result<Mat<f64>> {
    let table = block.table(law, places, functions);
    let factor = Cholesky::new(law.of_samples(&table, &SitePairs::new(&law.local, &table)).as_ref())?;
    Ok(factor.inverse_root().transposed(block.given..table.len()))
}

/// A block's values less the mean.
pub(super) fn residuals(block: &VecchiaBlock, functions: &Mat<f64>) -> Vec<f64> {
    block.values.iter().zip(functions.row(MEAN).iter()).map(|(value, mean)| value - mean).collect()
}

pub(super) fn envelopes(functions: &Mat<f64>) -> Vec<f64> {
    functions.row(ENVELOPE).iter().map(|&log| level(log).exp()).collect()
}

/// The features and the residuals of the blocks within single fields, whitened.
pub(super) struct WhitenedRegression {
    /// A column for each sample.
    features: Vec<f64>,
    rank: usize,
    pub values: Vec<f64>,
    /// Each field's position in the data, and its samples.
    pub fields: Vec<(usize, Range<usize>)>,
}

impl WhitenedRegression {
    /// Whitened by the whole covariance, and weighted by the share of the fields that count as independent. It has at
    /// most so many features.
    pub fn for_mean(training: &Training, state: &FitState, most: usize) -> Result<Self> {
        Self::new(training, state, (&state.law, most), false, state.independence.sqrt())
    }

    /// Whitened by the local fields and the noise, with the features times the envelope.
    pub fn for_modes(training: &Training, state: &FitState) -> Result<Self> {
        Self::new(training, state, (&state.law.local_part(), usize::MAX), true, 1.0)
    }

    pub fn features(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.features, self.rank, self.values.len())
    }

    /// The Hessian of the loss by the features' weights.
    pub fn gram(&self) -> Mat<f64> {
        gram(self.features())
    }

    /// The gradient of the log likelihood by the mean's weights, from some of the samples.
    pub fn slope(&self, rows: Range<usize>) -> Vec<f64> {
        let mut slope = vec![0.0; self.features().nrows()];
        let features = self.features().get(.., rows.clone());
        dense::set_product(dense::column_mut(&mut slope), 1.0, features, dense::column(&self.values[rows]));
        slope
    }

    fn new(
        training: &Training,
        state: &FitState,
        (law, most): (&Anomalies, usize),
        is_enveloped: bool,
        weight: f64,
    ) -> Result<Self> {
        let (blocks, at_places) = (training.of_fields(), training.values(&state.weights));
        let rank = training.features.nrows().min(most);
        let samples = blocks.iter().map(|block| block.targets()).sum();
        // The system provides a vector's zeros when they are first written, so the threads share that cost.
        let mut features = vec![0.0; rank * samples];
        let (mut rest, mut parts) =
            (MatMut::from_column_major_slice_mut(&mut features, rank, samples), Vec::new());
        for block in &blocks {
            let own;
            (own, rest) = rest.split_at_col_mut(block.targets());
            parts.push(own);
        }
        let whiten = |(block, out): (&&VecchiaBlock, MatMut<f64>)| {
            let functions = block.gather(&at_places, at_places.nrows());
            let mut root = whitener(law, &training.sampling.places, block, &functions)?;
            let values = crate::algebra::times(root.as_ref(), dense::column(&residuals(block, &functions)));
            if is_enveloped {
                root = scaled_columns(root, &envelopes(&functions));
            }
            dense::set_product(
                out,
                weight,
                block.gather(&training.features, rank).as_ref(),
                root.transpose(),
            );
            Ok(Vec::from_iter(values.col_as_slice(0).iter().map(|value| weight * value)))
        };
        let values = blocks.par_iter().zip(parts).map(whiten).collect::<Result<Vec<_>>>()?.concat();
        let mut end = 0;
        let field = |own: &[&VecchiaBlock]| {
            let count: usize = own.iter().map(|block| block.targets()).sum();
            end += count;
            (own[0].field, end - count..end)
        };
        Ok(Self {
            features,
            rank,
            values,
            fields: blocks.chunk_by(|a, b| a.field == b.field).map(field).collect(),
        })
    }
}
