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

            fn is_valid($value: &Target) -> bool {
                $valid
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
                        Some($type::deserialize(from)?)
                            .filter(is_valid)
                            .ok_or_else(|| serde::de::Error::custom(concat!("inconsistent ", stringify!($type))))
                    }
                }
            };
        };
    };
}
