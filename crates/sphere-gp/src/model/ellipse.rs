//! The ellipse of correlation at a place, and the turn of the sphere that carries it along.
//!
//! An ellipse is a positive matrix Σ of the space around S², so nothing depends on where the poles are.

use std::array::from_fn;
use std::f64::consts::FRAC_1_SQRT_2;

pub(crate) type Vector = [f64; 3];
pub(crate) type Matrix3 = [Vector; 3];
/// The distinct entries of a symmetric matrix.
type Packed = [f64; 6];

/// The order in which they are stored.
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

/// A·B + B·A, for packed symmetric matrices.
#[inline(always)]
fn both_ways(a: Packed, b: Packed) -> Packed {
    [
        2.0 * (a[0] * b[0] + a[3] * b[3] + a[4] * b[4]),
        2.0 * (a[1] * b[1] + a[3] * b[3] + a[5] * b[5]),
        2.0 * (a[2] * b[2] + a[4] * b[4] + a[5] * b[5]),
        ((a[0] + a[1]) * b[3] + (b[0] + b[1]) * a[3]) + (a[4] * b[5] + b[4] * a[5]),
        ((a[0] + a[2]) * b[4] + (b[0] + b[2]) * a[4]) + (a[3] * b[5] + b[3] * a[5]),
        ((a[1] + a[2]) * b[5] + (b[1] + b[2]) * a[5]) + (a[3] * b[4] + b[3] * a[4]),
    ]
}

#[inline(always)]
fn squared(a: Packed) -> Packed {
    both_ways(a, a).map(|x| 0.5 * x)
}

/// P·A·P for the projection P = I − u·uᵀ on the tangent plane. It is A − u·vᵀ − v·uᵀ, for v = A·u − ½·(uᵀAu)·u.
#[inline(always)]
fn tangential(u: Vector, a: Packed) -> Packed {
    let image = apply(unpacked(a), u);
    let half = 0.5 * (u[0] * image[0] + u[1] * image[1] + u[2] * image[2]);
    let v: Vector = from_fn(|i| image[i] - half * u[i]);
    from_fn(|k| a[k] - u[ENTRIES[k].0] * v[ENTRIES[k].1] - v[ENTRIES[k].0] * u[ENTRIES[k].1])
}

/// Σ = B⁴, where B = I + H/2 + H²/8 for a symmetric H in the tangent plane. B is positive whatever H is, and is near
/// exp(H/2), so the eigenvalues of H are about the logs of the factors by which ranges are stretched.
pub(crate) struct Ellipse {
    place: Vector,
    /// H, B and B².
    stretch: Packed,
    root: Packed,
    square: Packed,
}

impl Ellipse {
    #[inline]
    pub fn new(place: &[f64], coefficients: &[f64]) -> Self {
        let (place, coefficients) = ([place[0], place[1], place[2]], &coefficients[..6]);
        let stretch = tangential(place, from_fn(|k| UNITS[k] * coefficients[k]));
        let second = squared(stretch);
        let root = from_fn(|k| f64::from(k < 3) + 0.5 * stretch[k] + 0.125 * second[k]);
        Self { place, stretch, root, square: squared(root) }
    }

    #[inline]
    pub fn matrix(&self) -> Packed {
        squared(self.square)
    }

    /// A loss's derivatives by the coefficients, from those by Σ.
    #[inline]
    pub fn gradient(&self, by_matrix: Packed) -> [f64; 6] {
        // The derivative G by X² gives G·X + X·G by X.
        let by_root = both_ways(both_ways(by_matrix, self.square), self.root);
        let second = both_ways(by_root, self.stretch);
        let twice = tangential(self.place, from_fn(|k| by_root[k] + 0.25 * second[k]));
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
