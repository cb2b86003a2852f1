//! Solving one term of the mean: directly, at low rank, or by preconditioned conjugate gradients.

use faer::Mat;
use rkhs_solve::{ConjugateGradient, Gram, Iteration, MatrixFree, Problem, SparseInverse, dense};
use sphere_core::{Neighbours, Points};

use super::pooled::Pooled;
use crate::basis::expansion::{self, Expansion};
use crate::basis::features::Features;
use crate::basis::kernel::{self, KERNEL_COST, Smoother, Tile};
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::basis::truncation::{RANKS, Truncation};
use crate::config::settings::{PROHIBITIVE, Settings};
use crate::{Result, Solver, Summary};

/// The rank at which splines are compared, and at which the smooth part of an automatic mean is fitted.
pub(super) const RANK: usize = 160;
/// Up to this many places, a Cholesky factorisation takes a few hundredths of a second.
const DIRECT: usize = 1200;
/// Neighbours in each row of the Vecchia preconditioner.
const NEIGHBOURS: usize = 40;
/// The steps that conjugate gradients usually take with that preconditioner.
const USUAL_ITERATIONS: f64 = 20.0;
/// One entry of a sparse product costs as much as this many operations of a dense one.
const SPARSE_ENTRY_COST: f64 = 30.0;
/// The share of the exact solve's cost that may be spent on finding out whether a low rank will do.
const TRIAL_SHARE: f64 = 0.2;
/// Operations at rank M: times places·M² for the features and normal equations, and times M³ for the eigenproblem.
const PLACE_COST: f64 = 5.0;
const EIGEN_COST: f64 = 30.0;
/// Residuals are judged on the places, where they can be this much smaller than the L² error between them.
const RESIDUAL_MARGIN: f64 = 0.03;
const STAGE: &str = "fitting the mean";

/// How much of the mean a spline has to carry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    /// What a low rank resolves. The rest is left to the fine part.
    Smooth,
    /// All of it.
    Whole,
}

/// ΦᵀWΦ (lower triangle) and ΦᵀWy, for features Φ.
pub(crate) type MeanEquations = (Mat<f64>, Vec<f64>);

/// The samples that one term is fitted to, as its solvers see them.
pub(crate) trait Readings {
    /// Weighted places among which landmarks are chosen.
    fn places(&self) -> (&Points, &[f64]);

    /// The normal equations for features on those places.
    fn equations(&self, features: &Features) -> Result<MeanEquations>;

    /// The samples themselves, if they are at hand for an exact solve.
    fn pooled(&self) -> Option<&Pooled>;
}

impl Readings for Pooled {
    fn places(&self) -> (&Points, &[f64]) {
        (&self.places, &self.weights)
    }

    fn equations(&self, features: &Features) -> Result<MeanEquations> {
        let everywhere: Vec<usize> = (0..self.weights.len()).collect();
        Ok(normal_equations(features, &everywhere, &self.weights, &self.values))
    }

    fn pooled(&self) -> Option<&Pooled> {
        Some(self)
    }
}

/// The minimiser for the penalty in `chosen`, which is raised if it must be, and is told how it was solved.
pub(crate) fn term(
    smoother: &Smoother,
    chosen: &mut Summary,
    reach: Reach,
    readings: &dyn Readings,
    previous: Option<&Expansion>,
    settings: &Settings,
) -> Result<Expansion> {
    loop {
        let ridge = chosen.penalty / sphere_core::surface_area(readings.places().0.dimension());
        let outcome = match (reach, readings.pooled()) {
            (Reach::Smooth, _) => at_rank(smoother, readings, ridge, RANK),
            (Reach::Whole, Some(pooled)) => solve(smoother, pooled, ridge, previous, settings),
            (Reach::Whole, None) => low_rank(smoother, readings, ridge, settings, f64::INFINITY)
                .and_then(|solved| solved.ok_or(crate::error::NO_RANK)),
        };
        if !outcome.as_ref().is_err_and(|failure| chosen.raise_after(failure)) {
            let (field, solved) = outcome?;
            *chosen = chosen.clone().solved_as(&solved);
            return Ok(field);
        }
    }
}

