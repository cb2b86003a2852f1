//! Perceptually uniform colour scales.

/// A mapping from values to colours. Maps that are given the same scale can be compared.
///
/// [`Canvas`](crate::Canvas) has an example.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ColourScale {
    pub(crate) low: f64,
    pub(crate) high: f64,
    diverging: bool,
}

impl ColourScale {
    /// Viridis over the range of these values.
    pub fn sequential(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = values
            .into_iter()
            .filter(|x| x.is_finite())
            .fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        let (low, high) = if low > high { (0.0, 0.0) } else { (low, high) };
        let flat = high - low <= 1e-9 * high.abs();
        Self {
            low,
            high: if flat { low + if low == 0.0 { 1.0 } else { 0.1 * low.abs() } } else { high },
            diverging: false,
        }
    }

    /// Blue to red, symmetric about zero, out to the largest of these values in size.
    pub fn diverging(values: impl IntoIterator<Item = f64>) -> Self {
        let high = Self::sequential(values.into_iter().map(f64::abs).chain([0.0])).high;
        Self { low: -high, high, diverging: true }
    }

    pub(crate) fn colour(self, value: f64) -> [u8; 3] {
        let position = ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        if position.is_nan() {
            return [255; 3];
        } else if !self.diverging {
            return colorous::VIRIDIS.eval_continuous(position).as_array();
        }
        // Straight in Oklab lightness, so equal steps from zero look equal on both sides.
        let size = (2.0 * position - 1.0).abs();
        let hue = if position < 0.5 { 255f64 } else { 28f64 }.to_radians();
        let lightness = 0.975 - 0.545 * size;
        let chroma = size * (0.27 - 0.13 * size);
        let a = chroma * hue.cos();
        let b = chroma * hue.sin();
        let cones = [[0.396_338, 0.215_804], [-0.105_561, -0.063_854], [-0.089_484, -1.291_486]]
            .map(|row| (lightness + row[0] * a + row[1] * b).powi(3));
        [
            [4.076_742, -3.307_712, 0.230_970],
            [-1.268_438, 2.609_757, -0.341_319],
            [-0.004_196, -0.703_419, 1.707_615],
        ]
        .map(|row: [f64; 3]| {
            let linear = (row[0] * cones[0] + row[1] * cones[1] + row[2] * cones[2]).clamp(0.0, 1.0);
            (255.0 * if linear < 0.003_131 { 12.92 * linear } else { 1.055 * linear.powf(1.0 / 2.4) - 0.055 })
                .round() as u8
        })
    }

    /// `count` colours from one end to the other.
    pub(crate) fn ramp(self, count: usize) -> Vec<[u8; 3]> {
        (0..count)
            .map(|i| self.colour(self.low + (self.high - self.low) * i as f64 / (count - 1) as f64))
            .collect()
    }
}
