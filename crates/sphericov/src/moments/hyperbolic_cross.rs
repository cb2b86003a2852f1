//! The entries of the low-rank coefficient matrix S that are worth keeping.
//!
//! Entry (a, b) matters in proportion to λ_a·λ_b. Cutting the rank at M already drops those below λ_1·λ_M, so
//! entries well below that can go too, which leaves a hyperbolic cross along the first rows and columns. S is held as
//! L₁ + L₂ᵀ with both halves lower triangular and only `width` columns wide; at lag 0 the halves are one matrix.
//! Packed vectors are scaled so that their length is the Frobenius norm of S.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use faer::Mat;

/// Columns that share one height, so that each panel is one matrix product.
const PANEL: usize = 24;
/// The share of λ_1·λ_M below which an entry is dropped.
const CUT: f64 = 0.5;

/// The entries of some columns, from the first of those columns' rows downwards.
#[derive(Debug, Clone)]
pub(super) struct Panel {
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct HyperbolicCross {
    pub panels: Vec<Panel>,
    pub rank: usize,
    pub width: usize,
    /// 1 for a symmetric S, otherwise 2.
    pub halves: usize,
}

impl HyperbolicCross {
    /// For features with these eigenvalues. If they are `complete`, nothing is dropped.
    pub fn new(eigenvalues: &[f64], complete: bool, symmetric: bool) -> Self {
        let rank = eigenvalues.len();
        let least = if complete { 0.0 } else { CUT * eigenvalues[0] * eigenvalues[rank - 1] };
        let panel = |start: usize| {
            let end = rank.min(start + PANEL);
            let height = eigenvalues.partition_point(|x| x * eigenvalues[start] >= least);
            (height > start).then(|| Panel {
                columns: start..end,
                rows: start..height.next_multiple_of(4).clamp(end, rank),
            })
        };
        let panels: Vec<Panel> = (0..rank).step_by(PANEL).map_while(panel).collect();
        Self {
            width: panels.last().map_or(0, |panel| panel.columns.end),
            panels,
            rank,
            halves: 2 - usize::from(symmetric),
        }
    }

    /// The number of entries in one half.
    pub fn area(&self) -> usize {
        self.panels.iter().map(|panel| panel.rows.len() * panel.columns.len()).sum()
    }

    pub fn packed_length(&self) -> usize {
        self.halves * self.area()
    }

    /// Calls `visit` with the half, row, column and scale of each packed entry in turn.
    fn for_each(&self, mut visit: impl FnMut(usize, usize, usize, f64)) {
        for half in 0..self.halves {
            for panel in &self.panels {
                for b in panel.columns.clone() {
                    // A block on the diagonal is in both halves.
                    panel.rows.clone().for_each(|a| {
                        visit(half, a, b, if a < panel.columns.end { FRAC_1_SQRT_2 } else { 1.0 })
                    });
                }
            }
        }
    }

    /// The packed vector of `x_a·x_b`.
    pub fn outer(&self, x: &[f64]) -> Vec<f64> {
        let mut packed = Vec::with_capacity(self.packed_length());
        self.for_each(|_, a, b, _| packed.push(x[a] * x[b]));
        packed
    }

    /// Packs the matrix G whose entry (a, b) is `entry(0, a, b)`, and whose entry (b, a) is `entry(1, a, b)`.
    pub fn pack(&self, entry: impl Fn(usize, usize, usize) -> f64) -> Vec<f64> {
        let mut packed = Vec::with_capacity(self.packed_length());
        let factor = (2.0 / self.halves as f64).sqrt();
        self.for_each(|half, a, b, scale| packed.push(factor * scale * entry(half, a, b)));
        packed
    }

    /// The halves L₁ and, if it differs, L₂.
    pub fn unpack(&self, packed: &[f64]) -> Vec<Mat<f64>> {
        let (mut halves, mut next) = (self.zeros(), 0);
        let factor = (self.halves as f64 / 2.0).sqrt();
        self.for_each(|half, a, b, scale| {
            halves[half][(a, b)] = factor * scale * packed[next];
            next += 1;
        });
        halves
    }

    pub fn zeros(&self) -> Vec<Mat<f64>> {
        vec![Mat::zeros(self.rank, self.width); self.halves]
    }
}
