//! The likelihood of the local fields and the noise, with the mean and the modes held, and its maximum.
//!
//! A block with the covariance L·Lᵀ loses Σ ln L_ii + ½·|L⁻¹Y|² over the rows i of its targets. The first column of Y is
//! the residuals. They are too small by the doubt about the splines that were fitted to them, so the other columns add
//! that back: their products sum to about its covariance.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;

use super::blocks::VecchiaBlock;
use super::optimiser::{Iterate, Search, Stop};
use super::persistence::autocorrelations;
use super::priors::Priors;
use super::state::{FitState, Prior, Training};
use super::whiten::{envelopes, residuals};
use crate::Result;
use crate::algebra::{gram, inverse_root, times};
use crate::lanes::{self, on_lanes};
use crate::model::anomalies::Anomalies;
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
/// The most prior variance of one of their weights.
const MOST_VARIANCE: f64 = 0.1;
/// Added to each parameter's information, so that no step is long merely because the blocks have said nothing yet.
const CAUTION: f64 = 4.0;

/// Functions that share a prior, with the features that they use.
struct FunctionGroup {
    functions: Range<usize>,
    features: Range<usize>,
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
    functions: Mat<f64>,
    spread: Strips,
}

pub(super) struct Likelihood<'a> {
    training: &'a Training,
    blocks: Vec<Prepared<'a>>,
    /// The positions of the scalars that are fitted, then the feature and the function of each weight that is.
    scalars: Vec<usize>,
    weights: Vec<(usize, usize)>,
    groups: Vec<FunctionGroup>,
    /// The weights that gave the blocks' functions.
    origin: Mat<f64>,
    independence: f64,
}

