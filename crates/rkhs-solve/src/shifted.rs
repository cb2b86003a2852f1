//! Many shifts of one system from a single Krylov space.
//!
//! The residuals of G + λI for different λ stay parallel, so conjugate gradients on the smallest shift carries all
//! the others along at the cost of a few vector updates (Jegerlehner 1996).

use crate::conjugate_gradient::checked_curvature;
use crate::dense::{add_scaled, dot};
use crate::scaling::Scaling;
use crate::{ConjugateGradient, Gram, Iteration, Observer, Result, Solution};

struct Follower {
    extra_shift: f64,
    solution: Vec<f64>,
    direction: Vec<f64>,
    /// This system's residual over the leader's, and the factor by which that last changed.
    ratio: f64,
    change: f64,
}

/// Solves (`gram` + shift)·x = `rhs` for each shift. The observer sees the smallest, which converges last.
pub(crate) fn solve(
    gram: &impl Gram,
    rhs: &[f64],
    shifts: &[f64],
    options: &ConjugateGradient,
    observer: impl Observer,
) -> Result<Vec<Solution>> {
    let scaling = Scaling::of(rhs);
    let solutions = solve_scaled(gram, &scaling.reduce(rhs), shifts, options, scaling.observer(observer))?;
    Ok(solutions.into_iter().map(|solution| scaling.restore_solution(solution)).collect())
}

fn solve_scaled(
    gram: &impl Gram,
    rhs: &[f64],
    shifts: &[f64],
    options: &ConjugateGradient,
    mut observer: impl Observer,
) -> Result<Vec<Solution>> {
    let Some(leader) = (0..shifts.len()).min_by(|&a, &b| shifts[a].total_cmp(&shifts[b])) else {
        return Ok(Default::default());
    };
    let follower = |shift: &f64| Follower {
        extra_shift: shift - shifts[leader],
        solution: vec![0.0; rhs.len()],
        direction: rhs.to_vec(),
        ratio: 1.0,
        change: 1.0,
    };
    let mut systems: Vec<Follower> = shifts.iter().map(follower).collect();
    let mut residual = rhs.to_vec();
    let start = dot(rhs, rhs);
    let (mut energy, mut memory, mut count) = (start, 0.0, 0);
    loop {
        let relative_residual = if start == 0.0 { 0.0 } else { (energy / start).sqrt() };
        let iteration =
            Iteration { count, relative_residual, solution: &systems[leader].solution, residual: &residual };
        if options.finished(&iteration, &mut observer)? {
            let solution = |system: Follower| Solution {
                coefficients: system.solution,
                iterations: count,
                relative_residual: system.ratio * relative_residual,
            };
            return Ok(systems.into_iter().map(solution).collect());
        }
        let direction = &systems[leader].direction;
        let mut image = gram.try_apply(direction)?;
        add_scaled(&mut image, shifts[leader], direction);
        let step = energy / checked_curvature(direction, &image)?;
        add_scaled(&mut residual, -step, &image);
        let growth = dot(&residual, &residual) / energy;
        for system in systems.iter_mut().filter(|system| system.ratio > 1e-100) {
            system.change = 1.0 / (1.0 + step * (system.extra_shift + memory * (1.0 - system.change)));
            system.ratio *= system.change;
            add_scaled(&mut system.solution, step * system.change, &system.direction);
            let keep = growth * system.change * system.change;
            system.direction.iter_mut().zip(&residual).for_each(|(p, r)| *p = system.ratio * r + keep * *p);
        }
        (energy, memory, count) = (energy * growth, growth / step, count + 1);
    }
}
