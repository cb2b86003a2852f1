//! Cross-validation: what is held out, and how the best score is searched for.

pub(crate) mod folds;
pub(crate) mod pooled;
pub(crate) mod search;
