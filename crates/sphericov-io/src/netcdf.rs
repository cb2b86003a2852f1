//! NetCDF input, classic or NetCDF-4.

mod argo;
mod cf;
mod roles;

use std::path::Path;

use netcdf_reader::{NcAttrValue, NcFile, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use crate::error::{content, quoted};
use crate::observations::Observations;
use crate::time::{Calendar, Tag, TimeUnits};
use crate::{Error, Reader, Result, limits, source};

pub(crate) fn read(
    path: &Path,
    bytes: Option<Vec<u8>>,
    reader: &Reader,
    seen: &mut Observations,
) -> Result<()> {
    let name = source::name(path);
    let unreadable = |error: netcdf_reader::Error| {
        content(&name, format!("the NetCDF file is damaged or unsupported: {error}"))
    };
    let options = NcOpenOptions { max_read_bytes: reader.room(), ..Default::default() };
    let file = match bytes {
        Some(bytes) => NcFile::from_owner(bytes, options),
        None => NcFile::open_with_options(path, options),
    };
    let file = file.map_err(unreadable)?;
    let file = File { variables: file.variables().map_err(unreadable)?, file: &file, name: &name, reader };
    if ["JULD", "PRES", "DATA_MODE"].iter().all(|name| file.find(name).is_some()) {
        argo::read(&file, seen)
    } else {
        cf::read(&file, seen)
    }
}

struct File<'a> {
    file: &'a NcFile,
    variables: &'a [NcVariable],
    name: &'a str,
    reader: &'a Reader,
}

fn text(variable: &NcVariable, attribute: &str) -> String {
    variable
        .attribute(attribute)
        .and_then(|found| found.value.as_string())
        .unwrap_or_default()
        .trim_matches(['\0', ' '])
        .to_owned()
}

fn numbers(variable: &NcVariable, attribute: &str) -> Vec<f64> {
    variable.attribute(attribute).and_then(|found| found.value.as_f64_vec()).unwrap_or_default()
}

impl<'a> File<'a> {
    fn find(&self, name: &str) -> Option<&'a NcVariable> {
        self.variables.iter().find(|variable| variable.name == name)
    }

    fn fault(&self, variable: &NcVariable, cause: impl std::fmt::Display) -> Error {
        content(format!("{}, variable {}", self.name, quoted(&variable.name)), cause)
    }

    fn level(&self) -> Option<f64> {
        self.reader.level.or(self.reader.like.level)
    }

    /// The values that a variable declares, without one dimension, if there is room for them.
    fn check_size(&self, variable: &NcVariable, without: Option<&str>) -> Result<()> {
        let sizes = variable.dimensions.iter().filter(|dimension| Some(&*dimension.name) != without);
        let count: f64 = sizes.map(|dimension| dimension.size.max(1) as f64).product();
        if count > limits::ARRAY_VALUES as f64 {
            return Err(self.fault(
                variable,
                format!("it declares {count:e} values, over the limit of {}", limits::ARRAY_VALUES),
            ));
        } else if 24.0 * count > self.reader.room() as f64 {
            return Err(self
                .fault(variable, format!("reading it needs about {:.0} MB; raise --memory", 24e-6 * count)));
        }
        Ok(())
    }

    /// The unpacked values in row-major order, with NaN for missing ones, at one index of a dimension if given.
    fn values(&self, variable: &NcVariable, at: Option<(&str, usize)>) -> Result<Vec<f64>> {
        self.check_size(variable, at.map(|at| at.0))?;
        let mut slice = NcSliceInfo::all(variable.dimensions.len());
        let fixed = at.and_then(|(name, index)| {
            Some((variable.dimensions.iter().position(|dimension| dimension.name == name)?, index))
        });
        let array = match fixed {
            Some((position, index)) => {
                slice.selections[position] = NcSliceInfoElem::Index(index as u64);
                self.file.read_variable_slice_as_f64(&variable.name, &slice)
            }
            None => self.file.read_variable_as_f64(&variable.name),
        };
        let array = array.map_err(|error| self.fault(variable, error))?;
        let sizes = variable
            .dimensions
            .iter()
            .enumerate()
            .filter(|(position, _)| fixed.is_none_or(|fixed| fixed.0 != *position));
        if sizes.map(|(_, dimension)| dimension.size).product::<u64>() != array.len() as u64 {
            return Err(self.fault(variable, "it does not have the size that it declares"));
        }
        Ok(array.iter().map(unpacker(variable)).collect())
    }

    fn strings(&self, variable: &NcVariable) -> Result<Vec<String>> {
        self.check_size(variable, None)?;
        self.file.read_variable_as_strings(&variable.name).map_err(|error| self.fault(variable, error))
    }

    /// A time variable's dates, or its steps if its units name no origin.
    fn times(&self, variable: &NcVariable, values: &[f64]) -> Result<(Vec<Option<Tag>>, Option<Calendar>)> {
        let units = text(variable, "units");
        let calendar = text(variable, "calendar");
        let calendar = Calendar::named(&calendar).ok_or_else(|| {
            self.fault(variable, format!("the calendar {} is not known", quoted(&calendar)))
        })?;
        let decoder = TimeUnits::parse(&units, calendar);
        if decoder.is_none() && units.contains("since") {
            return Err(self.fault(
                variable,
                format!(
                    "the time units {} are not understood; --replicate reads it as labels",
                    quoted(&units)
                ),
            ));
        }
        let tag = |&value: &f64| {
            let step = (value.fract() == 0.0 && value.abs() < 9e15).then_some(Tag::Step(value as i64));
            match decoder.as_ref().map_or(step, |decoder| decoder.stamp(value).map(Tag::Date)) {
                None if !value.is_nan() => Err(self.fault(
                    variable,
                    format!("{value} is neither a date nor a whole step; --replicate reads it as a label"),
                )),
                tag => Ok(tag),
            }
        };
        Ok((values.iter().map(tag).collect::<Result<_>>()?, decoder.map(|_| calendar)))
    }
}

