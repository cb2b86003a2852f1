//! The exact solver: conjugate gradients with one unknown for each pair of samples.
//!
//! The system is scaled by the roots of the weights. Its preconditioner is the inverse of its low-rank
//! approximation, applied by the Woodbury identity with an inner low-rank solve. Dividing by λ_a·λ_b alone would
//! not do here, because the identity subtracts nearly equal terms and would lose positive definiteness.

use faer::Mat;
use rkhs_solve::{ConjugateGradient, Identity, Iteration, MatrixFree, dense};
use sphere_core::Points;
use sprs::CsMat;

use super::by_field;
use super::coefficients::{Coefficients, Patch, spline_pairs};
use super::exact_product::{self, blocks_of};
use super::hyperbolic_cross::HyperbolicCross;
use super::system::System;
use super::task::{Solved, Task};
use crate::basis::features::Features;
use crate::basis::kernel::{self, KERNEL_COST, Smoother};
use crate::basis::landmarks::Landmarks;
use crate::config::settings::Settings;
use crate::{Result, Solver, Summary};

/// Below this share of non-zero kernel entries the sparse product is the faster.
const SPARSE_SHARE: f64 = 0.06;
/// Operations of a dense product that the sparse one costs for each entry and each sample of a field.
const SPARSE_ENTRY_COST: f64 = 60.0;
/// The steps that the preconditioned iteration usually takes.
const USUAL_ITERATIONS: f64 = 8.0;
/// Operations for the preconditioner at rank M: times samples·M² for its inner solves, and times M³ to build it.
const INNER_COST: f64 = 14.0;
const SETUP_COST: f64 = 60.0;
/// Vectors over the pairs that conjugate gradients and the preconditioner hold at once.
const WORKING_VECTORS: f64 = 10.0;

/// What an exact solve would take.
pub(super) struct ExactPlan<'a> {
    smoother: &'a Smoother,
    tasks: &'a [Task<'a>],
    sparse: bool,
    /// The preconditioner's rank.
    rank: usize,
    /// Operations, and numbers held at once.
    pub cost: f64,
    pub numbers: f64,
}

