//! From stored numbers to values.

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use super::arrays::{numbers, text};

const RANGES: [&str; 3] = ["valid_range", "valid_min", "valid_max"];

/// How a variable's numbers are stored.
struct Packing {
    is_single: bool,
    /// What is added to a negative number that stands for an unsigned one.
    wrap: f64,
    missing: Vec<f64>,
    scale: f64,
    offset: f64,
    range: [f64; 2],
    /// Some archives give a packed integer variable's range in real units, which its type betrays.
    is_real_range: bool,
}

impl Packing {
    fn new(variable: &NcVariable) -> Self {
        let (default_fill, wrap) = match variable.dtype {
            // With a valid range, every byte within it is data.
            NcType::Byte | NcType::UByte if RANGES.iter().any(|name| variable.attribute(name).is_some()) => {
                (f64::NAN, 256.0)
            }
            NcType::Byte => (-127.0, 256.0),
            NcType::UByte => (255.0, 0.0),
            NcType::Int64 => (-9_223_372_036_854_775_806.0, 18_446_744_073_709_551_616.0),
            NcType::UInt64 => (18_446_744_073_709_551_614.0, 0.0),
            NcType::Short => (-32_767.0, 65_536.0),
            NcType::Int => (-2_147_483_647.0, 4_294_967_296.0),
            NcType::UShort => (65_535.0, 0.0),
            NcType::UInt => (4_294_967_295.0, 0.0),
            _ => (9.969_209_968_386_869e36, 0.0),
        };
        let is_unsigned = text(variable, "_Unsigned").eq_ignore_ascii_case("true");
        let first = |attribute: &str| numbers(variable, attribute).first().copied();
        let is_real = |name: &&str| {
            variable
                .attribute(name)
                .is_some_and(|own| matches!(own.value, NcAttrValue::Floats(_) | NcAttrValue::Doubles(_)))
        };
        let mut packing = Self {
            is_single: variable.dtype == NcType::Float,
            wrap: if is_unsigned { wrap } else { 0.0 },
            missing: Vec::new(),
            scale: first("scale_factor").unwrap_or(1.0),
            offset: first("add_offset").unwrap_or(0.0),
            range: [f64::NEG_INFINITY, f64::INFINITY],
            is_real_range: !matches!(variable.dtype, NcType::Float | NcType::Double)
                && RANGES.iter().any(is_real),
        };
        let fill = first("_FillValue").unwrap_or(if is_unsigned { f64::NAN } else { default_fill });
        packing.missing =
            numbers(variable, "missing_value").into_iter().chain([fill]).map(|x| packing.stored(x)).collect();
        let ends = [
            first("valid_range").or(first("valid_min")),
            numbers(variable, "valid_range").get(1).copied().or(first("valid_max")),
        ];
        packing.range = [0, 1].map(|end| ends[end].map_or(packing.range[end], |x| packing.stored(x)));
        packing
    }

    fn stored(&self, x: f64) -> f64 {
        match x {
            _ if self.is_single => f64::from(x as f32),
            ..0.0 => x + self.wrap,
            _ => x,
        }
    }
}

/// Masks fill values, missing values and those out of the valid range, all as stored, and then scales the rest.
pub(super) fn unpacker(variable: &NcVariable) -> impl Fn(&f64) -> f64 {
    let own = Packing::new(variable);
    move |&raw| {
        let (raw, value) = (own.stored(raw), own.stored(raw) * own.scale + own.offset);
        let is_valid = (own.range[0]..=own.range[1]).contains(if own.is_real_range { &value } else { &raw });
        if is_valid && !own.missing.contains(&raw) { value } else { f64::NAN }
    }
}

/// The least and the most valid value, unpacked.
pub(super) fn valid_range(variable: &NcVariable) -> [Option<f64>; 2] {
    let own = Packing::new(variable);
    let ends = own.range.map(|end| if own.is_real_range { end } else { end * own.scale + own.offset });
    [ends[0].min(ends[1]), ends[0].max(ends[1])].map(|end| Some(end).filter(|end| end.abs() < 1e30))
}

/// Whether a variable holds codes. One with a few codes beside its measurements has units or a packing.
pub(super) fn is_of_classes(variable: &NcVariable) -> bool {
    let has = |name: &str| variable.attribute(name).is_some();
    (numbers(variable, "flag_values").len() > 1 || has("flag_masks"))
        && !has("scale_factor")
        && ["", "1", "none", "class"].contains(&&*text(variable, "units").to_lowercase())
}
