//! Validation on deserialisation, shared by the sphericov crates.

/// Implements serde's traits for a type derived with `#[serde(remote = "Self")]`, and rejects a value that
/// fails the given condition, so that a damaged file cannot break the type's invariants.
#[doc(hidden)]
#[macro_export]
macro_rules! checked_serde {
    ($type:ident, |$value:ident| $valid:expr) => {
        #[cfg(feature = "serde")]
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> ::core::result::Result<S::Ok, S::Error> {
                $type::serialize(self, to)
            }
        }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> ::core::result::Result<Self, D::Error> {
                let $value = $type::deserialize(from)?;
                if $valid {
                    Ok($value)
                } else {
                    Err(serde::de::Error::custom(concat!("inconsistent ", stringify!($type))))
                }
            }
        }
    };
}
