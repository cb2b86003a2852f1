//! How the files' cells fit together.

use std::collections::HashMap;

use sphere_core::{Points, chord};

use super::members::Member;
use crate::netcdf::cube::Cube;
use crate::netcdf::file::{Hyperslab, is_text};
use crate::netcdf::roles::is_axis;
use crate::{Cells, Result};

/// Two entries of an axis are one within this share of its finest spacing.
const NEAR: f64 = 0.01;

/// Whether two lists of places agree, to the rounding of single precision.
pub(super) fn is_same(some: &Points, others: &Points) -> bool {
    some.len() == others.len() && some.iter().zip(others.iter()).all(|(a, b)| chord(a, b) < 1e-6)
}

/// A cube's file, with its names for the parts of the first. Nothing if its maps have other dimensions.
pub(super) fn member(lead: &Cube, cube: &Cube) -> Option<Member> {
    let [wanted, own] = [lead, cube].map(|own| {
        let names = own.data.dimensions.iter().map(|dimension| dimension.name.clone());
        names.filter(|name| Some(&**name) != own.along()).collect::<Vec<_>>()
    });
    let only = |some: &[String], others: &[String]| {
        Vec::from_iter(some.iter().filter(|name| !others.contains(name)).cloned())
    };
    let mut names: HashMap<String, String> =
        only(&wanted, &own).into_iter().zip(only(&own, &wanted)).collect();
    let parts = |own: &Cube| {
        [own.data.name.clone(), own.fields.name.clone()].into_iter().chain(own.places.names.clone())
    };
    names.extend(parts(lead).zip(parts(cube)).filter(|(a, b)| a != b && !a.is_empty() && !b.is_empty()));
    (wanted.len() == own.len()).then(|| Member { file: cube.file.clone(), names, places: HashMap::new() })
}

/// The cells of all the files.
pub(super) struct JoinedGrid {
    /// The entries of each axis that the files do not all have alike.
    pub axes: HashMap<String, Vec<f64>>,
    /// Whether each step has places of its own.
    pub is_moving: bool,
}

fn spacing(entries: &[f64]) -> f64 {
    entries.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(f64::INFINITY, f64::min)
}

/// All the entries of the files' axes in the direction of the first, and the index there of each. Nothing if they
/// interleave, as those of two different grids do.
fn union(
    each: &[Vec<f64>],
    period: Option<f64>,
    may_interleave: bool,
) -> Option<(Vec<f64>, Vec<Vec<usize>>)> {
    let finest =
        Some(each.iter().map(|own| spacing(own)).fold(f64::INFINITY, f64::min)).filter(|x| x.is_finite());
    let near = NEAR * finest.unwrap_or(1e-3);
    let sign = if each[0].first() > each[0].last() { -1.0 } else { 1.0 };
    // Longitudes are taken within half a turn of the middle of the first file's.
    let middle = each[0].first()?.midpoint(*each[0].last()?);
    let turned = |x: f64| sign * period.map_or(x, |period| x - period * ((x - middle) / period).round());
    let mut all: Vec<f64> = each.iter().flatten().map(|&x| turned(x)).collect();
    all.sort_by(f64::total_cmp);
    all.dedup_by(|later, earlier| *later - *earlier <= near);
    let index = |&x: &f64| all.partition_point(|&own| own < turned(x) - near);
    let places = each.iter().map(|own| own.iter().map(index).collect()).collect();
    let is_grid =
        all.iter().all(|x| x.is_finite()) && (may_interleave || spacing(&all) > 0.7 * finest.unwrap_or(0.0));
    is_grid.then(|| (all.iter().map(|x| sign * x).collect(), places))
}

impl JoinedGrid {
    /// Tells each member where its cells go. `differs` is whether places that are not on axes differ between files.
    pub fn new(lead: &Cube, cells: &Cells, members: &mut [Member], differs: bool) -> Result<Option<Self>> {
        let mut axes = HashMap::new();
        for dimension in lead.data.dimensions.iter().filter(|own| Some(&*own.name) != lead.along()) {
            let name = &dimension.name;
            let entries = |member: &Member| {
                let is_place = lead.places.names.contains(name);
                let axis = member.variable(name).filter(|own| is_axis(own) && !is_text(own));
                axis.filter(|own| is_place || !member.file.is_index(own))
                    .map(|own| member.file.values(own, &Hyperslab::new()))
            };
            let Some(each) = members.iter().map(entries).collect::<Option<Result<Vec<_>>>>().transpose()?
            else {
                continue;
            };
            if each.iter().all(|own| *own == each[0]) {
                continue;
            }
            let is_in_space = cells.dimensions.contains(dimension);
            let Some((all, places)) = union(
                &each,
                (*name == lead.places.names[1] && !lead.places.is_projected).then_some(360.0),
                !is_in_space,
            ) else {
                return Ok(None);
            };
            members
                .iter_mut()
                .zip(places)
                .for_each(|(member, own)| _ = member.places.insert(name.clone(), own));
            axes.insert(name.clone(), all);
        }
        let is_moving = differs && cells.dimensions.iter().all(|own| !axes.contains_key(&own.name));
        // Lists of stations that differ are a table.
        Ok((!is_moving || cells.dimensions.len() > 1).then_some(Self { axes, is_moving }))
    }
}
