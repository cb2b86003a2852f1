//! The low-rank solver: a Nyström basis that grows until the tolerance is met.

use std::cell::Cell;

use faer::{Mat, MatRef};
use rkhs_solve::{Iteration, dense};

use super::coefficients::Coefficients;
use super::equations::{Equations, Record};
use super::hyperbolic_cross::HyperbolicCross;
use super::precision::is_single_enough;
use super::products::TableRoom;
use super::system::costs;
use super::task::{Solved, Task};
use crate::basis::features::Features;
use crate::basis::kernel::{Smoother, Tile};
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::basis::truncation::{RANKS, Truncation};
use crate::config::settings::Settings;
use crate::{Result, Solver, Summary};

/// Features beyond this many numbers are recomputed in each pass, however much memory there is.
const MOST_KEPT: f64 = 2e8;

/// Few problems are done before this many ranks, so a smaller budget is not worth starting on.
const USUAL_ATTEMPTS: usize = 5;
/// The truncation error is unknown before this many ranks.
const LEAST_ATTEMPTS: usize = 3;
/// Ranks grow geometrically, so the last one costs this share of them all.
const LAST_SHARE: f64 = 0.6;
/// A rank whose truncation error is this many times the tolerance is solved only to this share of its own step.
const PLAINLY: f64 = 2.0;
const ROUGH: f64 = 0.1;
/// The threads that memory is always set aside for. More run only if there is room, so they never change the rank.
const PLANNED_THREADS: usize = 2;

/// One lag's latest solution, as coefficients on the landmarks.
struct LagState {
    truncation: Truncation,
    coefficients: Mat<f64>,
    iterations: usize,
    done: bool,
}

/// The operations that some tasks may take before another solver is the better one.
#[derive(Clone, Copy)]
pub(crate) struct Budget<'a> {
    pub operations: f64,
    pub tasks: &'a [Task<'a>],
}

impl Budget<'_> {
    fn is_worth_starting(self) -> bool {
        RANKS[..USUAL_ATTEMPTS].iter().map(|&rank| cost(self.tasks, rank)).sum::<f64>() <= self.operations
    }

    fn allows(self, attempt: usize) -> bool {
        attempt < USUAL_ATTEMPTS || cost(self.tasks, RANKS[attempt]) <= LAST_SHARE * self.operations
    }
}

/// The operations to solve every task at one rank.
fn cost(tasks: &[Task], rank: usize) -> f64 {
    /// Times places·M² for the features, times M³ for the eigenproblem and changes of basis, and products in a solve.
    const FEATURES: f64 = 5.0;
    const DENSE: f64 = 60.0;
    const PRODUCTS: f64 = 5.0;
    let places = tasks[0].pairs.samples.places.len() as f64;
    let rank = (rank as f64).min(places);
    // A hyperbolic cross usually keeps 0.3 of the entries, in half of the columns.
    let product = |task: &Task| {
        costs(&task.pairs, 0.3 * rank * rank, 0.5 * rank).into_iter().fold(f64::INFINITY, f64::min)
    };
    FEATURES * places * rank * rank + DENSE * rank.powi(3) + PRODUCTS * tasks.iter().map(product).sum::<f64>()
}

/// The numbers held at one rank, if the features are not kept.
struct Footprint {
    shared: f64,
    per_thread: f64,
}

impl Footprint {
    fn new(record: &Record, lags: usize, rank: f64) -> Self {
        /// Matrices of M × M beside each lag's coefficients.
        const SQUARE_MATRICES: usize = 10;
        /// A thread holds X, U, V and the kernel for a chunk of about 200 samples, or for the longest field.
        const PER_SAMPLE: f64 = 4.0;
        let cholesky = 2.0 * record.places.len().min(CANDIDATES) as f64;
        Self {
            shared: rank * (cholesky + (SQUARE_MATRICES + lags) as f64 * rank),
            per_thread: rank * PER_SAMPLE * (record.longest_field as f64 + 200.0),
        }
    }

    fn planned(&self) -> f64 {
        self.shared + PLANNED_THREADS as f64 * self.per_thread
    }

    /// Runs some work on as many of the threads as `numbers` has room for.
    fn run<T: Send>(&self, numbers: f64, work: impl FnOnce() -> T + Send) -> T {
        let threads = (((numbers - self.shared) / self.per_thread) as usize).max(PLANNED_THREADS);
        let fewer = (threads < rayon::current_num_threads())
            .then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        match fewer {
            Some(Ok(pool)) => pool.install(work),
            _ => work(),
        }
    }
}

