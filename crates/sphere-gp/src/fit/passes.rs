//! Passes over a record: questions whose answers are sums over its fields, so that its parts can answer apart.

use faer::{Mat, MatRef};
use rkhs_solve::dense;

use super::blocks::{Sampler, Sampling, VecchiaBlock};
use super::refine::ProcessFit;
use super::whiten::{envelopes, residuals, whitener};
use super::{dynamics, large_scales};
use crate::algebra::{entries, inverse_root, scaled_columns, times, try_sum};
use crate::error::require;
use crate::model::local::FIRST_MODE;
use crate::model::splines::Splines;
use crate::places::{hash_words, is_in_share};
use crate::{Data, Process, Result};

/// The coarsest so many samples of a field are used: more than three for each feature.
pub(super) const OF_A_FIELD: usize = 1024;
/// The samples that are worked on at once: so few that their kernel values stay in the cache. Each chunk of the Hessian
/// gives two Gram matrices, so it has more.
const CHUNK: usize = 256;
const HESSIAN_CHUNK: usize = 2048;

/// What a pass asks of each part of a record. The answers of the parts add up to that of the whole.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct LikelihoodPass(pub(super) Asked);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Asked {
    /// The numbers of fields and samples, the loss, Σ E[a·aᵀ], and the gradient by the coefficients of the mean and modes.
    Gradient(Box<Process>),
    /// For a share of the fields: the number of samples, and the Gram matrices of the mean and of the modes.
    Hessian(Box<ProcessFit>, f64),
    /// For a share of the windows of steps: their number, and the sum of their scores' second moments.
    Windows(Box<Process>, f64),
    /// The [sums](large_scales::sums) for some patterns.
    LargeScales(Box<Process>, Splines),
}

impl LikelihoodPass {
    /// The sums over the whole fields of some data from the step `first` on. Earlier ones serve the lags.
    pub fn answer(&self, data: &Data, first: i64) -> Result<Vec<f64>> {
        let (process, share) = match &self.0 {
            Asked::Gradient(process) | Asked::LargeScales(process, _) => (&**process, 1.0),
            Asked::Hessian(fit, share) => (&fit.process, *share),
            Asked::Windows(process, share) => (&**process, *share),
        };
        require(data.places.dimension() == process.dimension(), "the samples lie on another sphere")?;
        let has_lags = matches!(self.0, Asked::Windows(..));
        let sampler = Sampler::like(process, data, has_lags);
        let pools = if has_lags {
            sampler.windows(process.anomalies.scores.order() + 1)
        } else {
            sampler.single_fields()
        };
        let most = if matches!(self.0, Asked::Hessian(..)) { HESSIAN_CHUNK } else { CHUNK };
        let (mut chunks, mut size) = (vec![Vec::new()], 0);
        for pool in pools {
            let step = data.fields[pool[pool.len() - 1]].0;
            if step >= first && is_in_share(hash_words([process.seed, step as u64]), share) {
                if size >= most {
                    chunks.push(Vec::new());
                    size = 0;
                }
                size += pool.iter().map(|&field| data.fields[field].1.len()).sum::<usize>().min(OF_A_FIELD);
                let last = chunks.len() - 1;
                chunks[last].push(pool);
            }
        }
        let leaf = |chunk: usize| {
            let blocks = chunks[chunk].iter().flat_map(|pool| match self.0 {
                Asked::LargeScales(..) => vec![sampler.whole(pool, large_scales::OF_A_FIELD)],
                _ => sampler.cut(pool, OF_A_FIELD, OF_A_FIELD),
            });
            let sampling = sampler.sampling(blocks.collect());
            match &self.0 {
                Asked::Gradient(process) => {
                    process.splines.with_tile(&sampling.places, |tile| gradient(process, &sampling, tile))
                }
                Asked::Hessian(fit, _) => fit.grams(sampling),
                Asked::Windows(process, _) => moments(process, &sampling),
                Asked::LargeScales(process, patterns) => large_scales::sums(process, patterns, &sampling),
            }
        };
        try_sum(chunks.len(), leaf, |sum, part| dense::add_scaled(sum, 1.0, &part))
    }

