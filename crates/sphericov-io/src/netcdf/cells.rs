//! The cells of a file's grid, mesh or stations.

use std::ops::Range;

use netcdf_reader::{NcDimension, NcVariable};
use sphere_core::{Point, Points};

use super::arrays::text;
use super::cube::{Cube, CubeSlice};
use super::file::{File, Hyperslab};
use super::indexer::{self, Indexer};
use super::places::CubePlaces;
use super::roles::{NO_PLACES, is_mask};
use crate::error::{content, quoted};
use crate::time::Calendar;
use crate::{Result, limits};

/// The cells of a NetCDF file, in the order of its dimensions, from [`Reader::read_cells`](crate::Reader::read_cells).
///
/// ```no_run
/// let cells = sphericov_io::Reader::default().read_cells(&"image.nc".into())?;
/// let heights = cells.numbers("elevation")?;
/// assert_eq!(heights.len(), cells.points().len());
/// # Ok::<(), sphericov_io::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Cells {
    pub(crate) file: File,
    /// A variable on them, whose other dimensions are cut to one index by `window`.
    pub(crate) data: NcVariable,
    window: Hyperslab,
    pub(crate) dimensions: Vec<NcDimension>,
    pub(crate) names: [String; 2],
    pub(crate) is_indirect: bool,
    points: Points,
    /// Each point's position among all the cells. Those with no coordinates have no point.
    pub(crate) positions: Vec<usize>,
    pub(crate) count: usize,
}

impl Cells {
    pub(crate) fn find(file: File) -> Result<Self> {
        let own = file.data().ok().or(file.candidates()?.first().copied()).cloned();
        // A file of coordinates alone stands for a variable over all the dimensions that they have.
        let everywhere = file.variables().first().map(|any| {
            let mut dimensions: Vec<NcDimension> = Vec::new();
            file.variables()
                .iter()
                .flat_map(|variable| &variable.dimensions)
                .for_each(|own| dimensions.extend((!dimensions.contains(own)).then(|| own.clone())));
            NcVariable { name: "grid".into(), dimensions, attributes: Vec::new(), ..any.clone() }
        });
        let data = own.or(everywhere).ok_or_else(|| {
            content(file.name(), format!("it has no latitudes and longitudes; {NO_PLACES}"))
        })?;
        let places = CubePlaces::new(&file, &data)?;
        Self::new(file, data, &places, &Hyperslab::new())
    }

    fn new(file: File, data: NcVariable, places: &CubePlaces, fixed: &Hyperslab) -> Result<Self> {
        let is_own = |position: usize| places.positions().any(|own| own == position);
        let mut window: Hyperslab = (0..data.dimensions.len())
            .filter(|&position| !is_own(position))
            .map(|position| (data.dimensions[position].name.clone(), 0..1))
            .collect();
        window.extend(fixed.iter().cloned());
        // A latitude or longitude of one entry is still a dimension of the grid.
        let is_kept = |own: &NcDimension| {
            window.iter().all(|cut| cut.0 != own.name)
                || places.names.iter().any(|name| {
                    file.find(name).is_some_and(|axis| axis.dimensions.contains(own)) && own.size == 1
                })
        };
        let dimensions: Vec<NcDimension> =
            data.dimensions.iter().filter(|own| is_kept(own)).cloned().collect();
        let count: f64 = dimensions.iter().map(|dimension| dimension.size as f64).product();
        if count > limits::GRID_CELLS as f64 {
            return Err(file
                .fault(&data, format!("its grid has more than the limit of {} cells", limits::GRID_CELLS)));
        }
        // A cell takes three times the bytes of a value.
        file.check_size(&data, 3.0 * count)?;
        let names = places.names.clone();
        let is_indirect = places.is_indirect();
        let mut cells = Self {
            file,
            data,
            window,
            dimensions,
            names,
            is_indirect,
            points: Points::default(),
            positions: Vec::new(),
            count: count as usize,
        };
        let mut found: Vec<Point> = Vec::new();
        indexer::for_each(&cells.ranges(), |position, indices| {
            found.extend(places.at(indices).inspect(|_| cells.positions.push(position)));
            Ok(())
        })?;
        Ok(Self { points: found.into_iter().collect(), ..cells })
    }

    fn ranges(&self) -> Vec<Range<usize>> {
        self.data.dimensions.iter().map(|dimension| super::file::range(&self.window, dimension)).collect()
    }

    /// The cells that have coordinates.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// The names and sizes of the dimensions, and each point's position in their row-major order.
    #[doc(hidden)]
    pub fn layout(&self) -> (Vec<(&str, usize)>, &[usize]) {
        (
            self.dimensions.iter().map(|dimension| (&*dimension.name, dimension.size as usize)).collect(),
            &self.positions,
        )
    }

