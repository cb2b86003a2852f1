//! Argo core profile files, reduced to one value a profile at a chosen pressure.

use netcdf_reader::NcVariable;
use sphere_core::Point;

use super::{File, text};
use crate::Result;
use crate::dataset::Names;
use crate::error::{content, quoted};
use crate::observations::Observations;

/// Good, probably good, changed and estimated: the flags that the Argo manual counts as good data.
const GOOD: &[u8] = b"1258";

impl<'a> File<'a> {
    fn needed(&self, name: &str, rank: usize) -> Result<&'a NcVariable> {
        let found = self
            .find(name)
            .filter(|variable| variable.dimensions.len() == rank && variable.dimensions[0].name == "N_PROF");
        found.ok_or_else(|| {
            content(
                self.name,
                format!(
                    "this Argo file has no variable {} by profile; --value takes names such as TEMP or PSAL",
                    quoted(name)
                ),
            )
        })
    }

    /// Each profile's row of a variable, with NaN wherever its flag is not good.
    fn flagged(&self, name: &str, flags: &str, rank: usize) -> Result<Vec<Vec<f64>>> {
        let variable = self.needed(name, rank)?;
        let values = self.values(variable, None)?;
        let flags = self.strings(self.needed(flags, rank)?)?;
        let length = variable.dimensions[rank - 1].size.max(1) as usize;
        let row = |(values, flags): (&[f64], &String)| {
            let is_good = |i: usize| flags.as_bytes().get(i).is_some_and(|flag| GOOD.contains(flag));
            values.iter().enumerate().map(|(i, &value)| if is_good(i) { value } else { f64::NAN }).collect()
        };
        Ok(values.chunks(length).zip(&flags).map(row).collect())
    }
}

/// The value at a pressure, linear between the good levels on either side unless they are far apart.
fn interpolate(pressures: &[f64], values: &[f64], pressure: f64) -> f64 {
    let good = || {
        pressures.iter().zip(values).map(|(p, value)| (*p, *value)).filter(|(p, value)| !(p + value).is_nan())
    };
    let above = good().filter(|level| level.0 <= pressure).max_by(|a, b| a.0.total_cmp(&b.0));
    let below = good().filter(|level| level.0 > pressure).min_by(|a, b| a.0.total_cmp(&b.0));
    match (above, below) {
        (Some(above), _) if above.0 == pressure => above.1,
        (Some(above), Some(below)) if below.0 - above.0 <= 50.0 + 0.1 * pressure => {
            above.1 + (below.1 - above.1) * (pressure - above.0) / (below.0 - above.0)
        }
        // Floats stop short of the surface, where the water is mixed.
        (None, Some(below)) if below.0 <= 10.0 => below.1,
        _ => f64::NAN,
    }
}

pub(super) fn read(file: &File, seen: &mut Observations) -> Result<()> {
    let pressure = file
        .level()
        .ok_or_else(|| content(file.name, "Argo profiles need a pressure in dbar, such as --level 100"))?;
    let remembered = Some(&file.reader.like.names.value).filter(|name| file.find(name).is_some());
    let name = file
        .reader
        .value
        .as_ref()
        .or(remembered)
        .map_or("TEMP".to_owned(), |name| name.to_uppercase().replace("_ADJUSTED", ""));
    let profiles = |suffix: &str| {
        let read = |name: &str| file.flagged(&format!("{name}{suffix}"), &format!("{name}{suffix}_QC"), 2);
        Ok::<_, crate::Error>(
            read("PRES")?
                .iter()
                .zip(read(&name)?)
                .map(|(pressures, values)| interpolate(pressures, &values, pressure))
                .collect::<Vec<f64>>(),
        )
    };
    let raw = profiles("")?;
    let adjusted = profiles("_ADJUSTED")?;
    let single = |name: &str, flags: &str| Ok::<_, crate::Error>(file.flagged(name, flags, 1)?.concat());
    let lats = single("LATITUDE", "POSITION_QC")?;
    let lons = single("LONGITUDE", "POSITION_QC")?;
    let (times, calendar) = file.times(file.needed("JULD", 1)?, &single("JULD", "JULD_QC")?)?;
    let modes = file.strings(file.needed("DATA_MODE", 1)?)?.concat();
    let schemes =
        file.find("VERTICAL_SAMPLING_SCHEME").map_or(Ok(Vec::new()), |variable| file.strings(variable))?;

    let mut tags = Vec::new();
    for (i, ((time, lat), lon)) in times.into_iter().zip(lats).zip(lons).enumerate() {
        // Secondary profiles repeat the place and time of a primary one.
        let primary =
            schemes.get(i).is_none_or(|scheme| scheme.trim().is_empty() || scheme.starts_with("Primary"));
        let value = match modes.as_bytes().get(i) {
            Some(b'R') if primary => raw.get(i),
            Some(b'A' | b'D') if primary => adjusted.get(i),
            _ => None,
        };
        let tag = time.is_some().then_some(tags.len() as u32);
        tags.extend(time);
        seen.push(tag, Point::from_lat_lon(lat, lon).ok(), value.copied().unwrap_or(f64::NAN))
            .map_err(|cause| content(file.name, cause))?;
    }
    let units = text(file.needed(&name, 2)?, "units");
    seen.end(
        tags,
        Names { lat: "LATITUDE".into(), lon: "LONGITUDE".into(), value: name, field: "JULD".into(), units },
        calendar,
    )
}
