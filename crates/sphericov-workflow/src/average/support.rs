//! The places that an average is over.

use sphericov::internal::Window;
use sphericov::sphere_gp::internal::is_grid;
use sphericov::{Detail, Points, Region};
use sphericov_io::internal::Area;

use super::areas;
use super::options::{AverageOptions, Over};
use crate::error::require;
use crate::fill::filling::{Filling, Fitted};
use crate::fill::layers::FillLayer;
use crate::{Error, Result, Sites};

/// A region among scattered samples gets so many nodes for each sample that a step has in it, within these limits.
const NODES_EACH: f64 = 12.0;
const NODES: [f64; 2] = [600.0, 6000.0];
/// The most points that are tried in the box about a region.
const MOST_TRIED: f64 = 1e6;
/// The cells across a map of scattered samples.
const CELLS_ACROSS: f64 = 60.0;

/// One region.
#[derive(Clone, Copy)]
enum RegionShape<'a> {
    Everywhere,
    Box(Window),
    Polygon(&'a Area),
}

impl RegionShape<'_> {
    fn contains(self, place: &[f64]) -> bool {
        match self {
            Self::Everywhere => true,
            Self::Box(window) => window.contains(place),
            Self::Polygon(area) => area.contains(place),
        }
    }

    fn words(self) -> String {
        match self {
            Self::Polygon(area) => format!("the region {:?}", area.name),
            _ => "the region".to_owned(),
        }
    }
}

pub(super) struct Support {
    pub points: Points,
    /// In proportion to the area that each stands for.
    pub areas: Vec<f64>,
    /// The points of each region, in order.
    pub members: Vec<Vec<usize>>,
    /// What each region is called in a message.
    pub words: Vec<String>,
    /// The covariates at the points, unless those are the data's own places.
    pub elsewhere: Option<Vec<(Detail, Vec<f64>)>>,
}

impl FillLayer {
    /// The cells or the stations, unless the places do not repeat.
    pub(crate) fn fixed_places(&self) -> Option<&Points> {
        // Tracks are evenly spaced too, so only a single map is known for a grid by its spacing alone.
        let of_table = self.sheet().filter(|sheet| {
            let is_one_map = sheet.rows.iter().all(|row| row.key == sheet.rows[0].key);
            sheet.rows.len() >= 2 * sheet.places.len() || is_one_map && is_grid(&sheet.places)
        });
        let of_maps = self.record().filter(|record| !record.is_moving());
        of_table.map(|sheet| &sheet.places).or(of_maps.map(|record| record.cells.points()))
    }

    /// The same, if they are the cells of a grid.
    pub(super) fn cells(&self) -> Option<&Points> {
        let has_rows = self
            .record()
            .is_some_and(|record| record.cells.layout().0.iter().filter(|own| own.1 > 1).count() > 1);
        self.fixed_places().filter(|places| has_rows || is_grid(places))
    }
}

/// Evenly spread points in a region, where any mask wants them. With neither, they lie in the sampled region.
fn nodes(fitted: &Fitted, shape: RegionShape, fewest: f64) -> Result<Points> {
    let (model, mask) = (&fitted.model, fitted.mask.as_ref().filter(|mask| !mask.changes()));
    let places = model.covariance().places();
    let is_open = matches!(shape, RegionShape::Everywhere) && fitted.mask.is_none();
    let sampled = is_open.then(|| Region::around(places)).transpose()?;
    let window = match (shape, &sampled) {
        (RegionShape::Box(window), _) => window,
        (RegionShape::Polygon(area), _) => Window::new(area.bounds())?,
        // The holes that chance leaves between samples all over the globe are no edge of their region.
        (_, Some(region)) if region.area() < 0.9 * sphere_core::surface_area(2) => {
            let ([south, north, west, east], margin) =
                (region.points().bounding_box().unwrap_or_default(), 0.01);
            Window::new([
                (south - margin).max(-90.0),
                (north + margin).min(90.0),
                west,
                (east + margin).min(west + 360.0),
            ])?
        }
        _ => Window::GLOBE,
    };
    let sampled = sampled.filter(|_| window != Window::GLOBE);
    let kept = |count: f64| {
        let all = window.lattice(count.min(MOST_TRIED) as usize);
        let wanted = mask.map(|mask| mask.wanted((None, 0), &all)).transpose()?;
        let is_sampled = |u: &[f64]| {
            sampled
                .iter()
                .all(|region| sphericov::Point::from_vector(u).is_ok_and(|own| region.contains(own)))
        };
        let is_kept =
            |&i: &usize| shape.contains(&all[i]) && wanted.iter().all(|own| own[i]) && is_sampled(&all[i]);
        Result::Ok(all.select((0..all.len()).filter(is_kept)))
    };
    let inside = places.iter().filter(|u| shape.contains(u)).count() as f64 / places.len() as f64;
    let count = (NODES_EACH * inside * fitted.plan.usual_samples()).clamp(fewest, NODES[1]);
    kept(count * NODES[1] / kept(NODES[1])?.len() as f64)
}

