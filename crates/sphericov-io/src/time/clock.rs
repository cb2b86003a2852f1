//! The steps that some time stamps keep. This is the one place that decides them.

use super::axis::{FieldAxis, Tag};
use super::calendar::{Calendar, DAY, Stamp};
use super::period::{Period, Unit};

/// A chosen period leaves at least this many fields if it can, and is no longer than a month unless it must be.
const LEAST_FIELDS: usize = 12;
/// A clock suits a network if no more than these shares of a place's successive visits fall in one step, and move by over
/// a fifth of a step within their steps.
const STRAYS: f64 = 0.02;
const MOVES: f64 = 0.2;
/// Fewer successive visits than this would suit some clock by chance, unless they keep it exactly.
const TELLING: usize = 8;
/// The usual gap between visits is at most this many steps.
const SPARSEST: i64 = 3;
/// The seconds in a mean month.
const MONTH: f64 = 30.44 * DAY as f64;

/// What there is to go by.
pub(crate) struct Stamps {
    pub calendar: Calendar,
    /// Distinct, and in order.
    pub all: Vec<Stamp>,
    /// Those of each of some places, likewise.
    pub visits: Vec<Vec<Stamp>>,
    /// Whether each is that of a whole map.
    pub are_maps: bool,
    pub samples: usize,
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn quantile(mut all: Vec<i64>, share: f64) -> Option<i64> {
    all.sort_unstable();
    all.get((all.len() as f64 * share) as usize).copied()
}

impl Stamps {
    fn axis(&self, period: Period) -> FieldAxis {
        FieldAxis::Dates {
            calendar: self.calendar,
            period,
            origin: period.origin(self.calendar, self.all[0]),
            early: 0,
        }
    }

    fn fields(&self, axis: FieldAxis) -> usize {
        self.all.chunk_by(|a, b| axis.key(&Tag::Date(*a)) == axis.key(&Tag::Date(*b))).count()
    }

    /// The period, if the stamps taken together lie exactly on one, apart from gaps.
    fn exact(&self) -> Option<Period> {
        let spacing = |position: &dyn Fn(Stamp) -> i64| {
            let gaps = Vec::from_iter(self.all.windows(2).map(|pair| position(pair[1]) - position(pair[0])));
            let common = gaps.iter().fold(0, |common, &gap| gcd(common, gap));
            (!gaps.contains(&0) && quantile(gaps, 0.5)? <= SPARSEST * common).then_some(common)
        };
        if self.all.len() < 2 {
            return Period::new(Unit::Day, 1);
        }
        let days = || self.all.iter().map(|stamp| stamp.day);
        match spacing(&Stamp::months)
            .filter(|_| days().max().zip(days().min()).is_some_and(|(last, first)| last - first <= 3))
        {
            Some(months) => Period::of_months(months),
            None => Period::of_seconds(
                spacing(&|stamp| self.calendar.seconds(stamp)).filter(|&seconds| seconds >= 60)?,
            ),
        }
    }

    /// Each place's successive visits.
    fn pairs(&self) -> impl Iterator<Item = &[Stamp]> {
        let places = if self.are_maps { std::slice::from_ref(&self.all) } else { &self.visits[..] };
        places.iter().flat_map(|own| own.windows(2))
    }

    /// The axis with its steps started early, if the stamps crowd on both sides of where they would start.
    fn aligned(&self, period: Period) -> FieldAxis {
        let (axis, some) =
            (self.axis(period), Vec::from_iter(self.all.iter().step_by(self.all.len() / 5000 + 1)));
        let offset = |stamp: &&Stamp| {
            let [since, until] = axis.margins(**stamp)?;
            Some(if since < until { since } else { -until })
                .filter(|own| 10 * own.abs() <= 3 * (since + until))
        };
        let near = Vec::from_iter(some.iter().filter_map(offset));
        let share = |count: usize| count as f64 / some.len() as f64;
        let before = near.iter().filter(|&&own| own < 0).count();
        let is_split = share(near.len()) >= 0.9 && share(before.min(near.len() - before)) > STRAYS;
        match (axis, near.into_iter().min().filter(|_| is_split)) {
            (FieldAxis::Dates { calendar, origin, .. }, Some(earliest)) => {
                FieldAxis::Dates { calendar, period, origin, early: -earliest }
            }
            _ => axis,
        }
    }

