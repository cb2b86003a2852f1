//! The low-rank solver: a Nyström basis that grows until the tolerance is met.

use faer::{Mat, MatRef};
use rkhs_solve::{Iteration, dense};

use super::staircase::Staircase;
use super::system::{System, costs};
use super::{Coefficients, Patch, Solved, Task};
use crate::features::Features;
use crate::kernel::{Smoother, Tile};
use crate::ladder::{Ladder, RANKS};
use crate::landmarks::{CANDIDATES, Landmarks};
use crate::settings::Settings;
use crate::{Result, Solver, Summary};

/// Features beyond this many numbers are recomputed in each pass, however much memory there is.
const MOST_KEPT: f64 = 2e8;

/// One lag's latest solution, as coefficients on the landmarks.
struct State {
    ladder: Ladder,
    coefficients: Mat<f64>,
    iterations: usize,
    done: bool,
}

/// Nothing if the next rank would take the operations past `budget`, or not fit in memory, while that is finite.
pub(super) fn solve(
    smoother: &Smoother,
    tasks: &[Task],
    values: &[f64],
    settings: &Settings,
    budget: f64,
) -> Result<Option<Solved>> {
    let (samples, tolerance) = (tasks[0].pairs.samples, settings.tolerance());
    let places = samples.places.len() as f64;
    let cost = |rank: usize| {
        let rank = (rank as f64).min(places);
        let product = |task: &Task| {
            costs(&task.pairs, 0.3 * rank * rank, 0.5 * rank).into_iter().fold(f64::INFINITY, f64::min)
        };
        5.0 * places * rank * rank + 60.0 * rank.powi(3) + 5.0 * tasks.iter().map(product).sum::<f64>()
    };
    // Few problems are done below the fifth rank.
    if RANKS[..5].iter().map(|&rank| cost(rank)).sum::<f64>() > budget {
        return Ok(None);
    }
    let weights = samples.place_weights();
    let mut landmarks = Landmarks::new(&smoother.kernel, &samples.places, &weights)?;
    let state = |_| State {
        ladder: Ladder::new(smoother.order, samples.dimension()),
        coefficients: Mat::new(),
        iterations: 0,
        done: false,
    };
    let (mut states, mut mean_diagonal): (Vec<State>, f64) = (tasks.iter().map(state).collect(), 0.0);
    let longest = samples.runs.iter().map(|run| run.rows.len()).max().unwrap_or(0) as f64;
    let worst = |states: &[State]| {
        states
            .iter()
            .filter(|state| !state.done)
            .map(|state| state.ladder.clone())
            .max_by(|a, b| a.error().total_cmp(&b.error()))
    };
    for (rung, rank) in RANKS.into_iter().enumerate() {
        let width = (rank as f64).min(places);
        let per_thread = 4.0 * (longest + 200.0) * rayon::current_num_threads() as f64;
        let needed =
            width * (2.0 * places.min(CANDIDATES as f64) + per_thread + (10 + tasks.len()) as f64 * width);
        if cost(rank) > 0.6 * budget && rung >= 5 || !settings.fits(needed) {
            if rung < 3 && budget.is_infinite() {
                settings.reserve("the low-rank solver", needed, "raise the limit")?;
            }
            break;
        }
        let progress = worst(&states).map_or(1.0, |ladder| ladder.error().min(1.0).ln() / tolerance.ln());
        let stage = format!("fitting the covariance at rank {width}");
        settings.monitor.report(&stage, progress)?;
        landmarks.grow(rank)?;
        let keep = places * width <= MOST_KEPT && settings.fits(needed + 2.0 * places * width);
        let features = Features::new(&landmarks, keep)?;
        let room = (settings.memory as f64 / 8.0 - needed - 2.0 * places * width) / tasks.len() as f64;
        let rung = Rung::new(smoother, &landmarks, &features);
        for (task, state) in tasks.iter().zip(&mut states).filter(|(_, state)| !state.done) {
            let stairs = Staircase::new(&features.eigenvalues, features.complete, task.pairs.is_symmetric());
            let system = System::new(&task.pairs, &features, &stairs, room);
            let packed = rung.solve(&system, task.ridge, values, state, tolerance, || {
                settings.monitor.report(&stage, progress)
            })?;
            state.done = features.complete || state.ladder.error() <= tolerance;
            if state.done && task.pairs.lag == 0 {
                mean_diagonal = system.mean_diagonal(&packed, &weights);
            }
        }
        if states.iter().all(|state| state.done) {
            let lag = |state: State| {
                let summary = Summary {
                    solver: Solver::LowRank,
                    rank: state.coefficients.nrows(),
                    iterations: state.iterations,
                    ..Default::default()
                };
                (Coefficients(vec![Patch { row: 0, column: 0, entries: state.coefficients }]), summary)
            };
            return Ok(Some(Solved {
                centres: features.centres,
                lags: states.into_iter().map(lag).collect(),
                mean_diagonal,
                tolerance,
            }));
        }
    }
    match worst(&states) {
        Some(ladder) if budget.is_infinite() => Err(ladder.failure(tolerance, landmarks.rank())),
        _ => Ok(None),
    }
}