/// As many as a region may have, all over the sampled one or a mask.
pub(super) fn nodes_of_a_map(fitted: &Fitted) -> Result<Points> {
    nodes(fitted, RegionShape::Everywhere, NODES[1])
}

impl Filling {
    /// The places of a map of time means, unless they are the rows of a table of stations.
    pub(super) fn map_sites(&self) -> Result<Option<Sites>> {
        let layer = self.layer(&self.fitted[0]);
        if layer.fixed_places().is_some() {
            return Ok(layer.record().map(|record| record.cells.clone().into()));
        }
        let [south, north, west, east] =
            self.model().covariance().places().bounding_box().unwrap_or_default();
        let rough = ((north - south).max(east - west) / CELLS_ACROSS).max(1e-3);
        let decade = 10f64.powf(rough.log10().floor());
        let step = [5.0, 2.0].map(|own| own * decade).into_iter().find(|&own| own <= rough).unwrap_or(decade);
        Sites::around(self.model(), step).map(Some)
    }
}

impl Support {
    /// Over some sites, or else the data's own cells, or else their stations for a mean over time, or else nodes.
    pub fn new(
        layer: &FillLayer,
        fitted: &Fitted,
        sites: Option<&Sites>,
        options: &AverageOptions,
    ) -> Result<Self> {
        let shapes: Vec<RegionShape> = match &options.polygons {
            Some(polygons) => polygons.areas().iter().map(RegionShape::Polygon).collect(),
            None => vec![options.window()?.map_or(RegionShape::Everywhere, RegionShape::Box)],
        };
        let words = Vec::from_iter(shapes.iter().map(|shape| shape.words()));
        let own = if options.over == Over::Time { layer.fixed_places() } else { layer.cells() };
        let (points, elsewhere) = match (sites, own) {
            (Some(sites), _) => (sites.points(), Some(sites.covariates(&fitted.model)?)),
            (None, Some(places)) => (places.clone(), None),
            (None, None) => return Self::of_nodes(fitted, &shapes, words),
        };
        let is_cells = sites.is_none_or(|sites| sites.query().is_none()) && options.over != Over::Time;
        let areas = if is_cells { areas::of_cells(&points) } else { vec![1.0; points.len()] };
        let members =
            |shape: &RegionShape| Vec::from_iter((0..points.len()).filter(|&i| shape.contains(&points[i])));
        let members = Vec::from_iter(shapes.iter().map(members));
        match members.iter().position(Vec::is_empty) {
            Some(empty) => {
                Err(Error::Setting(format!("{} holds none of the data's cells or places", words[empty])))
            }
            None => Ok(Self { points, areas, members, words, elsewhere }),
        }
    }

    fn of_nodes(fitted: &Fitted, shapes: &[RegionShape], words: Vec<String>) -> Result<Self> {
        require(
            fitted.model.preparation().covariates().next().is_none(),
            "the model needs its covariates all over the region; give them in a grid file with --like",
        )?;
        let (mut points, mut members) = (Points::default(), Vec::new());
        for (&shape, words) in shapes.iter().zip(&words) {
            let own = nodes(fitted, shape, NODES[0])?;
            require(!own.is_empty(), &format!("{words} has no area that is not masked"))?;
            members.push(Vec::from_iter(points.len()..points.len() + own.len()));
            own.iter().try_for_each(|place| points.push(place)).map_err(sphericov::Error::from)?;
        }
        Ok(Self { areas: vec![1.0; points.len()], points, members, words, elsewhere: Some(Vec::new()) })
    }
}
