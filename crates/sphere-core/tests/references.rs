//! Agreement with tables from mpmath and healpy.

use sphere_core::{Gegenbauer, Harmonics, Healpix, PixelOrder, Point, Points, Transform, chord};

fn rows(text: &str) -> impl Iterator<Item = Vec<f64>> {
    text.lines().skip(1).map(|line| line.split(' ').map(|x| x.parse().unwrap()).collect())
}

#[test]
fn harmonics_match_mpmath_to_degree_2000() {
    let table: Vec<_> = rows(include_str!("data/harmonics.txt")).collect();
    let points: Points = table[..4].iter().map(|row| Point::from_lat_lon(row[2], row[3]).unwrap()).collect();
    let values = Harmonics::new(2000).unwrap().evaluate(&points).unwrap();
    for (i, row) in table.iter().enumerate() {
        let found =
            values[i % 4 * Harmonics::count(2000) + Harmonics::index(row[0] as usize, row[1] as isize)];
        assert!((found - row[4]).abs() <= 1e-9 * row[4].abs() + 1e-280, "{row:?}: {found}");
    }
}

#[test]
fn gegenbauer_matches_mpmath() {
    for row in rows(include_str!("data/gegenbauer.txt")) {
        let (family, degree) = (Gegenbauer::new(row[0] as usize).unwrap(), row[1] as usize);
        let mut unit = vec![0.0; degree + 1];
        unit[degree] = 1.0;
        assert!((family.values(degree, row[2])[degree] - row[3]).abs() < 1e-13, "{row:?}");
        assert!((family.series(&unit, row[2]) - row[3]).abs() < 1e-13, "{row:?}");
    }
}

#[test]
fn pixels_match_healpy() {
    for row in rows(include_str!("data/pixels.txt")) {
        let point = Point::from_lat_lon(row[1], row[2]).unwrap();
        let ring = Healpix::new(row[0] as usize, PixelOrder::Ring).unwrap();
        assert_eq!(ring.pixel(point), row[3] as usize, "{row:?}");
        assert!(chord(ring.centre(row[3] as usize).unwrap().as_ref(), &row[5..]) < 1e-12, "{row:?}");
        let Ok(nested) = Healpix::new(row[0] as usize, PixelOrder::Nested) else {
            assert_eq!(row[4], -1.0);
            continue;
        };
        assert_eq!(nested.pixel(point), row[4] as usize);
        assert_eq!(nested.convert(row[4] as usize, PixelOrder::Ring), Ok(row[3] as usize));
        assert_eq!(ring.convert(row[3] as usize, PixelOrder::Nested), Ok(row[4] as usize));
    }
}

#[test]
fn healpix_analysis_matches_healpy() {
    let map: Vec<f64> = (0..192).map(|pixel| f64::from(pixel).sin()).collect();
    let transform = Transform::healpix(Healpix::new(4, PixelOrder::Ring).unwrap(), 6).unwrap();
    for (found, row) in
        transform.analyze(&map, 2).unwrap().iter().zip(rows(include_str!("data/analysis.txt")))
    {
        assert!((found - row[0]).abs() < 1e-13);
    }
}
