//! This crate's part of model format 2. It is released, so no name, type or order here may change.

crate::frozen! {
    struct Points for crate::Points, checked { dimension: usize, coordinates: Vec<f64> }
}
