//! The components. A new one is a file here that implements [`Component`], a line in the list below, and a trial in
//! the search.

use super::component::Component;

macro_rules! components {
    ($($module:ident :: $name:ident,)*) => {
        $(pub(crate) mod $module;)*

        /// Any component, in a form that can be stored.
        #[derive(Debug, Clone)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub(crate) enum Part {
            $($name($module::$name),)*
        }

        impl Part {
            pub fn get(&self) -> &dyn Component {
                match self {
                    $(Self::$name(component) => component,)*
                }
            }

            pub fn get_mut(&mut self) -> &mut dyn Component {
                match self {
                    $(Self::$name(component) => component,)*
                }
            }
        }
    };
}

components! {
    drift::Drift,
    field::Field,
    mean_error::MeanError,
    modes::Modes,
    noise::Noise,
}
