//! The likelihood of the local fields and the noise, with the mean and the modes held.
//!
//! A block with the covariance L·Lᵀ loses Σ ln L_ii + ½·|L⁻¹Y|² over the rows i of its targets. The first column of Y is
//! the residuals. They are too small by the doubt about the splines that were fitted to them, so the other columns add
//! that back: their products sum to about its covariance.

use std::borrow::Cow;
use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;

use super::blocks::VecchiaBlock;
use super::persistence::autocorrelations;
use super::state::{FitState, Training};
use super::whiten::{envelopes, residuals};
use crate::Result;
use crate::algebra::columns;
use crate::lanes::{self, on_lanes};
use crate::model::anomalies::Anomalies;
use crate::model::gradient::Gradient;
use crate::model::local::{DRIFT, ELLIPSE, FIRST_MODE, NOISE_SIZE, SIZE};
use crate::model::pairs::SitePairs;
use crate::places::hash_words;
use crate::strips::{Cholesky, Strips};

/// The columns that stand for the doubt, which give its trace to a few percent.
const PROBES: usize = 31;
/// The sizes leave out the first feature, which has one sign everywhere. So their logs are zero on average, and each
/// standard deviation is that of a usual place.
const GROUPS: [FunctionGroup; 3] = [
    FunctionGroup { functions: SIZE..SIZE + 1, features: 1..300 },
    FunctionGroup { functions: NOISE_SIZE..NOISE_SIZE + 1, features: 1..100 },
    FunctionGroup { functions: ELLIPSE..FIRST_MODE, features: 0..36 },
];
/// Beyond so many features, each needs this many samples.
const FEWEST_FEATURES: usize = 100;
const SAMPLES_EACH: usize = 100;
/// The places that one thread works on at a time.
const CHUNK: usize = 256;

/// A number for each function that may be fitted, from [`SIZE`] on.
type ByFunction = [f64; FIRST_MODE - SIZE];

/// Functions that share a prior, with the features that they use.
pub(super) struct FunctionGroup {
    pub functions: Range<usize>,
    pub features: Range<usize>,
}

/// Which functions of place are fitted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Varying {
    Nothing = 0,
    Sizes = 2,
    SizesAndEllipses = 3,
}

/// A block with what does not change during a search, a column to a sample.
struct Prepared<'a> {
    block: &'a VecchiaBlock,
    /// Each sample's position among the likelihood's places.
    positions: Vec<usize>,
    functions: Mat<f64>,
    spread: Strips,
}

pub(super) struct Likelihood<'a> {
    training: &'a Training,
    blocks: Vec<Prepared<'a>>,
    /// The blocks' distinct places.
    places: Vec<usize>,
    /// The positions of the scalars that are fitted, then the feature and the function of each weight that is.
    pub scalars: Vec<usize>,
    pub weights: Vec<(usize, usize)>,
    pub groups: Vec<FunctionGroup>,
    /// The weights that gave the blocks' functions.
    origin: Mat<f64>,
    pub independence: f64,
}

/// Some columns with about the same sum of products as all of a matrix's, which are nearly orthogonal.
fn folded(root: &Mat<f64>, sizes: impl Fn(usize) -> f64) -> Mat<f64> {
    let mut probes = Mat::zeros(root.nrows(), PROBES);
    (0..root.ncols())
        .for_each(|j| dense::add_scaled(probes.col_as_slice_mut(j % PROBES), sizes(j), root.col_as_slice(j)));
    probes
}

/// Each function that is fitted, with the features that it uses, in the order of the weights.
fn fitted(groups: &[FunctionGroup]) -> Vec<(usize, Range<usize>)> {
    let each = groups
        .iter()
        .flat_map(|group| group.functions.clone().map(|function| (function, group.features.clone())));
    each.collect()
}

