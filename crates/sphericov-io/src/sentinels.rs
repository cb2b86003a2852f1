//! Numbers that stand for missing data.

const SENTINELS: [f64; 14] = [
    99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99_999.0, 999_999.0, 32_767.0, 32_768.0, 888.0,
    8888.0,
];

/// Whether a number is one that files commonly use for a missing one.
pub(crate) fn is_usual(x: f64) -> bool {
    x.abs() >= 99.0
        && (x.abs() >= 1e19 || SENTINELS.iter().any(|sentinel| (x.abs() - sentinel).abs() < 1e-6 * sentinel))
}

/// Whether a coordinate is such a number, and beyond the degrees that it could have.
pub(crate) fn is_coordinate(degrees: f64, is_latitude: bool) -> bool {
    degrees.abs() > if is_latitude { 90.0 } else { 720.0 } && is_usual(degrees)
}

/// The usual sentinels among some values, and the range of the rest.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    range: [f64; 2],
    /// Each with its count, in the order in which they came.
    suspects: Vec<(f64, usize)>,
}

impl Default for Tally {
    fn default() -> Self {
        Self { range: [f64::INFINITY, f64::NEG_INFINITY], suspects: Vec::new() }
    }
}

impl Tally {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let mut tally = Self::default();
        values.for_each(|x| if is_usual(x) { tally.add(x, 1) } else { tally.widen([x, x]) });
        tally
    }

    fn widen(&mut self, [low, high]: [f64; 2]) {
        self.range = [self.range[0].min(low), self.range[1].max(high)];
    }

    fn add(&mut self, value: f64, count: usize) {
        /// Twice the listed sentinels, with either sign. Every huge value is a suspect too, and there may be many.
        const MOST: usize = 4 * SENTINELS.len();
        match self.suspects.iter().position(|suspect| suspect.0 == value) {
            Some(known) => self.suspects[known].1 += count,
            None if self.suspects.len() < MOST => self.suspects.push((value, count)),
            None => {}
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.widen(other.range);
        other.suspects.iter().for_each(|&(value, count)| self.add(value, count));
    }

    /// The least value, if there is any.
    pub fn least(&self) -> Option<f64> {
        Some(self.suspects.iter().fold(self.range[0], |least, suspect| least.min(suspect.0)))
            .filter(|x| x.is_finite())
    }

    /// A warning if a usual sentinel lies well outside the range of the other values.
    pub fn warning(&self) -> Option<String> {
        let [low, high] = self.range;
        let margin = 0.25 * (high - low);
        let &(first, count) = self.suspects.iter().find(|(x, _)| *x < low - margin || *x > high + margin)?;
        let shown =
            if first.abs() < 1e7 { (first as f32).to_string() } else { format!("{:e}", first as f32) };
        Some(format!(
            "{shown} occurs in {count} of the values and looks like a mark for missing data, but was used; --missing={shown} skips it"
        ))
    }
}
