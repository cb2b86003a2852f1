//! From stored numbers to values.

use netcdf_reader::{NcAttrValue, NcType, NcVariable};

use super::arrays::{numbers, text};

const RANGES: [&str; 3] = ["valid_range", "valid_min", "valid_max"];

/// The attribute of a variable that is an array in memory, where nothing lies unwritten. If the array was unpacked from a
/// file, it has the scale, the offset, and what was added to a negative number that stood for an unsigned one.
pub const IN_MEMORY: &str = "_InMemory";

/// Whether an attribute says how values were stored, which no longer holds once they are unpacked or filled.
pub fn is_packing(name: &str) -> bool {
    const OTHERS: &str =
        "scale_factor add_offset missing_value actual_range unpacked_valid_range _FillValue _Unsigned";
    RANGES.into_iter().chain(OTHERS.split(' ')).any(|own| own == name)
}

/// What NetCDF puts where nothing was written.
fn default_fill(kind: &NcType) -> NcAttrValue {
    match kind {
        NcType::Byte => NcAttrValue::Bytes(vec![i8::MIN + 1]),
        NcType::Short => NcAttrValue::Shorts(vec![i16::MIN + 1]),
        NcType::Int => NcAttrValue::Ints(vec![i32::MIN + 1]),
        NcType::Int64 => NcAttrValue::Int64s(vec![i64::MIN + 2]),
        NcType::UByte => NcAttrValue::UBytes(vec![u8::MAX]),
        NcType::UShort => NcAttrValue::UShorts(vec![u16::MAX]),
        NcType::UInt => NcAttrValue::UInts(vec![u32::MAX]),
        NcType::UInt64 => NcAttrValue::UInt64s(vec![u64::MAX - 1]),
        _ => NcAttrValue::Doubles(vec![9.969_209_968_386_869e36]),
    }
}

/// The stored number that stands for no value in a variable.
pub(crate) fn fill_attribute(variable: &NcVariable) -> NcAttrValue {
    let declared = variable.attribute("_FillValue").or(variable.attribute("missing_value"));
    match (declared.filter(|own| own.value.as_f64().is_some()), &variable.dtype) {
        (Some(own), _) => own.value.clone(),
        (_, NcType::Float) => NcAttrValue::Floats(vec![f32::NAN]),
        (_, NcType::Double) => NcAttrValue::Doubles(vec![f64::NAN]),
        (_, kind) => default_fill(kind),
    }
}

pub(crate) fn absent(variable: &NcVariable) -> f64 {
    fill_attribute(variable).as_f64().unwrap_or(f64::NAN)
}

pub(crate) fn absent_integer(variable: &NcVariable) -> i64 {
    match fill_attribute(variable) {
        NcAttrValue::Int64s(own) if !own.is_empty() => own[0],
        NcAttrValue::UInt64s(own) if !own.is_empty() => own[0] as i64,
        _ => absent(variable) as i64,
    }
}

/// The type that holds a variable's unpacked values exactly, by CF's rule for packed data.
pub(crate) fn unpacked_type(variable: &NcVariable) -> NcType {
    let packing = variable.attribute("scale_factor").or(variable.attribute("add_offset"));
    match (&variable.dtype, packing.map(|attribute| &attribute.value)) {
        (
            NcType::Float | NcType::Byte | NcType::UByte | NcType::Short | NcType::UShort,
            None | Some(NcAttrValue::Floats(_)),
        ) => NcType::Float,
        _ => NcType::Double,
    }
}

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
        let is_byte = matches!(variable.dtype, NcType::Byte | NcType::UByte);
        // With a valid range every byte within it is data, and so is every byte in memory.
        let is_all_data = is_byte
            && (RANGES.iter().any(|name| variable.attribute(name).is_some())
                || variable.attribute(IN_MEMORY).is_some());
        let default_fill =
            if is_all_data { f64::NAN } else { default_fill(&variable.dtype).as_f64().unwrap_or(f64::NAN) };
        let wrap = match variable.dtype {
            NcType::Byte => 2f64.powi(8),
            NcType::Short => 2f64.powi(16),
            NcType::Int => 2f64.powi(32),
            NcType::Int64 => 2f64.powi(64),
            _ => 0.0,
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
        // Unpacking leaves the valid range as it was stored, which its type betrays.
        if let ([scale, offset, wrap], false) =
            (&numbers(variable, IN_MEMORY)[..], RANGES.iter().any(is_real))
        {
            let real =
                |end: f64, margin: f64| (end + if end < 0.0 { *wrap } else { 0.0 } + margin) * scale + offset;
            let (least, most) = (real(packing.range[0], -0.5), real(packing.range[1], 0.5));
            packing.range = [least.min(most), least.max(most)];
        }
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
pub(crate) fn unpacker(variable: &NcVariable) -> impl Fn(&f64) -> f64 {
    let own = Packing::new(variable);
    move |&raw| {
        let (raw, value) = (own.stored(raw), own.stored(raw) * own.scale + own.offset);
        let is_valid = (own.range[0]..=own.range[1]).contains(if own.is_real_range { &value } else { &raw });
        if is_valid && !own.missing.contains(&raw) { value } else { f64::NAN }
    }
}

/// How many of some stored numbers are no mark of a missing value, and how many of those the valid range leaves out.
pub(super) fn count_invalid(variable: &NcVariable, stored: &[f64]) -> [usize; 2] {
    let (own, unpack) = (Packing::new(variable), unpacker(variable));
    let present = stored.iter().filter(|&&x| !x.is_nan() && !own.missing.contains(&own.stored(x)));
    present.fold([0; 2], |[all, invalid], x| [all + 1, invalid + usize::from(unpack(x).is_nan())])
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
