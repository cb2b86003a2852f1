//! Kaiser's varimax rotation, which makes each pattern large in one region and small elsewhere.

use faer::{Mat, MatRef};

use crate::Result;

/// The sweeps over all pairs of patterns end when none has turned by this many radians.
const STILL: f64 = 1e-7;
const SWEEPS: usize = 5000;

fn turn(matrix: &mut Mat<f64>, [j, k]: [usize; 2], (sin, cos): (f64, f64)) {
    for i in 0..matrix.nrows() {
        let (x, y) = (matrix[(i, j)], matrix[(i, k)]);
        (matrix[(i, j)], matrix[(i, k)]) = (cos * x + sin * y, cos * y - sin * x);
    }
}

/// The orthogonal R for which the squares of `loadings`·R vary most over places of these areas. Each place's loadings are
/// first scaled to length 1.
pub(super) fn rotation(loadings: MatRef<f64>, areas: &[f64]) -> Result<Mat<f64>> {
    let (count, total) = (loadings.ncols(), areas.iter().sum::<f64>());
    let lengths: Vec<f64> = loadings.row_iter().map(|row| row.norm_l2().max(1e-150)).collect();
    let mut turned = Mat::from_fn(lengths.len(), count, |i, k| loadings[(i, k)] / lengths[i]);
    let mut rotation = Mat::identity(count, count);
    for _ in 0..SWEEPS {
        let mut largest = 0f64;
        for (j, k) in (0..count).flat_map(|k| (0..k).map(move |j| (j, k))) {
            // With u = x² − y² and v = 2xy, the best angle has tan 4θ = 2·Cov(u, v)/(Var u − Var v).
            let mut means = [0.0; 4];
            for ((x, y), area) in turned.col_as_slice(j).iter().zip(turned.col_as_slice(k)).zip(areas) {
                let (u, v) = (x * x - y * y, 2.0 * x * y);
                rkhs_solve::dense::add_scaled(&mut means, area / total, &[u, v, u * u - v * v, 2.0 * u * v]);
            }
            let [u, v, difference, product] = means;
            let (above, below) = (product - 2.0 * u * v, difference - u * u + v * v);
            let angle = if above.hypot(below) > 1e-9 { 0.25 * above.atan2(below) } else { 0.0 };
            largest = largest.max(angle.abs());
            turn(&mut turned, [j, k], angle.sin_cos());
            turn(&mut rotation, [j, k], angle.sin_cos());
        }
        if largest < STILL {
            return Ok(rotation);
        }
    }
    Err(crate::Error::Unsupported("the varimax rotation did not converge; rotate fewer modes"))
}

#[test]
fn patterns_that_lie_apart_are_unmixed() {
    let apart = Mat::from_fn(30, 3, |i, k| f64::from(i / 10 == k) * (1.0 + 0.1 * i as f64));
    let mut mixed = apart.clone();
    turn(&mut mixed, [0, 1], 0.5f64.sin_cos());
    turn(&mut mixed, [1, 2], 0.3f64.sin_cos());
    let found = &mixed * rotation(mixed.as_ref(), &[1.0; 30]).unwrap();
    assert!((found - apart).norm_max() < 1e-6);
}
