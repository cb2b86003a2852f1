//! Deciding when a growing rank is large enough.
//!
//! Ranks grow by half each time and the bases are nested, so successive solutions differ by nearly orthogonal
//! steps that shrink geometrically. The steps not yet taken add up to the distance from the exact minimiser.

/// The ranks to try.
pub(crate) const RANKS: [usize; 13] = [32, 48, 72, 108, 162, 240, 360, 540, 816, 1224, 1836, 2736, 4096];

/// The factor from one rank to the next.
const GROWTH: f64 = 1.5;
/// The range in which the ratio of successive steps is believed. Outside it the ratio is mostly chance.
const RATIOS: (f64, f64) = (0.2, 0.9);
/// Allows for the scatter of the steps about their trend.
const SAFETY: f64 = 1.5;

#[derive(Debug, Clone)]
pub(crate) struct Truncation {
    /// The fastest shrinking that the kernel's smoothness allows.
    least_ratio: f64,
    steps: Vec<f64>,
}

impl Truncation {
    pub fn new(order: f64, dimension: usize) -> Self {
        // Eigenvalue a falls as a^(−2p/d), so the L² norm of all beyond rank M falls as M^(1/2 − 2p/d).
        let least_ratio = GROWTH.powf(0.5 - 2.0 * order / dimension as f64).max(RATIOS.0);
        Self { least_ratio, steps: Vec::new() }
    }

    /// Records the L² distance from the previous solution and the norm of the new one, both squared.
    pub fn record(&mut self, squared_step: f64, squared_norm: f64) {
        self.steps.push(if squared_step == 0.0 { 0.0 } else { (squared_step / squared_norm).abs().sqrt() });
    }

    /// The relative size of the latest step, or zero.
    pub fn last_step(&self) -> f64 {
        self.steps.last().copied().unwrap_or(0.0)
    }

    /// The relative L² distance of the latest solution from the exact one; infinite while too little is known.
    pub fn error(&self) -> f64 {
        // The first step is from zero, and says nothing about the trend.
        let [_, .., before, last] = self.steps[..] else { return f64::INFINITY };
        let ratio = (last / before).max(self.least_ratio).min(RATIOS.1);
        // Orthogonal steps s·q, s·q², … add up to s·q/√(1 − q²).
        SAFETY * last.max(before * self.least_ratio) * ratio / (1.0 - ratio * ratio).sqrt()
    }

    /// The error for a rank that can grow no further.
    pub fn failure(&self, wanted: f64, rank: usize) -> crate::Error {
        match 1.1 * self.error() {
            reachable if reachable < 1.0 => crate::Error::Tolerance { wanted, reachable, rank },
            _ => crate::error::NO_RANK,
        }
    }
}
