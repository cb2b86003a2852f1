//! The modes by variational EM, for whitened fields y = Φ·W·a + white noise.
//!
//! Each mode's posterior precision is taken as ΦᵀΦ over all the fields, plus its own penalty. One basis then makes all
//! of them diagonal, so a sweep costs a few products of Φ with W, and needs no Gram matrix for each field.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;

use super::priors::{LEAST_GAIN, Priors, USUAL, spectrum};
use super::whiten::WhitenedRegression;
use crate::Result;
use crate::algebra::{columns, eigen, gram, inner, inverse, scaled_columns, times, try_sum};

/// The sweeps in a round, and how many are left when the weak modes are dropped.
const SWEEPS: usize = 6;
const AFTER_DROPPING: usize = 2;
/// Conjugate gradients stop after so many steps, or once the squared residual has fallen to this share.
const STEPS: usize = 2;
const SOLVED: f64 = 0.03;
/// Fields are worked on in runs of at least so many samples, whose features stay in the cache.
const RUN: usize = 256;
/// New modes start from this many features, and are damped beyond about the second number.
const START: [usize; 2] = [150, 32];

/// Combinations of the features, smoothest first, that are orthogonal in a Gram matrix and in the usual penalty.
pub(super) struct Axes {
    /// The features' weights in each, and the inverse of that matrix.
    pub weights: Mat<f64>,
    pub inverse: Mat<f64>,
    /// The diagonal that the Gram matrix becomes.
    pub information: Vec<f64>,
    usual: Vec<f64>,
    priors: Priors,
}

impl Axes {
    pub fn new(gram: &Mat<f64>, given: Option<&[f64]>) -> Result<Self> {
        let count = gram.nrows();
        let usual = given.map_or_else(|| spectrum(USUAL, count), <[f64]>::to_vec);
        let sds: Vec<f64> = usual.iter().map(|v| v.sqrt()).collect();
        let (values, vectors) =
            eigen(Mat::from_fn(count, count, |i, j| sds[i] * gram[(i, j)] * sds[j]).as_ref())?;
        let information: Vec<f64> = values.iter().zip(&usual).map(|(value, v)| value.max(0.0) / v).collect();
        Ok(Self {
            weights: Mat::from_fn(count, count, |i, j| sds[i] * vectors[(i, j)] / sds[j]),
            inverse: Mat::from_fn(count, count, |i, j| sds[i] * vectors[(j, i)] / sds[j]),
            priors: Priors::new(&information, 1, given),
            information,
            usual,
        })
    }

    /// For modes w at which the log likelihood has this gradient: their prior variances, and their posterior ones.
    pub fn variances(&self, w: &Mat<f64>, slope: &Mat<f64>) -> (Mat<f64>, Mat<f64>) {
        let variances =
            self.priors.choose(entrywise(w, |m, k| slope[(m, k)] + self.information[m] * w[(m, k)]).as_ref());
        let doubt = entrywise(w, |m, k| variances[(m, k)] / (1.0 + self.information[m] * variances[(m, k)]));
        (variances, doubt)
    }
}

pub(super) fn entrywise(like: &Mat<f64>, entry: impl FnMut(usize, usize) -> f64) -> Mat<f64> {
    Mat::from_fn(like.nrows(), like.ncols(), entry)
}

/// The posterior of the modes: their weights, plus `axes` times independent errors of the variances `doubt`.
#[derive(Debug, Clone)]
pub(super) struct ModeFit {
    pub axes: Mat<f64>,
    pub doubt: Mat<f64>,
    /// Each field's position in the data, with the posterior second moment of its scores.
    pub moments: Vec<(usize, Mat<f64>)>,
    /// Kullback and Leibler's, of the posterior from the prior.
    pub divergence: f64,
    /// Σ 1 − posterior variance / prior variance.
    pub freedom: f64,
}

/// The posterior of one field's scores.
struct FieldScores {
    mean: Mat<f64>,
    spread: Mat<f64>,
    moment: Mat<f64>,
}

impl FieldScores {
    fn new(mean: Mat<f64>, spread: Mat<f64>) -> Self {
        Self { moment: entrywise(&spread, |i, j| spread[(i, j)] + mean[(i, 0)] * mean[(j, 0)]), mean, spread }
    }

