//! The areas of a grid's cells, from their centres alone.

use sphere_core::{Neighbours, Point, Points};

/// Degrees within which two centres share a latitude or a longitude.
const SAME: f64 = 1e-5;

fn distinct(angles: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut all: Vec<f64> = angles.collect();
    all.sort_by(f64::total_cmp);
    all.dedup_by(|a, b| *a - *b < SAME);
    all
}

/// The ends of the cell about one of some increasing angles. They lie halfway to the next, unless rows are missing there.
fn ends(all: &[f64], angle: f64) -> [f64; 2] {
    let at = all.partition_point(|&own| own < angle - SAME).min(all.len() - 1);
    let gaps = [at.checked_sub(1), Some(at + 1)].map(|other| Some((all.get(other?)? - all[at]).abs()));
    let least = gaps.into_iter().flatten().reduce(f64::min).unwrap_or(1.0);
    let [below, above] = gaps.map(|gap| gap.filter(|&gap| gap < 1.9 * least).unwrap_or(least));
    [angle - 0.5 * below, angle + 0.5 * above]
}

/// In any lattice, the nearest centre and the nearest that is not in line with that one span a cell.
fn spanned(centres: &Points) -> Vec<f64> {
    let tree = Neighbours::new(centres);
    let area = |u: &[f64]| {
        let side = |other: usize| [0, 1, 2].map(|axis| centres[other][axis] - u[axis]);
        let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
        let sides = Vec::from_iter(tree.nearest(u, 25, |_| true).into_iter().skip(1).map(side));
        let first = *sides.first()?;
        let span = |other: &[f64; 3]| {
            let both = dot(first, first) * dot(*other, *other);
            Some(both - dot(first, *other).powi(2)).filter(|square| *square > 0.25 * both).map(f64::sqrt)
        };
        sides[1..].iter().find_map(span).or(Some(dot(first, first)))
    };
    centres.iter().map(|u| area(u).unwrap_or(1.0)).collect()
}

/// Numbers in proportion to the areas: exactly on latitudes and longitudes and for HEALPix.
pub(super) fn of_cells(centres: &Points) -> Vec<f64> {
    let places = Vec::from_iter(centres.iter().flat_map(Point::from_vector));
    let is_polar = |place: &&Point| place.lat().abs() > 90.0 - SAME;
    let lats = distinct(places.iter().map(|place| place.lat()));
    let lons = distinct(places.iter().filter(|own| !is_polar(own)).map(|place| place.lon()));
    let side = (places.len() / 12).isqrt();
    if places.len() == 12 * side * side
        && lats.len() + 1 == 4 * side
        && lats.len() * lons.len() > places.len()
    {
        return vec![1.0; places.len()];
    } else if lons.is_empty() || lats.len() * lons.len() > 4 * places.len() {
        return spanned(centres);
    }
    let area = |place: &Point| {
        let [south, north] = ends(&lats, place.lat()).map(|lat| lat.clamp(-90.0, 90.0).to_radians().sin());
        let [west, east] = ends(&lons, if is_polar(&place) { lons[0] } else { place.lon() });
        (north - south) * (east - west)
    };
    places.iter().map(area).collect()
}

#[test]
fn cells_have_their_true_areas_on_any_grid() {
    let rows = |turn: f64| -> Points {
        let cell = |i: i32| {
            let (lat, lon) =
                ((2.0 * f64::from(i / 30)).to_radians(), (3.0 * f64::from(i % 30) + 140.0).to_radians());
            let [x, y, z] = [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()];
            Point::from_vector([x, turn.cos() * y - turn.sin() * z, turn.sin() * y + turn.cos() * z]).unwrap()
        };
        (0..900).map(cell).collect()
    };
    // The second grid has a rotated pole.
    for (turn, tolerance) in [(0.0, 1e-9), (0.7, 2e-3)] {
        let found = of_cells(&rows(turn));
        let is_right =
            |i: usize| (found[i] / found[0] - (2.0 * (i / 30) as f64).to_radians().cos()).abs() < tolerance;
        assert!((0..900).all(is_right), "{turn}");
    }
    assert_eq!(of_cells(&"healpix:4".parse::<sphericov_io::Grid>().unwrap().points()), [1.0; 192]);
}