    /// The visits that share a step and how far the rest move within theirs, if the places keep to an axis.
    fn misfit(&self, axis: FieldAxis) -> Option<(usize, f64)> {
        let (mut gaps, mut moves) = (Vec::new(), Vec::new());
        for pair in self.pairs() {
            gaps.push(axis.key(&Tag::Date(pair[1]))? - axis.key(&Tag::Date(pair[0]))?);
            moves.push(axis.movement([pair[0], pair[1]])?);
        }
        let (count, shared) = (gaps.len() as f64, gaps.iter().filter(|&&gap| gap == 0).count());
        let allowed = if self.are_maps { 0.0 } else { (STRAYS * count).max(f64::from(count >= 10.0)) };
        let is_kept = shared as f64 <= allowed
            && moves.iter().filter(|&&own| own > 0.2).count() as f64 <= MOVES * count;
        (is_kept && quantile(gaps, 0.5)? <= SPARSEST).then(|| (shared, moves.iter().sum::<f64>() / count))
    }

    /// The periods that are about as long as the shorter gaps between visits, each with what its misfit counts for.
    fn candidates(&self) -> Vec<(Period, f64)> {
        let gaps = || {
            Vec::from_iter(
                self.pairs().map(|pair| self.calendar.seconds(pair[1]) - self.calendar.seconds(pair[0])),
            )
        };
        let about = |gap: i64| {
            let count = |unit: f64| (gap as f64 / unit).round() as i64;
            let days = count(DAY as f64);
            let fixed = [DAY, 3600, 600, 60, 1].map(|unit| {
                (Period::of_seconds(count(unit as f64) * unit), if unit == DAY { 1.0 } else { 1.5 })
            });
            let restarting = [(Unit::DayOfYear, 5..=16), (Unit::DayOfMonth, 5..=15)]
                .map(|(unit, usual)| (Period::new(unit, days).filter(|_| usual.contains(&days)), 1.01));
            // Months differ in length, so their stamps move even when they are regular.
            [(Period::of_months(count(MONTH)), 0.3)].into_iter().chain(restarting).chain(fixed)
        };
        let all = [0.25, 0.5].into_iter().filter_map(|share| quantile(gaps(), share)).flat_map(about);
        all.filter_map(|(period, weight)| Some((period?, weight))).collect()
    }

    /// The axis that each place keeps to, at a time of its own within the step.
    fn kept(&self) -> Option<FieldAxis> {
        let count = self.pairs().count();
        let repeats = count >= if self.are_maps { 1 } else { 2 * self.visits.len() };
        let rated = |(period, weight): (Period, f64)| {
            let axis = self.aligned(period);
            // Stamps that only jitter fit any length near the true one, and the roundest is the likeliest.
            self.misfit(axis)
                .filter(|own| own.1 == 0.0 || count >= TELLING)
                .map(|(shared, moves)| (shared, weight * moves, axis))
        };
        let all = self.candidates().into_iter().filter(|_| repeats).filter_map(rated);
        all.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|best| best.2)
    }

    /// The longest usual period that keeps maps apart.
    fn separating(&self) -> Option<FieldAxis> {
        let seconds =
            [7 * DAY, 5 * DAY, 3 * DAY, 2 * DAY, DAY, 43_200, 21_600, 10_800, 3600, 1800, 600, 60, 1];
        let periods =
            [12, 1].map(Period::of_months).into_iter().chain(seconds.map(Period::of_seconds)).flatten();
        periods.map(|period| self.axis(period)).find(|&axis| self.fields(axis) == self.all.len())
    }