/// The minimiser, with the solver's part of its summary. An exact `previous` one is the start of the iteration.
fn solve(
    smoother: &Smoother,
    pooled: &Pooled,
    ridge: f64,
    previous: Option<&Expansion>,
    settings: &Settings,
) -> Result<(Expansion, Summary)> {
    let size = pooled.weights.len() as f64;
    let sparse =
        kernel::sparse_count(&smoother.kernel, &pooled.places).filter(|count| settings.fits(4.0 * count));
    let cost = USUAL_ITERATIONS * sparse.map_or(size * size * KERNEL_COST, |count| SPARSE_ENTRY_COST * count);
    let direct = sparse.is_none() && pooled.weights.len() <= DIRECT && settings.fits(3.0 * size * size);
    let compact = smoother.kernel.support().is_some();
    let start = previous
        .filter(|field| field.kernel == smoother.kernel && field.centres == pooled.places)
        .map(|field| field.coefficients.col_as_slice(0));
    let budget = match settings.solver {
        Solver::Exact => 0.0,
        Solver::Auto if direct || start.is_some() || (compact && cost < PROHIBITIVE) => 0.0,
        Solver::Auto if cost < PROHIBITIVE => TRIAL_SHARE * cost,
        _ => f64::INFINITY,
    };
    if let Some(solved) = low_rank(smoother, pooled, ridge, settings, budget)? {
        return Ok(solved);
    }
    let (coefficients, iterations) = if direct {
        let tile = Tile::new(&smoother.kernel, &pooled.places, &pooled.places);
        (Problem::new(&tile.view(), &pooled.values)?.with_weights(&pooled.weights)?.solve_direct(ridge)?, 0)
    } else {
        let tolerance = if compact { settings.tolerance.unwrap_or(1e-10) } else { settings.tolerance() };
        let free = MatrixFree::new(pooled.weights.len(), |x| {
            expansion::symmetric_sum(&smoother.kernel, &pooled.places, x)
        });
        let matrix = sparse.map(|_| kernel::sparse_matrix(&smoother.kernel, &pooled.places));
        let gram = matrix.as_ref().map_or(&free as &dyn Gram, |matrix| matrix);
        iterate(smoother, gram, pooled, ridge, start, tolerance, settings)?
    };
    let coefficients = dense::column(&coefficients).to_owned();
    let summary =
        Summary { solver: Solver::Exact, rank: pooled.weights.len(), iterations, ..Default::default() };
    Ok((Expansion::new(smoother.kernel.clone(), pooled.places.clone(), coefficients), summary))
}

/// The minimiser among the first `rank` features.
fn at_rank(
    smoother: &Smoother,
    readings: &dyn Readings,
    ridge: f64,
    rank: usize,
) -> Result<(Expansion, Summary)> {
    let (places, weights) = readings.places();
    let mut landmarks = Landmarks::new(&smoother.kernel, places, weights)?;
    landmarks.grow(rank)?;
    let features = Features::new(&landmarks, false)?;
    Ok((
        on_features(&features, readings, ridge)?,
        Summary { solver: Solver::LowRank, rank: features.rank(), ..Default::default() },
    ))
}

/// Solves (ΦᵀWΦ + ridge·I)·β = ΦᵀWy, with Φ places × rank.
fn on_features(features: &Features, readings: &dyn Readings, ridge: f64) -> Result<Expansion> {
    let (gram, loads) = readings.equations(features)?;
    Ok(features.combine(dense::column(&dense::solve_shifted(gram.as_ref(), |_| ridge, &loads)?)))
}

fn iterate(
    smoother: &Smoother,
    gram: &dyn Gram,
    pooled: &Pooled,
    ridge: f64,
    start: Option<&[f64]>,
    tolerance: f64,
    settings: &Settings,
) -> Result<(Vec<f64>, usize)> {
    let places = &pooled.places;
    let size = pooled.weights.len();
    settings.reserve(
        "the exact mean",
        (size * (2 * NEIGHBOURS + 24)) as f64,
        "the low-rank solver needs less",
    )?;
    // In a random order the first places are far apart, and carry the large scales.
    let tree = Neighbours::new(places);
    let turn = crate::data::places::shuffled(size, 0);
    let block = |members: &[usize]| {
        let points = places.select(members.iter().copied());
        let mut block = Tile::new(&smoother.kernel, &points, &points).view().to_owned();
        members.iter().enumerate().for_each(|(i, &member)| block[(i, i)] += ridge / pooled.weights[member]);
        block
    };
    let preconditioner =
        SparseInverse::new(size, |i| tree.nearest(&places[i], NEIGHBOURS, |j| turn[j] < turn[i]), block)?;
    // The residual of (K + ridge/w)·α = y is r, so the fit on the places is Kα = y − r − (ridge/w)·α.
    let observer = |step: &Iteration| {
        let (mut left, mut fitted) = (0.0, 0.0);
        for (i, weight) in pooled.weights.iter().enumerate() {
            left += weight * step.residual[i].powi(2);
            let shrinkage = ridge / weight * step.solution[i];
            fitted += weight * (pooled.values[i] - step.residual[i] - shrinkage).powi(2);
        }
        settings.monitor.steer(STAGE, (left / fitted).sqrt(), RESIDUAL_MARGIN * tolerance)
    };
    let problem = Problem::new(gram, &pooled.values)?.with_weights(&pooled.weights)?.with_start(start);
    let solution = problem.solve_iterative(
        ridge,
        &preconditioner,
        &ConjugateGradient::default().tolerance(1e-14),
        observer,
    )?;
    Ok((solution.coefficients, solution.iterations))
}