/// The truncation of the unfinished lag that is furthest from its minimiser.
fn worst(states: &[LagState]) -> Option<&Truncation> {
    let unfinished = states.iter().filter(|state| !state.done);
    unfinished.map(|state| &state.truncation).max_by(|a, b| a.error().total_cmp(&b.error()))
}

impl LagState {
    fn finish(self) -> (Coefficients, Summary) {
        let rank = self.coefficients.nrows();
        let summary =
            Summary { solver: Solver::LowRank, rank, iterations: self.iterations, ..Default::default() };
        (Coefficients::dense(self.coefficients), summary)
    }
}

/// Solves each of some lags with its ridge. With a budget, nothing if the next rank would pass it or not fit in memory.
pub(crate) fn solve(
    smoother: &Smoother,
    record: &Record,
    ridges: &[(usize, f64)],
    settings: &Settings,
    budget: Option<Budget>,
) -> Result<Option<Solved>> {
    if budget.is_some_and(|budget| !budget.is_worth_starting()) {
        return Ok(None);
    }
    let tolerance = settings.tolerance();
    let places = record.places.len() as f64;
    let mut landmarks = Landmarks::new(&smoother.kernel, record.places, &record.weights)?;
    let truncation = Truncation::new(smoother.order, record.places.dimension());
    let state =
        |_| LagState { truncation: truncation.clone(), coefficients: Mat::new(), iterations: 0, done: false };
    let mut states: Vec<LagState> = ridges.iter().map(state).collect();
    let mut mean_diagonal = 0.0;
    for (attempt, rank) in RANKS.into_iter().enumerate() {
        let width = (rank as f64).min(places);
        let footprint = Footprint::new(record, ridges.len(), width);
        let needed = footprint.planned();
        if budget.is_some_and(|budget| !budget.allows(attempt)) || !settings.fits(needed) {
            if attempt < LEAST_ATTEMPTS && budget.is_none() {
                settings.reserve("the low-rank solver", needed, "raise the limit")?;
            }
            break;
        }
        let progress =
            worst(&states).map_or(1.0, |truncation| truncation.error().min(1.0).ln() / tolerance.ln());
        let stage = format!("fitting the covariance at rank {width}");
        let tick = || settings.monitor.report(&stage, progress);
        tick()?;
        landmarks.grow(rank)?;
        let features = Features::new(&landmarks, false)?;
        let geometry = Geometry::new(smoother.overlap()?, &landmarks, &features);
        let numbers = settings.memory as f64 / 8.0;
        // A table is held twice while its columns are gathered.
        let table = 2.0 * places * width;
        let room = TableRoom {
            table: MOST_KEPT.min(0.5 * (numbers - needed)),
            weights: (numbers - needed - table) / ridges.len() as f64,
            allows_single: is_single_enough(&features, smoother.kernel.at(0.0), tolerance),
        };
        let for_threads = if places * width <= room.table { numbers - table } else { numbers };
        for (&(lag, ridge), state) in ridges.iter().zip(&mut states).filter(|(_, state)| !state.done) {
            let equations = Equations::new(record, &features, lag, room);
            let solve = || geometry.solve(&equations, ridge, state, tolerance, tick);
            let packed = footprint.run(for_threads, solve)?;
            if state.done && lag == 0 {
                mean_diagonal = equations.mean_diagonal(packed)?;
            }
        }
        if states.iter().all(|state| state.done) {
            let lags = states.into_iter().map(LagState::finish).collect();
            return Ok(Some(Solved { centres: features.centres, lags, mean_diagonal, tolerance }));
        }
    }
    match worst(&states) {
        Some(truncation) if budget.is_none() => Err(truncation.failure(tolerance, landmarks.rank())),
        _ => Ok(None),
    }
}

/// What all lags share at one rank.
struct Geometry {
    /// The L² Gram matrix of the landmarks' kernels.
    overlap: Tile,
    /// The squared L² norm of each feature.
    norms: Vec<f64>,
    /// W⁻¹, which takes coefficients on the landmarks to the features.
    inverse: Mat<f64>,
    /// Whether the features span the kernel on every place.
    is_complete: bool,
}