/// Some columns with about the same sum of products as all of a matrix's, which are nearly orthogonal.
fn folded(root: &Mat<f64>, sizes: impl Fn(usize) -> f64) -> Mat<f64> {
    let mut probes = Mat::zeros(root.nrows(), PROBES);
    (0..root.ncols())
        .for_each(|j| dense::add_scaled(probes.col_as_slice_mut(j % PROBES), sizes(j), root.col_as_slice(j)));
    probes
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
        let has_doubt = of_mean.is_some() || of_modes.is_some();
        for probes in [of_mean, of_modes].into_iter().filter(|_| has_doubt) {
            probes
                .unwrap_or_else(|| Mat::zeros(rank, PROBES))
                .col_iter()
                .for_each(|probe| all.push_col(probe));
        }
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
        let at_places = training.values(&all);
        let prepare = |&block: &&'a VecchiaBlock| {
            let values = block.gather(&at_places, all.ncols());
            let (residuals, envelopes) = (residuals(block, &values), envelopes(&values));
            let mut spread = Mat::zeros(1 + usize::from(has_doubt) * PROBES, residuals.len());
            for (i, residual) in residuals.into_iter().enumerate() {
                // Each step's scores multiply the error of the modes. Random signs stand in for them, and each is kept for
                // about as long as the scores persist.
                let sign = |c: usize| {
                    let spell = (block.times[i].floor() / persistence + c as f64 / PROBES as f64).floor();
                    [1.0, -1.0][hash_words([block.field as u64, c as u64, spell as i64 as u64]) as usize & 1]
                };
                let probes = &values.col_as_slice(i)[first_probe..];
                let own = spread.col_as_slice_mut(i);
                own[0] = residual;
                for (c, entry) in own[1..].iter_mut().enumerate() {
                    *entry = probes[c] + sign(c) * envelopes[i] * probes[PROBES + c];
                }
            }
            Prepared {
                block,
                functions: values.subrows(0, first_probe).to_owned(),
                spread: Strips::new(spread.as_ref()),
            }
        };
        // A sample that counted twice would make chance patterns in the functions seem sure.
        let independence =
            state.independence / if groups.is_empty() { 1.0 } else { training.sampling.repeats(blocks) };
        let of_group = |group: &FunctionGroup| {
            let features = group.features.clone();
            group.functions.clone().flat_map(move |function| features.clone().map(move |m| (m, function)))
        };
        Self {
            training,
            blocks: blocks.par_iter().map(prepare).collect(),
            scalars: state.free_scalars(varying != Varying::Nothing),
            weights: groups.iter().flat_map(of_group).collect(),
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

    /// How many of those come before the functions' weights.
    pub fn scalar_count(&self) -> usize {
        self.scalars.len()
    }

    pub fn write(&self, theta: &[f64], law: &mut Anomalies, weights: &mut Mat<f64>) {
        let mut scalars: Vec<&mut f64> = law.local.scalars().collect();
        self.scalars.iter().zip(theta).for_each(|(&i, &value)| *scalars[i] = value);
        self.weights.iter().zip(&theta[self.scalars.len()..]).for_each(|(&at, &value)| weights[at] = value);
    }

    /// Each function that is fitted, with the features that it uses, in the order of the weights.
    fn fitted(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.groups
            .iter()
            .flat_map(|group| group.functions.clone().map(|function| (function, group.features.clone())))
    }

    /// The functions at a block's samples, once the weights have changed so much.
    fn functions(&self, own: &Prepared, change: &Mat<f64>) -> Mat<f64> {
        let (mut functions, fitted) = (own.functions.clone(), Vec::from_iter(self.fitted()));
        on_lanes!(|simd| for (i, &place) in own.block.places.iter().enumerate() {
            let (features, values) =
                (self.training.features.col_as_slice(place), functions.col_as_slice_mut(i));
            for (function, used) in &fitted {
                let change = &change.col_as_slice(*function)[used.clone()];
                values[*function] += lanes::dot(simd, change, &features[used.clone()]);
            }
        });
        functions
    }

    /// One block's loss and, if wanted, its gradient.
    fn of_block(
        &self,
        own: &Prepared,
        law: &Anomalies,
        change: &Mat<f64>,
        with_gradient: bool,
    ) -> Result<(f64, Vec<f64>)> {
        let (given, size, functions) = (own.block.given, own.block.places.len(), self.functions(own, change));
        let table = own.block.table(law, &self.training.sampling.places, &functions);
        let by_drift = self.scalars.contains(&DRIFT.start) && !own.block.is_one_field;
        let pairs = SitePairs::new(&law.local, &table, by_drift);
        let factor = Cholesky::new(law.of_samples(&table, &pairs).as_ref())?;
        let white = factor.whitened(own.spread.clone());
        let squares = white.row_sums(given..size, &[]);
        let loss = 0.5 * squares.iter().map(|sums| sums[0]).sum::<f64>() + factor.log_diagonal(given);
        if !with_gradient {
            return Ok((self.independence * loss, Vec::new()));
        }
        // All the samples' loss changes by Σ W ∘ dC, for W = ½·(C⁻¹ − C⁻¹Y·YᵀC⁻¹). The given samples' own is taken off.
        let (root, mut slope) = (factor.inverse_root(), Strips::zeros(size, size));
        slope.add_square(1.0, &root, given..size);
        for (sign, count) in [(-1.0, size), (1.0, given)] {
            slope.add_square(sign, &Strips::product(&root, &white, 0..count, count), 0..squares.len());
        }
        let found = pairs.gradient(&slope, &functions, by_drift || !self.weights.is_empty());
        let mut gradient: Vec<f64> = self.scalars.iter().map(|&i| found.scalars[i]).collect();
        for (function, used) in self.fitted() {
            let first = gradient.len();
            gradient.resize(first + used.len(), 0.0);
            crate::vectorised! {
                for (&place, &slope) in own.block.places.iter().zip(found.functions.row(function - SIZE).iter()) {
                    dense::add_scaled(&mut gradient[first..], slope, &self.training.features.col_as_slice(place)[used.clone()]);
                }
            }
        }
        gradient.iter_mut().for_each(|x| *x *= 0.5 * self.independence);
        Ok((self.independence * loss, gradient))
    }

    pub fn loss(&self, law: &Anomalies, weights: &Mat<f64>) -> Result<f64> {
        let change = weights - &self.origin;
        let each = self.blocks.par_iter().map(|own| Ok(self.of_block(own, law, &change, false)?.0));
        Ok(each.collect::<Result<Vec<f64>>>()?.iter().sum())
    }

    /// The loss, and its gradient with a column for each block.
    pub fn gradients(&self, law: &Anomalies, weights: &Mat<f64>) -> Result<(f64, Mat<f64>)> {
        let change = weights - &self.origin;
        let each = self
            .blocks
            .par_iter()
            .map(|own| self.of_block(own, law, &change, true))
            .collect::<Result<Vec<_>>>()?;
        let mut slopes = Mat::zeros(self.scalars.len() + self.weights.len(), each.len());
        each.iter().enumerate().for_each(|(b, own)| slopes.col_as_slice_mut(b).copy_from_slice(&own.1));
        Ok((each.iter().map(|own| own.0).sum(), slopes))
    }

    /// The priors and the curvature at some parameters, from the blocks' gradients there, whose spread estimates the
    /// information. The functions' priors are those with the most evidence.
    pub fn curvature(&self, state: &FitState, slopes: &Mat<f64>) -> Result<Curvature> {
        let (theta, total, count) = (self.read(state), row_sums(slopes), self.scalars.len());
        let blocks = slopes.ncols() as f64;
        let centred = Mat::from_fn(slopes.nrows(), slopes.ncols(), |i, b| {
            (slopes[(i, b)] - total[i] / blocks.max(2.0)) / self.independence.sqrt()
        });
        let information: Vec<f64> = centred.row_iter().map(|row| row.squared_norm_l2() + 1e-9).collect();
        let mut priors: Vec<Prior> = self.scalars.iter().map(|&i| state.priors[i]).collect();
        for group in &self.groups {
            let (functions, used) = (group.functions.len(), group.features.len());
            let own = priors.len()..priors.len() + functions * used;
            let loads: Vec<f64> = own.clone().map(|i| information[i] * theta[i] - total[i]).collect();
            let variances = Priors::new(&information[own], functions, None).choose(dense::column(&loads));
            priors.extend(variances.col(0).iter().map(|v| Prior::normal(0.0, v.min(MOST_VARIANCE).sqrt())));
        }
        // A choice that is made afresh in each round can swing to and fro, so it goes only half of the way.
        for (prior, last) in priors[count..].iter_mut().zip(&state.function_sds) {
            prior.sd = (prior.sd * last).sqrt();
        }
        let added = |i: usize| priors[i].sd.powi(-2) + CAUTION;
        let mut of_scalars = gram(centred.subrows(0, count));
        // An estimate from few blocks is trusted less off its diagonal.
        (0..count).for_each(|i| {
            of_scalars[(i, i)] += added(i) + information[i] * (0.1 * count as f64 / blocks).max(1e-3)
        });
        Ok(Curvature {
            root: inverse_root(of_scalars.as_ref())?,
            scales: (count..priors.len()).map(|i| (information[i] + added(i)).powf(-0.5)).collect(),
            cost: information
                .iter()
                .zip(&priors)
                .map(|(x, prior)| 0.5 * (x * prior.sd * prior.sd).ln_1p())
                .sum(),
            priors,
        })
    }

    /// The share of the fields that count as independent, for blocks of single fields and sizes that vary.
    ///
    /// Fields that persist repeat each other, and would make chance patterns seem sure. The variance of the whole
    /// gradient is 1 + 2·Σ r_h times that for independent fields, for the autocorrelations r_h of the fields' own.
    pub fn independence(&self, state: &FitState) -> Result<f64> {
        /// The features that are looked at. Finer ones persist less, and their priors hold them anyway.
        const BROADEST: usize = 16;
        let slopes = self.gradients(&state.law, &state.weights)?.1;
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

    /// Moves each weight that its prior has left far behind, and says whether any was. The gain from bringing it back
    /// would otherwise excuse a bad first step in all the rest.
    fn bring_within(&self, priors: &[Prior], weights: &mut Mat<f64>) -> bool {
        const FAR: f64 = 4.0;
        let mut has_moved = false;
        for (&at, prior) in self.weights.iter().zip(&priors[self.scalars.len()..]) {
            if weights[at].abs() > FAR * prior.sd {
                (weights[at], has_moved) = (weights[at].signum() * 0.5 * FAR * prior.sd, true);
            }
        }
        has_moved
    }

    /// Raises the penalised likelihood by up to so many steps, and gives the evidence.
    pub fn maximise(
        &self,
        state: &mut FitState,
        steps: usize,
        pulse: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<(f64, Stop)> {
        /// A gain of this much for each block is not worth another step.
        const TOLERANCE: f64 = 1e-3;
        let (mut loss, mut slopes) = self.gradients(&state.law, &state.weights)?;
        let curvature = self.curvature(state, &slopes)?;
        if self.bring_within(&curvature.priors, &mut state.weights) {
            (loss, slopes) = self.gradients(&state.law, &state.weights)?;
        }
        let origin = self.read(state);
        let moved =
            |x: &[f64]| origin.iter().zip(curvature.step(x)).map(|(a, b)| a + b).collect::<Vec<f64>>();
        let penalised = |theta: &[f64], mut loss: f64, slopes: &Mat<f64>| {
            let mut total = row_sums(slopes);
            for ((slope, value), prior) in total.iter_mut().zip(theta).zip(&curvature.priors) {
                let (own, pull) = prior.loss(*value);
                loss += own;
                *slope += pull;
            }
            (loss, curvature.scaled(&total))
        };
        let evaluate = |x: &[f64]| {
            pulse()?;
            let (theta, mut law, mut weights) = (moved(x), state.law.clone(), state.weights.clone());
            self.write(&theta, &mut law, &mut weights);
            let (loss, slopes) = self.gradients(&law, &weights)?;
            Ok(penalised(&theta, loss, &slopes))
        };
        let (loss, gradient) = penalised(&origin, loss, &slopes);
        let start = Iterate { x: vec![0.0; origin.len()], loss, gradient };
        let tolerance = (TOLERANCE * self.blocks.len() as f64).max(0.05);
        let (best, stop) = Search { steps, tolerance, reach: curvature.reach() }.minimise(start, evaluate)?;
        self.write(&moved(&best.x), &mut state.law, &mut state.weights);
        if !self.weights.is_empty() {
            state.function_sds =
                curvature.priors[self.scalars.len()..].iter().map(|prior| prior.sd).collect();
        }
        Ok((-best.loss - curvature.cost, stop))
    }
}

fn row_sums(matrix: &Mat<f64>) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.nrows()];
    (0..matrix.ncols()).for_each(|j| dense::add_scaled(&mut sums, 1.0, matrix.col_as_slice(j)));
    sums
}

