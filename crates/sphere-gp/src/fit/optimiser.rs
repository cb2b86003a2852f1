//! The optimiser: limited-memory BFGS, for losses that give their gradient with their value and may be undefined in
//! places.

use std::rc::Rc;

use rkhs_solve::dense::{add_scaled, dot};

use super::curvature::Curvature;
use crate::{Error, Result};

/// The halvings of a step before it is given up.
const HALVINGS: usize = 12;
/// A step must gain this share of what its slope promises (Armijo's rule).
const SUFFICIENT: f64 = 1e-4;

/// Why a search ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Stop {
    /// The next step promised less than the tolerance.
    Converged,
    /// It had taken all the steps that it was allowed.
    Steps,
    /// No step along a direction of descent lowered the loss, which rounding can cause.
    Stuck,
}

/// A point with its loss, its gradient and roughly its Hessian.
pub(crate) struct Iterate {
    pub x: Vec<f64>,
    pub loss: f64,
    pub gradient: Vec<f64>,
    pub curvature: Rc<Curvature>,
}

/// The search for a least loss.
pub(crate) struct Search {
    pub steps: usize,
    /// A gain too small to go on for.
    pub tolerance: f64,
    /// The most that a step moves each coordinate.
    pub reach: Vec<f64>,
}

impl Search {
    /// A failed factorisation in `evaluate` only means that the step was too long.
    pub fn minimise(
        &self,
        mut best: Iterate,
        mut evaluate: impl FnMut(Vec<f64>) -> Result<Iterate>,
    ) -> Result<(Iterate, Stop)> {
        // Each step s, with the change y of the gradient along it.
        let mut history: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for _ in 0..self.steps {
            let direction = descent(&best, &history);
            let slope = dot(&direction, &best.gradient);
            if -0.5 * slope < self.tolerance {
                return Ok((best, Stop::Converged));
            }
            let longest =
                direction.iter().zip(&self.reach).map(|(x, reach)| reach / x.abs()).fold(1.0, f64::min);
            let mut next = None;
            for length in (0..HALVINGS).map(|halvings| longest * 0.4f64.powi(halvings as i32)) {
                let mut x = best.x.clone();
                add_scaled(&mut x, length, &direction);
                match evaluate(x) {
                    Ok(found) if found.loss <= best.loss + SUFFICIENT * length * slope => {
                        next = Some((found, length));
                        break;
                    }
                    Ok(_) | Err(Error::Solve(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            let Some((next, length)) = next else { return Ok((best, Stop::Stuck)) };
            let change =
                |new: &[f64], old: &[f64]| new.iter().zip(old).map(|(a, b)| a - b).collect::<Vec<f64>>();
            let (s, y) = (change(&next.x, &best.x), change(&next.gradient, &best.gradient));
            // A step that bent a thousand times less than foreseen would make the next one far too long.
            if dot(&s, &y) > -1e-3 * length * length * slope {
                history.push((s, y));
            }
            best = next;
        }
        Ok((best, Stop::Steps))
    }
}

/// −H⁻¹g by Nocedal's two loops, which correct the point's own curvature by the history.
fn descent(Iterate { gradient, curvature, .. }: &Iterate, history: &[(Vec<f64>, Vec<f64>)]) -> Vec<f64> {
    let mut direction: Vec<f64> = gradient.iter().map(|x| -x).collect();
    let mut shares = Vec::new();
    for (s, y) in history.iter().rev() {
        let share = dot(s, &direction) / dot(s, y);
        add_scaled(&mut direction, -share, y);
        shares.push(share);
    }
    direction = curvature.solve(&direction);
    if let Some((s, y)) = history.last() {
        let scale = dot(s, y) / dot(y, &curvature.solve(y));
        direction.iter_mut().for_each(|x| *x *= scale);
    }
    for ((s, y), share) in history.iter().zip(shares.into_iter().rev()) {
        let back = dot(y, &direction) / dot(s, y);
        add_scaled(&mut direction, share - back, s);
    }
    direction
}

#[test]
fn rosenbrocks_valley_is_followed_to_its_end_and_a_short_search_says_so() {
    let evaluate = |x: Vec<f64>| {
        let bend = x[1] - x[0] * x[0];
        let gradient = vec![2.0 * (x[0] - 1.0) - 400.0 * x[0] * bend, 200.0 * bend];
        let (loss, curvature) =
            ((1.0 - x[0]).powi(2) + 100.0 * bend * bend, Curvature::diagonal(vec![1.0; 2]).into());
        Ok(Iterate { x, loss, gradient, curvature })
    };
    let search = |steps: usize| {
        let start = evaluate(vec![0.0, 1.0]).unwrap();
        Search { steps, tolerance: 1e-14, reach: vec![1.0; 2] }.minimise(start, evaluate).unwrap()
    };
    let (end, stop) = search(200);
    assert!(stop == Stop::Converged && end.x.iter().all(|x| (x - 1.0).abs() < 1e-5), "{stop:?} {:?}", end.x);
    assert_eq!(search(3).1, Stop::Steps);
}