    /// From the modes at the field's samples, a column to each, and what the doubt about each mode adds to its precision.
    fn given(shapes: MatRef<f64>, values: &[f64], doubts: impl Iterator<Item = f64>) -> Result<Self> {
        let mut precision = times(shapes, shapes.transpose());
        (0..shapes.nrows()).for_each(|k| precision[(k, k)] += 1.0);
        doubts.enumerate().for_each(|(k, doubt)| precision[(k, k)] += doubt);
        let spread = inverse(precision.as_ref())?;
        Ok(Self::new(times(spread.as_ref(), times(shapes, dense::column(values)).as_ref()), spread))
    }
}

struct Sweeper<'a> {
    regression: &'a WhitenedRegression,
    axes: Axes,
    /// Each field's share of the information.
    shares: Vec<f64>,
    /// Consecutive fields.
    runs: Vec<Range<usize>>,
}

impl<'a> Sweeper<'a> {
    fn new(regression: &'a WhitenedRegression, given: Option<&[f64]>) -> Result<Self> {
        let fields = &regression.fields;
        let size =
            |(_, rows): &(usize, Range<usize>)| regression.features().get(.., rows.clone()).squared_norm_l2();
        let sizes: Vec<f64> = fields.par_iter().map(size).collect();
        let (total, mut end) = (sizes.iter().sum::<f64>() + f64::MIN_POSITIVE, 0);
        let run = |own: &[_]| {
            end += own.len();
            end - own.len()..end
        };
        Ok(Self {
            regression,
            axes: Axes::new(&regression.gram(), given)?,
            shares: sizes.iter().map(|size| size / total).collect(),
            runs: fields.chunk_by(|a, b| a.1.start / RUN == b.1.start / RUN).map(run).collect(),
        })
    }

    /// One pass over the features. `work` gets a field's position and its Φ·w, a column to a sample, and writes a matrix
    /// z of so many rows. The pass gives what `work` does for each field, and Σ Φᵀ·z.
    fn pass<T: Send>(
        &self,
        w: &Mat<f64>,
        height: usize,
        work: impl Fn(usize, MatRef<f64>, MatMut<f64>) -> Result<T> + Sync,
    ) -> Result<(Vec<T>, Mat<f64>)> {
        let (fields, weights) =
            (&self.regression.fields, times(w.transpose(), self.axes.weights.transpose()));
        let of_run = |run: usize| {
            let own = self.runs[run].clone();
            let first = fields[own.start].1.start;
            let features = self.regression.features().get(.., first..fields[own.end - 1].1.end);
            let (shapes, mut z) = (times(weights.as_ref(), features), Mat::zeros(height, features.ncols()));
            let of_field = |t: usize| {
                let rows = fields[t].1.start - first..fields[t].1.end - first;
                work(t, shapes.get(.., rows.clone()), z.get_mut(.., rows))
            };
            Ok((own.map(of_field).collect::<Result<Vec<T>>>()?, times(features, z.transpose())))
        };
        let (found, sums) = try_sum(self.runs.len(), of_run, |sum, part| {
            sum.0.extend(part.0);
            sum.1 += part.1;
        })?;
        Ok((found, times(self.axes.weights.transpose(), sums.as_ref())))
    }

    fn values(&self, field: usize) -> &[f64] {
        &self.regression.values[self.regression.fields[field].1.clone()]
    }

    /// The scores' posterior with the doubt about the modes counted in, and the gradient Σ Φᵀ·(y·E[a]ᵀ − Φ·w·E[a·aᵀ]).
    fn expect(&self, w: &Mat<f64>, doubt: &Mat<f64>) -> Result<(Vec<FieldScores>, Mat<f64>)> {
        let doubts: Vec<f64> =
            (0..doubt.ncols()).map(|k| dense::dot(doubt.col_as_slice(k), &self.axes.information)).collect();
        self.pass(w, w.ncols(), |t, shapes, mut misses| {
            let field = FieldScores::given(
                shapes,
                self.values(t),
                doubts.iter().map(|doubt| self.shares[t] * doubt),
            )?;
            dense::set_product(misses.rb_mut(), -1.0, field.moment.as_ref(), shapes);
            dense::add_product(misses, 1.0, field.mean.as_ref(), dense::column(self.values(t)).transpose());
            Ok(field)
        })
    }

