//! A fit on several workers: which samples each of its steps takes, and the steps. Whoever holds the workers runs them.

pub(crate) mod plan;
pub(crate) mod steps;
