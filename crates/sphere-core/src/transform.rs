//! Harmonic analysis and synthesis on grids made of rings.

mod latitude;
mod longitude;

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use crate::error::{check_length, check_range};
use crate::healpix::Ring;
use crate::legendre::{self, Order, SCALE};
use crate::{Error, Harmonics, Healpix, MAX_DEGREE, PixelOrder, Points, Result, gauss_legendre};
use latitude::{Band, LANES};
use longitude::RingFft;

/// Corrections below this share of the coefficients are rounding, and may rise or fall.
const ROUNDING: f64 = 1e-10;

/// Transforms between maps on a grid and coefficients of the real [`Harmonics`], in O(degree³) operations.
///
/// ```
/// # use sphere_core::{Harmonics, Healpix, PixelOrder, Transform};
/// let transform = Transform::healpix(Healpix::new(16, PixelOrder::Ring)?, 8)?;
/// let coefficients = vec![1.0; Harmonics::count(8)];
/// let back = transform.analyze(&transform.synthesize(&coefficients)?, 3)?;
/// assert!(back.iter().all(|c| (c - 1.0).abs() < 1e-5));
/// # Ok::<(), sphere_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Transform {
    orders: Vec<Order>,
    /// North to south, mirrored about the equator, with the area of each of a ring's points.
    rings: Vec<(RingFft, f64)>,
    /// For a NESTED map, the RING number of each pixel.
    ring_numbers: Option<Vec<usize>>,
}

impl Transform {
    /// On a Gauss-Legendre product grid, where analysis is exact up to `max_degree`.
    ///
    /// It has `max_degree` + 1 rings of at least 2·`max_degree` + 1 points, rounded up to a length that suits
    /// the FFT; [`Transform::points`] lists them.
    ///
    /// # Errors
    /// If the degree is too large.
    pub fn gauss(max_degree: usize) -> Result<Self> {
        check_range("the degree", max_degree, 0, MAX_DEGREE)?;
        let count = longitude::fast_length(2 * max_degree + 1);
        let (heights, weights) = gauss_legendre(max_degree + 1);
        let rings = heights.into_iter().zip(weights).enumerate().map(|(i, (z, weight))| {
            let sine = ((1.0 - z) * (1.0 + z)).sqrt();
            (Ring { z, sine, first: i * count, count, shift: 0.0 }, weight * TAU / count as f64)
        });
        Ok(Self::on_rings(max_degree, rings, None))
    }

    /// On a HEALPix grid in either order. Analysis is approximate, and refines well up to degree 2·nside.
    ///
    /// # Errors
    /// If the degree is too large.
    pub fn healpix(grid: Healpix, max_degree: usize) -> Result<Self> {
        check_range("the degree", max_degree, 0, MAX_DEGREE)?;
        let ring_numbers = (grid.order() == PixelOrder::Nested)
            .then(|| (0..grid.pixel_count()).map(|pixel| grid.convert(pixel, PixelOrder::Ring)).collect())
            .transpose()?;
        let rings = (1..4 * grid.nside()).map(|index| (grid.ring(index), grid.pixel_area()));
        Ok(Self::on_rings(max_degree, rings, ring_numbers))
    }

    fn on_rings(
        degree: usize,
        rings: impl Iterator<Item = (Ring, f64)>,
        ring_numbers: Option<Vec<usize>>,
    ) -> Self {
        let mut planner = realfft::RealFftPlanner::new();
        let rings = rings.map(|(ring, area)| (RingFft::new(ring, &mut planner), area)).collect();
        Self { orders: legendre::orders(degree), rings, ring_numbers }
    }

    /// The grid's points, in the order of a map's values.
    pub fn points(&self) -> Points {
        let points: Points = self
            .rings
            .iter()
            .flat_map(|(fft, _)| (0..fft.ring.count).map(|along| fft.ring.point(along)))
            .collect();
        self.ring_numbers.as_ref().map(|numbers| points.select(numbers.iter().copied())).unwrap_or(points)
    }

    /// The map of the field with these coefficients.
    ///
    /// # Errors
    /// If the number of coefficients is wrong.
    pub fn synthesize(&self, coefficients: &[f64]) -> Result<Vec<f64>> {
        check_length("coefficients", Harmonics::count(self.orders.len() - 1), coefficients.len())?;
        let map = self.to_rings(coefficients);
        Ok(self.ring_numbers.as_ref().map(|numbers| numbers.iter().map(|&i| map[i]).collect()).unwrap_or(map))
    }

    /// The coefficients of a map by quadrature, followed by `refinements` corrections from the residual map.
    /// The Gauss grid needs none; three is usual on HEALPix.
    ///
    /// # Errors
    /// If the number of values is wrong, or the grid cannot carry the degree.
    pub fn analyze(&self, map: &[f64], refinements: usize) -> Result<Vec<f64>> {
        check_length("map values", self.point_count(), map.len())?;
        let mut by_ring = std::borrow::Cow::Borrowed(map);
        for (&number, &value) in self.ring_numbers.iter().flatten().zip(map) {
            by_ring.to_mut()[number] = value;
        }
        let mut coefficients = self.integrate(&by_ring);
        let unit = peak(map);
        let norm = |values: &[f64]| values.iter().map(|x| (x / unit).powi(2)).sum::<f64>().sqrt();
        // Richardson's iteration, c ← c + A(map − Sc). Its corrections shrink unless AS has an eigenvalue above 2.
        let mut previous = norm(&coefficients);
        let rounding = ROUNDING * previous;
        for _ in 0..refinements {
            let mut residual = self.to_rings(&coefficients);
            residual.iter_mut().zip(by_ring.iter()).for_each(|(fitted, value)| *fitted = value - *fitted);
            let correction = self.integrate(&residual);
            let size = norm(&correction);
            if size > previous.max(rounding) {
                return Err(Error::Diverged(self.orders.len() - 1));
            }
            previous = size;
            coefficients.iter_mut().zip(correction).for_each(|(c, change)| *c += change);
        }
        // More coefficients than pixels are not determined, however the corrections behave.
        if refinements > 0 && coefficients.len() > map.len() {
            return Err(Error::Diverged(self.orders.len() - 1));
        }
        Ok(coefficients)
    }

