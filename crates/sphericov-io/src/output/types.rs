//! The types of classic NetCDF, and values as their bytes.

use netcdf_reader::{NcAttrValue, NcType};

/// With the format's codes for them. Those from `UByte` on need CDF-5.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Type {
    Byte = 1,
    Char,
    Short,
    Int,
    Float,
    Double,
    UByte,
    UShort,
    UInt,
    Int64,
    UInt64,
}

impl Type {
    /// Nothing for a type that a file has defined for itself.
    pub fn of(kind: &NcType) -> Option<Self> {
        Some(match kind {
            NcType::Byte => Self::Byte,
            NcType::Char | NcType::String => Self::Char,
            NcType::Short => Self::Short,
            NcType::Int => Self::Int,
            NcType::Float => Self::Float,
            NcType::Double => Self::Double,
            NcType::UByte => Self::UByte,
            NcType::UShort => Self::UShort,
            NcType::UInt => Self::UInt,
            NcType::Int64 => Self::Int64,
            NcType::UInt64 => Self::UInt64,
            _ => return None,
        })
    }

    pub fn of_attribute(value: &NcAttrValue) -> Self {
        match value {
            NcAttrValue::Chars(_) | NcAttrValue::Strings(_) => Self::Char,
            NcAttrValue::Bytes(_) => Self::Byte,
            NcAttrValue::Shorts(_) => Self::Short,
            NcAttrValue::Ints(_) => Self::Int,
            NcAttrValue::Floats(_) => Self::Float,
            NcAttrValue::UBytes(_) => Self::UByte,
            NcAttrValue::UShorts(_) => Self::UShort,
            NcAttrValue::UInts(_) => Self::UInt,
            NcAttrValue::Int64s(_) => Self::Int64,
            NcAttrValue::UInt64s(_) => Self::UInt64,
            _ => Self::Double,
        }
    }

    pub fn is_wide(self) -> bool {
        self >= Self::UByte
    }

    pub fn size(self) -> usize {
        match self {
            Self::Byte | Self::Char | Self::UByte => 1,
            Self::Short | Self::UShort => 2,
            Self::Int | Self::UInt | Self::Float => 4,
            Self::Double | Self::Int64 | Self::UInt64 => 8,
        }
    }

    /// Numbers in big-endian order. As an integer, NaN is 0.
    pub fn encode(self, values: &[f64]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size() * values.len());
        macro_rules! put {
            ($type:ty) => {
                bytes.extend(values.iter().flat_map(|&x| (x as $type).to_be_bytes()))
            };
        }
        match self {
            Self::Byte => put!(i8),
            Self::Char | Self::UByte => put!(u8),
            Self::Short => put!(i16),
            Self::Int => put!(i32),
            Self::Float => put!(f32),
            Self::Double => bytes.extend(values.iter().flat_map(|x| x.to_be_bytes())),
            Self::UShort => put!(u16),
            Self::UInt => put!(u32),
            Self::Int64 => put!(i64),
            Self::UInt64 => put!(u64),
        }
        bytes
    }

    /// An attribute's entries as this type.
    pub fn encode_attribute(self, value: &NcAttrValue) -> Vec<u8> {
        match (self, value) {
            (_, NcAttrValue::Chars(text)) => text.clone().into_bytes(),
            (_, NcAttrValue::Strings(texts)) => texts.join(", ").into_bytes(),
            (Self::Int64, NcAttrValue::Int64s(own)) => own.iter().flat_map(|x| x.to_be_bytes()).collect(),
            (Self::UInt64, NcAttrValue::UInt64s(own)) => own.iter().flat_map(|x| x.to_be_bytes()).collect(),
            _ => self.encode(&value.as_f64_vec().unwrap_or_default()),
        }
    }
}
