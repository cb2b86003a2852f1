//! Values that lie apart from all the rest of a record.
//!
//! Gross errors may come in groups, whose members would vouch for each other: a spoiled patch, a step in other units, or
//! loggers that fail together. A real extreme has lesser ones between it and the usual values, and these have none.

use super::Fault;
use super::rules::{median, unit};

/// At most this share of the samples are strays.
const SHARE: f64 = 0.1;
/// The empty stretch before a group is so many standard deviations of the anomalies, and wider than all the other values.
const WIDE: f64 = 20.0;
/// Before one value that repeats exactly it is one of them, and this many times the next stretch, which is the rounding.
const NARROW: f64 = 3.0;
/// Strays are also this far from the level of their own place, as a mountain station is not.
const UNUSUAL: f64 = 3.0;

/// The values beyond which a sample is a stray.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Fences {
    pub(crate) ends: [Option<f64>; 2],
    /// The median value, and the standard deviation of the anomalies.
    pub(crate) usual: f64,
    pub(crate) unit: f64,
}

/// The fence above some increasing values, each with its anomaly.
fn upper(sorted: &[[f64; 2]], unit: f64) -> Option<f64> {
    let (count, value) = (sorted.len(), |i: usize| sorted[i][0]);
    let most = (SHARE * count as f64) as usize;
    (count - most..count).find_map(|first| {
        let (last, gap) = (value(first - 1), value(first) - value(first - 1));
        let span = last - value(most);
        let rounding = || sorted[..first].iter().rfind(|own| own[0] < last).map_or(0.0, |own| last - own[0]);
        let is_code = count - first >= 3 && value(first) == value(count - 1);
        let fence = match gap {
            _ if gap > (WIDE * unit).max(span) => last + (WIDE * unit).max(span),
            _ if is_code && gap > unit && gap > NARROW * rounding() => value(first) - 0.01 * unit,
            _ => return None,
        };
        (median(sorted[first..].iter().map(|own| own[1])) > UNUSUAL * unit).then_some(fence)
    })
}

impl Fences {
    /// From values with their anomalies. Nothing if none is a stray.
    pub(super) fn fit(mut pairs: Vec<[f64; 2]>) -> Option<Self> {
        let unit = unit(pairs.iter().map(|pair| pair[1]))?;
        pairs.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
        let mirrored: Vec<[f64; 2]> = pairs.iter().rev().map(|pair| pair.map(|x| -x)).collect();
        let ends = [upper(&mirrored, unit).map(|end| -end), upper(&pairs, unit)];
        (ends != [None; 2]).then(|| Self { ends, usual: pairs[pairs.len() / 2][0], unit })
    }

    pub(crate) fn fault(self, value: f64) -> Option<Fault> {
        let is_out =
            self.ends[0].is_some_and(|end| value < end) || self.ends[1].is_some_and(|end| value > end);
        is_out.then(|| Fault::Spike((value - self.usual) / self.unit))
    }
}