    fn point_count(&self) -> usize {
        self.rings.iter().map(|(fft, _)| fft.ring.count).sum()
    }

    /// The northern rings, equator included, in groups that fill the vector registers.
    fn bands(&self) -> impl Iterator<Item = (std::ops::Range<usize>, Band)> {
        let north = self.rings.len().div_ceil(2);
        (0..north).step_by(LANES).map(move |first| {
            let rings = first..north.min(first + LANES);
            (rings.clone(), Band::new(self.rings[rings].iter().map(|(fft, _)| fft.ring)))
        })
    }

    fn to_rings(&self, coefficients: &[f64]) -> Vec<f64> {
        let count = self.orders.len();
        let peak = peak(coefficients);
        let mut terms: Vec<Vec<[f64; 2]>> =
            self.orders.iter().map(|o| vec![[0.0; 2]; o.norm.len()]).collect();
        for (m, (terms, order)) in terms.iter_mut().zip(&self.orders).enumerate() {
            for (degree, (term, norm)) in (m..count).zip(terms.iter_mut().zip(&order.norm)) {
                let [cos, sin] =
                    [m as isize, -(m as isize)].map(|m| coefficients[Harmonics::index(degree, m)]);
                *term = [cos / peak * norm, if m == 0 { 0.0 } else { -sin / peak * norm }];
            }
        }
        let mut map = vec![0.0; self.point_count()];
        let mut waves = vec![Complex64::ZERO; 2 * LANES * count];
        for (rings, mut band) in self.bands() {
            waves.fill(Complex64::ZERO);
            for (m, order) in self.orders.iter().enumerate().take(band.orders(count)) {
                let [even_re, even_im, odd_re, odd_im] = band.synthesize(&order.gain, &terms[m]);
                for i in 0..rings.len() {
                    let even = Complex64::new(even_re[i], even_im[i]);
                    let odd = Complex64::new(odd_re[i], odd_im[i]);
                    waves[2 * i * count + m] = (even + odd) * (1.0 / SCALE) * peak;
                    waves[(2 * i + 1) * count + m] = (even - odd) * (1.0 / SCALE) * peak;
                }
            }
            for (north, waves) in rings.zip(waves.chunks_exact(2 * count)) {
                self.rings[north].0.synthesize(&waves[..count], &mut map);
                self.rings[self.rings.len() - 1 - north].0.synthesize(&waves[count..], &mut map);
            }
        }
        map
    }

    fn integrate(&self, map: &[f64]) -> Vec<f64> {
        let count = self.orders.len();
        let peak = peak(map);
        let mut terms: Vec<Vec<[f64; 2]>> =
            self.orders.iter().map(|o| vec![[0.0; 2]; o.norm.len()]).collect();
        let mut waves = vec![Complex64::ZERO; 2 * LANES * count];
        for (rings, mut band) in self.bands() {
            waves.fill(Complex64::ZERO);
            for (north, waves) in rings.zip(waves.chunks_exact_mut(2 * count)) {
                let south = self.rings.len() - 1 - north;
                let (fft, area) = &self.rings[north];
                fft.analyze(map, area / peak, &mut waves[..count]);
                if south != north {
                    self.rings[south].0.analyze(map, area / peak, &mut waves[count..]);
                }
            }
            for (m, order) in self.orders.iter().enumerate().take(band.orders(count)) {
                let mut sums = [[0.0; LANES]; 4];
                for (i, waves) in waves.chunks_exact(2 * count).enumerate() {
                    let even = waves[m] + waves[count + m];
                    let odd = waves[m] - waves[count + m];
                    [sums[0][i], sums[1][i], sums[2][i], sums[3][i]] = [even.re, even.im, odd.re, odd.im];
                }
                band.analyze(&order.gain, &sums, &mut terms[m]);
            }
        }
        let mut coefficients = vec![0.0; count * count];
        for (m, (terms, order)) in terms.iter().zip(&self.orders).enumerate() {
            for (degree, ([re, im], norm)) in (m..count).zip(terms.iter().zip(&order.norm)) {
                coefficients[Harmonics::index(degree, -(m as isize))] = -im * (norm / SCALE) * peak;
                coefficients[Harmonics::index(degree, m as isize)] = re * (norm / SCALE) * peak;
            }
        }
        coefficients
    }
}

/// What to divide the input by so that sums of scaled Legendre functions cannot overflow.
fn peak(values: &[f64]) -> f64 {
    values.iter().fold(1e-300, |peak, x| if x.abs() > peak { x.abs() } else { peak })
}