    /// The leading eigenvectors of the paper's smoothed products, for what the modes w leave of the fields.
    fn newcomers(&self, w: &Mat<f64>, count: usize) -> Result<Mat<f64>> {
        let (features, fields) = (self.regression.features(), &self.regression.fields);
        let (left, _) = self.pass(w, 0, |t, shapes, _| {
            let mean = FieldScores::given(shapes, self.values(t), std::iter::empty())?.mean;
            Ok(dense::column(self.values(t)) - times(shapes.transpose(), mean.as_ref()))
        })?;
        let rank = START[0].min(w.nrows());
        let sds: Vec<f64> = self.axes.usual[..rank].iter().map(|v| v.sqrt()).collect();
        let onto = scaled_columns(self.axes.weights.get(..rank, ..rank).to_owned(), &sds);
        let (mut sums, mut sizes) = (Mat::zeros(rank, fields.len()), Vec::new());
        for (t, (_, rows)) in fields.iter().enumerate() {
            let own = left[t].as_ref();
            dense::set_product(sums.subcols_mut(t, 1), 1.0, features.get(..rank, rows.clone()), own);
            sizes.resize(rows.end, own.squared_norm_l2() / rows.len() as f64);
        }
        // All the products within a field, less the squares. Their mean stands in for each square, which would depend on
        // the order in which the samples were whitened.
        let squares = dense::weighted_gram(features.get(..rank, ..).transpose(), &sizes);
        let products = gram(sums.as_ref()) - squares;
        let products =
            times(onto.transpose(), times(products.as_ref(), onto.as_ref()).as_ref()) / fields.len() as f64;
        let seen: Vec<f64> =
            (0..rank).map(|m| self.axes.usual[m] * self.axes.information[m] / fields.len() as f64).collect();
        let ridge = seen[START[1].min(rank) - 1].powi(2) + 1e-12 * seen[0].powi(2) + f64::MIN_POSITIVE;
        let (sizes, vectors) =
            eigen(entrywise(&products, |i, j| products[(i, j)] / (seen[i] * seen[j] + ridge)).as_ref())?;
        let entry = |m: usize, k: usize| {
            if m < rank { sds[m] * vectors[(m, k)] * sizes[k].abs().sqrt() } else { 0.0 }
        };
        Ok(Mat::from_fn(w.nrows(), count.min(rank), entry))
    }

    /// Parameter expansion: a matrix R such that the modes w·R have white scores, and are orthogonal in the usual
    /// penalty, with its inverse.
    fn rotation(
        &self,
        w: &Mat<f64>,
        doubt: &Mat<f64>,
        fields: &[FieldScores],
    ) -> Result<(Mat<f64>, Mat<f64>)> {
        let count = w.ncols();
        // The mean has taken one degree of freedom.
        let moment = fields.iter().fold(Mat::zeros(count, count), |sum, field| sum + &field.moment)
            / (fields.len() - 1) as f64;
        let root = dense::cholesky(moment.as_ref())?;
        let mut penalty = times(w.transpose(), entrywise(w, |m, k| w[(m, k)] / self.axes.usual[m]).as_ref());
        for k in 0..count {
            penalty[(k, k)] +=
                doubt.col(k).iter().zip(&self.axes.usual).map(|(doubt, v)| doubt / v).sum::<f64>();
        }
        let mut turn =
            eigen(times(root.transpose(), times(penalty.as_ref(), root.as_ref()).as_ref()).as_ref())?.1;
        let rotation = times(root.as_ref(), turn.as_ref());
        dense::solve_transposed(root.as_ref(), turn.as_mut());
        Ok((rotation, turn.transpose().to_owned()))
    }

    /// The penalised least squares of all the modes at once, by conjugate gradients from w.
    fn solve(
        &self,
        w: &mut Mat<f64>,
        slope: &Mat<f64>,
        [variances, doubt]: [&Mat<f64>; 2],
        fields: &[FieldScores],
    ) -> Result<()> {
        let penalised = |w: &Mat<f64>| entrywise(w, |m, k| w[(m, k)] / variances[(m, k)]);
        let scaled = |r: &Mat<f64>| entrywise(r, |m, k| r[(m, k)] * doubt[(m, k)]);
        let mut residual = slope - penalised(w);
        let mut direction = scaled(&residual);
        let first = inner(&residual, &direction);
        let mut square = first;
        for _ in (0..STEPS).take_while(|_| first > 0.0) {
            let (_, loads) = self.pass(&direction, w.ncols(), |t, moved, image| {
                dense::set_product(image, 1.0, fields[t].moment.as_ref(), moved);
                Ok(())
            })?;
            let image = loads + penalised(&direction);
            let length = square / inner(&direction, &image);
            *w += &direction * length;
            residual -= image * length;
            let next = inner(&residual, &scaled(&residual));
            if next < SOLVED * first {
                break;
            }
            (direction, square) = (scaled(&residual) + direction * (next / square), next);
        }
        Ok(())
    }
}

