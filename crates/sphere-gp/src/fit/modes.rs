//! The modes by variational EM, for whitened fields y = Φ·W·a + white noise.
//!
//! Each mode's posterior precision is taken as ΦᵀΦ over all the fields, plus its own penalty. One basis then makes all
//! of them diagonal, so a sweep costs a few products of Φ with W, and needs no Gram matrix for each field.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense::{self, product};

use super::priors::{LEAST_GAIN, Priors, USUAL, spectrum};
use super::whiten::WhitenedRegression;
use crate::Result;
use crate::algebra::{eigen, gram, inner, inverse, outer_sum, scaled_columns, times};

/// The sweeps in a round, and how many are left when the weak modes are dropped.
const SWEEPS: usize = 6;
const AFTER_DROPPING: usize = 2;
/// Conjugate gradients stop after so many steps, or once the squared residual has fallen to this share.
const STEPS: usize = 3;
const SOLVED: f64 = 0.03;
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

struct Sweeper<'a> {
    regression: &'a WhitenedRegression,
    axes: Axes,
    /// Each field's share of the information.
    shares: Vec<f64>,
}

impl Sweeper<'_> {
    /// Φ·w, with a column for each sample.
    fn shapes(&self, w: &Mat<f64>) -> Mat<f64> {
        product(times(self.axes.weights.as_ref(), w.as_ref()).transpose(), self.regression.features())
    }

    /// Φᵀ·z, for z with a column for each sample.
    fn loads(&self, z: &Mat<f64>) -> Mat<f64> {
        let sums = outer_sum(self.regression.features(), z.as_ref());
        times(self.axes.weights.transpose(), sums.as_ref())
    }

    /// The scores' posterior, with the doubt about the modes counted in.
    fn fields(&self, shapes: &Mat<f64>, doubt: &Mat<f64>) -> Result<Vec<FieldScores>> {
        let doubts: Vec<f64> =
            (0..doubt.ncols()).map(|k| dense::dot(doubt.col_as_slice(k), &self.axes.information)).collect();
        let field = |((_, rows), share): (&(usize, std::ops::Range<usize>), &f64)| {
            let own = shapes.get(.., rows.clone());
            let mut precision = times(own, own.transpose());
            doubts.iter().enumerate().for_each(|(k, doubt)| precision[(k, k)] += 1.0 + share * doubt);
            let spread = inverse(precision.as_ref())?;
            let mean = times(
                spread.as_ref(),
                times(own, dense::column(&self.regression.values[rows.clone()])).as_ref(),
            );
            let moment = entrywise(&spread, |i, j| spread[(i, j)] + mean[(i, 0)] * mean[(j, 0)]);
            Ok(FieldScores { mean, spread, moment })
        };
        self.regression.fields.par_iter().zip(&self.shares).map(field).collect()
    }

    /// E[a·aᵀ]·shapes, field by field.
    fn weighted(&self, shapes: &Mat<f64>, fields: &[FieldScores]) -> Mat<f64> {
        let mut image = Mat::zeros(shapes.nrows(), shapes.ncols());
        for ((_, rows), field) in self.regression.fields.iter().zip(fields) {
            dense::set_product(
                image.get_mut(.., rows.clone()),
                1.0,
                field.moment.as_ref(),
                shapes.get(.., rows.clone()),
            );
        }
        image
    }

    /// The leading eigenvectors of the paper's smoothed products, for what the modes w leave of the fields.
    fn newcomers(&self, w: &Mat<f64>, count: usize) -> Result<Mat<f64>> {
        let (features, WhitenedRegression { values, fields, .. }) =
            (self.regression.features(), self.regression);
        let (shapes, mut left) = (self.shapes(w), values.clone());
        for ((_, rows), field) in fields.iter().zip(self.fields(&shapes, &entrywise(w, |_, _| 0.0))?) {
            let out = dense::column_mut(&mut left[rows.clone()]);
            dense::add_product(out, -1.0, shapes.get(.., rows.clone()).transpose(), field.mean.as_ref());
        }
        let rank = START[0].min(w.nrows());
        let sds: Vec<f64> = self.axes.usual[..rank].iter().map(|v| v.sqrt()).collect();
        let onto = scaled_columns(self.axes.weights.get(..rank, ..rank).to_owned(), &sds);
        let (mut sums, mut sizes) = (Mat::zeros(rank, fields.len()), Vec::new());
        for (t, (_, rows)) in fields.iter().enumerate() {
            let own = dense::column(&left[rows.clone()]);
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

    /// The penalised least squares of all the modes at once, by conjugate gradients from w and its shapes.
    fn solve(
        &self,
        (w, shapes): (&mut Mat<f64>, &mut Mat<f64>),
        slope: &Mat<f64>,
        [variances, doubt]: [&Mat<f64>; 2],
        fields: &[FieldScores],
    ) {
        let penalised = |w: &Mat<f64>| entrywise(w, |m, k| w[(m, k)] / variances[(m, k)]);
        let scaled = |r: &Mat<f64>| entrywise(r, |m, k| r[(m, k)] * doubt[(m, k)]);
        let mut residual = slope - penalised(w);
        let mut direction = scaled(&residual);
        let first = inner(&residual, &direction);
        let mut square = first;
        for step in (1..=STEPS).take_while(|_| first > 0.0) {
            let moved = self.shapes(&direction);
            let (image, held) = (self.weighted(&moved, fields), penalised(&direction));
            let length = square / (inner(&moved, &image) + inner(&direction, &held));
            *w += &direction * length;
            *shapes += moved * length;
            if step == STEPS {
                break;
            }
            residual -= (self.loads(&image) + held) * length;
            let next = inner(&residual, &scaled(&residual));
            if next < SOLVED * first {
                break;
            }
            (direction, square) = (scaled(&residual) + direction * (next / square), next);
        }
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
    let axes = Axes::new(&regression.gram(), given)?;
    let size = |(_, rows): &(usize, std::ops::Range<usize>)| {
        regression.features().get(.., rows.clone()).squared_norm_l2()
    };
    let sizes: Vec<f64> = regression.fields.par_iter().map(size).collect();
    let total = sizes.iter().sum::<f64>() + f64::MIN_POSITIVE;
    let sweeper = Sweeper { regression, axes, shares: sizes.iter().map(|size| size / total).collect() };
    let (axes, information) = (&sweeper.axes, &sweeper.axes.information);
    let mut w = times(axes.inverse.as_ref(), weights.as_ref());
    if added > 0 {
        sweeper.newcomers(&w, added)?.col_iter().for_each(|mode| w.push_col(mode));
    }
    let (mut doubt, mut shapes, mut fit) = (entrywise(&w, |_, _| 0.0), sweeper.shapes(&w), None);
    for left in (0..SWEEPS).rev() {
        if w.ncols() == 0 {
            break;
        }
        pulse()?;
        let mut fields = sweeper.fields(&shapes, &doubt)?;
        let (rotation, back) = sweeper.rotation(&w, &doubt, &fields)?;
        (w, shapes) = (times(w.as_ref(), rotation.as_ref()), product(rotation.transpose(), shapes.as_ref()));
        fields.par_iter_mut().for_each(|field| {
            field.mean = times(back.as_ref(), field.mean.as_ref());
            field.spread = times(times(back.as_ref(), field.spread.as_ref()).as_ref(), back.transpose());
            field.moment = entrywise(&field.spread, |i, j| {
                field.spread[(i, j)] + field.mean[(i, 0)] * field.mean[(j, 0)]
            });
        });
        // The gradient is Σ_t Φᵀ·(y·E[a]ᵀ − Φ·w·E[a·aᵀ]).
        let mut misses = sweeper.weighted(&shapes, &fields);
        for ((_, rows), field) in regression.fields.iter().zip(&fields) {
            for row in rows.clone() {
                dense::add_scaled(
                    misses.col_as_slice_mut(row),
                    -regression.values[row],
                    field.mean.col_as_slice(0),
                );
            }
        }
        let slope = -sweeper.loads(&misses);
        let variances;
        (variances, doubt) = axes.variances(&w, &slope);
        sweeper.solve((&mut w, &mut shapes), &slope, [&variances, &doubt], &fields);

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
            let columns = |all: &Mat<f64>| Mat::from_fn(all.nrows(), kept.len(), |m, k| all[(m, kept[k])]);
            (w, doubt) = (columns(&w), columns(&doubt));
            shapes = Mat::from_fn(kept.len(), shapes.ncols(), |k, row| shapes[(kept[k], row)]);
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
