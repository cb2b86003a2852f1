//! Which places are land, by the coasts that the maps show.

use std::sync::OnceLock;

use crate::coast::coasts;

/// The strips of longitude among which the coasts are sorted.
const STRIPS: usize = 3600;

/// The latitude and longitude of each end of a piece of coast.
type CoastSegment = [[f32; 2]; 2];

fn strip(lon: f64) -> usize {
    (((lon + 180.0) / 360.0 * STRIPS as f64) as usize).min(STRIPS - 1)
}

fn strips() -> Vec<Vec<CoastSegment>> {
    let (mut strips, mut pen) = (vec![Vec::new(); STRIPS], None::<[f64; 2]>);
    for next in coasts() {
        if let Some((from, to)) = pen.zip(next).filter(|(from, to)| from[1] != to[1]) {
            let crossed = strip(from[1].min(to[1]))..=strip(from[1].max(to[1]));
            strips[crossed].iter_mut().for_each(|own| own.push([from, to].map(|end| end.map(|x| x as f32))));
        }
        pen = next;
    }
    strips
}

/// Whether a latitude and longitude are on land or on a lake, to within a few km.
pub fn is_land(lat: f64, lon: f64) -> bool {
    static SORTED: OnceLock<Vec<Vec<CoastSegment>>> = OnceLock::new();
    let lon = ((lon + 180.0).rem_euclid(360.0) - 180.0).clamp(-179.98, 179.98);
    // The North Pole is at sea, so the way from there to land crosses the coast an odd number of times.
    let is_crossed = |piece: &&CoastSegment| {
        let [from, to] = piece.map(|end| end.map(f64::from));
        (from[1] <= lon) != (to[1] <= lon)
            && from[0] + (to[0] - from[0]) * (lon - from[1]) / (to[1] - from[1]) > lat
    };
    SORTED.get_or_init(strips)[strip(lon)].iter().filter(is_crossed).count() % 2 == 1
}

#[test]
fn land_is_where_an_atlas_has_it() {
    // Paris, Panama, the South Pole, Chukotka on the date line, and Lake Superior.
    assert!(
        [(48.9, 2.3), (9.1, -79.7), (-89.0, 10.0), (67.0, 180.0), (47.7, -87.5)]
            .iter()
            .all(|at| is_land(at.0, at.1))
    );
    assert!(
        [(0.0, 200.0), (8.0, -79.5), (10.0, -80.0), (89.0, 0.0), (43.0, 34.0)]
            .iter()
            .all(|at| !is_land(at.0, at.1))
    );
    let places = sphere_core::Points::fibonacci(20_000);
    let land =
        places.iter().flat_map(sphere_core::Point::from_vector).filter(|at| is_land(at.lat(), at.lon()));
    assert!((land.count() as f64 / 20_000.0 - 0.29).abs() < 0.008);
}
