//! The place of each element of a variable.

use netcdf_reader::{NcDimension, NcVariable};
use sphere_core::Point;

use super::arrays::{numbers, text};
use super::file::{File, Hyperslab};
use super::indexer::Indexer;
use super::roles::NO_PLACES;
use crate::roles::{RADIANS_DOUBT, TELLING_PLACES, angle_unit, could_be_radians, hemisphere};
use crate::{Angles, Result, sentinels};

#[derive(Debug, Clone)]
pub(super) struct CubePlaces {
    pub names: [String; 2],
    degrees: [Vec<f64>; 2],
    indexers: [Indexer; 2],
    /// The latitude and longitude of the grid's north pole, and the grid's longitude of the true one.
    pole: Option<[f64; 3]>,
    /// Whether the variables of these names are northings and eastings.
    pub is_projected: bool,
}

/// Takes out the first dimension along which the places never change, as time is for stations or a fixed grid.
fn drop_constant(dimensions: &mut Vec<NcDimension>, degrees: &mut [Vec<f64>; 2]) {
    let is_long = |own: &&NcDimension| own.size > 1;
    for position in (0..dimensions.len()).filter(|_| dimensions.iter().filter(is_long).count() > 1) {
        let size = dimensions[position].size as usize;
        let inner: usize = dimensions[position + 1..].iter().map(|own| own.size as usize).product();
        let constant = |all: &Vec<f64>| {
            let mut kept = vec![f64::NAN; all.len() / size.max(1)];
            for (index, &value) in all.iter().enumerate().filter(|own| !own.1.is_nan()) {
                let own = &mut kept[index / (size * inner) * inner + index % inner];
                *own = Some(value).filter(|value| own.is_nan() || own == value)?;
            }
            Some(kept)
        };
        if let Some((lats, lons)) =
            constant(&degrees[0]).filter(|_| size > 1).and_then(|lats| Some((lats, constant(&degrees[1])?)))
        {
            *degrees = [lats, lons];
            return drop(dimensions.remove(position));
        }
    }
}

impl CubePlaces {
    fn projected(file: &File, data: &NcVariable, axes: [&NcVariable; 2]) -> Result<Self> {
        let ((projection, scale), whole) = (file.projection(data, axes[1])?, Hyperslab::new());
        let (ys, xs) = (file.values(axes[0], &whole)?, file.values(axes[1], &whole)?);
        let is_listed = axes[0].dimensions == axes[1].dimensions;
        let dimensions = if is_listed {
            axes[0].dimensions.clone()
        } else {
            [&axes[0].dimensions[..], &axes[1].dimensions].concat()
        };
        let count = if is_listed { ys.len() } else { ys.len().saturating_mul(xs.len()) };
        file.check_size(data, count as f64)?;
        let place = |index: usize| {
            let [x, y] = [xs[index % xs.len()], ys[if is_listed { index } else { index / xs.len() }]];
            projection
                .degrees([scale * x, scale * y])
                .map_or((f64::NAN, f64::NAN), |[lat, lon]| (lat.clamp(-90.0, 90.0), lon))
        };
        let ((lats, lons), indexer) =
            ((0..count).map(place).unzip(), Indexer::new(file, data, &dimensions, &whole)?);
        Ok(Self {
            names: axes.map(|own| own.name.clone()),
            degrees: [lats, lons],
            indexers: [indexer.clone(), indexer],
            pole: None,
            is_projected: !projection.is_geographic(),
        })
    }

