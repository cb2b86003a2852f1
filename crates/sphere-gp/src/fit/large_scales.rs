//! The last step of a fit, which lets the largest scales follow the samples.
//!
//! A likelihood is ruled by the short distances, which are many. A mode that only made the leading patterns a quarter
//! larger would gain too little to be kept, yet that quarter is most of the error of the covariance. So the fitted C is
//! widened to C + G·Δ·Gᵀ, where G has its leading eigenfunctions, each times the root of its eigenvalue.
//!
//! With b = GᵀC⁻¹y and A = GᵀC⁻¹G for each of n fields, the gradient of the log likelihood by Δ is ½·Σ (b·bᵀ − A).
//! One step of Fisher's scoring gives Δ, under a prior whose variance has the most evidence. The largest positive
//! parts of G·Δ·Gᵀ become modes. Where C is right, the prior shrinks to nothing and there are none.

use faer::{Mat, MatRef};
use rkhs_solve::dense::{self, product};

use super::basis::Basis;
use super::blocks::Sampling;
use super::whiten::{envelopes, residuals, whitener};
use crate::algebra::{eigen, entries, scaled_columns, times};
use crate::condition::law::Law;
use crate::model::local::Kind;
use crate::model::splines::Splines;
use crate::{Process, Result};

/// The eigenfunctions in G, and the most modes that are added.
const PATTERNS: usize = 32;
const ADDED: usize = 4;
/// A new mode has at least this share of the first eigenvalue.
const LEAST_SHARE: f64 = 0.01;
/// The prior variances on offer for an entry of Δ are 1, this, its square and so on.
const RATIO: f64 = 0.85;
const VARIANCES: i32 = 80;

/// The leading eigenfunctions of a process over its centres, which are spread evenly over the sampled region.
pub(super) struct Patterns {
    /// The features' weights in G, without the envelope.
    pub weights: Mat<f64>,
    eigenvalues: Vec<f64>,
}

impl Patterns {
    pub fn new(process: &Process, basis: &Basis) -> Result<Self> {
        let centres = &process.splines.centres;
        let mut law = process.anomalies.clone();
        law.local.rungs.retain(|rung| rung.kind == Kind::Moving);
        let mut sites = law.sites(0);
        process.push_sites(&law, centres, 0.0, &mut sites)?;
        let all = 0..centres.len();
        let (mut eigenvalues, vectors) = eigen(law.between(&law.table(&sites), all.clone(), all).as_ref())?;
        let count = eigenvalues.partition_point(|&value| value > 1e-8 * eigenvalues[0]);
        eigenvalues.truncate(count.min(PATTERNS).min(basis.len()));
        // The features are orthogonal over the centres, each with a mean square of 1.
        let sizes = envelopes(&process.splines.values(centres)?);
        let at_centres = Mat::from_fn(centres.len(), eigenvalues.len(), |i, k| {
            vectors[(i, k)] * eigenvalues[k].sqrt() / sizes[i] / centres.len() as f64
        });
        let mut weights = product(basis.features.values(centres)?.as_ref(), at_centres.as_ref());
        basis.smooth(&mut weights, 0..eigenvalues.len());
        Ok(Self { weights, eigenvalues })
    }

    /// The features' weights in the modes to add, from the [`sums`] over a record. This share of its fields count as
    /// independent.
    pub fn modes(&self, sums: &[f64], independence: f64) -> Result<Mat<f64>> {
        let (count, fields) = (self.eigenvalues.len(), sums[0]);
        let (b, rest) = sums[1..].split_at(count);
        let [squares, expected] = [0, 1].map(|i| {
            MatRef::from_column_major_slice(&rest[i * count * count..][..count * count], count, count)
        });
        // Twice the gradient, about the mean of b, and the information of each entry, n·a_i·a_j for the mean a of A.
        let slope = Mat::from_fn(count, count, |i, j| {
            independence
                * ((squares[(i, j)] - b[i] * b[j] / fields) * fields / (fields - 1.0) - expected[(i, j)])
        });
        let information =
            Mat::from_fn(count, count, |i, j| independence * expected[(i, i)] * expected[(j, j)] / fields);
        let evidence = |variance: &f64| -> f64 {
            let of_entry = |(i, j): (usize, usize)| {
                let growth = 1.0 + variance * information[(i, j)];
                slope[(i, j)].powi(2) / (1.0 + f64::from(i == j)) * variance / growth - growth.ln()
            };
            (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))).map(of_entry).sum()
        };
        let offers = (0..VARIANCES).map(|step| RATIO.powi(step));
        let variance = offers.max_by(|a, b| evidence(a).total_cmp(&evidence(b))).unwrap_or(0.0);

        // G·Δ·Gᵀ has the eigenvalues of √Λ·Δ·√Λ.
        let roots: Vec<f64> = self.eigenvalues.iter().map(|value| value.sqrt()).collect();
        let change = Mat::from_fn(count, count, |i, j| {
            roots[i] * roots[j] * variance * slope[(i, j)] / (1.0 + variance * information[(i, j)])
        });
        let (values, vectors) = eigen(change.as_ref())?;
        let added = values.partition_point(|&value| value > LEAST_SHARE * self.eigenvalues[0]).min(ADDED);
        let mixing = Mat::from_fn(count, added, |i, k| vectors[(i, k)] * values[k].sqrt() / roots[i]);
        Ok(times(self.weights.as_ref(), mixing.as_ref()))
    }
}

/// The number of fields, then Σ b, Σ b·bᵀ and Σ A.
pub(super) fn sums(process: &Process, patterns: &Splines, sampling: &Sampling) -> Result<Vec<f64>> {
    let tile = process.splines.tile(&sampling.places)?;
    let [at_places, of_patterns] =
        [&process.splines, patterns].map(|own| times(own.coefficients.transpose(), tile.as_ref()));
    let count = of_patterns.nrows();
    let fields: Vec<_> = sampling.blocks.chunk_by(|a, b| a.field == b.field).collect();
    let (mut loads, mut expected) = (Mat::zeros(count, fields.len()), Mat::zeros(count, count));
    for (t, block) in fields.iter().enumerate().flat_map(|(t, own)| own.iter().map(move |block| (t, block))) {
        let functions = block.gather(&at_places, at_places.nrows());
        let root = whitener(&process.anomalies, &sampling.places, block, &functions)?;
        let design = scaled_columns(block.gather(&of_patterns, count), &envelopes(&functions));
        let white = times(design.as_ref(), root.transpose());
        let values = times(root.as_ref(), dense::column(&residuals(block, &functions)));
        dense::add_product(loads.subcols_mut(t, 1), 1.0, white.as_ref(), values.as_ref());
        dense::add_product(expected.as_mut(), 1.0, white.as_ref(), white.transpose());
    }
    let totals = loads.row_iter().map(|row| row.sum());
    let squares = times(loads.as_ref(), loads.transpose());
    Ok([fields.len() as f64]
        .into_iter()
        .chain(totals)
        .chain(entries(&squares))
        .chain(entries(&expected))
        .collect())
}
