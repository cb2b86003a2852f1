//! Stretches of consecutive steps that stand for a long record.

/// The bytes that a sample takes during a fit.
pub(crate) const FITTING_BYTES: usize = 400;
/// The steps in a stretch for the predictor, which looks three to each side.
pub(crate) const LENGTH: usize = 12;
/// The fewest stretches, and the fewest steps in each.
pub(crate) const FEWEST: (usize, usize) = (4, 2);

/// The positions of about `taken` of so many steps, in stretches of at most `longest`.
pub(crate) fn stretches(steps: usize, taken: usize, longest: usize) -> Vec<usize> {
    let taken = taken.max(FEWEST.0 * FEWEST.1);
    if taken >= steps {
        return (0..steps).collect();
    }
    let count = taken.div_ceil(longest).max(FEWEST.0);
    let length = taken.div_ceil(count);
    // Each stretch lies in its own part of the record, shifted by the golden ratio so that all seasons are seen.
    let stretch = |part: usize| {
        let room = (steps / count).saturating_sub(length);
        let start = part * steps / count + ((room + 1) as f64 * (0.618_034 * part as f64).fract()) as usize;
        start..(start + length).min(steps)
    };
    let mut chosen: Vec<usize> = (0..count).flat_map(stretch).collect();
    chosen.sort_unstable();
    chosen.dedup();
    chosen
}
