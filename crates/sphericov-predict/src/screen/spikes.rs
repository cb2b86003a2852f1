//! Samples far from the median of their neighbours.
//!
//! One such value would rule a Gaussian likelihood, and the functions of place would chase it. This test uses medians
//! alone, so it needs no fit. It is less sharp than the model's own, which comes after.

use rayon::prelude::*;
use sphere_core::Neighbours;
use sphericov::{Field, Samples};

use super::anomalies::{Departures, SEEN};
use super::rules::{ASKED, is_shared, median, spread, unit};

/// A spike departs by this many units, and by as many of its place's and its neighbours' own.
const LIMIT: f64 = 7.0;

/// For each sample of a field, so many of the nearest others that are not ignored.
fn searcher<'a>(field: &Field, ignored: &'a [bool]) -> impl Fn(usize, usize) -> Vec<usize> + 'a {
    let (points, first) = (field.points(), field.rows().start);
    let tree = Neighbours::new(&points);
    move |row, count| {
        let near = tree.nearest(&points[row - first], count, |i| first + i != row && !ignored[first + i]);
        near.into_iter().map(|i| first + i).collect()
    }
}

/// The position of each spike among some values at these samples, and its departure in standard deviations.
pub(super) fn find(
    samples: &Samples,
    values: &[f64],
    errors: Option<&[f64]>,
    ignored: &[bool],
) -> Vec<(usize, f64)> {
    let fields: Vec<Field> = samples.fields().collect();
    let anomalies = Departures::new(samples, values, ignored);
    let some = || (0..values.len()).step_by(values.len().div_ceil(SEEN)).filter(|&row| !ignored[row]);

    let of_field = |field: &Field| {
        let nearest = searcher(field, ignored);
        let departure = |row: usize| {
            let (own, others, is_own) = anomalies.beside(row, &nearest(row, ASKED));
            // Of two that disagree, the one that is further from the usual is at fault.
            (own - median(others.iter().copied().chain((others.len() < 3).then_some(0.0))), is_own)
        };
        field.rows().into_par_iter().with_min_len(1024).map(departure).collect::<Vec<_>>()
    };
    let departures: Vec<(f64, bool)> = fields.par_iter().flat_map_iter(of_field).collect();
    let units = [false, true]
        .map(|kind| unit(some().filter(|&row| departures[row].1 == kind).map(|row| departures[row].0)));

    let spikes = |field: &Field| {
        let nearest = std::cell::LazyCell::new(|| searcher(field, ignored));
        let spike = |row: usize| {
            let ((departure, kind), error) = (departures[row], errors.map_or(0.0, |errors| errors[row]));
            let unit = units[usize::from(kind)].filter(|unit| departure.abs() > LIMIT * unit.hypot(error))?;
            let near = nearest(row, 2 * ASKED);
            let of_place = anomalies
                .rows_beside(row)
                .map_or(0.0, |rows| spread(rows.iter().map(|&own| departures[own as usize].0)));
            let of_neighbours =
                if near.len() > 3 { spread(near.iter().map(|&other| departures[other].0)) } else { 0.0 };
            let size = departure / unit.max(of_place).max(of_neighbours).hypot(error);
            let (own, others, _) = anomalies.beside(row, &near[..near.len().min(ASKED)]);
            (size.abs() > LIMIT && !is_shared(own, &others, 0.0)).then_some((row, size))
        };
        field.rows().filter(|&row| !ignored[row]).filter_map(spike).collect::<Vec<_>>()
    };
    fields.par_iter().flat_map_iter(spikes).collect()
}
