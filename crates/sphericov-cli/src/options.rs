//! Groups of options that several commands share.

mod destination;
mod fitting;
mod leading;
mod places;
mod reading;

pub use destination::{Destination, check_model_name, check_targets};
pub use fitting::Fitting;
pub use leading::Leading;
pub use places::{DomainArg, PlaceFlags};
pub use reading::{CoordinateFlags, ReadingFlags, inputs};
