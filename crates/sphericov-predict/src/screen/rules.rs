//! The two rules for a gross error, which hold with a model and without one.

/// The 50% and 90% points of the size of a standard normal number.
const NORMAL: [f64; 2] = [0.674_49, 1.644_85];
/// With fewer departures than this their spread is not known.
const FEWEST: usize = 30;
/// The neighbours that are asked whether they share a value.
pub(crate) const ASKED: usize = 6;

/// A quantile of some numbers, which it reorders; 0 if there are none.
pub(crate) fn quantile(numbers: &mut [f64], share: f64) -> f64 {
    if numbers.is_empty() {
        return 0.0;
    }
    *numbers.select_nth_unstable_by((share * numbers.len() as f64) as usize, f64::total_cmp).1
}

pub(crate) fn median(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut numbers: Vec<f64> = numbers.collect();
    let upper = quantile(&mut numbers, 0.5);
    // With an even count, the lower of the two in the middle is the largest before it.
    let lower = numbers[..numbers.len() / 2].iter().copied().reduce(f64::max);
    lower.filter(|_| numbers.len().is_multiple_of(2)).map_or(upper, |lower| lower.midpoint(upper))
}

/// The standard deviation that the median size of some departures implies.
pub(crate) fn spread(departures: impl Iterator<Item = f64>) -> f64 {
    median(departures.map(f64::abs)) / NORMAL[0]
}

/// The unit in which a departure is judged: the standard deviation of normal ones. Skewed or stormy data have extremes of
/// their own, so it grows with the weight of the tail below the 90% point, which gross errors hardly reach.
pub(crate) fn unit(departures: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = departures.map(f64::abs).filter(|&size| size > 0.0).collect();
    let [middle, high] =
        [(0.5, NORMAL[0]), (0.9, NORMAL[1])].map(|(share, normal)| quantile(&mut sizes, share) / normal);
    (sizes.len() >= FEWEST).then(|| high * (high / middle).clamp(1.0, 3.0).powi(2))
}

/// Whether two of a sample's nearest neighbours share its value, which makes it a real extreme. One does if it is nearer
/// to that value than to their median, or is about as far from the usual value.
pub(crate) fn is_shared(value: f64, neighbours: &[f64], usual: f64) -> bool {
    let middle = median(neighbours.iter().copied());
    let shares =
        |&&other: &&f64| (other - value).abs() < (other - middle).abs().max(0.25 * (value - usual).abs());
    neighbours.iter().filter(shares).count() >= neighbours.len().clamp(1, 2)
}

#[test]
fn an_extreme_is_shared_by_two_neighbours_and_not_by_one() {
    assert!(is_shared(9.0, &[8.0, 7.0, 0.1, -0.2, 0.3, 0.0], 0.0) && is_shared(9.0, &[8.5; 6], 0.0));
    assert!(!is_shared(9.0, &[8.0, 0.5, 0.1, -0.2, 0.3, 0.0], 0.0) && !is_shared(9.0, &[], 0.0));
    assert_eq!([median([3.0, 1.0, 2.0].into_iter()), median([4.0, 1.0, 3.0, 2.0].into_iter())], [2.0, 2.5]);
}
