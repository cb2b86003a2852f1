//! Where results are wanted.

use sphericov::{Detail, Points};
use sphericov_io::{Cells, Grid, Model, Output, Query, Reader};

use crate::{Error, Result};

/// The rows of a table, the cells of a regular grid, or the cells of a file. The crate's front page has an example.
#[derive(Debug)]
pub struct Sites {
    pub(crate) kind: SitesKind,
    /// Reads the table's fields and covariates.
    pub(crate) reader: Reader,
}

#[derive(Debug)]
pub(crate) enum SitesKind {
    Table(Box<Query>),
    Grid(Grid),
    Cells(Box<Cells>),
}

impl From<Grid> for Sites {
    fn from(grid: Grid) -> Self {
        Self { kind: SitesKind::Grid(grid), reader: Reader::default() }
    }
}

impl From<Cells> for Sites {
    fn from(cells: Cells) -> Self {
        Self { kind: SitesKind::Cells(cells.into()), reader: Reader::default() }
    }
}

impl Sites {
    /// The rows of a table, with the reader that read it.
    pub fn table(query: Query, reader: &Reader) -> Self {
        Self { kind: SitesKind::Table(query.into()), reader: reader.clone() }
    }

    /// Cells of `step` degrees over the places of a model's data.
    ///
    /// # Errors
    /// As [`Grid::region`].
    pub fn around(model: &Model, step: f64) -> Result<Self> {
        let [south, north, west, east] = model.covariance().places().bounding_box().unwrap_or_default();
        let below = |angle: f64| (angle / step - 1e-6).floor() * step;
        let above = |angle: f64| (angle / step + 1e-6).ceil() * step;
        let edges = [
            below(south).max(-90.0),
            above(north).min(90.0),
            below(west),
            above(east).min(below(west) + 360.0),
        ];
        Ok(Grid::region(step, edges)?.into())
    }

    /// Results at these sites, as yet with no columns.
    pub fn output(&self) -> Output<'_> {
        match &self.kind {
            SitesKind::Table(query) => Output::for_query(query),
            SitesKind::Grid(grid) => Output::for_grid(*grid),
            SitesKind::Cells(cells) => Output::for_cells(cells),
        }
    }

    /// The regular grid, if the sites are one.
    #[doc(hidden)]
    pub fn grid(&self) -> Option<Grid> {
        if let SitesKind::Grid(grid) = self.kind { Some(grid) } else { None }
    }

    /// The table, if the sites are its rows.
    #[doc(hidden)]
    pub fn query(&self) -> Option<&Query> {
        if let SitesKind::Table(query) = &self.kind { Some(query) } else { None }
    }

    /// The cells, if the sites are those of a file.
    #[doc(hidden)]
    pub fn cells(&self) -> Option<&Cells> {
        if let SitesKind::Cells(cells) = &self.kind { Some(cells) } else { None }
    }

    pub(crate) fn points(&self) -> Points {
        match &self.kind {
            SitesKind::Table(query) => query.points().clone(),
            SitesKind::Grid(grid) => grid.points(),
            SitesKind::Cells(cells) => cells.points().clone(),
        }
    }

    /// Each of a model's covariates at every site.
    pub(crate) fn covariates(&self, model: &Model) -> Result<Vec<(Detail, Vec<f64>)>> {
        let numbers = |name: &str| match &self.kind {
            SitesKind::Table(query) => Ok(query.covariate(name, &self.reader, model.description())?),
            SitesKind::Cells(cells) => Ok(cells.covariate(name, model.description())?),
            SitesKind::Grid(_) => Err(Error::Setting(format!(
                "the model needs the covariate {name:?}, which --grid lacks; give it in a table with --at, or in a grid file with --like"
            ))),
        };
        model
            .preparation()
            .covariates()
            .map(|(name, _)| Ok((Detail::Covariate(name.to_owned()), numbers(name)?)))
            .collect()
    }
}
