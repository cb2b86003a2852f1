//! The link between the frozen structs of a model file's format and the live types that they are converted to.
//!
//! A frozen struct's field names and types are the file's, and never change. A live type may change freely: its
//! conversion then stops compiling, and has to be written out by hand.

use std::sync::{Arc, OnceLock};

/// What is wrong with a stored value, in words.
pub type Damage = &'static str;

/// The stored form of a `Live`.
pub trait Frozen<Live> {
    /// A copy to store.
    fn freeze(live: &Live) -> Self;

    /// The live value, unless the stored one breaks its invariants.
    fn thaw(self) -> Result<Live, Damage>;
}

/// A type whose fields must agree with each other. [`checked_serde`](crate::checked_serde) implements it.
pub trait Checked: Sized {
    /// The value, if they do.
    fn checked(self) -> Result<Self, Damage>;
}

macro_rules! stored_as_they_are {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> Frozen<$type> for $type {
            fn freeze(live: &$type) -> Self {
                Clone::clone(live)
            }

            fn thaw(self) -> Result<$type, Damage> {
                Ok(self)
            }
        }
    )*};
}

stored_as_they_are!(
    [] bool, [] u8, [] u32, [] u64, [] std::num::NonZeroU32, [] usize, [] i64, [] f32, [] f64, [] String,
    [T: Clone + Frozen<T>, const N: usize] [T; N]
);

impl<L, F: Frozen<L>> Frozen<Vec<L>> for Vec<F> {
    fn freeze(live: &Vec<L>) -> Self {
        live.iter().map(F::freeze).collect()
    }

    fn thaw(self) -> Result<Vec<L>, Damage> {
        self.into_iter().map(F::thaw).collect()
    }
}

impl<L, F: Frozen<L>> Frozen<Option<L>> for Option<F> {
    fn freeze(live: &Option<L>) -> Self {
        live.as_ref().map(F::freeze)
    }

    fn thaw(self) -> Result<Option<L>, Damage> {
        self.map(F::thaw).transpose()
    }
}

impl<L, F: Frozen<L>> Frozen<Arc<L>> for Box<F> {
    fn freeze(live: &Arc<L>) -> Self {
        Box::new(F::freeze(live))
    }

    fn thaw(self) -> Result<Arc<L>, Damage> {
        F::thaw(*self).map(Arc::new)
    }
}

/// What is computed on first use is stored if it has been.
impl<L, F: Frozen<L>> Frozen<OnceLock<L>> for Option<F> {
    fn freeze(live: &OnceLock<L>) -> Self {
        live.get().map(F::freeze)
    }

    fn thaw(self) -> Result<OnceLock<L>, Damage> {
        self.map_or(Ok(OnceLock::new()), |frozen| frozen.thaw().map(OnceLock::from))
    }
}

impl<L, M, F: Frozen<L>, G: Frozen<M>> Frozen<(L, M)> for (F, G) {
    fn freeze(live: &(L, M)) -> Self {
        (F::freeze(&live.0), G::freeze(&live.1))
    }

    fn thaw(self) -> Result<(L, M), Damage> {
        Ok((self.0.thaw()?, self.1.thaw()?))
    }
}

/// Declares a frozen struct or enum, and converts it member by member for as long as the live type has the same shape.
///
/// `checked` runs the live type's [`Checked`] on opening. Fields after `unstored` are caches, which start empty.
#[doc(hidden)]
#[macro_export]
macro_rules! frozen {
    (
        struct $name:ident for $live:path $(, $checked:ident)? { $($field:ident: $type:ty),* $(,)? }
        $(unstored $($cache:ident),+)?
    ) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[allow(missing_docs)]
        pub struct $name {
            $(pub $field: $type,)*
        }

        const _: () = {
            use $crate::frozen::{Damage, Frozen};
            type Live = $live;

            impl Frozen<Live> for $name {
                fn freeze(live: &Live) -> Self {
                    Self { $($field: Frozen::freeze(&live.$field),)* }
                }

                fn thaw(self) -> ::core::result::Result<Live, Damage> {
                    let live = Live { $($field: self.$field.thaw()?,)* $($($cache: Default::default(),)+)? };
                    $(let live = $crate::frozen::Checked::$checked(live)?;)?
                    Ok(live)
                }
            }
        };
    };
    (struct $name:ident($type:ty) for $live:path) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[allow(missing_docs)]
        pub struct $name(pub $type);

        impl $crate::frozen::Frozen<$live> for $name {
            fn freeze(live: &$live) -> Self {
                Self($crate::frozen::Frozen::freeze(&live.0))
            }

            fn thaw(self) -> ::core::result::Result<$live, $crate::frozen::Damage> {
                $crate::frozen::Frozen::thaw(self.0).map($live)
            }
        }
    };
    (
        enum $name:ident for $live:path {
            $($variant:ident $(($inner:ident: $of_inner:ty))? $({ $($field:ident: $type:ty),* })?),* $(,)?
        }
    ) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[allow(missing_docs)]
        pub enum $name {
            $($variant $(($of_inner))? $({ $($field: $type),* })?,)*
        }

        const _: () = {
            use $crate::frozen::{Damage, Frozen};
            type Live = $live;

            impl Frozen<Live> for $name {
                fn freeze(live: &Live) -> Self {
                    match live {$(
                        Live::$variant $(($inner))? $({ $($field),* })? => {
                            Self::$variant $((Frozen::freeze($inner)))? $({ $($field: Frozen::freeze($field)),* })?
                        }
                    )*}
                }

                fn thaw(self) -> ::core::result::Result<Live, Damage> {
                    Ok(match self {$(
                        Self::$variant $(($inner))? $({ $($field),* })? => {
                            Live::$variant $(($inner.thaw()?))? $({ $($field: $field.thaw()?),* })?
                        }
                    )*})
                }
            }
        };
    };
}
