//! Map projections onto the unit square, with y downwards.

use std::f64::consts::{FRAC_PI_2, PI};

use sphere_core::{Point, Points};

/// The part of the sphere that a map shows, and its projection.
///
/// [`Canvas`](crate::Canvas) has an example.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frame(FrameKind);

#[derive(Debug, Clone, Copy, PartialEq)]
enum FrameKind {
    Mollweide,
    /// Equal steps of latitude and longitude, about a middle and over spans in degrees.
    Box {
        middle: [f64; 2],
        span: [f64; 2],
    },
    /// Equal steps of latitude from the pole of this sign, out to `reach` degrees.
    Polar {
        sign: f64,
        reach: f64,
    },
}

impl Frame {
    /// The whole sphere in Mollweide's equal-area projection.
    pub fn globe() -> Self {
        Self(FrameKind::Mollweide)
    }

    /// A frame that suits these places: the globe, a polar cap, or a box of latitudes and longitudes.
    pub fn around(places: &Points) -> Self {
        let Some([south, north, west, east]) = places.bounding_box() else { return Self::globe() };
        let width = east - west;
        if width > 150.0 && (south > 30.0 || north < -30.0) {
            return Self(FrameKind::Polar {
                sign: north.signum(),
                reach: (1.08 * (90.0 - south.abs().min(north.abs()))).max(0.1),
            });
        } else if width > 270.0 && north - south > 90.0 {
            return Self::globe();
        }
        let squeeze = south.midpoint(north).to_radians().cos().max(0.05);
        let margin = (0.06 * (north - south).max(width * squeeze)).clamp(0.05, 8.0);
        let height = north - south + 2.0 * margin;
        let across = width * squeeze + 2.0 * margin;
        let span = [height.max(across / 4.0).min(180.0), (across.max(height) / squeeze).min(360.0)];
        let lat = south.midpoint(north).clamp(span[0] / 2.0 - 90.0, 90.0 - span[0] / 2.0);
        Self(FrameKind::Box {
            middle: [lat, if span[1] == 360.0 { 180.0 } else { west + width / 2.0 }],
            span,
        })
    }

    /// Height over width.
    pub(crate) fn aspect(self) -> f64 {
        match self.0 {
            FrameKind::Mollweide => 0.5,
            FrameKind::Polar { .. } => 1.0,
            FrameKind::Box { middle, span } => {
                (span[0] / (span[1] * middle[0].to_radians().cos())).clamp(0.2, 1.0)
            }
        }
    }

    pub(crate) fn is_round(self) -> bool {
        !matches!(self.0, FrameKind::Box { .. })
    }

    /// The ranges of latitude and longitude.
    pub(crate) fn bounds(self) -> [[f64; 2]; 2] {
        match self.0 {
            FrameKind::Mollweide => [[-90.0, 90.0], [-180.0, 180.0]],
            FrameKind::Polar { sign, reach } => {
                [if sign > 0.0 { [90.0 - reach, 90.0] } else { [-90.0, reach - 90.0] }, [-180.0, 180.0]]
            }
            FrameKind::Box { middle, span } => {
                [0, 1].map(|axis| [middle[axis] - span[axis] / 2.0, middle[axis] + span[axis] / 2.0])
            }
        }
    }

    /// Nothing outside the frame.
    pub(crate) fn project(self, lat: f64, lon: f64) -> Option<[f64; 2]> {
        let wrapped = |lon: f64| (lon + 180.0).rem_euclid(360.0) - 180.0;
        let [x, y] = match self.0 {
            FrameKind::Mollweide => {
                let goal = PI * lat.to_radians().sin();
                let mut double = lat.to_radians();
                (0..12)
                    .for_each(|_| double -= (double + double.sin() - goal) / (1.0 + double.cos()).max(1e-9));
                [wrapped(lon) / 180.0 * (double / 2.0).cos(), (double / 2.0).sin()]
            }
            FrameKind::Box { middle, span } => {
                [2.0 * wrapped(lon - middle[1]) / span[1], 2.0 * (lat - middle[0]) / span[0]]
            }
            FrameKind::Polar { sign, reach } => {
                let radius = Some((90.0 - sign * lat) / reach).filter(|&radius| radius <= 1.0)?;
                [radius * lon.to_radians().sin(), -sign * radius * lon.to_radians().cos()]
            }
        };
        (x.abs().max(y.abs()) <= 1.0 + 1e-9).then_some([0.5 + 0.5 * x, 0.5 - 0.5 * y])
    }

    /// The place at a position, or one on the edge near it.
    pub(crate) fn place(self, [x, y]: [f64; 2]) -> Point {
        let x = 2.0 * x - 1.0;
        let y = 1.0 - 2.0 * y;
        let (lat, lon) = match self.0 {
            FrameKind::Mollweide => (
                ((y.asin() + y * y.asin().cos()) / FRAC_PI_2).asin().to_degrees(),
                180.0 * (x / y.asin().cos()).clamp(-1.0, 1.0),
            ),
            FrameKind::Box { middle, span } => (middle[0] + y * span[0] / 2.0, middle[1] + x * span[1] / 2.0),
            FrameKind::Polar { sign, reach } => {
                (sign * (90.0 - reach * x.hypot(y).min(1.0)), x.atan2(-sign * y).to_degrees())
            }
        };
        Point::from_lat_lon(lat.clamp(-90.0, 90.0), lon).expect("positions are inside the unit square")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_hold_their_places_and_invert() {
        let all = Points::fibonacci(5000);
        let part = |keep: fn(&[f64]) -> bool| all.select((0..all.len()).filter(|&i| keep(&all[i])));
        for (places, round) in [
            (part(|_| true), true),
            (part(|u| u[2] < -0.7), true),
            (part(|u| u[0] < -0.98), false),
            (part(|u| u[2].abs() < 0.1), false),
        ] {
            let frame = Frame::around(&places);
            assert_eq!(frame.is_round(), round);
            for place in places.iter().flat_map(Point::from_vector) {
                let back = frame.place(frame.project(place.lat(), place.lon()).unwrap());
                assert!(sphere_core::chord(back.as_ref(), place.as_ref()) < 1e-6, "{frame:?} {place:?}");
            }
        }
    }
}