impl<'a> ExactPlan<'a> {
    pub fn new(smoother: &'a Smoother, tasks: &'a [Task<'a>]) -> Self {
        let samples = tasks[0].pairs.samples;
        let count = samples.sample_count() as f64;
        let places = samples.places.len() as f64;
        let entries = kernel::sparse_count(&smoother.kernel, &samples.places)
            .map(|entries| entries * (count / places).powi(2));
        let entries = entries.filter(|entries| *entries < SPARSE_SHARE * count * count);
        let per_field = tasks[0].pairs.size() as f64 / count;
        // J·B·J is two products of 2·N²·r operations, and N² kernel values.
        let product = entries.map_or(count * count * (4.0 * per_field + KERNEL_COST), |entries| {
            SPARSE_ENTRY_COST * entries * per_field
        });
        // As large as keeps the preconditioner below half the cost of a product.
        let affordable = |&rank: &usize| {
            (INNER_COST * count + SETUP_COST * rank as f64) * (rank * rank) as f64 <= 0.5 * product
        };
        let rank =
            crate::basis::truncation::RANKS[..9].iter().copied().take_while(affordable).last().unwrap_or(0);
        let sizes = tasks.iter().map(|task| task.pairs.size() as f64);
        let numbers = WORKING_VECTORS * sizes.clone().fold(0.0, f64::max)
            + 2.0 * sizes.sum::<f64>()
            + 3.0 * (places + 4.0 * rank as f64) * rank as f64;
        let numbers = numbers + 4.0 * entries.unwrap_or(0.0);
        Self {
            smoother,
            tasks,
            sparse: entries.is_some(),
            rank,
            cost: USUAL_ITERATIONS * product * tasks.len() as f64,
            numbers,
        }
    }

    pub fn solve(&self, values: &[f64], tolerance: f64, settings: &Settings) -> Result<Solved> {
        settings.reserve("the exact solver", self.numbers, "the low-rank solver needs less")?;
        let samples = self.tasks[0].pairs.samples;
        let kernel = &self.smoother.kernel;
        let centres = samples.points(0..samples.sample_count());
        let gram = self.sparse.then(|| kernel::sparse_matrix(kernel, &centres));
        let mut landmarks = Landmarks::new(kernel, &samples.places, &samples.place_weights())?;
        landmarks.grow(self.rank.max(8))?;
        let features = Features::new(&landmarks, true)?;
        let mut solved = Solved { centres, lags: Vec::new(), mean_diagonal: 0.0, tolerance };
        for task in self.tasks {
            let (scaled, iterations) =
                self.solve_lag(task, gram.as_ref(), &features, values, tolerance, settings)?;
            let entries = blocks_of(&task.pairs, &scaled);
            let patch = |(block, entries): (&super::pairs::PairBlock, &faer::MatRef<f64>)| Patch {
                row: block.later.start,
                column: block.earlier.start,
                entries: entries * block.weight.sqrt(),
            };
            let coefficients = Coefficients(task.pairs.blocks.iter().zip(&entries).map(patch).collect());
            if task.pairs.lag == 0 {
                let fitted = self.product(task, gram.as_ref(), &scaled);
                solved.mean_diagonal = self.mean_diagonal(task, &fitted, &solved.centres, &coefficients);
            }
            solved.lags.push((
                coefficients,
                Summary { solver: Solver::Exact, rank: values.len(), iterations, ..Default::default() },
            ));
        }
        Ok(solved)
    }

    /// The weighted mean of g(u, u) over the samples, from the blocks of the fit.
    fn mean_diagonal(
        &self,
        task: &Task,
        fitted: &[Mat<f64>],
        centres: &Points,
        coefficients: &Coefficients,
    ) -> f64 {
        let samples = task.pairs.samples;
        let mut diagonal = vec![0.0; samples.sample_count()];
        for (block, fitted) in task.pairs.blocks.iter().zip(fitted) {
            block.later.clone().enumerate().for_each(|(j, i)| diagonal[i] = fitted[(j, j)]);
        }
        // A field of one sample has no block.
        let lone: Vec<usize> =
            samples.runs.iter().filter(|run| run.rows.len() == 1).map(|run| run.rows.start).collect();
        let points = centres.select(lone.iter().copied());
        let at_lone = spline_pairs(&self.smoother.kernel, centres, coefficients, &points, &points);
        lone.into_iter().zip(at_lone).for_each(|(i, value)| diagonal[i] = value);
        samples.average(|i| diagonal[i])
    }

    fn product(&self, task: &Task, gram: Option<&CsMat<f64>>, scaled: &[f64]) -> Vec<Mat<f64>> {
        let entries = blocks_of(&task.pairs, scaled);
        match gram {
            Some(gram) => exact_product::sparse(gram, &task.pairs, &entries),
            None => exact_product::dense(&self.smoother.kernel, &task.pairs, &entries),
        }
    }

    fn solve_lag(
        &self,
        task: &Task,
        gram: Option<&CsMat<f64>>,
        features: &Features,
        values: &[f64],
        tolerance: f64,
        settings: &Settings,
    ) -> Result<(Vec<f64>, usize)> {
        let pairs = &task.pairs;
        let ridge = task.ridge;
        let flatten = |blocks| flatten(pairs, blocks);
        let outer = |block: &super::pairs::PairBlock| {
            Mat::from_fn(block.later.len(), block.earlier.len(), |j, k| {
                values[block.later.start + j] * values[block.earlier.start + k]
            })
        };
        let products = flatten(pairs.blocks.iter().map(outer).collect());
        // (√w·H·√w + ridge·I)·x = √w·z, with H the kernel matrix over pairs and z their products.
        let system = MatrixFree::new(products.len(), |x| {
            let mut image = flatten(self.product(task, gram, x));
            dense::add_scaled(&mut image, ridge, x);
            image
        });

        // A residual r moves the fit by at most |r| on the pairs, and |r|/(2√ridge) in the kernel's norm.
        let largest = features.eigenvalues[0];
        let gain = (0.5 * largest / ridge.sqrt()).max(1.0);
        let stage = format!("fitting the covariance exactly at lag {}", pairs.lag);
        let observer = |step: &Iteration| {
            let fitted: f64 = (0..products.len())
                .map(|i| (products[i] - step.residual[i] - ridge * step.solution[i]).powi(2))
                .sum();
            settings.monitor.steer(
                &stage,
                gain * (dense::dot(step.residual, step.residual) / fitted).sqrt(),
                tolerance,
            )
        };

        let cross = HyperbolicCross::new(&features.eigenvalues, features.complete, pairs.is_symmetric());
        let inner = System::new(pairs, features, &cross, 0.0);
        let inner_tolerance = (0.02 * ridge / (ridge + largest * largest)).max(1e-13);
        // (ZZᵀ + ridge·I)⁻¹r = (r − Z(ZᵀZ + ridge·I)⁻¹Zᵀr)/ridge, with Z the products of features on the pairs.
        let woodbury = |residual: &[f64]| {
            let loads = by_field::from_pairs(&inner.design, &blocks_of(pairs, residual));
            let explained = by_field::to_pairs(
                &inner.design,
                &inner.solve(ridge, &loads, None, inner_tolerance, ())?.coefficients,
            );
            Ok(residual.iter().zip(explained).map(|(r, explained)| (r - explained) / ridge).collect())
        };
        let options = ConjugateGradient::default().tolerance(1e-15).max_iterations(20_000);
        let solution = match self.rank {
            0 => options.solve(&system, &Identity, &products, None, observer)?,
            _ => options.solve(&system, &woodbury, &products, None, observer)?,
        };
        Ok((solution.coefficients, solution.iterations))
    }
}

/// The blocks as one vector over pairs, each times the root of its weight.
fn flatten(pairs: &super::pairs::Pairs, blocks: Vec<Mat<f64>>) -> Vec<f64> {
    let mut flat = Vec::with_capacity(pairs.size());
    for (block, mut entries) in pairs.blocks.iter().zip(blocks) {
        if pairs.lag == 0 {
            // Rounding must not leave the symmetric vectors, where the preconditioner is blind.
            super::design::symmetrize(entries.as_mut(), 0.5);
            entries.diagonal_mut().fill(0.0);
        }
        let root = block.weight.sqrt();
        (0..entries.ncols()).for_each(|k| flat.extend(entries.col_as_slice(k).iter().map(|x| root * x)));
    }
    flat
}