    /// The length of an answer.
    pub fn size(&self) -> usize {
        match &self.0 {
            Asked::Gradient(process) => {
                let count = process.mode_count();
                3 + count * count + process.splines.centres.len() * (1 + count)
            }
            Asked::Windows(process, _) => {
                1 + (process.mode_count() * (process.anomalies.scores.order() + 1)).pow(2)
            }
            Asked::Hessian(fit, _) => 1 + 2 * fit.basis.len().pow(2),
            Asked::LargeScales(_, patterns) => {
                let count = patterns.coefficients.ncols();
                1 + count + 2 * count * count
            }
        }
    }
}

fn moments(process: &Process, sampling: &Sampling) -> Result<Vec<f64>> {
    let windows =
        dynamics::evidence(&process.anomalies, sampling, &process.splines.values(&sampling.places)?)?;
    Ok([windows.len() as f64]
        .into_iter()
        .chain(entries(&dynamics::moment(&process.anomalies.scores, &windows)?))
        .collect())
}

/// `tile` is the kernel between the centres and the places.
fn gradient(process: &Process, sampling: &Sampling, tile: MatRef<f64>) -> Result<Vec<f64>> {
    let (count, law) = (process.mode_count(), process.anomalies.local_part());
    let at_places = times(process.splines.coefficients.transpose(), tile);
    let (mut totals, mut moments) = ([0.0; 3], Mat::<f64>::zeros(count, count));
    // By the mean and by each mode at each place.
    let mut slopes = Mat::zeros(1 + count, sampling.places.len());
    for blocks in sampling.blocks.chunk_by(|a, b| a.field == b.field) {
        // Each block's whitener, its envelopes, and its whitened modes with the residuals last.
        let whiten = |block: &VecchiaBlock| {
            let functions = block.gather(&at_places, at_places.nrows());
            let (root, envelopes) =
                (whitener(&law, &sampling.places, block, &functions)?, envelopes(&functions));
            let mut design = scaled_columns(functions.get(FIRST_MODE.., ..).to_owned(), &envelopes);
            design.push_row(faer::RowRef::from_slice(&residuals(block, &functions)));
            let white = times(design.as_ref(), root.transpose());
            Ok((root, envelopes, white))
        };
        let parts = blocks.iter().map(whiten).collect::<Result<Vec<_>>>()?;
        let mut products = Mat::<f64>::identity(count + 1, count + 1);
        products[(count, count)] = 0.0;
        parts.iter().for_each(|(.., white)| {
            dense::add_product(products.as_mut(), 1.0, white.as_ref(), white.transpose())
        });
        let root = inverse_root(products.get(..count, ..count))?;
        let loads = times(root.as_ref(), products.get(..count, count..));
        let scores = times(root.transpose(), loads.as_ref());
        let moment = times(root.transpose(), root.as_ref()) + times(scores.as_ref(), scores.transpose());
        let loss = 0.5 * (products[(count, count)] - loads.squared_norm_l2())
            - (0..count).map(|k| root[(k, k)].ln()).sum::<f64>();
        dense::add_scaled(
            &mut totals,
            1.0,
            &[1.0, blocks.iter().map(VecchiaBlock::targets).sum::<usize>() as f64, loss],
        );
        // With the score of the mean taken as 1, each gradient is y·E[a] − Φw·E[a·aᵀ].
        let mixing = Mat::from_fn(1 + count, count + 1, |k, j| match (k.checked_sub(1), j < count) {
            (None, true) => -scores[(j, 0)],
            (None, false) => 1.0,
            (Some(k), true) => -moment[(k, j)],
            (Some(k), false) => scores[(k, 0)],
        });
        for (block, (root, envelopes, white)) in blocks.iter().zip(&parts) {
            let own = times(times(mixing.as_ref(), white.as_ref()).as_ref(), root.as_ref());
            for (i, &place) in block.places.iter().enumerate() {
                slopes[(0, place)] += own[(0, i)];
                dense::add_scaled(
                    &mut slopes.col_as_slice_mut(place)[1..],
                    envelopes[i],
                    &own.col_as_slice(i)[1..],
                );
            }
        }
        moments += moment;
    }
    Ok(totals.into_iter().chain(entries(&moments)).chain(entries(&times(tile, slopes.transpose()))).collect())
}
