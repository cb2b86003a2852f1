//! A later time, written in the way that an earlier one was.

use super::calendar::{Calendar, Stamp};

/// The orders in which the year, the month and the day may stand.
const ORDERS: [[usize; 3]; 3] = [[0, 1, 2], [2, 1, 0], [1, 2, 0]];

/// A text's zone in seconds east, and where that starts in it.
fn zone(text: &str) -> (i64, usize) {
    let clock = text.find(':').unwrap_or(text.len());
    let Some(start) = text[clock..].find(['+', '-']).map(|at| clock + at) else { return (0, text.len()) };
    let digits: String = text[start..].chars().filter(char::is_ascii_digit).collect();
    let part = |at: usize| digits.get(at..at + 2).and_then(|own| own.parse::<i64>().ok()).unwrap_or(0);
    ((3600 * part(0) + 60 * part(2)) * if text[start..].starts_with('-') { -1 } else { 1 }, start)
}

/// A text with its runs of digits replaced by the parts of a time.
fn written(pattern: &str, order: [usize; 3], stamp: Stamp) -> String {
    let Stamp { year, month, day, second } = stamp;
    let date = [year, month, day];
    let mut parts = order
        .map(|own| (date[own], own == 0))
        .into_iter()
        .chain([second / 3600, second / 60 % 60, second % 60].map(|own| (own, false)));
    let is_padded = !pattern.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() == 1);
    let (mut text, mut rest) = (String::new(), pattern);
    while let Some(start) = rest.find(|c: char| c.is_ascii_digit()) {
        let Some((part, is_year)) = parts.next() else { break };
        let run = rest[start..].bytes().take_while(u8::is_ascii_digit).count();
        let width = run.min(if is_year { 4 } else { 2 });
        let is_bare = !is_year
            && !is_padded
            && !rest[..start].ends_with(':')
            && (width == 1 || !rest[start..].starts_with('0'));
        text += &rest[..start];
        text += &format!("{:01$}", part % 10i64.pow(width.max(2) as u32), if is_bare { 1 } else { width });
        rest = &rest[start + width..];
    }
    text + rest
}

/// The text for a time that is moved on the wall clock of the first of some texts, each given with its time in UTC.
/// Nothing unless they are all written in one way that is understood.
pub(crate) fn respelled(
    examples: &[(&str, Stamp)],
    calendar: Calendar,
    moved: impl Fn(Stamp) -> Stamp,
) -> Option<String> {
    let local = |&(text, stamp): &(&str, Stamp)| calendar.stamp(calendar.seconds(stamp) + zone(text).0);
    let write =
        |text: &str, order, stamp| written(&text[..zone(text).1], order, stamp) + &text[zone(text).1..];
    let order = ORDERS
        .into_iter()
        .find(|&order| examples.iter().all(|own| write(own.0, order, local(own)) == own.0))?;
    Some(write(examples.first()?.0, order, moved(local(examples.first()?))))
}

#[test]
fn the_next_day_is_written_as_the_last_was() {
    let calendar = Calendar::Standard;
    let at = |day: i64, hour: i64| Stamp { year: 2024, month: 2, day, second: 3600 * hour };
    for (text, stamp, expected) in [
        ("20240229", at(29, 0), "20240301"),
        ("29/02/2024", at(29, 0), "01/03/2024"),
        ("2/29/24 6:00", at(29, 6), "3/1/24 6:00"),
        ("2024-02-29T12:00:00.000Z", at(29, 12), "2024-03-01T12:00:00.000Z"),
        ("2024-02-29 00:00+01:00", at(28, 23), "2024-03-01 00:00+01:00"),
    ] {
        let found =
            respelled(&[(text, stamp)], calendar, |own| calendar.stamp(calendar.seconds(own) + 86_400));
        assert_eq!(found.as_deref(), Some(expected));
    }
    assert_eq!(respelled(&[("29 Feb 2024", at(29, 0))], calendar, |own| own), None);
}
