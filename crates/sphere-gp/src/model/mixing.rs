//! How several variables share the local fields.
//!
//! Each variable's part of a field is a combination of independent copies of that field, with its weights in one row of
//! a triangular matrix A. The covariance of two variables is then that of the field times an entry of A·Aᵀ, which is valid
//! whatever A is.

use std::array::from_fn;

use rkhs_solve::dense::dot;

/// The most variables in one model.
pub const MOST_VARIABLES: usize = 6;
const TILTS: usize = MOST_VARIABLES * (MOST_VARIABLES - 1) / 2;
/// The log standard deviation of a field that a variable does not have.
pub(crate) const ABSENT: f64 = -30.0;

/// A number for each two variables.
pub(crate) type Square = [[f64; MOST_VARIABLES]; MOST_VARIABLES];

/// One field's A. Row i has the length exp(log_sd), and the direction (sinh t_0, …, sinh t_(i−1), 1) for its tilts t. With
/// two variables their correlation is tanh t.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mixing {
    pub log_sds: [f64; MOST_VARIABLES],
    pub tilts: [f64; TILTS],
}

/// A variable's place among those that were fitted together.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Joint {
    /// The same for them all, and for no others.
    pub mark: u64,
    pub variable: usize,
    /// For each of them, the log of its noise's standard deviation and the power of the size that this follows.
    pub noises: Vec<[f64; 2]>,
}

/// The position of the first tilt of a row, which is also the number of tilts of so many variables.
pub(crate) const fn first_tilt(row: usize) -> usize {
    row * row.saturating_sub(1) / 2
}

impl Mixing {
    pub const SCALARS: usize = MOST_VARIABLES + TILTS;
    pub const NONE: Self = Self { log_sds: [ABSENT; MOST_VARIABLES], tilts: [0.0; TILTS] };

    fn direction(&self, row: usize) -> [f64; MOST_VARIABLES] {
        from_fn(|k| if k < row { self.tilts[first_tilt(row) + k].sinh() } else { f64::from(k == row) })
    }

    fn rows(&self) -> Square {
        from_fn(|row| {
            let own = self.direction(row);
            let factor = self.log_sds[row].exp() / dot(&own, &own).sqrt();
            own.map(|x| factor * x)
        })
    }

    /// A·Aᵀ.
    pub fn covariance(&self) -> Square {
        let rows = self.rows();
        from_fn(|i| from_fn(|j| dot(&rows[i], &rows[j])))
    }

    /// A loss's derivatives by the logs and then the tilts, from those by the entries of A·Aᵀ.
    pub fn gradient(&self, by_entry: &Square) -> [f64; Self::SCALARS] {
        let (rows, mut found) = (self.rows(), [0.0; Self::SCALARS]);
        for i in 0..MOST_VARIABLES {
            let by_row: [f64; MOST_VARIABLES] = from_fn(|k| {
                (0..MOST_VARIABLES).map(|j| (by_entry[i][j] + by_entry[j][i]) * rows[j][k]).sum()
            });
            found[i] = dot(&by_row, &rows[i]);
            let direction = self.direction(i);
            let square = dot(&direction, &direction);
            for k in 0..i {
                let by_direction = by_row[k] * rows[i][i] - found[i] * direction[k] / square;
                found[MOST_VARIABLES + first_tilt(i) + k] = by_direction * direction[k].hypot(1.0);
            }
        }
        found
    }
}
