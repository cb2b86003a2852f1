//! Groups of options that several commands share.

mod destination;
mod places;
mod reading;

pub use destination::{Destination, check_target};
pub use places::{DomainArg, Places, Sites};
pub use reading::{Coordinates, Reading, read};
