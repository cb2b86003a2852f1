//! Regions from GeoJSON.

use std::path::Path;

use serde_json::Value;
use sphere_core::Point;

use crate::Result;
use crate::error::{content, io, quoted};

/// A ring with up to this many corners is checked for crossing itself.
const MOST_CHECKED: usize = 3000;
/// The properties that may name a feature, the likeliest first.
const NAMES: [&str; 6] = ["name", "region", "acronym", "id", "title", "label"];

/// Corners as longitude and latitude, with the first again at the end. Longitudes run on across the date line.
type PolygonRing = Vec<[f64; 2]>;
/// An outline and then its holes, each with its [bounds](Area::bounds).
type Polygon = Vec<(PolygonRing, [f64; 4])>;

/// The polygons of one feature.
#[derive(Debug, Clone)]
pub struct Area {
    /// Its name, or else its number.
    pub name: String,
    polygons: Vec<Polygon>,
}

/// The regions in a GeoJSON file: one for each feature, which may have several polygons with holes.
///
/// An edge is straight in latitude and longitude, and goes the shorter way round unless it spans all 360°.
///
/// ```
/// let text = r#"{"type": "Polygon", "coordinates": [[[160, -5], [-150, -5], [-150, 5], [160, 5], [160, -5]]]}"#;
/// assert_eq!(sphericov_io::Polygons::from_geojson(text)?.names().count(), 1);
/// # Ok::<(), sphericov_io::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Polygons(Vec<Area>);

fn list(value: &Value) -> std::result::Result<&[Value], String> {
    value
        .as_array()
        .map(Vec::as_slice)
        .ok_or("its coordinates are not nested as those of a polygon are".into())
}

fn crosses_itself(ring: &PolygonRing) -> bool {
    let side =
        |[a, b]: [[f64; 2]; 2], c: [f64; 2]| (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
    let parts = |one: &[[f64; 2]], other: &[[f64; 2]]| {
        side([one[0], one[1]], other[0]) * side([one[0], one[1]], other[1]) < -1e-18
    };
    let crosses =
        |i: usize| ring[i + 2..].windows(2).any(|own| parts(&ring[i..], own) && parts(own, &ring[i..]));
    ring.len() <= MOST_CHECKED && (0..ring.len() - 2).any(crosses)
}

fn ring(value: &Value) -> std::result::Result<(PolygonRing, [f64; 4]), String> {
    let corner = |own: &Value| match own[0].as_f64().zip(own[1].as_f64()) {
        Some((lon, lat)) if lat.abs() <= 90.0 && lon.abs() <= 720.0 => Ok([lon, lat]),
        Some(_) => Err(format!("{own} is not a longitude and then a latitude, in degrees")),
        None => Err("its coordinates are not nested as those of a polygon are".to_owned()),
    };
    let mut given = list(value)?.iter().map(corner).collect::<std::result::Result<PolygonRing, _>>()?;
    given.extend(given.first().copied());
    given.dedup();
    if given.len() < 4 {
        return Err("a ring has fewer than three corners".into());
    }
    let mut ring = vec![given[0]];
    for pair in given.windows(2) {
        let step = pair[1][0] - pair[0][0];
        let step = if (step.abs() - 360.0).abs() < 1e-6 || step.abs() <= 180.0 {
            step
        } else {
            step - 360.0 * (step / 360.0).round()
        };
        ring.push([ring[ring.len() - 1][0] + step, pair[1][1]]);
    }
    // A ring that comes back a whole turn further on goes round a pole.
    let (first, last) = (ring[0], ring[ring.len() - 1]);
    if (last[0] - first[0]).abs() > 180.0 {
        let pole = 90f64.copysign(ring.iter().map(|own| own[1]).sum());
        ring.extend([[last[0], pole], [first[0], pole], first]);
    }
    let area: f64 = ring.windows(2).map(|own| (own[1][0] - own[0][0]) * (own[1][1] + own[0][1])).sum();
    if crosses_itself(&ring) {
        return Err("a ring crosses itself".into());
    } else if area.abs() < 1e-12 {
        return Err("a ring encloses no area".into());
    }
    let end =
        |axis: usize, pick: fn(f64, f64) -> f64| ring.iter().map(|own| own[axis]).fold(first[axis], pick);
    let bounds = [end(1, f64::min), end(1, f64::max), end(0, f64::min), end(0, f64::max)];
    Ok((ring, bounds))
}

fn polygons(geometry: &Value) -> std::result::Result<Vec<Polygon>, String> {
    let polygon = |value: &Value| match list(value)? {
        [] => Err("a polygon has no rings".to_owned()),
        rings => rings.iter().map(ring).collect(),
    };
    match geometry["type"].as_str() {
        Some("Polygon") => Ok(vec![polygon(&geometry["coordinates"])?]),
        Some("MultiPolygon") => list(&geometry["coordinates"])?.iter().map(polygon).collect(),
        Some("GeometryCollection") => {
            let each = list(&geometry["geometries"])?.iter().map(polygons);
            Ok(each.collect::<std::result::Result<Vec<_>, _>>()?.concat())
        }
        Some(kind) => {
            Err(format!("it is a {}, but a region needs a Polygon or a MultiPolygon", quoted(kind)))
        }
        None => Err("it has no geometry".into()),
    }
}

impl Polygons {
    /// Reads a file.
    ///
    /// # Errors
    /// If it cannot be read, or as [`Polygons::from_geojson`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display();
        Self::parse(&String::from_utf8_lossy(&std::fs::read(&path).map_err(io(&name))?), &name.to_string())
    }

    /// Reads a FeatureCollection, a Feature or a bare geometry.
    ///
    /// # Errors
    /// If the text is not GeoJSON, or a feature is not made of polygons that each enclose an area.
    pub fn from_geojson(text: &str) -> Result<Self> {
        Self::parse(text, "the polygons")
    }

    fn parse(text: &str, file: &str) -> Result<Self> {
        let whole: Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|error| content(file, format!("this is not GeoJSON: {error}")))?;
        let features = whole["features"].as_array().map_or(std::slice::from_ref(&whole), Vec::as_slice);
        let area = |(number, feature): (usize, &Value)| {
            let properties = || feature["properties"].as_object().into_iter().flatten();
            let named =
                NAMES.iter().flat_map(|name| properties().filter(|own| own.0.eq_ignore_ascii_case(name)));
            let name = match named.map(|own| own.1).chain([&feature["id"]]).find(|own| !own.is_null()) {
                Some(Value::String(name)) => name.clone(),
                other => other.map_or(number.to_string(), Value::to_string),
            };
            let found = polygons(if feature["type"] == "Feature" { &feature["geometry"] } else { feature })
                .and_then(|own| if own.is_empty() { Err("it has no polygons".into()) } else { Ok(own) })
                .map_err(|cause| content(format!("{file}, feature {}", quoted(&name)), cause))?;
            Ok(Area { name, polygons: found })
        };
        let areas = (1..).zip(features).map(area).collect::<Result<Vec<Area>>>()?;
        if areas.is_empty() { Err(content(file, "there are no features")) } else { Ok(Self(areas)) }
    }

    /// The name of each region: its property `name` or the like, or else its number from 1.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|area| &*area.name)
    }

    /// The regions.
    #[doc(hidden)]
    pub fn areas(&self) -> &[Area] {
        &self.0
    }
}

