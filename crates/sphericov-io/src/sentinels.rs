//! Numbers that stand for missing data.

/// Beside these, a few codes count down from 999 and its like.
const SENTINELS: [f64; 24] = [
    99.0,
    99.9,
    99.99,
    999.9,
    999.99,
    9999.9,
    9999.99,
    99_999.9,
    777.0,
    888.0,
    7777.0,
    8888.0,
    88_888.0,
    255.0,
    32_766.0,
    32_767.0,
    32_768.0,
    65_534.0,
    65_535.0,
    99_999_999.0,
    2_147_483_647.0,
    2_147_483_648.0,
    4_294_967_295.0,
    1e10,
];
/// Only as negative numbers are these marks.
const NEGATIVE: [f64; 5] = [-9.0, -9.9, -9.99, -9.999, -98.0];

/// Whether a number is one that files commonly use for a missing one.
pub(crate) fn is_usual(x: f64) -> bool {
    let is = |x: f64, sentinel: &f64| (x - sentinel).abs() < 1e-7 * sentinel.abs();
    let counts_down = || {
        x.fract() == 0.0
            && [1e3, 1e4, 1e5, 1e6, 1e7].iter().any(|round| (1.0..=5.0).contains(&(round - x.abs())))
    };
    x.abs() >= 99.0 && (x.abs() >= 1e19 || SENTINELS.iter().any(|own| is(x.abs(), own)) || counts_down())
        || x <= -9.0 && NEGATIVE.iter().any(|own| is(x, own))
}

/// Whether a coordinate is such a number, and beyond the degrees that it could have.
pub(crate) fn is_coordinate(degrees: f64, is_latitude: bool) -> bool {
    degrees.abs() > if is_latitude { 98.0 } else { 720.0 } && is_usual(degrees)
}

/// The usual sentinels among some values, and the range of the rest.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct SentinelTally {
    range: [f64; 2],
    /// Each with its count, in the order in which they came.
    suspects: Vec<(f64, usize)>,
}

impl Default for SentinelTally {
    fn default() -> Self {
        Self { range: [f64::INFINITY, f64::NEG_INFINITY], suspects: Vec::new() }
    }
}

impl SentinelTally {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let mut tally = Self::default();
        values.for_each(|x| if is_usual(x) { tally.add(x, 1) } else { tally.widen([x, x]) });
        tally
    }

    fn widen(&mut self, [low, high]: [f64; 2]) {
        self.range = [self.range[0].min(low), self.range[1].max(high)];
    }

    fn add(&mut self, value: f64, count: usize) {
        /// More than all the listed ones. Every huge value is a suspect too, and there may be many.
        const MOST: usize = 128;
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

    /// A warning of the usual sentinels that lie well outside the range of the other values, or of a covariate's.
    pub fn warning(&self, covariate: Option<&str>) -> Option<String> {
        let [low, high] = self.range;
        let margin = 0.25 * (high - low);
        let mut marks = Vec::from_iter(
            self.suspects.iter().filter(|(x, _)| low <= high && (*x < low - margin || *x > high + margin)),
        );
        marks.sort_by(|a, b| a.0.total_cmp(&b.0));
        let spell = |own: &&(f64, usize)| {
            if own.0.abs() < 1e7 { (own.0 as f32).to_string() } else { format!("{:e}", own.0 as f32) }
        };
        let (shown, count) =
            (Vec::from_iter(marks.iter().take(8).map(spell)), marks.iter().map(|own| own.1).sum::<usize>());
        let place = covariate.map_or(format!("{count} of the values"), |name| {
            format!("the covariate {}", crate::error::quoted(name))
        });
        match &shown[..] {
            [] => None,
            [only] => Some(format!(
                "{only} occurs in {place} and looks like a mark for missing data, but was used; --missing={only} skips it"
            )),
            _ => Some(format!(
                "{} occur in {place} and look like marks for missing data, but were used; --missing={} skips them",
                shown.join(" and "),
                shown.join(",")
            )),
        }
    }
}
