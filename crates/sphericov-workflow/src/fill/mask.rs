//! Which cells are sea, or whatever else has values.

use std::collections::BTreeMap;

use sphericov_io::Reader;
use sphericov_io::internal::Record;

use super::cover::Cover;
use super::options::Mask;
use crate::error::require;
use crate::{Result, Session};

/// A mask with more distinct values than this is a fraction or a depth, of which only the sign counts.
const MOST_CLASSES: usize = 16;
/// A class of cells is land if it is observed less than this share as fully as the best class. Coasts seldom agree to
/// the cell.
const STRAY: f64 = 0.1;

/// The cells in the classes of a mask that have observations, unless all its classes have them. Masks disagree on
/// whether 1 is land or sea, and the data tell.
fn observed_classes(mask: &[f64], observed: &[bool]) -> Option<Vec<bool>> {
    let tally = |class: fn(f64) -> f64| {
        let classes: Vec<u64> =
            mask.iter().map(|&x| if x.is_nan() { u64::MAX } else { (class(x) + 0.0).to_bits() }).collect();
        let mut counts = BTreeMap::<u64, [f64; 2]>::new();
        for (&class, &observed) in classes.iter().zip(observed) {
            let [seen, all] = counts.entry(class).or_default();
            *seen += f64::from(observed);
            *all += 1.0;
        }
        (classes, counts)
    };
    let (classes, counts) = Some(tally(|x| x))
        .filter(|found| found.1.len() <= MOST_CLASSES)
        .unwrap_or_else(|| tally(|x| if x == 0.0 { x } else { x.signum() }));
    let share = |class: &u64| counts[class][0] / counts[class][1];
    let best = counts.keys().map(share).fold(0.0, f64::max);
    Some(classes.iter().map(|class| share(class) >= STRAY * best).collect::<Vec<bool>>())
        .filter(|wanted| wanted.contains(&false))
}

/// Whether to fill each cell.
pub(super) fn choose(
    session: &Session,
    reader: &Reader,
    record: &Record,
    mask: Option<&Mask>,
    observed: &[bool],
) -> Result<Vec<bool>> {
    let is_variable = matches!(mask, Some(Mask::Variable(name)) if record.cells.numbers(name).is_ok());
    if let Some(cover) = mask.filter(|_| !is_variable).and_then(Cover::of_coasts) {
        let wanted: Vec<bool> = record.cells.points().iter().map(|cell| cover.has(cell)).collect();
        let left = wanted.iter().filter(|&&wanted| !wanted).count();
        session.note(format_args!(
            "leaving {left} of {} cells empty, since they lie beyond the coast",
            wanted.len()
        ));
        return Ok(wanted);
    }
    let given = match mask {
        Some(Mask::Settled(wanted)) => {
            require(
                wanted.len() == observed.len(),
                "the chunks of the record are not all on the same cells",
            )?;
            return Ok(wanted.clone());
        }
        Some(Mask::Variable(name)) => Some((name.clone(), record.cells.numbers(name)?)),
        Some(Mask::File(input)) => {
            let cells = reader.clone().value(None).read_cells(input)?;
            let own = record.cells.points();
            let tree = sphere_core::Neighbours::new(cells.points());
            // The same cells may be stored in another order or precision.
            let matches: Vec<usize> = own
                .iter()
                .filter_map(|u| {
                    tree.nearest(u, 1, |_| true)
                        .into_iter()
                        .find(|&cell| sphere_core::chord(u, &cells.points()[cell]) < 1e-5)
                })
                .collect();
            require(matches.len() == own.len(), "the file for --mask is on another grid than the data")?;
            let name = cells.masks(true).swap_remove(0);
            let numbers = cells.numbers(&name)?;
            Some((name, matches.into_iter().map(|cell| numbers[cell]).collect()))
        }
        _ => None,
    };
    let own = |name: String| {
        Some((
            observed_classes(&record.cells.numbers(&name).ok()?, observed)?,
            format!("the file's mask {name:?} excludes them"),
        ))
    };
    let (wanted, reason) = match given {
        Some((name, numbers)) => {
            let nonzero = || numbers.iter().map(|&x| x != 0.0 && !x.is_nan()).collect();
            (
                observed_classes(&numbers, observed).unwrap_or_else(nonzero),
                format!("the mask {name:?} excludes them"),
            )
        }
        None => {
            record.cells.masks(false).into_iter().find_map(own).unwrap_or_else(|| match record.steps.len() {
                // In a single map, a gap cannot be told from land.
                1 => (vec![true; observed.len()], String::new()),
                _ => (observed.to_vec(), "they are never observed; --mask changes that".to_owned()),
            })
        }
    };
    match wanted.iter().filter(|&&wanted| !wanted).count() {
        0 => session.note("filling every cell; --mask leaves some out"),
        left => session.note(format_args!("leaving {left} of {} cells empty, since {reason}", wanted.len())),
    }
    Ok(wanted)
}
