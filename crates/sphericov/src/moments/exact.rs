//! The exact solver: conjugate gradients with one unknown for each pair of samples.
//!
//! The system is scaled by the roots of the weights. Its preconditioner is the inverse of its low-rank
//! approximation, applied by the Woodbury identity with an inner low-rank solve. Dividing by λ_a·λ_b alone would
//! not do here, because the identity subtracts nearly equal terms and would lose positive definiteness.

use faer::Mat;
use rkhs_solve::{ConjugateGradient, Identity, Iteration, MatrixFree, dense};
use sprs::CsMat;

use super::exact_product::{self, blocks_of};
use super::staircase::Staircase;
use super::system::System;
use super::{Coefficients, Patch, Solved, Task, by_field};
use crate::features::Features;
use crate::kernel::{self, KERNEL_COST, Smoother};
use crate::landmarks::Landmarks;
use crate::settings::Settings;
use crate::{Result, Solver, Summary};

/// What an exact solve would take.
pub(super) struct Plan<'a> {
    smoother: &'a Smoother,
    tasks: &'a [Task<'a>],
    sparse: bool,
    /// The preconditioner's rank.
    rank: usize,
    /// Operations, and numbers held at once.
    pub cost: f64,
    pub numbers: f64,
}

impl<'a> Plan<'a> {
    pub fn new(smoother: &'a Smoother, tasks: &'a [Task<'a>]) -> Self {
        let samples = tasks[0].pairs.samples;
        let (count, places) = (samples.sample_count() as f64, samples.places.len() as f64);
        let entries = kernel::sparse_count(&smoother.kernel, &samples.places)
            .map(|entries| entries * (count / places).powi(2));
        let entries = entries.filter(|entries| *entries < 0.06 * count * count);
        let per_field = tasks[0].pairs.size() as f64 / count;
        let product = entries
            .map_or(count * count * (4.0 * per_field + KERNEL_COST), |entries| 60.0 * entries * per_field);
        // As large as keeps the preconditioner below half the cost of a product.
        let affordable =
            |&rank: &usize| (14.0 * count + 60.0 * rank as f64) * (rank * rank) as f64 <= 0.5 * product;
        let rank = crate::ladder::RANKS[..9].iter().copied().take_while(affordable).last().unwrap_or(0);
        let sizes = tasks.iter().map(|task| task.pairs.size() as f64);
        let numbers = 10.0 * sizes.clone().fold(0.0, f64::max)
            + 2.0 * sizes.sum::<f64>()
            + 3.0 * (places + 4.0 * rank as f64) * rank as f64;
        let numbers = numbers + 4.0 * entries.unwrap_or(0.0);
        Self {
            smoother,
            tasks,
            sparse: entries.is_some(),
            rank,
            cost: 8.0 * product * tasks.len() as f64,
            numbers,
        }
    }

    pub fn solve(&self, values: &[f64], tolerance: f64, settings: &Settings) -> Result<Solved> {
        settings.reserve("the exact solver", self.numbers, "the low-rank solver needs less")?;
        let (samples, kernel) = (self.tasks[0].pairs.samples, &self.smoother.kernel);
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
            let patch = |(block, entries): (&super::pairs::Block, &faer::MatRef<f64>)| Patch {
                row: block.later.start,
                column: block.earlier.start,
                entries: entries * block.weight.sqrt(),
            };
            let coefficients = Coefficients(task.pairs.blocks.iter().zip(&entries).map(patch).collect());
            if task.pairs.lag == 0 {
                let mut diagonal = vec![0.0; values.len()];
                for (block, fitted) in
                    task.pairs.blocks.iter().zip(self.product(task, gram.as_ref(), &scaled))
                {
                    block.later.clone().enumerate().for_each(|(j, i)| diagonal[i] = fitted[(j, j)]);
                }
                let lone: Vec<usize> =
                    samples.runs.iter().filter(|run| run.rows.len() == 1).map(|run| run.rows.start).collect();
                let points = solved.centres.select(lone.iter().copied());
                let at_lone =
                    crate::surface::spline_pairs(kernel, &solved.centres, &coefficients, &points, &points);
                lone.into_iter().zip(at_lone).for_each(|(i, value)| diagonal[i] = value);
                solved.mean_diagonal = samples.average(|i| diagonal[i]);
            }
            solved.lags.push((
                coefficients,
                Summary { solver: Solver::Exact, rank: values.len(), iterations, ..Default::default() },
            ));
        }
        Ok(solved)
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
        let (pairs, ridge) = (&task.pairs, task.ridge);
        let flatten = |blocks: Vec<Mat<f64>>| {
            let mut flat = Vec::with_capacity(pairs.size());
            for (block, mut entries) in pairs.blocks.iter().zip(blocks) {
                if pairs.lag == 0 {
                    // Rounding must not leave the symmetric vectors, where the preconditioner is blind.
                    by_field::symmetrize(entries.as_mut(), 0.5);
                    entries.diagonal_mut().fill(0.0);
                }
                let root = block.weight.sqrt();
                (0..entries.ncols())
                    .for_each(|k| flat.extend(entries.col_as_slice(k).iter().map(|x| root * x)));
            }
            flat
        };
        let outer = |block: &super::pairs::Block| {
            Mat::from_fn(block.later.len(), block.earlier.len(), |j, k| {
                values[block.later.start + j] * values[block.earlier.start + k]
            })
        };
        let products = flatten(pairs.blocks.iter().map(outer).collect());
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

        let stairs = Staircase::new(&features.eigenvalues, features.complete, pairs.is_symmetric());
        let inner = System::new(pairs, features, &stairs, 0.0);
        let inner_tolerance = (0.02 * ridge / (ridge + largest * largest)).max(1e-13);
        let woodbury = |residual: &[f64]| {
            let loads = by_field::from_pairs(&inner, &blocks_of(pairs, residual));
            let explained = by_field::to_pairs(
                &inner,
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