/// A matrix R for which RᵀR is about the inverse of the penalised loss's Hessian: full for the scalars, and diagonal for
/// the functions' weights.
pub(super) struct Curvature {
    root: Mat<f64>,
    scales: Vec<f64>,
    pub priors: Vec<Prior>,
    /// What the evidence loses to the room that the priors leave.
    cost: f64,
}

impl Curvature {
    fn apply(&self, root: faer::MatRef<f64>, x: &[f64]) -> Vec<f64> {
        let (scalars, weights) = x.split_at(root.nrows());
        let rest = weights.iter().zip(&self.scales).map(|(x, scale)| x * scale);
        times(root, dense::column(scalars)).col(0).iter().copied().chain(rest).collect()
    }

    /// R·g.
    pub fn scaled(&self, gradient: &[f64]) -> Vec<f64> {
        self.apply(self.root.as_ref(), gradient)
    }

    /// Rᵀ·x.
    pub fn step(&self, x: &[f64]) -> Vec<f64> {
        self.apply(self.root.transpose(), x)
    }

    /// How far each coordinate can move before a parameter has changed by 1.5, or a weight by a half.
    fn reach(&self) -> Vec<f64> {
        let of_scalars = self.root.row_iter().map(|row| 1.5 / row.norm_max());
        of_scalars.chain(self.scales.iter().map(|scale| 0.5 / scale)).collect()
    }
}

#[cfg(test)]
mod tests;