impl Area {
    /// The south, north, west and east edges of a box about it.
    pub fn bounds(&self) -> [f64; 4] {
        let outlines = self.polygons.iter().map(|rings| rings[0].1);
        let join = |a: [f64; 4], b: [f64; 4]| {
            let turn = 360.0 * ((a[2] + a[3] - b[2] - b[3]) / 720.0).round();
            [a[0].min(b[0]), a[1].max(b[1]), a[2].min(b[2] + turn), a[3].max(b[3] + turn)]
        };
        let [south, north, west, east] = outlines.reduce(join).unwrap_or_default();
        [south, north, west, east.min(west + 360.0)]
    }

    /// Whether it holds a place. Of two regions that share an edge, one holds the places on it.
    pub fn contains(&self, place: &[f64]) -> bool {
        let Ok(place) = Point::from_vector(place) else { return false };
        let [lat, lon] = [place.lat(), place.lon()].map(|angle| (1e8 * angle).round() / 1e8);
        let lat = lat.min(90.0 - 1e-9);
        let holds = |(ring, [south, north, west, east]): &(PolygonRing, [f64; 4])| {
            let lon = west + (lon - west).rem_euclid(360.0);
            // A line due east from inside crosses an odd number of edges.
            let is_crossed = |edge: &&[[f64; 2]]| {
                let ([x, y], [next_x, next_y]) = (edge[0], edge[1]);
                (y > lat) != (next_y > lat) && lon < x + (next_x - x) * (lat - y) / (next_y - y)
            };
            (*south..=*north).contains(&lat)
                && lon <= *east
                && ring.windows(2).filter(is_crossed).count() % 2 == 1
        };
        self.polygons.iter().any(|rings| holds(&rings[0]) && !rings[1..].iter().any(holds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(rings: &str) -> Result<Polygons> {
        Polygons::from_geojson(&format!(r#"{{"type": "Polygon", "coordinates": {rings}}}"#))
    }

    fn holds(rings: &str, lat: f64, lon: f64) -> bool {
        read(rings).unwrap().0[0].contains(Point::from_lat_lon(lat, lon).unwrap().as_ref())
    }

    #[test]
    fn rings_may_cross_the_date_line_go_round_a_pole_and_have_holes() {
        let holed = "[[[160,-5],[-150,-5],[-150,5],[160,5]], [[-175,-1],[-170,-1],[-170,1],[-175,1]]]";
        assert!(holds(holed, 0.0, 180.0) && holds(holed, 4.0, -172.0));
        assert!(!holds(holed, 0.0, -172.0) && !holds(holed, 0.0, 0.0));
        let (cap, band) = ("[[[0,70],[120,70],[-120,70]]]", "[[[-180,0],[180,0],[180,20],[-180,20]]]");
        assert!(holds(cap, 80.0, -60.0) && holds(cap, 90.0, 0.0) && !holds(cap, 60.0, -60.0));
        assert!(holds(band, 10.0, 77.0) && !holds(band, 30.0, 77.0));
    }

    #[test]
    fn a_bad_polygon_is_refused_with_its_cause() {
        for (rings, cause) in [
            ("[[[0,0],[10,10],[10,0],[0,10]]]", "crosses itself"),
            ("[[[0,0],[10,10],[0,0]]]", "three corners"),
            ("[[[0,0],[5,5],[10,10]]]", "no area"),
            ("[[[0,120],[10,120],[10,130]]]", "longitude and then"),
            ("[[0,0],[10,10],[10,0]]", "nested"),
        ] {
            assert!(read(rings).unwrap_err().to_string().contains(cause), "{rings}");
        }
    }
}
