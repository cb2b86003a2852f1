//! The recurrence for normalised associated Legendre functions, shared by point evaluation and transforms.
//!
//! For one order m, the function of degree m + k is `norm[k]` q_k with q_{k+1} = `gain[k]` z q_k − q_{k−1}.
//! Start values sin^m θ underflow long before the functions become negligible, so all q are carried multiplied
//! by [`SCALE`], which is enough up to [`crate::MAX_DEGREE`].

pub(crate) const SCALE: f64 = 1e270;

#[derive(Debug, Clone)]
pub(crate) struct Order {
    pub gain: Vec<f64>,
    pub norm: Vec<f64>,
}

/// The recurrences of orders 0 to `max_degree`, each of even length and reaching at least that degree.
/// The norms include the factor √2 of the real harmonics.
pub(crate) fn orders(max_degree: usize) -> Vec<Order> {
    let mut sectoral = (0.25 / std::f64::consts::PI).sqrt();
    (0..=max_degree)
        .map(|m| {
            if m > 0 {
                sectoral *= ((2 * m + 1) as f64 / if m == 1 { 1.0 } else { (2 * m) as f64 }).sqrt();
            }
            let link = |k: usize| {
                let l = (m + k) as f64;
                (k as f64 * (l + m as f64) / (4.0 * l * l - 1.0)).sqrt()
            };
            let length = (max_degree - m + 1).next_multiple_of(2);
            let mut norm = vec![sectoral; length + 1];
            for k in 1..length {
                norm[k + 1] = norm[k - 1] * link(k) / link(k + 1);
            }
            let gain = (0..length).map(|k| norm[k] / (norm[k + 1] * link(k + 1))).collect();
            norm.pop();
            Order { gain, norm }
        })
        .collect()
}

/// The start value of the next order. Subnormal numbers, which are slow, become zero.
#[inline(always)]
pub(crate) fn next_start(start: f64, sine: f64) -> f64 {
    let next = start * sine;
    if next < 1e-290 { 0.0 } else { next }
}