impl<'a> Likelihood<'a> {
    /// The doubt about the modes counts `doubt` times.
    pub fn new(
        training: &'a Training,
        blocks: &[&'a VecchiaBlock],
        state: &FitState,
        varying: Varying,
        doubt: f64,
    ) -> Self {
        let rank = training.features.nrows();
        let mut all = state.weights.clone();
        let first_probe = all.ncols();
        let of_mean = state.mean.as_ref().map(|mean| folded(&mean.root, |_| 1.0));
        let of_modes = state
            .modes
            .as_ref()
            .map(|modes| folded(&modes.axes, |j| (doubt * modes.doubt.row(j).sum()).sqrt()));
        let (has_mean, has_modes) = (of_mean.is_some(), of_modes.is_some());
        [of_mean, of_modes].iter().flatten().flat_map(Mat::col_iter).for_each(|probe| all.push_col(probe));
        let samples: usize = training.sampling.blocks.iter().map(VecchiaBlock::targets).sum();
        let most = (samples / SAMPLES_EACH).max(FEWEST_FEATURES).min(rank);
        let groups: Vec<_> = GROUPS[..varying as usize]
            .iter()
            .map(|FunctionGroup { functions, features }| FunctionGroup {
                functions: functions.clone(),
                features: features.start..features.end.min(most),
            })
            .filter(|group| !group.features.is_empty())
            .collect();
        let remembered = state
            .law
            .scores
            .at(1.0)
            .map_or(0.0, |lag| lag.diagonal().column_vector().sum() / lag.nrows() as f64);
        let persistence = 1.0 / (1.0 - remembered).clamp(1e-3, 1.0);
        let mut places = Vec::from_iter(blocks.iter().flat_map(|block| &block.places).copied());
        places.sort_unstable();
        places.dedup();
        let at_places = training.values_at(&all, &places);
        let prepare = |&block: &&'a VecchiaBlock| {
            let positions =
                Vec::from_iter(block.places.iter().map(|own| places.partition_point(|place| place < own)));
            let values = columns(&at_places, all.ncols(), &positions);
            let (residuals, envelopes) = (residuals(block, &values), envelopes(&values));
            let mut spread = Mat::zeros(1 + usize::from(has_mean || has_modes) * PROBES, residuals.len());
            let (mut step, mut signs) = (f64::NAN, [0.0; PROBES]);
            for (i, residual) in residuals.into_iter().enumerate() {
                // Each step's scores multiply the error of the modes. Random signs stand in for them, and each is kept for
                // about as long as the scores persist.
                if has_modes && step != block.times[i].floor() {
                    step = block.times[i].floor();
                    signs = std::array::from_fn(|c| {
                        let spell = (step / persistence + c as f64 / PROBES as f64).floor();
                        [1.0, -1.0]
                            [hash_words([block.field as u64, c as u64, spell as i64 as u64]) as usize & 1]
                    });
                }
                let (of_mean, of_modes) =
                    values.col_as_slice(i)[first_probe..].split_at(usize::from(has_mean) * PROBES);
                let own = spread.col_as_slice_mut(i);
                own[0] = residual;
                dense::add_scaled(&mut own[1..], 1.0, of_mean);
                for ((entry, probe), sign) in own[1..].iter_mut().zip(of_modes).zip(signs) {
                    *entry += sign * envelopes[i] * probe;
                }
            }
            Prepared {
                block,
                positions,
                functions: values.subrows(0, first_probe).to_owned(),
                spread: Strips::new(spread.as_ref()),
            }
        };
        // A sample that counted twice would make chance patterns in the functions seem sure.
        let independence =
            state.independence / if groups.is_empty() { 1.0 } else { training.sampling.repeats(blocks) };
        let of_function = |(function, features): (usize, Range<usize>)| features.map(move |m| (m, function));
        Self {
            training,
            blocks: blocks.par_iter().map(prepare).collect(),
            places,
            scalars: state.free_scalars(varying != Varying::Nothing),
            weights: fitted(&groups).into_iter().flat_map(of_function).collect(),
            groups,
            origin: state.weights.clone(),
            independence,
        }
    }

    /// The parameters that are fitted.
    pub fn read(&self, state: &FitState) -> Vec<f64> {
        let scalars: Vec<f64> = state.law.local.clone().scalars().map(|x| *x).collect();
        self.scalars
            .iter()
            .map(|&i| scalars[i])
            .chain(self.weights.iter().map(|&at| state.weights[at]))
            .collect()
    }