    /// A variable of the file at each point, with NaN where it is missing. One with other dimensions gives its first map.
    ///
    /// # Errors
    /// If there is no such variable on these cells.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        let variable = self.file.named(name, "the covariate or mask of that name")?;
        let mut window: Hyperslab = variable
            .dimensions
            .iter()
            .filter(|own| !self.data.dimensions.contains(own))
            .map(|own| (own.name.clone(), 0..1))
            .collect();
        let own: Vec<NcDimension> =
            variable.dimensions.iter().filter(|own| self.data.dimensions.contains(own)).cloned().collect();
        if own.is_empty() {
            return Err(self.file.fault(variable, "it does not lie on the grid"));
        }
        window.extend(self.window.iter().cloned());
        self.gather(
            &self.file.values(variable, &window)?,
            &Indexer::new(&self.file, &self.data, &own, &window)?,
            &self.ranges(),
        )
    }

    /// The same for a covariate, in the units that it has in a model's data.
    #[doc(hidden)]
    pub fn covariate(&self, name: &str, model: &crate::Description) -> Result<Vec<f64>> {
        let variable = self.file.named(name, "the covariate of that name")?;
        let [factor, offset] = model
            .covariate_conversion(name, &text(variable, "units"))
            .map_err(|cause| self.file.fault(variable, cause))?;
        Ok(self.numbers(name)?.into_iter().map(|x| factor * x + offset).collect())
    }

    /// A map over all the cells, from the values at their points.
    pub(crate) fn spread(&self, values: &[f64]) -> Vec<f64> {
        let mut all = vec![f64::NAN; self.count];
        self.positions.iter().zip(values).for_each(|(&position, &value)| all[position] = value);
        all
    }

    fn gather(&self, values: &[f64], indexer: &Indexer, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let mut all = Vec::with_capacity(self.count);
        indexer::for_each(ranges, |_, indices| {
            all.push(values[indexer.at(indices)]);
            Ok(())
        })?;
        Ok(self.positions.iter().map(|&position| all[position]).collect())
    }

    /// Whether a variable has a dimension beside those of the cells, with more than one entry.
    #[doc(hidden)]
    pub fn has_several_maps(&self, name: &str) -> bool {
        let is_other = |own: &NcDimension| own.size > 1 && !self.dimensions.contains(own);
        self.file.named(name, "").is_ok_and(|variable| variable.dimensions.iter().any(is_other))
    }

    /// Whether a variable holds truth values, as xarray marks them.
    #[doc(hidden)]
    pub fn is_boolean(&self, name: &str) -> bool {
        self.file.named(name, "").is_ok_and(|variable| text(variable, "dtype") == "bool")
    }

    /// The names of the variables that look like masks, or else of the file's only variable.
    #[doc(hidden)]
    pub fn masks(&self, or_only: bool) -> Vec<String> {
        let named = self
            .file
            .variables()
            .iter()
            .filter(|variable| is_mask(variable) && (or_only || variable.name != self.data.name));
        let found: Vec<String> = named.map(|variable| variable.name.clone()).collect();
        if found.is_empty() && or_only { vec![self.data.name.clone()] } else { found }
    }
}

impl Cube {
    pub fn cells(&self) -> Result<Cells> {
        let first = self
            .step_dimension()
            .flatten()
            .map(|position| (self.data.dimensions[position].name.clone(), 0..1));
        self.cells_within(&self.fixed.iter().cloned().chain(first).collect())
    }

    /// The cells of the map in a window.
    pub fn cells_within(&self, window: &Hyperslab) -> Result<Cells> {
        Cells::new(self.file.clone(), self.data.clone(), &self.places, window)
    }

    /// Its maps in the order of the file, if it is a stack of them.
    pub fn slices(&self) -> Option<Vec<CubeSlice>> {
        let Some(position) = self.step_dimension()? else {
            return Some(vec![CubeSlice {
                window: self.fixed.clone(),
                tag: self.fields.tags.first()?.clone(),
            }]);
        };
        let slice = |index: usize| {
            let cut = (self.data.dimensions[position].name.clone(), index..index + 1);
            CubeSlice {
                window: self.fixed.iter().cloned().chain([cut]).collect(),
                tag: self.fields.tags[index].clone(),
            }
        };
        Some(self.ranges(&self.fixed)[position].clone().map(slice).collect())
    }

    pub fn calendar(&self) -> Option<Calendar> {
        self.fields.calendar
    }

    pub fn time_name(&self) -> &str {
        &self.fields.name
    }

    /// A map's values at the cells' points, then each of its details there.
    pub fn map(&self, cells: &Cells, window: &Hyperslab) -> Result<Vec<Vec<f64>>> {
        let mut values = self.screened(window, self.file.values(&self.data, window)?)?;
        if values.len() != cells.count {
            return Err(self
                .file
                .fault(&self.data, format!("its grid differs from that of {}", quoted(cells.file.name()))));
        }
        if self.has_conditions() {
            indexer::for_each(&self.ranges(window), |position, indices| {
                values[position] = if self.is_wanted(indices) { values[position] } else { f64::NAN };
                Ok(())
            })?;
        }
        let mut maps = vec![cells.positions.iter().map(|&position| values[position]).collect()];
        for (numbers, indexer) in self.details(window, &self.file.reader.like)? {
            maps.push(cells.gather(&numbers, &indexer, &self.ranges(window))?);
        }
        Ok(maps)
    }

    pub fn units(&self) -> String {
        self.file.reader.units.clone().unwrap_or(text(&self.data, "units"))
    }
}