/// What all lags share at one rank.
struct Rung {
    /// The L² Gram matrix of the landmarks' kernels.
    overlap: Tile,
    /// The squared L² norm of each feature.
    norms: Vec<f64>,
    /// W⁻¹, which takes coefficients on the landmarks to the features.
    inverse: Mat<f64>,
}

impl Rung {
    fn new(smoother: &Smoother, landmarks: &Landmarks, features: &Features) -> Self {
        let (overlap, w) =
            (Tile::new(&smoother.overlap, &features.centres, &features.centres), features.transform.as_ref());
        let image = dense::product(overlap.view(), w);
        let norms = (0..w.ncols()).map(|a| (image.col(a).transpose() * w.col(a)).abs()).collect();
        let lower = landmarks.cholesky.triangle();
        let rotation = dense::product(lower.transpose(), w);
        Self { overlap, norms, inverse: dense::product(rotation.transpose(), lower.transpose()) }
    }

    /// Solves from the state's solution, moves the state on, and returns the packed S.
    fn solve(
        &self,
        system: &System,
        ridge: f64,
        values: &[f64],
        state: &mut State,
        tolerance: f64,
        tick: impl Fn() -> Result<()>,
    ) -> Result<Vec<f64>> {
        let (stairs, known) = (system.stairs, state.coefficients.nrows());
        let start = (known > 0).then(|| {
            let inverse = self.inverse.subcols(0, known);
            let s = dense::product(
                dense::product(inverse, state.coefficients.as_ref()).as_ref(),
                inverse.transpose(),
            );
            stairs.pack(|half, a, b| if half == 0 { s[(a, b)] } else { s[(b, a)] })
        });
        // The preconditioned residual stands in for the error, and is weighed as the L² norm weighs it.
        let (diagonal, norms) = (system.diagonal(), stairs.outer(&self.norms));
        let observer = |step: &Iteration| {
            let (mut error, mut size) = (0.0, 0.0);
            for (i, norm) in norms.iter().enumerate() {
                error += norm * (step.residual[i] / (diagonal[i] + ridge)).powi(2);
                size += norm * step.solution[i].powi(2);
            }
            // A start that is merely accepted would hide the step that the ladder measures.
            let goal = tolerance * if step.count < 8 { 0.1 } else { 0.8 / step.count as f64 };
            match tick() {
                Err(_) => rkhs_solve::Control::Cancel,
                Ok(()) if step.count > 0 && error <= goal * goal * size => rkhs_solve::Control::Accept,
                Ok(()) => rkhs_solve::Control::Continue,
            }
        };
        let solution = system.solve(ridge, &system.loads(values), start.as_deref(), 1e-15, observer)?;

        let w = system.features.transform.as_ref();
        let lead = w.subcols(0, stairs.width);
        let halves = stairs.unpack(&solution.coefficients);
        let mut coefficients =
            dense::product(dense::product(w, halves[0].as_ref()).as_ref(), lead.transpose());
        match halves.get(1) {
            Some(half) => dense::add_product_parallel(
                coefficients.as_mut(),
                1.0,
                lead,
                dense::product(w, half.as_ref()).transpose(),
            ),
            None => super::by_field::symmetrize(coefficients.as_mut(), 1.0),
        }
        state.coefficients.resize_with(stairs.rank, stairs.rank, |_, _| 0.0);
        let step = &coefficients - &state.coefficients;
        state.ladder.record(
            self.squared_norm(step.as_ref(), stairs),
            self.squared_norm(coefficients.as_ref(), stairs),
        );
        (state.coefficients, state.iterations) = (coefficients, solution.iterations);
        Ok(solution.coefficients)
    }

    /// tr(G B G Bᵀ), the squared L² norm of the function with coefficients B.
    fn squared_norm(&self, b: MatRef<f64>, stairs: &Staircase) -> f64 {
        let left = dense::product(self.overlap.view(), b);
        let right = if stairs.halves == 1 {
            left.transpose().to_owned()
        } else {
            dense::product(b, self.overlap.view())
        };
        (0..b.ncols()).map(|j| dense::dot(left.col_as_slice(j), right.col_as_slice(j))).sum()
    }
}