    pub fn new(file: &File, data: &NcVariable) -> Result<Self> {
        let angles = file.angles(data)?;
        if let Some(axes) =
            file.projected_axes(data).filter(|_| angles.is_none() || file.reader.crs.is_some())
        {
            return Self::projected(file, data, axes);
        }
        let (variables, rotated) = angles
            .ok_or_else(|| file.fault(data, format!("it has no latitude and longitude; {NO_PLACES}")))?;
        let whole = Hyperslab::new();
        let mut degrees = [file.values(variables[0], &whole)?, file.values(variables[1], &whole)?];
        let stated = file.reader.angles.or(angle_unit(&text(variables[0], "units")));
        let present = |axis: usize| degrees[axis].iter().copied().filter(|x| !x.is_nan());
        let fractional = present(0).filter(|lat| (2.0 * lat).fract() != 0.0).count();
        if stated.is_none()
            && fractional >= TELLING_PLACES
            && present(0).all(|lat| could_be_radians(lat, 0.0))
            && present(1).all(|lon| could_be_radians(0.0, lon))
        {
            return Err(file.fault(variables[0], RADIANS_DOUBT));
        }
        for (axis, (values, variable)) in degrees.iter_mut().zip(variables).enumerate() {
            values
                .iter_mut()
                .filter(|x| sentinels::is_coordinate(**x, axis == 0))
                .for_each(|x| *x = f64::NAN);
            let negated = matches!(hemisphere(&text(variable, "units")), Some('S' | 'W'))
                && values.iter().any(|&x| x > 0.0);
            for x in values {
                *x = if stated == Some(Angles::Radians) { x.to_degrees() } else { *x }
                    * if negated { -1.0 } else { 1.0 };
            }
        }
        if let Some(lat) = degrees[0].iter().find(|lat| lat.abs() > 90.001) {
            return Err(
                file.fault(variables[0], format!("the latitude {lat} is outside -90 to 90; {NO_PLACES}"))
            );
        }
        degrees[0].iter_mut().for_each(|lat| *lat = lat.clamp(-90.0, 90.0));
        let pole = file.pole(data).filter(|_| rotated).map(|mapping| {
            let number =
                |name: &str| numbers(mapping, name).first().copied().or(text(mapping, name).parse().ok());
            let found = number("grid_north_pole_latitude").zip(number("grid_north_pole_longitude"));
            let (lat, lon) = found
                .ok_or_else(|| file.fault(mapping, "the rotated pole's latitude or longitude is missing"))?;
            Ok::<_, crate::Error>([lat, lon, number("north_pole_grid_longitude").unwrap_or(0.0)])
        });
        let mut dimensions = variables.map(|variable| variable.dimensions.clone());
        if dimensions[0] == dimensions[1] {
            drop_constant(&mut dimensions[0], &mut degrees);
            dimensions[1] = dimensions[0].clone();
        }
        let indexers = [
            Indexer::new(file, data, &dimensions[0], &whole)?,
            Indexer::new(file, data, &dimensions[1], &whole)?,
        ];
        Ok(Self {
            names: variables.map(|variable| variable.name.clone()),
            degrees,
            indexers,
            pole: pole.transpose()?,
            is_projected: false,
        })
    }

    /// Nothing if a coordinate is missing.
    pub fn at(&self, indices: &[usize]) -> Option<Point> {
        let [lat, lon] = [0, 1].map(|axis| self.degrees[axis][self.indexers[axis].at(indices)]);
        let Some([pole_lat, pole_lon, offset]) = self.pole else { return Point::from_lat_lon(lat, lon).ok() };
        // Tilt the grid's pole down to its latitude, on the far side from the grid's origin, then turn it to its longitude.
        let own = Point::from_lat_lon(lat, lon - offset).ok()?;
        let [x, y, z] = [0, 1, 2].map(|axis| own.as_ref()[axis]);
        let (sin, cos) = pole_lat.to_radians().sin_cos();
        let tilted = Point::from_vector([cos * z - sin * x, -y, cos * x + sin * z]).ok()?;
        Point::from_lat_lon(tilted.lat(), tilted.lon() + pole_lon).ok()
    }

    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.indexers.iter().flat_map(Indexer::positions)
    }

    /// Whether its variables hold something else than the true latitudes and longitudes.
    pub fn is_indirect(&self) -> bool {
        self.pole.is_some() || self.is_projected
    }

    /// Whether the latitudes and the longitudes are each a dimension's own variable.
    pub fn is_on_axes(&self, file: &File) -> bool {
        self.names.iter().all(|name| file.find(name).is_some_and(super::roles::is_axis))
    }
}
