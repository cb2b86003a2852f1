//! Coastlines, and lines in general, as SVG paths.

use std::fmt::Write;

use crate::Frame;

/// Natural Earth's outlines, in the format of `xtask/tools/coastlines.py`.
const COARSE: &[u8] = include_bytes!("../data/coarse.bin");
const FINE: &[u8] = include_bytes!("../data/fine.bin");
const LAKES: &[u8] = include_bytes!("../data/lakes.bin");
const BORDERS: &[u8] = include_bytes!("../data/borders.bin");
/// The packed angles in a degree.
const UNITS: f64 = 180.0;

/// Latitudes and longitudes, with nothing where the pen lifts.
pub(crate) struct Coastline {
    bytes: &'static [u8],
    at: [i16; 2],
}

impl Iterator for Coastline {
    type Item = Option<[f64; 2]>;

    fn next(&mut self) -> Option<Self::Item> {
        let (item, rest) = match *self.bytes {
            [0x80, a, b, c, d, ref rest @ ..] => {
                self.at = [i16::from_le_bytes([a, b]), i16::from_le_bytes([c, d])];
                (None, rest)
            }
            [north, east, ref rest @ ..] => {
                self.at = [self.at[0] + i16::from(north as i8), self.at[1] + i16::from(east as i8)];
                (Some(self.at.map(|angle| f64::from(angle) / UNITS)), rest)
            }
            _ => return None,
        };
        self.bytes = rest;
        Some(item)
    }
}

/// The outline of the land alone, in detail.
pub(crate) fn coasts() -> Coastline {
    Coastline { bytes: FINE, at: [0; 2] }
}

/// That with the lakes, or a coarser outline of both.
pub(crate) fn shores(fine: bool) -> impl Iterator<Item = Option<[f64; 2]>> {
    let parts = if fine { [FINE, LAKES] } else { [COARSE, &[]] };
    parts.into_iter().flat_map(|bytes| Coastline { bytes, at: [0; 2] })
}

pub(crate) fn borders() -> Coastline {
    Coastline { bytes: BORDERS, at: [0; 2] }
}

/// The path through latitudes and longitudes. The pen lifts at `None`, outside the frame and across its seam.
pub(crate) fn path(frame: Frame, size: [f64; 2], line: impl Iterator<Item = Option<[f64; 2]>>) -> String {
    let mut path = String::new();
    let mut pen = None::<([f64; 2], f64)>;
    let mut drawing = false;
    for place in line {
        let next = place
            .and_then(|[lat, lon]| Some((frame.project(lat, lon)?, lon)))
            .map(|([x, y], lon)| ([x * size[0], y * size[1]], lon));
        if let (Some((from, from_lon)), Some((to, to_lon))) = (pen, next) {
            let length = (to[0] - from[0]).hypot(to[1] - from[1]);
            if length > 0.4 * size[0] || (to_lon - from_lon).abs() > 180.0 && length > 4.0 {
                (pen, drawing) = (next, false);
            } else if length >= 1.0 {
                if !std::mem::replace(&mut drawing, true) {
                    let _ = write!(path, "M{:.1} {:.1}", from[0], from[1]);
                }
                let _ = write!(path, " {:.1} {:.1}", to[0], to[1]);
                pen = next;
            }
        } else {
            (pen, drawing) = (next, false);
        }
    }
    path
}