/// Masks fill values, missing values and those out of the valid range, all as stored, and then scales the rest.
fn unpacker(variable: &NcVariable) -> impl Fn(&f64) -> f64 {
    let (default_fill, wrap) = match variable.dtype {
        NcType::Byte => (f64::NAN, 256.0),
        NcType::Short => (-32_767.0, 65_536.0),
        NcType::Int => (-2_147_483_647.0, 4_294_967_296.0),
        NcType::UShort => (65_535.0, 0.0),
        NcType::UInt => (4_294_967_295.0, 0.0),
        _ => (9.969_209_968_386_869e36, 0.0),
    };
    let single = variable.dtype == NcType::Float;
    let unsigned = text(variable, "_Unsigned") == "true";
    let stored = move |x: f64| {
        if single {
            f64::from(x as f32)
        } else if unsigned && x < 0.0 {
            x + wrap
        } else {
            x
        }
    };
    let first = |attribute: &str| numbers(variable, attribute).first().copied();
    let mut missing = numbers(variable, "missing_value");
    missing.push(first("_FillValue").unwrap_or(if unsigned { f64::NAN } else { default_fill }));
    let missing: Vec<f64> = missing.into_iter().map(stored).collect();
    let scale = first("scale_factor").unwrap_or(1.0);
    let offset = first("add_offset").unwrap_or(0.0);
    let low = first("valid_range").or(first("valid_min")).map_or(f64::NEG_INFINITY, stored);
    let high =
        numbers(variable, "valid_range").get(1).copied().or(first("valid_max")).map_or(f64::INFINITY, stored);
    // Some archives give a packed integer variable's range in real units, which its type betrays.
    let real = |name: &&str| {
        variable
            .attribute(name)
            .is_some_and(|found| matches!(found.value, NcAttrValue::Floats(_) | NcAttrValue::Doubles(_)))
    };
    let real_range = !matches!(variable.dtype, NcType::Float | NcType::Double)
        && ["valid_range", "valid_min", "valid_max"].iter().any(real);
    move |&raw| {
        let (raw, value) = (stored(raw), stored(raw) * scale + offset);
        if missing.contains(&raw) || !(low..=high).contains(if real_range { &value } else { &raw }) {
            f64::NAN
        } else {
            value
        }
    }
}
