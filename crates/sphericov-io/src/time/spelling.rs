//! A column of times, whose entries can only be interpreted together.

use super::axis::Tag;
use super::calendar::Calendar;
use super::parts::Parts;
use super::units::TimeUnits;
use crate::DateOrder;
use crate::error::quoted;

/// Reads the distinct entries of a time column together. An error has the index of the entry at fault.
pub(crate) fn parse_times(
    texts: &[String],
    units: &str,
    order: Option<DateOrder>,
    calendar: Calendar,
) -> Result<Vec<Tag>, (usize, String)> {
    let each = |read: &dyn Fn(usize) -> Option<Tag>, cause: &dyn Fn(usize) -> String| {
        (0..texts.len())
            .map(|i| read(i).ok_or_else(|| (i, format!("{} {}", quoted(&texts[i]), cause(i)))))
            .collect::<Result<Vec<Tag>, _>>()
    };
    let number = |i: usize| texts[i].replace(',', ".").parse::<f64>().ok();
    let numbers: Option<Vec<f64>> = (0..texts.len()).map(number).collect();
    let evident = || {
        TimeUnits::evident(units, numbers.as_ref()?, calendar)
            .filter(|_| !units.is_empty() || texts[0].len() == 10 && !texts[0].starts_with('1'))
    };
    // Units such as yyyy-mm-dd only say how the text is written.
    let stated =
        TimeUnits::parse(units, calendar).filter(|_| texts.first().is_none_or(|_| number(0).is_some()));
    if let Some(units) = stated.or_else(evident) {
        return each(&|i| units.stamp(number(i)?).map(Tag::Date), &|_| {
            "is not a time in the column's units".into()
        });
    }
    let parts: Vec<Option<Parts>> = texts.iter().map(|text| Parts::new(text)).collect();
    let date = |i: usize, order, short_years| parts[i].as_ref()?.stamp(order, short_years, calendar);
    if !texts.is_empty() && number(0).is_some() {
        // 20160110 and 201601 are dates, not counts.
        let compact =
            |i: usize| texts[i].len() == texts[0].len() && texts[i].bytes().all(|byte| byte.is_ascii_digit());
        if !(0..texts.len()).all(|i| {
            compact(i) && date(i, None, false).is_some_and(|date| (1600..=2400).contains(&date.year))
        }) {
            let step = |i: usize| {
                number(i).filter(|x| x.fract() == 0.0 && x.abs() < 9e15).map(|x| Tag::Step(x as i64))
            };
            return each(&step, &|_| {
                "is not a whole number; times are whole steps or dates, --time-units or --serial-dates reads numbers as dates, and --replicate takes any label"
                    .into()
            });
        }
    }
    let unsettled =
        || parts.iter().enumerate().filter_map(|(i, parts)| Some((i, parts.as_ref()?.unsettled()?)));
    let evident = match (unsettled().any(|(_, (a, _))| a > 12), unsettled().any(|(_, (_, b))| b > 12)) {
        (false, true) => Some(DateOrder::MonthFirst),
        (false, false) => match unsettled().find(|(_, (a, b))| a != b).filter(|_| order.is_none()) {
            Some((i, _)) => {
                return Err((
                    i,
                    format!(
                        "{} could have the day or the month first; say which with --date-order dmy or mdy",
                        quoted(&texts[i])
                    ),
                ));
            }
            None => Some(DateOrder::DayFirst),
        },
        _ => Some(DateOrder::DayFirst),
    };
    let cause = |i: usize| match [DateOrder::DayFirst, DateOrder::MonthFirst]
        .iter()
        .any(|&order| date(i, Some(order), true).is_some() && date(i, Some(order), false).is_none())
    {
        true => {
            "has a two-digit year; give --date-order dmy, mdy or ymd to read years as 1969 to 2068".into()
        }
        false => "is not a date or a whole number; --replicate takes any label".into(),
    };
    each(&|i| date(i, order.or(evident), order.is_some()).map(Tag::Date), &cause)
}
