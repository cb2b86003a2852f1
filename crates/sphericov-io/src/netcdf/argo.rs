//! Argo core and synthetic profile files, reduced to one value a profile at a chosen pressure.

use netcdf_reader::NcVariable;
use sphere_core::Point;

use super::arrays::text;
use super::file::{File, Hyperslab};
use crate::dataset::Names;
use crate::error::{content, quoted};
use crate::observations::{Ending, Observations, Reading};
use crate::{Result, profiles};

pub(crate) fn is_argo(file: &File) -> bool {
    let has = |name: &str| {
        file.find(name)
            .is_some_and(|variable| variable.dimensions.first().is_some_and(|first| first.name == "N_PROF"))
    };
    has("JULD") && has("PRES") && (has("DATA_MODE") || has("PARAMETER_DATA_MODE"))
}

/// Each profile's row of a variable, with NaN wherever its flag is not good, and whether it has any flag.
type ProfileRows = Vec<(Vec<f64>, bool)>;

impl File {
    fn needed(&self, name: &str, rank: usize) -> Result<&NcVariable> {
        let found = self
            .find(name)
            .filter(|variable| variable.dimensions.len() == rank && variable.dimensions[0].name == "N_PROF");
        found.ok_or_else(|| {
            content(
                self.name(),
                format!(
                    "this Argo file has no variable {} by profile; --value takes names such as TEMP or PSAL",
                    quoted(name)
                ),
            )
        })
    }

    fn flagged(&self, name: &str, flags: &str, rank: usize) -> Result<ProfileRows> {
        let variable = self.needed(name, rank)?;
        let values = self.values(variable, &Hyperslab::new())?;
        let flags = self.strings(self.needed(flags, rank)?)?;
        let length = variable.dimensions[rank - 1].size.max(1) as usize;
        let row = |(values, flags): (&[f64], &String)| {
            let is_good = |i: usize| {
                self.reader.keep_flagged
                    || flags.as_bytes().get(i).is_some_and(|&flag| profiles::is_good_flag(flag))
            };
            (
                values
                    .iter()
                    .enumerate()
                    .map(|(i, &value)| if is_good(i) { value } else { f64::NAN })
                    .collect(),
                flags.contains(|c: char| c.is_ascii_digit()),
            )
        };
        Ok(values.chunks(length).zip(&flags).map(row).collect())
    }

    /// A parameter's data mode in each profile: its own if the file gives one for each parameter.
    fn modes(&self, name: &str) -> Result<Vec<u8>> {
        let (Some(modes), Some(parameters)) =
            (self.find("PARAMETER_DATA_MODE"), self.find("STATION_PARAMETERS"))
        else {
            return Ok(self.strings(self.needed("DATA_MODE", 1)?)?.concat().into_bytes());
        };
        let count = modes.dimensions.get(1).map_or(1, |dimension| dimension.size.max(1) as usize);
        let mode = |(modes, names): (&String, &[String])| {
            names
                .iter()
                .position(|own| own.trim() == name)
                .and_then(|i| modes.as_bytes().get(i).copied())
                .unwrap_or(b' ')
        };
        Ok(self.strings(modes)?.iter().zip(self.strings(parameters)?.chunks(count)).map(mode).collect())
    }

    /// Each profile of a parameter as its mode says: raw in real time, and otherwise adjusted.
    fn best(&self, name: &str) -> Result<Vec<Vec<f64>>> {
        let read = |suffix: &str| self.flagged(&format!("{name}{suffix}"), &format!("{name}{suffix}_QC"), 2);
        let raw = read("")?;
        let mut adjusted = if self.find(&format!("{name}_ADJUSTED")).is_some() {
            read("_ADJUSTED")?
        } else {
            ProfileRows::new()
        }
        .into_iter();
        let choose = |((raw, _), mode): ((Vec<f64>, bool), u8)| match (mode, adjusted.next()) {
            // Adjusted values that are all fill were judged bad, unless they have no flags either and were never made.
            (b'A', Some((values, false))) if values.iter().all(|x| x.is_nan()) => raw,
            (b'A' | b'D', Some((values, _)))
                if self.reader.keep_flagged && values.iter().all(|x| x.is_nan()) =>
            {
                raw
            }
            (b'A' | b'D', Some((values, _))) => values,
            (b'R', _) | (b'A' | b'D', None) => raw,
            _ => Vec::new(),
        };
        Ok(raw
            .into_iter()
            .zip(self.modes(name)?.into_iter().chain(std::iter::repeat(b' ')))
            .map(choose)
            .collect())
    }
}

pub(crate) fn read(file: &File, seen: &mut Observations) -> Result<()> {
    let reader = &file.reader;
    let pressure = reader
        .chosen_level()
        .ok_or_else(|| content(file.name(), "Argo profiles need a pressure in dbar, such as --level 100"))?;
    if seen.description.error.is_some()
        || !seen.description.covariates.is_empty()
        || !reader.conditions.is_empty()
    {
        return Err(content(
            file.name(),
            "--error, --covariates and --where do not apply to Argo profile files; write a table with `sphericov convert` first",
        ));
    }
    let remembered = Some(&reader.like.names.value).filter(|name| file.find(name).is_some());
    let name = reader
        .value
        .as_ref()
        .or(remembered)
        .map_or("TEMP".to_owned(), |name| name.to_uppercase().replace("_ADJUSTED", ""));
    let at_level = |(pressures, values): (&Vec<f64>, Vec<f64>)| {
        profiles::interpolate(pressures.iter().copied().zip(values.iter().copied()), pressure, true)
    };
    let values: Vec<f64> = file.best("PRES")?.iter().zip(file.best(&name)?).map(at_level).collect();
    let single = |name: &str, flags: &str| {
        Ok::<Vec<f64>, crate::Error>(
            file.flagged(name, flags, 1)?.into_iter().flat_map(|row| row.0).collect(),
        )
    };
    let lats = single("LATITUDE", "POSITION_QC")?;
    let lons = single("LONGITUDE", "POSITION_QC")?;
    let (times, calendar) = file.times(file.needed("JULD", 1)?, &single("JULD", "JULD_QC")?)?;
    let schemes =
        file.find("VERTICAL_SAMPLING_SCHEME").map_or(Ok(Vec::new()), |variable| file.strings(variable))?;

    let mut tags = Vec::new();
    for (i, ((time, lat), lon)) in times.into_iter().zip(lats).zip(lons).enumerate() {
        // Secondary profiles repeat the place and time of a primary one.
        let primary =
            schemes.get(i).is_none_or(|scheme| scheme.trim().is_empty() || scheme.starts_with("Primary"));
        let tag = time.is_some().then_some(tags.len() as u32);
        tags.extend(time);
        let value = values.get(i).copied().filter(|_| primary).unwrap_or(f64::NAN);
        seen.push(Reading { tag, place: Point::from_lat_lon(lat, lon).ok(), value, ..Default::default() })
            .map_err(|cause| content(file.name(), cause))?;
    }
    let units = text(file.needed(&name, 2)?, "units");
    let names = Names {
        lat: "LATITUDE".into(),
        lon: "LONGITUDE".into(),
        value: name,
        field: "JULD".into(),
        units,
        ..Default::default()
    };
    seen.end(Ending { file: file.name().to_owned(), tags, names, calendar, floats: true })
}