    /// The period that makes fields of a fair size from scattered times.
    fn grouping(&self) -> Period {
        let lengths = [
            (Unit::Hour, 1),
            (Unit::Hour, 6),
            (Unit::Day, 1),
            (Unit::Week, 1),
            (Unit::Month, 1),
            (Unit::Year, 1),
        ];
        let periods =
            Vec::from_iter(lengths.into_iter().filter_map(|(unit, count)| Period::new(unit, count)));
        let (least_samples, fields) =
            (20.min(self.samples.isqrt() / 3 + 1).max(2), |period: &Period| self.fields(self.axis(*period)));
        let shortest = periods
            .iter()
            .position(|period| self.samples >= least_samples * fields(period))
            .unwrap_or(periods.len() - 1);
        let longest = periods[..periods.len() - 1]
            .iter()
            .rposition(|period| fields(period) >= LEAST_FIELDS)
            .unwrap_or(0);
        periods[shortest.max(longest)]
    }

    /// The axis and whether it was chosen for irregular stamps, or else what to tell the user.
    pub fn clock(&self, given: Option<Period>, may_choose: bool) -> Result<(FieldAxis, bool), String> {
        if let Some(period) = given {
            let aligned =
                Some(self.aligned(period)).filter(|&own| own.early() > 0 && self.misfit(own).is_some());
            return Ok((aligned.unwrap_or(self.axis(period)), false));
        }
        let is_short = |period: &Period| period.seconds().is_some_and(|length| length < DAY);
        // Tracks are stamped to the minute or the hour, but so few samples make no field.
        let is_field = |period: &Period| {
            self.are_maps
                || (self.all.len() < self.samples || self.samples < 3)
                    && !(may_choose && is_short(period) && self.samples < 3 * self.all.len())
        };
        // Places may take turns by the day, as under an orbit. Within a day, the time is only a place's own habit.
        let exact = self.exact().filter(is_field);
        let is_same =
            |axis: &FieldAxis| exact.is_some_and(|own| self.fields(*axis) == self.fields(self.axis(own)));
        let kept = exact
            .is_none_or(|own| is_short(&own))
            .then(|| self.kept())
            .flatten()
            .filter(|axis| !is_same(axis));
        if let Some(axis) = kept.or(exact.map(|period| self.axis(period))) {
            return Ok((axis, false));
        } else if let Some(axis) = self.are_maps.then(|| self.separating()).flatten() {
            return Ok((axis, true));
        }
        let period = self.grouping();
        let fields = self.fields(self.axis(period));
        if may_choose {
            return Ok((self.axis(period), true));
        }
        Err(format!(
            "the time stamps are irregular, so they do not say which samples form a field; --period {period} would give {fields} fields of about {} samples",
            self.samples / fields
        ))
    }
}

/// A warning if the first or the last few times lie much further from the rest than those span.
pub(crate) fn far_stamp(axis: FieldAxis, tags: &[Tag]) -> Option<String> {
    let mut keyed = Vec::from_iter(tags.iter().filter_map(|tag| Some((axis.key(tag)?, tag))));
    keyed.sort_unstable();
    keyed.dedup_by_key(|own| own.0);
    let (count, few) = (keyed.len(), (keyed.len() / 50).max(1));
    let apart = |from: usize, to: usize| keyed[to].0.abs_diff(keyed[from].0);
    let inner = (count >= 6).then(|| apart(few, count - 1 - few))?;
    let is_far = |cut: &usize| apart(cut - 1, *cut) > inner.max(20);
    let first = (1..=few).rev().find(is_far).unwrap_or(0);
    let end = (count - few..count).find(is_far).unwrap_or(count);
    let far = if first > 0 { keyed[0].1 } else { keyed[end..].last()?.1 };
    Some(format!(
        "the time {far} lies far from the others, which run from {} to {}; if it is mistyped, correct it, since every step between counts",
        keyed[first].1,
        keyed[end - 1].1
    ))
}
