//! Open and closed cells of latitude and longitude, and the shortest paths among them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;
use sphere_core::Point;

/// The most cells: a third of a degree over the globe.
const MOST_CELLS: f64 = 600_000.0;
/// A basin with less than this share of the open cells is a pond, and takes after the nearest basin.
const LEAST_BASIN: f64 = 0.003;

pub(super) struct BarrierRaster {
    /// The south and west edges, and a cell's height and width, in degrees.
    corner: [f64; 2],
    size: [f64; 2],
    columns: usize,
    is_all_round: bool,
    is_open: Vec<bool>,
}

impl BarrierRaster {
    pub fn new(
        [south, north, west, east]: [f64; 4],
        step: f64,
        is_open: impl Fn(f64, f64) -> bool + Sync,
    ) -> Self {
        let (south, north) = (south.max(-90.0), north.min(90.0));
        let spans = [north - south, (east - west).min(360.0)].map(|span| span.max(1e-6));
        let step = step.max((spans[0] * spans[1] / MOST_CELLS).sqrt()).max(spans[0].max(spans[1]) / 10_000.0);
        let [rows, columns] = spans.map(|span| (span / step).ceil().max(1.0));
        let raster = Self {
            corner: [south, west],
            size: [spans[0] / rows, spans[1] / columns],
            columns: columns as usize,
            is_all_round: spans[1] == 360.0,
            is_open: Vec::new(),
        };
        let cells = (0..(rows * columns) as usize).into_par_iter().map(|cell| raster.degrees(cell));
        Self { is_open: cells.map(|[lat, lon]| is_open(lat, lon)).collect(), ..raster }
    }

    /// A cell's height as an angle.
    pub fn step(&self) -> f64 {
        self.size[0].max(self.size[1]).to_radians()
    }

    fn degrees(&self, cell: usize) -> [f64; 2] {
        let indices = [cell / self.columns, cell % self.columns];
        [0, 1].map(|axis| self.corner[axis] + (indices[axis] as f64 + 0.5) * self.size[axis])
    }

    pub fn place(&self, cell: usize) -> Option<Point> {
        let [lat, lon] = self.degrees(cell);
        Point::from_lat_lon(lat, lon).ok()
    }

    /// The cell so many to the north and east of another.
    fn beside(&self, cell: usize, [north, east]: [isize; 2]) -> Option<usize> {
        let (width, column) = (self.columns as isize, (cell % self.columns) as isize + east);
        let row = (cell / self.columns).checked_add_signed(north)?;
        let other = row * self.columns + column.rem_euclid(width) as usize;
        (other < self.is_open.len() && (self.is_all_round || (0..width).contains(&column))).then_some(other)
    }

    fn touching(&self, cell: usize) -> impl Iterator<Item = usize> {
        [[1, 0], [-1, 0], [0, 1], [0, -1]].into_iter().filter_map(move |way| self.beside(cell, way))
    }

    pub fn is_shore(&self, cell: usize) -> bool {
        self.touching(cell).any(|other| !self.is_open[other])
    }

    /// For each open cell that is not in a pond, a number that it shares with those that it can reach.
    pub fn basins(&self) -> Vec<Option<u32>> {
        let (mut basins, mut is_new) = (vec![None; self.is_open.len()], self.is_open.clone());
        let least = LEAST_BASIN * self.is_open.iter().filter(|&&is_open| is_open).count() as f64;
        for first in 0..basins.len() {
            let mut members = Vec::from_iter(std::mem::take(&mut is_new[first]).then_some(first));
            let mut done = 0;
            while let Some(&cell) = members.get(done) {
                members.extend(self.touching(cell).filter(|&other| std::mem::take(&mut is_new[other])));
                done += 1;
            }
            if members.len() as f64 >= least {
                members.into_iter().for_each(|cell| basins[cell] = Some(first as u32));
            }
        }
        basins
    }

    /// The angle along the shortest path from a cell to each other, by Dijkstra's method. With `is_barred`, a path keeps
    /// to the open cells and cuts no corner.
    pub fn distances(&self, from: usize, is_barred: bool) -> Vec<f32> {
        let height = self.size[0].to_radians() as f32;
        let width = |row: usize| {
            (self.size[1].to_radians() * self.degrees(row * self.columns)[0].to_radians().cos()) as f32
        };
        let lengths: Vec<[f32; 3]> = (0..self.is_open.len() / self.columns)
            .map(width)
            .map(|width| [height, width, height.hypot(width)])
            .collect();
        let mut distances = vec![f32::INFINITY; self.is_open.len()];
        distances[from] = 0.0;
        // The bits of numbers that are not negative sort as the numbers do.
        let mut queue = BinaryHeap::from([Reverse((0u32, from as u32))]);
        while let Some(Reverse((bits, cell))) = queue.pop() {
            let (cell, distance) = (cell as usize, f32::from_bits(bits));
            if distance > distances[cell] {
                continue;
            }
            let step =
                |way: [isize; 2]| self.beside(cell, way).filter(|&other| !is_barred || self.is_open[other]);
            let (along, across) = ([[1, 0], [-1, 0]].map(step), [[0, 1], [0, -1]].map(step));
            let slanted = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(i, j)| {
                along[i].and(across[j]).and_then(|_| step([1 - 2 * i as isize, 1 - 2 * j as isize]))
            });
            for (others, length) in
                [&along[..], &across, &slanted].into_iter().zip(lengths[cell / self.columns])
            {
                for &other in others.iter().flatten() {
                    if distance + length < distances[other] {
                        distances[other] = distance + length;
                        queue.push(Reverse((distances[other].to_bits(), other as u32)));
                    }
                }
            }
        }
        distances
    }
}
