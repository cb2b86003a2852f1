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

use super::basis::Eigenbasis;
use super::blocks::{Sampler, Sampling};
use super::modes::entrywise;
use super::persistence::autocorrelations;
use super::whiten::{envelopes, residuals, whitener};
use crate::algebra::{eigen, entries, scaled_columns, times};
use crate::condition::law::Law;
use crate::model::local::Persistence;
use crate::model::splines::Splines;
use crate::{Data, Process, Result};

/// The samples of a field that are used, with their exact likelihood. Under Vecchia's, b would vary by more than A.
pub(super) const OF_A_FIELD: usize = 160;
/// The eigenfunctions in G, and the most modes that are added.
const PATTERNS: usize = 32;
const ADDED: usize = 4;
/// A new mode has at least this share of the first eigenvalue.
const LEAST_SHARE: f64 = 0.01;
/// The prior variances on offer for an entry of Δ are 1, this, its square and so on.
const RATIO: f64 = 0.85;
const VARIANCES: i32 = 80;
/// The prior variance of an entry that is nearly free.
const FREE: f64 = 1.0;
/// What a variance must gain over none: Akaike's price of one parameter.
const LEAST_GAIN: f64 = 1.0;

/// The leading eigenfunctions of a process over its centres, which are spread evenly over the sampled region.
pub(super) struct Patterns {
    /// The features' weights in G, without the envelope.
    pub weights: Mat<f64>,
    eigenvalues: Vec<f64>,
    /// The number that the process has.
    modes: usize,
}

/// Δ, and the evidence that it is not zero.
struct ScoringStep {
    step: Mat<f64>,
    gain: f64,
}

impl Patterns {
    pub fn new(process: &Process, basis: &Eigenbasis) -> Result<Self> {
        let centres = &process.splines.centres;
        let mut law = process.anomalies.clone();
        law.local.rungs.retain(|rung| rung.kind == Persistence::Moving);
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
        Ok(Self { weights, eigenvalues, modes: process.mode_count() })
    }

    /// What the [`sums`] over a record say about Δ, given the patterns' [`Probe::persistence`].
    fn score(&self, sums: &[f64], persistence: &[Vec<f64>]) -> ScoringStep {
        let (count, fields) = (self.eigenvalues.len(), sums[0]);
        let (b, rest) = sums[1..].split_at(count);
        let [squares, expected] = [0, 1].map(|i| {
            MatRef::from_column_major_slice(&rest[i * count * count..][..count * count], count, count)
        });
        // Fields that persist repeat each other: Σ b_i·b_j has 1 + 2·Σ r_i(h)·r_j(h) times the variance.
        let independence = Mat::from_fn(count, count, |i, j| {
            let both = persistence.get(i).zip(persistence.get(j));
            1.0 / (1.0 + 2.0 * both.map_or(0.0, |(a, b)| a.iter().zip(b).map(|(a, b)| a * b).sum()))
        });
        // Twice the gradient, about the mean of b, and the information of each entry, n·a_i·a_j for the mean a of A.
        let slope = entrywise(&independence, |i, j| {
            let found = (squares[(i, j)] - b[i] * b[j] / fields) * fields / (fields - 1.0);
            independence[(i, j)] * (found - expected[(i, j)])
        });
        let information = entrywise(&independence, |i, j| {
            independence[(i, j)] * expected[(i, i)] * expected[(j, j)] / fields
        });
        // As many patterns as there are modes are known not to be the local fields' own, so their sizes are nearly free.
        let is_free = |i: usize, j: usize| i == j && i < self.modes;
        let evidence = |variance: f64| -> f64 {
            let of_entry = |at: (usize, usize)| {
                let growth = 1.0 + variance * information[at];
                slope[at].powi(2) / (1.0 + f64::from(at.0 == at.1)) * variance / growth - growth.ln()
            };
            let entries = (0..count).flat_map(|i| (0..=i).map(move |j| (i, j)));
            0.5 * entries.filter(|&(i, j)| !is_free(i, j)).map(of_entry).sum::<f64>()
        };
        let offers = (0..VARIANCES).map(|step| RATIO.powi(step)).map(|own| (own, evidence(own)));
        let (best, gain) =
            offers.fold((0.0, LEAST_GAIN), |best, own| if own.1 > best.1 { own } else { best });
        let variances = Mat::from_fn(count, count, |i, j| if is_free(i, j) { FREE.max(best) } else { best });
        let step = entrywise(&variances, |i, j| {
            variances[(i, j)] * slope[(i, j)] / (1.0 + variances[(i, j)] * information[(i, j)])
        });
        ScoringStep { step, gain }
    }

