//! Coastlines, and lines in general, as SVG paths.

use std::fmt::Write;

use crate::Frame;

/// Natural Earth's 1:50m land outlines, in the format of `xtask/tools/coastlines.py`.
const COASTS: &[u8] = include_bytes!("../data/coastlines.bin");

pub(crate) fn coastlines() -> impl Iterator<Item = Option<[f64; 2]>> {
    COASTS.chunks_exact(4).map(|bytes| {
        let [lat, lon] = [0, 2].map(|at| f64::from(i16::from_le_bytes([bytes[at], bytes[at + 1]])) / 100.0);
        (lat <= 90.0).then_some([lat, lon])
    })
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
