//! Runs of modified Bessel functions of the first kind, to full relative accuracy at any argument.

use std::sync::LazyLock;

/// The length of a run. Debye's expansion is started at least this high, where it is exact to rounding.
pub(super) const RUN: usize = 64;

/// Debye's polynomials u_k(t), from u_{k+1} = t²(1 − t²)u_k′/2 + ∫(1 − 5t²)u_k/8.
static DEBYE: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    let next = |u: &Vec<f64>| {
        let mut next = vec![0.0; u.len() + 3];
        for (j, c) in u.iter().enumerate() {
            let power = j as f64;
            next[j + 1] += c * (power / 2.0 + 1.0 / (8.0 * (power + 1.0)));
            next[j + 3] -= c * (power / 2.0 + 5.0 / (8.0 * (power + 3.0)));
        }
        Some(next)
    };
    std::iter::successors(Some(vec![1.0]), next).take(7).collect()
});

/// ln(e^(−z) I_order(z)) for a large order.
fn ln_scaled(order: f64, z: f64) -> f64 {
    let root = order.hypot(z);
    let t = order / root;
    let series =
        DEBYE.iter().rev().fold(0.0, |sum, u| sum / order + u.iter().rev().fold(0.0, |u, c| u * t + c));
    order * order / (root + z) - order * (order / z).asinh()
        + (series / (std::f64::consts::TAU * root).sqrt()).ln()
}

/// e^(`ln_factor` − z) I_(`first` + i)(z) for each i in a run, by the stable downward recurrence.
pub(super) fn scaled_run(first: f64, z: f64, ln_factor: f64) -> [f64; RUN] {
    const LARGE: f64 = 1e20;
    let ln_top = ln_scaled(first + RUN as f64, z);
    let mut value = 1.0;
    let mut above = (ln_scaled(first + RUN as f64 + 1.0, z) - ln_top).exp();
    let mut ln_unit = ln_factor + ln_top;
    let mut unit = ln_unit.exp();
    let mut run = [0.0; RUN];
    for i in (0..RUN).rev() {
        (value, above) = (above + 2.0 * (first + i as f64 + 1.0) / z * value, value);
        if value > LARGE {
            ln_unit += LARGE.ln();
            (value, above, unit) = (value / LARGE, above / LARGE, ln_unit.exp());
        }
        run[i] = value * unit;
    }
    run
}