impl Geometry {
    fn new(overlap: &crate::Kernel, landmarks: &Landmarks, features: &Features) -> Self {
        let overlap = Tile::new(overlap, &features.centres, &features.centres);
        let w = features.transform.as_ref();
        let image = dense::product(overlap.view(), w);
        let norms = (0..w.ncols()).map(|a| (image.col(a).transpose() * w.col(a)).abs()).collect();
        // W = L⁻ᵀQ for the Cholesky factor L and a rotation Q, so W⁻¹ = (LᵀW)ᵀLᵀ.
        let lower = landmarks.cholesky.triangle();
        let rotation = dense::product(lower.transpose(), w);
        Self {
            overlap,
            norms,
            inverse: dense::product(rotation.transpose(), lower.transpose()),
            is_complete: features.complete,
        }
    }

    /// Solves from the state's solution, moves the state on, and returns the packed S.
    fn solve(
        &self,
        equations: &Equations,
        ridge: f64,
        state: &mut LagState,
        tolerance: f64,
        tick: impl Fn() -> Result<()>,
    ) -> Result<Vec<f64>> {
        let cross = &equations.cross;
        let known = state.coefficients.nrows();
        // The earlier landmarks come first, so the last solution B is S = W⁻¹ B W⁻ᵀ on the new features.
        let start = (known > 0).then(|| {
            let inverse = self.inverse.subcols(0, known);
            let s = dense::product(
                dense::product(inverse, state.coefficients.as_ref()).as_ref(),
                inverse.transpose(),
            );
            cross.pack(|half, a, b| if half == 0 { s[(a, b)] } else { s[(b, a)] })
        });
        // What is solved for is the change from there.
        let mut loads = equations.residual(start.clone())?;
        let mut solution = start.unwrap_or_else(|| vec![0.0; loads.len()]);
        dense::add_scaled(&mut loads, -ridge, &solution);
        // The preconditioned residual stands in for the error, and is weighed as the L² norm weighs it.
        let diagonal = equations.diagonal();
        let norms = cross.outer(&self.norms);
        let is_rough = Cell::new(false);
        let observer = |step: &Iteration| {
            let (mut error, mut change, mut size) = (0.0, 0.0, 0.0);
            for (i, norm) in norms.iter().enumerate() {
                error += norm * (step.residual[i] / (diagonal[i] + ridge)).powi(2);
                change += norm * step.solution[i].powi(2);
                size += norm * (solution[i] + step.solution[i]).powi(2);
            }
            let goal = tolerance * if step.count < 8 { 0.1 } else { 0.8 / step.count as f64 };
            let is_solved = error <= goal * goal * size;
            // A rank that is plainly not the last is only a start for the next, and a measure of the step to it.
            let mut foreseen = state.truncation.clone();
            foreseen.record(change, size);
            let is_passing = !self.is_complete && foreseen.error() > PLAINLY * tolerance;
            is_rough.set(!is_solved);
            let is_enough = is_solved || is_passing && error <= (ROUGH * foreseen.last_step()).powi(2) * size;
            // A start that is merely accepted would hide the step that the truncation error is judged by.
            match tick() {
                Err(_) => rkhs_solve::Control::Cancel,
                Ok(()) if step.count > 0 && is_enough => rkhs_solve::Control::Accept,
                Ok(()) => rkhs_solve::Control::Continue,
            }
        };
        let change = equations.solve(ridge, &loads, observer)?;
        dense::add_scaled(&mut solution, 1.0, &change.coefficients);

        let coefficients = equations.on_landmarks(&solution);
        state.coefficients.resize_with(cross.rank, cross.rank, |_, _| 0.0);
        let step = &coefficients - &state.coefficients;
        state
            .truncation
            .record(self.squared_norm(step.as_ref(), cross), self.squared_norm(coefficients.as_ref(), cross));
        (state.coefficients, state.iterations) = (coefficients, change.iterations);
        state.done = self.is_complete || !is_rough.get() && state.truncation.error() <= tolerance;
        Ok(solution)
    }

    /// tr(G B G Bᵀ), the squared L² norm of the function with coefficients B.
    fn squared_norm(&self, b: MatRef<f64>, cross: &HyperbolicCross) -> f64 {
        let left = dense::product(self.overlap.view(), b);
        let right = if cross.halves == 1 {
            left.transpose().to_owned()
        } else {
            dense::product(b, self.overlap.view())
        };
        (0..b.ncols()).map(|j| dense::dot(left.col_as_slice(j), right.col_as_slice(j))).sum()
    }
}