/// Adds some modes to those with these weights, makes some sweeps, and drops the modes that have no evidence when
/// their gain in log likelihood is multiplied by `trust`.
pub(super) fn improve(
    regression: &WhitenedRegression,
    weights: &Mat<f64>,
    added: usize,
    trust: f64,
    given: Option<&[f64]>,
    pulse: &dyn Fn() -> Result<()>,
) -> Result<(Mat<f64>, Option<ModeFit>)> {
    let sweeper = Sweeper::new(regression, given)?;
    let (axes, information) = (&sweeper.axes, &sweeper.axes.information);
    let mut w = times(axes.inverse.as_ref(), weights.as_ref());
    if added > 0 {
        sweeper.newcomers(&w, added)?.col_iter().for_each(|mode| w.push_col(mode));
    }
    let (mut doubt, mut fit) = (entrywise(&w, |_, _| 0.0), None);
    for left in (0..SWEEPS).rev() {
        if w.ncols() == 0 {
            break;
        }
        pulse()?;
        let (mut fields, slope) = sweeper.expect(&w, &doubt)?;
        let (rotation, back) = sweeper.rotation(&w, &doubt, &fields)?;
        w = times(w.as_ref(), rotation.as_ref());
        let slope = times(slope.as_ref(), back.transpose());
        fields.par_iter_mut().for_each(|field| {
            let spread = times(times(back.as_ref(), field.spread.as_ref()).as_ref(), back.transpose());
            *field = FieldScores::new(times(back.as_ref(), field.mean.as_ref()), spread);
        });
        let variances;
        (variances, doubt) = axes.variances(&w, &slope);
        sweeper.solve(&mut w, &slope, [&variances, &doubt], &fields)?;

        let sum = |k: usize, term: &dyn Fn(f64, f64, f64) -> f64| -> f64 {
            (0..w.nrows()).map(|m| term(w[(m, k)].powi(2), doubt[(m, k)], variances[(m, k)])).sum()
        };
        // A mode's share of the variational bound: its own evidence, less the divergence of its scores. Scores with the
        // autocorrelation ρ show chance patterns as readily as (1 − ρ²)/(1 + ρ²) as many independent ones would.
        let gain = |k: usize| {
            let of_scores: f64 = fields.iter().map(|field| 0.5 * field.spread[(k, k)].ln()).sum();
            let fit = sum(k, &|square, doubt, _| 0.5 * square / doubt) + of_scores;
            let cost = sum(k, &|_, doubt, v| 0.5 * (v / doubt).ln());
            let scores: Vec<f64> = fields.iter().map(|field| field.mean[(k, 0)]).collect();
            let square = (dense::dot(&scores[1..], &scores[..scores.len() - 1])
                / dense::dot(&scores, &scores))
            .powi(2);
            (trust * fit - cost) * (1.0 - square) / (1.0 + square)
        };
        let is_seen = |k: usize| variances.col(k).iter().zip(information).any(|(v, x)| v * x > 0.1);
        let kept: Vec<usize> = (0..w.ncols())
            .filter(|&k| is_seen(k) && (left != AFTER_DROPPING || gain(k) > LEAST_GAIN))
            .collect();
        let divergence = kept
            .iter()
            .map(|&k| sum(k, &|square, doubt, v| 0.5 * ((square + doubt) / v - 1.0 + (v / doubt).ln())))
            .sum();
        let freedom = kept.iter().map(|&k| sum(k, &|_, doubt, v| 1.0 - doubt / v)).sum();
        if kept.len() < w.ncols() {
            [w, doubt] = [&w, &doubt].map(|all| columns(all, all.nrows(), &kept));
        }
        if left == 0 && !kept.is_empty() {
            let moment = |field: &FieldScores| {
                Mat::from_fn(kept.len(), kept.len(), |i, j| field.moment[(kept[i], kept[j])])
            };
            let moments =
                regression.fields.iter().zip(&fields).map(|(own, field)| (own.0, moment(field))).collect();
            fit = Some(ModeFit {
                axes: axes.weights.clone(),
                doubt: doubt.clone(),
                moments,
                divergence,
                freedom,
            });
        }
    }
    Ok((times(axes.weights.as_ref(), w.as_ref()), fit))
}
