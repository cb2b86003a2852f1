//! From stored numbers to values.

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use super::arrays::{numbers, text};

/// Masks fill values, missing values and those out of the valid range, all as stored, and then scales the rest.
pub(super) fn unpacker(variable: &NcVariable) -> impl Fn(&f64) -> f64 {
    let (default_fill, wrap) = match variable.dtype {
        // With a valid range, every byte within it is data.
        NcType::Byte | NcType::UByte
            if ["valid_range", "valid_min", "valid_max"]
                .iter()
                .any(|name| variable.attribute(name).is_some()) =>
        {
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
    let single = variable.dtype == NcType::Float;
    let unsigned = text(variable, "_Unsigned").eq_ignore_ascii_case("true");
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
