//! Validation on deserialisation, shared by the sphericov crates.

/// Implements serde's traits for a type from a list of its fields, and rejects a value that fails the given
/// condition, so that a damaged file cannot break the type's invariants.
///
/// The fields are listed again because `#[serde(remote = "Self")]` would give the type a public `deserialize`
/// function that skips the check.
#[doc(hidden)]
#[macro_export]
macro_rules! checked_serde {
    ($type:ident, |$value:ident| $valid:expr, $($fields:tt)+) => {
        #[cfg(feature = "serde")]
        const _: () = {
            use $type as Target;

            impl $crate::frozen::Checked for Target {
                fn checked(self) -> ::core::result::Result<Self, $crate::frozen::Damage> {
                    let $value = &self;
                    if $valid { Ok(self) } else { Err(concat!("inconsistent ", stringify!($type))) }
                }
            }

            const _: () = {
                #[derive(serde::Serialize, serde::Deserialize)]
                #[serde(remote = "Target")]
                struct $type $($fields)+

                impl serde::Serialize for Target {
                    fn serialize<S: serde::Serializer>(&self, to: S) -> ::core::result::Result<S::Ok, S::Error> {
                        $type::serialize(self, to)
                    }
                }

                impl<'de> serde::Deserialize<'de> for Target {
                    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> ::core::result::Result<Self, D::Error> {
                        $crate::frozen::Checked::checked($type::deserialize(from)?).map_err(serde::de::Error::custom)
                    }
                }
            };
        };
    };
}
