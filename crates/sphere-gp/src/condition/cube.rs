//! The cells of a quadtree on the faces of a cube, projected onto the sphere.

use sphere_core::chord;

/// A cell, as the leading bits of a Morton code: the cube's face, then one bit for each axis at each depth.
#[derive(Clone, Copy)]
pub(super) struct MortonCell {
    dimension: u32,
    pub depth: u32,
}

impl MortonCell {
    pub fn new(dimension: usize) -> Self {
        Self { dimension: dimension as u32, depth: (57 / dimension as u32).min(24) }
    }

    pub fn code(self, place: &[f64]) -> u64 {
        let face = (0..place.len())
            .fold(0, |best, axis| if place[axis].abs() > place[best].abs() { axis } else { best });
        let side = f64::from(1u32 << self.depth);
        let mut code = (2 * face as u64 + u64::from(place[face] < 0.0)) << (self.depth * self.dimension);
        for (slot, axis) in (0..place.len()).filter(|&axis| axis != face).enumerate() {
            let index = (0.5 * side * (1.0 + place[axis] / place[face].abs())).min(side - 1.0) as u64;
            (0..self.depth)
                .for_each(|bit| code |= (index >> bit & 1) << (bit * self.dimension + slot as u32));
        }
        code
    }

    /// The bits below a cell at some level.
    pub fn shift(self, level: u32) -> u32 {
        (self.depth - level) * self.dimension
    }

    /// The first codes of the cells at one level within the cell above that starts at `first`. Level 0 has the faces.
    pub fn children(self, first: u64, level: u32) -> Vec<u64> {
        let count = if level == 0 { 2 * u64::from(self.dimension + 1) } else { 1 << self.dimension };
        (0..count).map(|child| first | child << self.shift(level)).collect()
    }

    /// Those of some sorted codes that lie in the cell that holds `code`.
    pub fn within(self, codes: &[u64], code: u64, level: u32) -> &[u64] {
        let shift = self.shift(level);
        let start = codes.partition_point(|own| own >> shift < code >> shift);
        &codes[start..codes.partition_point(|own| own >> shift <= code >> shift)]
    }

    /// A direction in the cell that holds a code, with an offset from −1 to 1 along each of its sides.
    fn direction(self, code: u64, level: u32, offset: impl Fn(u32) -> f64) -> Vec<f64> {
        let face = (code >> self.shift(0)) as usize;
        let coordinate = |slot: u32| {
            let index = (0..level)
                .map(|bit| (code >> (self.shift(level) + bit * self.dimension + slot) & 1) << bit)
                .sum::<u64>();
            ((2 * index + 1) as f64 + offset(slot)) * 0.5f64.powi(level as i32) - 1.0
        };
        let mut point: Vec<f64> = (0..self.dimension).map(coordinate).collect();
        point.insert(face / 2, if face % 2 == 1 { -1.0 } else { 1.0 });
        let length = point.iter().map(|x| x * x).sum::<f64>().sqrt();
        point.into_iter().map(|x| x / length).collect()
    }

    /// The middle of the cell that holds a code, and about the chord to its corners.
    pub fn cell(self, code: u64, level: u32) -> (Vec<f64>, f64) {
        let middle = self.direction(code, level, |_| 0.0);
        let height = middle[(code >> self.shift(0)) as usize / 2].abs();
        (middle, 0.5f64.powi(level as i32) * f64::from(self.dimension).sqrt() * height)
    }

    /// The chord from its middle to its farthest corner.
    pub fn extent(self, code: u64, level: u32, middle: &[f64]) -> f64 {
        let corner = |bits: u32| self.direction(code, level, |slot| [-1.0, 1.0][(bits >> slot & 1) as usize]);
        (0..1 << self.dimension).map(|bits| chord(middle, corner(bits))).fold(0.0, f64::max)
    }
}