    pub fn write(&self, theta: &[f64], law: &mut Anomalies, weights: &mut Mat<f64>) {
        let mut scalars: Vec<&mut f64> = law.local.scalars().collect();
        self.scalars.iter().zip(theta).for_each(|(&i, &value)| *scalars[i] = value);
        self.weights.iter().zip(&theta[self.scalars.len()..]).for_each(|(&at, &value)| weights[at] = value);
    }

    /// How far the functions have moved at each of the places. Nothing if none is fitted.
    fn moves(&self, weights: &Mat<f64>) -> Vec<ByFunction> {
        let (change, fitted) = (weights - &self.origin, fitted(&self.groups));
        let mut moves = vec![ByFunction::default(); fitted.len().min(1) * self.places.len()];
        moves.par_chunks_mut(CHUNK).zip(self.places.par_chunks(CHUNK)).for_each(|(moves, places)| {
            on_lanes!(|simd| for (own, &place) in moves.iter_mut().zip(places) {
                let features = self.training.features.col_as_slice(place);
                for (function, used) in &fitted {
                    let change = &change.col_as_slice(*function)[used.clone()];
                    own[function - SIZE] = lanes::dot(simd, change, &features[used.clone()]);
                }
            })
        });
        moves
    }

    /// The gradient by the weights, from those by the functions at some places.
    fn by_weights<'b>(&self, places: &[usize], slopes: impl Fn(usize) -> &'b [f64]) -> Vec<f64> {
        let (mut gradient, fitted) = (vec![0.0; self.weights.len()], fitted(&self.groups));
        on_lanes!(|simd| for (i, &place) in places.iter().enumerate() {
            let (features, slopes, mut first) = (self.training.features.col_as_slice(place), slopes(i), 0);
            for (function, used) in &fitted {
                let own = &mut gradient[first..first + used.len()];
                lanes::add_scaled(simd, own, slopes[function - SIZE], &features[used.clone()]);
                first += used.len();
            }
        });
        gradient
    }

    /// One block's loss and, if wanted, twice its gradient.
    fn of_block(
        &self,
        own: &Prepared,
        law: &Anomalies,
        moves: &[ByFunction],
        with_gradient: bool,
    ) -> Result<(f64, Option<Gradient>)> {
        let (given, size, mut functions) =
            (own.block.given, own.block.places.len(), Cow::Borrowed(&own.functions));
        for (i, moves) in own.positions.iter().map_while(|&position| moves.get(position)).enumerate() {
            dense::add_scaled(&mut functions.to_mut().col_as_slice_mut(i)[SIZE..], 1.0, moves);
        }
        let table = own.block.table(law, &self.training.sampling.places, &functions);
        let by_drift = self.scalars.contains(&DRIFT.start) && !own.block.is_one_field;
        let pairs = match with_gradient {
            true => SitePairs::for_gradient(&law.local, &table, by_drift),
            false => SitePairs::new(&law.local, &table),
        };
        let factor = Cholesky::new(law.of_samples(&table, &pairs).as_ref())?;
        let white = factor.whitened(own.spread.clone());
        let squares = white.row_sums(given..size, &[]);
        let loss = 0.5 * squares.iter().map(|sums| sums[0]).sum::<f64>() + factor.log_diagonal(given);
        let gradient = || {
            // All the samples' loss changes by Σ W ∘ dC, for W = ½·(C⁻¹ − C⁻¹Y·YᵀC⁻¹). The given samples' own is taken off.
            let (root, mut slope) = (factor.inverse_root(), Strips::zeros(size, size));
            slope.add_square(1.0, &root, given..size);
            for (sign, count) in [(-1.0, size), (1.0, given)] {
                slope.add_square(sign, &Strips::product(&root, &white, 0..count, count), 0..squares.len());
            }
            pairs.gradient(&slope, Some(&*functions).filter(|_| !moves.is_empty()))
        };
        Ok((loss, with_gradient.then(gradient)))
    }

    /// The loss and, if wanted, twice the gradient of each block by the scalars and the functions.
    pub fn of_blocks(
        &self,
        law: &Anomalies,
        weights: &Mat<f64>,
        with_gradient: bool,
    ) -> Result<(f64, Vec<Gradient>)> {
        let moves = self.moves(weights);
        let each = self.blocks.par_iter().map(|own| self.of_block(own, law, &moves, with_gradient));
        let each = each.collect::<Result<Vec<_>>>()?;
        let loss = self.independence * each.iter().map(|own| own.0).sum::<f64>();
        Ok((loss, each.into_iter().filter_map(|own| own.1).collect()))
    }

    pub fn loss(&self, law: &Anomalies, weights: &Mat<f64>) -> Result<f64> {
        Ok(self.of_blocks(law, weights, false)?.0)
    }

    /// The gradient by the parameters, from those. Blocks share places, so this is quicker than a sum of slopes.
    pub fn gradient(&self, each: &[Gradient]) -> Vec<f64> {
        let mut by_place = vec![ByFunction::default(); self.places.len()];
        for (own, found) in self.blocks.iter().zip(each) {
            for (i, &position) in own.positions.iter().enumerate() {
                dense::add_scaled(&mut by_place[position], 1.0, found.functions.col_as_slice(i));
            }
        }
        let leaf = |chunk: usize| {
            let own = chunk * CHUNK..self.places.len().min((chunk + 1) * CHUNK);
            self.by_weights(&self.places[own.clone()], |i| &by_place[own.start + i])
        };
        let by_weights = dense::reduce(0..self.places.len().div_ceil(CHUNK), &leaf, &|sum, part| {
            dense::add_scaled(sum, 1.0, &part)
        });
        let by_scalars = self.scalars.iter().map(|&i| each.iter().map(|own| own.scalars[i]).sum());
        by_scalars.chain(by_weights).map(|x: f64| 0.5 * self.independence * x).collect()
    }

    /// The same with a column for each block.
    pub fn slopes(&self, each: &[Gradient]) -> Mat<f64> {
        let column = |(own, found): (&Prepared, &Gradient)| {
            let by_weights = self.by_weights(&own.block.places, |i| found.functions.col_as_slice(i));
            let all = self.scalars.iter().map(|&i| found.scalars[i]).chain(by_weights);
            Vec::from_iter(all.map(|x| 0.5 * self.independence * x))
        };
        let columns: Vec<Vec<f64>> = self.blocks.par_iter().zip(each).map(column).collect();
        let mut slopes = Mat::zeros(self.scalars.len() + self.weights.len(), columns.len());
        columns.iter().enumerate().for_each(|(b, own)| slopes.col_as_slice_mut(b).copy_from_slice(own));
        slopes
    }

    /// The loss at a state, with its slopes.
    pub fn at(&self, state: &FitState) -> Result<(f64, Mat<f64>)> {
        let (loss, each) = self.of_blocks(&state.law, &state.weights, true)?;
        Ok((loss, self.slopes(&each)))
    }

    /// The share of the fields that count as independent, for blocks of single fields and sizes that vary.
    ///
    /// Fields that persist repeat each other, and would make chance patterns seem sure. The variance of the whole
    /// gradient is 1 + 2·Σ r_h times that for independent fields, for the autocorrelations r_h of the fields' own.
    pub fn independence(&self, state: &FitState) -> Result<f64> {
        /// The features that are looked at. Finer ones persist less, and their priors hold them anyway.
        const BROADEST: usize = 16;
        let slopes = self.at(state)?.1;
        let sizes = self.scalars.len()
            ..self.scalars.len() + self.groups.first().map_or(0, |group| group.features.len().min(BROADEST));
        let fields: Vec<usize> =
            self.blocks.chunk_by(|a, b| a.block.field == b.block.field).map(<[_]>::len).collect();
        let series = |row: usize| {
            let mut each = slopes.row(row).iter();
            fields.iter().map(|&blocks| each.by_ref().take(blocks).sum()).collect()
        };
        Ok(1.0 / (1.0 + 2.0 * autocorrelations(&sizes.map(series).collect::<Vec<_>>()).iter().sum::<f64>()))
    }
}

#[cfg(test)]
mod tests;
