//! What is known of the files that are joined, and of how each variable is made from them.

use std::collections::HashMap;

use netcdf_reader::{NcAttribute, NcVariable};

use crate::netcdf::file::File;

/// One of the files.
pub(super) struct Member {
    pub(super) file: File,
    /// The names that it has for the first file's variables and dimensions, where they differ.
    pub(super) names: HashMap<String, String>,
    /// For some of the joined dimensions, where each of its indices goes. Along the others they stay as they are.
    pub(super) places: HashMap<String, Vec<usize>>,
}

impl Member {
    pub(super) fn own<'a>(&'a self, name: &'a str) -> &'a str {
        self.names.get(name).map_or(name, String::as_str)
    }

    pub(super) fn joined<'a>(&'a self, own: &'a str) -> &'a str {
        self.names.iter().find(|pair| pair.1 == own).map_or(own, |pair| pair.0)
    }

    pub(super) fn variable(&self, name: &str) -> Option<&NcVariable> {
        self.file.find(self.own(name))
    }
}

/// How a joined variable is made.
pub(super) enum Recipe {
    /// Every file stores it in one way, so its numbers pass as they are.
    Stored,
    /// Its values are unpacked, and each file's have their own factor and offset.
    Unpacked(Vec<[f64; 2]>),
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

pub(crate) struct JoinedFiles {
    pub(super) name: String,
    pub(super) members: Vec<Member>,
    /// The dimension of the steps, and the members that have each.
    pub(super) along: String,
    pub(super) by_step: Vec<Vec<usize>>,
    /// The variable that they were joined by.
    pub(super) data: String,
    pub(super) variables: Vec<NcVariable>,
    pub(super) recipes: HashMap<String, Recipe>,
    pub(super) attributes: Vec<NcAttribute>,
}