    /// The features' weights in the modes to add, from the same.
    pub fn modes(&self, sums: &[f64], persistence: &[Vec<f64>]) -> Result<Mat<f64>> {
        let (count, ScoringStep { step, .. }) = (self.eigenvalues.len(), self.score(sums, persistence));

        // G·Δ·Gᵀ has the eigenvalues of √Λ·Δ·√Λ.
        let roots: Vec<f64> = self.eigenvalues.iter().map(|value| value.sqrt()).collect();
        let change = Mat::from_fn(count, count, |i, j| roots[i] * roots[j] * step[(i, j)]);
        let (values, vectors) = eigen(change.as_ref())?;
        let added = values.partition_point(|&value| value > LEAST_SHARE * self.eigenvalues[0]).min(ADDED);
        let mixing = Mat::from_fn(count, added, |i, k| vectors[(i, k)] * values[k].sqrt() / roots[i]);
        Ok(times(self.weights.as_ref(), mixing.as_ref()))
    }
}

/// For one block of each field: b, with a column for each, and Σ A.
fn loads(process: &Process, patterns: &Splines, sampling: &Sampling) -> Result<[Mat<f64>; 2]> {
    let [at_places, of_patterns] = process.splines.with_tile(&sampling.places, |tile| {
        Ok([&process.splines, patterns].map(|own| times(own.coefficients.transpose(), tile)))
    })?;
    let count = of_patterns.nrows();
    let fields = &sampling.blocks;
    let (mut loads, mut expected) = (Mat::zeros(count, fields.len()), Mat::zeros(count, count));
    for (t, block) in fields.iter().enumerate() {
        let functions = block.gather(&at_places, at_places.nrows());
        let root = whitener(&process.anomalies, &sampling.places, block, &functions)?;
        let design = scaled_columns(block.gather(&of_patterns, count), &envelopes(&functions));
        let white = times(design.as_ref(), root.transpose());
        let values = times(root.as_ref(), dense::column(&residuals(block, &functions)));
        dense::add_product(loads.subcols_mut(t, 1), 1.0, white.as_ref(), values.as_ref());
        dense::add_product(expected.as_mut(), 1.0, white.as_ref(), white.transpose());
    }
    Ok([loads, expected])
}

fn totals([loads, expected]: &[Mat<f64>; 2]) -> Vec<f64> {
    let (totals, squares) = (loads.row_iter().map(|row| row.sum()), times(loads.as_ref(), loads.transpose()));
    [loads.ncols() as f64]
        .into_iter()
        .chain(totals)
        .chain(entries(&squares))
        .chain(entries(expected))
        .collect()
}

/// The number of fields, then Σ b, Σ b·bᵀ and Σ A.
pub(super) fn sums(process: &Process, patterns: &Splines, sampling: &Sampling) -> Result<Vec<f64>> {
    loads(process, patterns, sampling).map(|own| totals(&own))
}

/// The patterns of a process, with their [`loads`] in the first fields of some data.
pub(super) struct Probe {
    patterns: Patterns,
    loads: [Mat<f64>; 2],
}

impl Probe {
    pub fn new(process: &Process, basis: &Eigenbasis, data: &Data) -> Result<Self> {
        const FIELDS: usize = 400;
        let (patterns, sampler) = (Patterns::new(process, basis)?, Sampler::like(process, data, false));
        let blocks = (0..data.fields.len().min(FIELDS)).map(|field| sampler.whole(&[field], OF_A_FIELD));
        let splines = basis.features.combine(patterns.weights.as_ref());
        Ok(Self { loads: loads(process, &splines, &sampler.sampling(blocks.collect()))?, patterns })
    }

    /// For each pattern, the autocorrelations of its b.
    pub fn persistence(&self) -> Vec<Vec<f64>> {
        self.loads[0].row_iter().map(|row| autocorrelations(&[row.iter().copied().collect()])).collect()
    }

    /// The evidence that the process has its largest scales wrong.
    pub fn misfit(&self) -> f64 {
        self.patterns.score(&totals(&self.loads), &self.persistence()).gain
    }
}