/// Nothing if a rank would cost more than `budget` operations before the tolerance is met.
fn low_rank(
    smoother: &Smoother,
    readings: &dyn Readings,
    ridge: f64,
    settings: &Settings,
    budget: f64,
) -> Result<Option<(Expansion, Summary)>> {
    if budget == 0.0 {
        return Ok(None);
    }
    let (places, weights) = readings.places();
    let mut landmarks = Landmarks::new(&smoother.kernel, places, weights)?;
    let mut truncation = Truncation::new(smoother.order, places.dimension());
    let mut previous = Mat::zeros(0, 1);
    let overlap = smoother.overlap()?;
    let size = weights.len() as f64;
    let candidates = size.min(CANDIDATES as f64);
    for rank in RANKS {
        let width = (rank as f64).min(size);
        if PLACE_COST * size * width * width + EIGEN_COST * width.powi(3) > budget
            || !settings.fits(2.0 * candidates * width + 8.0 * width * width)
        {
            break;
        }
        settings.monitor.report(STAGE, truncation.error().min(1.0).ln() / settings.tolerance().ln())?;
        landmarks.grow(rank)?;
        let features = Features::new(&landmarks, false)?;
        // With the ridge this far below the last feature, the rank would have to grow many times over.
        if budget.is_finite() && rank > 150 && features.eigenvalues[features.rank() - 1] > 10.0 * ridge {
            break;
        }
        let field = on_features(&features, readings, ridge)?;
        previous.resize_with(features.rank(), 1, |_, _| 0.0);
        let norm = |coefficients: &Mat<f64>| squared_norm(overlap, &field.centres, coefficients);
        truncation.record(norm(&(&field.coefficients - &previous)), norm(&field.coefficients));
        if features.complete || truncation.error() <= settings.tolerance() {
            return Ok(Some((
                field,
                Summary { solver: Solver::LowRank, rank: features.rank(), ..Default::default() },
            )));
        }
        previous = field.coefficients;
    }
    if budget.is_finite() {
        Ok(None)
    } else {
        Err(truncation.failure(settings.tolerance(), landmarks.rank()))
    }
}

/// The squared L² norm of a sum of kernel translates.
pub(crate) fn squared_norm(overlap: &crate::Kernel, centres: &Points, coefficients: &Mat<f64>) -> f64 {
    dense::dot(
        expansion::sum(overlap, centres, coefficients.as_ref(), centres).col_as_slice(0),
        coefficients.col_as_slice(0),
    )
}

/// Σ weight·φφᵀ (lower triangle) and Σ weight·value·φ over some places.
pub(super) fn normal_equations(
    features: &Features,
    places: &[usize],
    weights: &[f64],
    values: &[f64],
) -> MeanEquations {
    const CHUNK: usize = 512;
    let leaf = |chunk: usize| {
        let range = chunk * CHUNK..places.len().min((chunk + 1) * CHUNK);
        let mut columns = features.at(&places[range.clone()]);
        let mut gram = Mat::zeros(features.rank(), features.rank());
        let mut loads = vec![0.0; features.rank()];
        let roots: Vec<f64> = range.clone().map(|i| weights[i].sqrt()).collect();
        columns.view_mut().col_iter_mut().zip(&roots).for_each(|(mut column, root)| column *= *root);
        let scaled: Vec<f64> = roots.iter().zip(&values[range]).map(|(root, value)| root * value).collect();
        dense::set_product(dense::column_mut(&mut loads), 1.0, columns.view(), dense::column(&scaled));
        dense::add_lower_product(gram.as_mut(), columns.view(), columns.view().transpose());
        (gram, loads)
    };
    dense::reduce(0..places.len().div_ceil(CHUNK).max(1), &leaf, &|sum, part| {
        sum.0 += part.0;
        dense::add_scaled(&mut sum.1, 1.0, &part.1);
    })
}
