//! Numbers and angles as people write them.

use crate::DecimalMark;

pub(crate) fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 11] =
        ["na", "nan", "-nan", "n/a", "#n/a", "<na>", "nat", "null", "none", "--", "\\n"];
    cell.is_empty() || cell.len() <= 4 && WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|x: &f64| x.is_finite())
}

/// An angle with either decimal mark, and perhaps minutes, seconds and one of the `hemispheres`.
pub(crate) fn angle(cell: &str, hemispheres: &str) -> Option<f64> {
    finite(cell).or_else(|| {
        let text = cell.replace('−', "-").replace(',', ".").to_uppercase();
        let letter = hemispheres.chars().find(|&letter| text.starts_with(letter) || text.ends_with(letter));
        let text = letter
            .and_then(|letter| text.strip_prefix(letter).or(text.strip_suffix(letter)))
            .unwrap_or(&text);
        // Anywhere but in a coordinate, colons make a time of day.
        let is_between = |c: char| "°º'′’\"″ ".contains(c) || c == ':' && !hemispheres.is_empty();
        let pieces = text.split(is_between).filter(|piece| !piece.is_empty());
        let pieces: Vec<f64> = pieces.map(finite).collect::<Option<_>>()?;
        let (degrees, rest) = pieces.split_first()?;
        if rest.len() > 2
            || rest.iter().any(|x| !(0.0..60.0).contains(x) || degrees.fract() != 0.0)
            || letter.is_some() && degrees.is_sign_negative()
        {
            return None;
        }
        let size = degrees.abs() + rest.iter().zip([60.0, 3600.0]).map(|(x, per)| x / per).sum::<f64>();
        Some(if matches!(letter, Some('S' | 'W')) { -size } else { size.copysign(*degrees) })
    })
}

/// A number with this decimal mark, whose thousands may be grouped.
pub(super) fn number(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    finite(cell).filter(|_| mark == DecimalMark::Point).or_else(|| {
        let text = cell.replace('−', "-").replace(['D', 'd'], "e");
        let (whole, fraction) =
            text.split_once(decimal).map_or((&*text, None), |(whole, fraction)| (whole, Some(fraction)));
        let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let first = groups[0].trim_start_matches(['-', '+']);
        let grouped = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..]
                .iter()
                .all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
        (groups.len() == 1 || grouped).then(|| {
            finite(&(groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"))))
        })?
    })
}
