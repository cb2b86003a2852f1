//! The ellipse of correlation at a place, and the turn of the sphere that carries it along.
//!
//! An ellipse is a positive matrix Σ of the space around S², so nothing depends on where the poles are.

use std::array::from_fn;
use std::f64::consts::FRAC_1_SQRT_2;

pub(crate) type Vector = [f64; 3];
pub(crate) type Matrix3 = [Vector; 3];

/// The distinct entries of a symmetric matrix, in the order in which they are stored.
const ENTRIES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)];
/// What a coefficient adds to its entries, so that a turn keeps the sum of the coefficients' squares.
const UNITS: [f64; 6] = [1.0, 1.0, 1.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2, FRAC_1_SQRT_2];
const IDENTITY: Matrix3 = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

pub(crate) fn packed(matrix: Matrix3) -> [f64; 6] {
    ENTRIES.map(|(i, j)| matrix[i][j])
}

pub(crate) fn unpacked([a, b, c, d, e, f]: [f64; 6]) -> Matrix3 {
    [[a, d, e], [d, b, f], [e, f, c]]
}

pub(crate) fn product(a: Matrix3, b: Matrix3) -> Matrix3 {
    from_fn(|i| from_fn(|j| a[i][0] * b[0][j] + a[i][1] * b[1][j] + a[i][2] * b[2][j]))
}

pub(crate) fn transposed(a: Matrix3) -> Matrix3 {
    from_fn(|i| from_fn(|j| a[j][i]))
}

pub(crate) fn apply(a: Matrix3, x: Vector) -> Vector {
    a.map(|row| row[0] * x[0] + row[1] * x[1] + row[2] * x[2])
}

/// R·A·Rᵀ.
pub(crate) fn conjugated(rotation: Matrix3, a: Matrix3) -> Matrix3 {
    product(product(rotation, a), transposed(rotation))
}

/// a + factor·b.
pub(crate) fn sum(a: Matrix3, factor: f64, b: Matrix3) -> Matrix3 {
    from_fn(|i| from_fn(|j| a[i][j] + factor * b[i][j]))
}

/// The inverse of a packed symmetric matrix, and the reciprocal of its determinant.
#[inline(always)]
pub(crate) fn inverse([a, b, c, d, e, f]: [f64; 6]) -> ([f64; 6], f64) {
    let (first, fourth, fifth) = (b * c - f * f, e * f - c * d, d * f - b * e);
    let r = 1.0 / (a * first + d * fourth + e * fifth);
    ([r * first, r * (a * c - e * e), r * (a * b - d * d), r * fourth, r * fifth, r * (d * e - a * f)], r)
}

/// Σ = B⁴, where B = I + H/2 + H²/8 for a symmetric H in the tangent plane. B is positive whatever H is, and is near
/// exp(H/2), so the eigenvalues of H are about the logs of the factors by which ranges are stretched.
pub(crate) struct Ellipse {
    tangent: Matrix3,
    /// H, B and B².
    stretch: Matrix3,
    root: Matrix3,
    square: Matrix3,
}

impl Ellipse {
    pub fn new(place: &[f64], coefficients: &[f64]) -> Self {
        let tangent = from_fn(|i| from_fn(|j| IDENTITY[i][j] - place[i] * place[j]));
        let stretch = conjugated(tangent, unpacked(from_fn(|k| UNITS[k] * coefficients[k])));
        let root = sum(sum(IDENTITY, 0.5, stretch), 0.125, product(stretch, stretch));
        Self { tangent, stretch, root, square: product(root, root) }
    }

    pub fn matrix(&self) -> Matrix3 {
        product(self.square, self.square)
    }

    /// A loss's derivatives by the coefficients, from those by Σ.
    pub fn gradient(&self, by_matrix: Matrix3) -> [f64; 6] {
        // The derivative G by X² gives G·X + X·G by X.
        let through = |slope: Matrix3, x: Matrix3| sum(product(slope, x), 1.0, product(x, slope));
        let by_root = through(through(by_matrix, self.square), self.root);
        let twice = packed(conjugated(self.tangent, sum(by_root, 0.25, through(by_root, self.stretch))));
        from_fn(|k| UNITS[k] * twice[k] * if k < 3 { 0.5 } else { 1.0 })
    }
}

/// The rotation about a vector by its length, and the matrix J with which a change δ of the vector turns it further
/// about J·δ.
pub(crate) fn rotation([x, y, z]: Vector) -> (Matrix3, Matrix3) {
    let cross = [[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]];
    let angle = (x * x + y * y + z * z).sqrt();
    let [a, b, c] = match angle < 1e-4 {
        true => [1.0 - angle * angle / 6.0, 0.5, 1.0 / 6.0],
        false => {
            [angle.sin() / angle, (1.0 - angle.cos()) / angle.powi(2), (angle - angle.sin()) / angle.powi(3)]
        }
    };
    let series = |first: f64, second: f64| sum(sum(IDENTITY, first, cross), second, product(cross, cross));
    (series(a, b), series(b, c))
}
