//! Zonal kernels, evaluated in blocks with vector instructions.

use sphere_core::Points;

use crate::error::{check, check_same_sphere};
use crate::table::{KernelTable, horner};
use crate::{Error, Result};

/// A function of the distance between two points of a sphere.
///
/// ```
/// # use sph_operators::*;
/// let kernel = Kernel::from_fn(|chord| (-chord * chord).exp(), None)?;
/// assert!((kernel.at(1.0) - (-1f64).exp()).abs() < 1e-9);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Kernel {
    pub(crate) shape: KernelShape,
    pub(crate) support: Option<f64>,
    pub(crate) error: f64,
}

sphere_core::checked_serde!(
    Kernel,
    |kernel| kernel.support.is_none_or(|radius| radius > 0.0)
        && kernel.at(0.0).is_finite()
        && kernel.at(2.0).is_finite(),
    {
        shape: KernelShape,
        support: Option<f64>,
        error: f64,
    }
);

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum KernelShape {
    /// A quartic in x times exp(−x), with x = `rate`·chord.
    Decaying {
        rate: f64,
        polynomial: [f64; 5],
    },
    /// A cubic in x times (1 − x)₊^(2k + 2), with x = `rate`·chord.
    Compact {
        rate: f64,
        k: u8,
        polynomial: [f64; 4],
    },
    Table(KernelTable),
}

impl Kernel {
    /// Tabulates a function of chord distance that is smooth except at zero and, if a `support` is given,
    /// where it reaches zero at that distance.
    ///
    /// ```
    /// let kernel = sph_operators::Kernel::from_fn(|chord| (-chord).exp(), None)?;
    /// assert!((kernel.at(0.3) - (-0.3f64).exp()).abs() < 1e-11);
    /// # Ok::<(), sph_operators::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the function is not finite, or its support is out of range.
    pub fn from_fn(function: impl Fn(f64) -> f64, support: Option<f64>) -> Result<Self> {
        let reach = support.map_or(Ok(2.0), |radius| check("the support", radius, 1e-4, 2.0))?;
        let value = |x: &f64| if support.is_some() && *x >= reach * reach { 0.0 } else { function(x.sqrt()) };
        let peak = function(0.0).abs();
        let (table, error) = KernelTable::fit(&mut |xs| xs.iter().map(value).collect(), 1e-12 * peak)?;
        Ok(Self { shape: KernelShape::Table(table), support, error: error / peak })
    }

    /// The value at a chord distance from 0 to 2; NaN at NaN.
    pub fn at(&self, chord: f64) -> f64 {
        let mut value = [chord * chord];
        self.map_squared_chords(&mut value);
        value[0]
    }

    /// The chord distance from which the kernel is exactly zero, if there is one.
    pub fn support(&self) -> Option<f64> {
        self.support
    }

    /// The largest error of tabulation as a share of the peak; zero for a closed form.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// Replaces each squared chord distance by the kernel's value there.
    pub fn map_squared_chords(&self, values: &mut [f64]) {
        pulp::Arch::new().dispatch(KernelMap(self, values));
    }

    /// Writes the matrix of values between two lists of points, column after column.
    ///
    /// # Errors
    /// If the points lie on different spheres, or the matrix has another size.
    pub fn fill(&self, rows: &Points, columns: &Points, matrix: &mut [f64]) -> Result<()> {
        check_same_sphere(rows.dimension(), columns.dimension())?;
        let height = rows.len();
        if Some(matrix.len()) != height.checked_mul(columns.len()) {
            return Err(Error::Length { expected: "rows times columns", found: matrix.len() });
        }
        let axes: Vec<f64> =
            (0..=rows.dimension()).flat_map(|axis| rows.iter().map(move |u| u[axis])).collect();
        if height == 0 {
            return Ok(());
        }
        pulp::Arch::new().dispatch(Fill { kernel: self, axes: &axes, height, columns, matrix });
        Ok(())
    }

    #[inline(always)]
    fn map(&self, values: &mut [f64]) {
        match self.shape {
            KernelShape::Decaying { rate, polynomial } => {
                // The roots of one run are taken beside the rest of the run before, by another part of the processor.
                const RUN: usize = 64;
                let mut rest = values;
                for value in rest.iter_mut().take(RUN) {
                    *value = rate * value.sqrt();
                }
                while !rest.is_empty() {
                    let run;
                    (run, rest) = rest.split_at_mut(RUN.min(rest.len()));
                    let (paired, last) = run.split_at_mut(RUN.min(rest.len()));
                    for (x, next) in paired.iter_mut().zip(&mut *rest) {
                        (*x, *next) = (horner(&polynomial, *x) * decay(*x), rate * next.sqrt());
                    }
                    for x in last {
                        *x = horner(&polynomial, *x) * decay(*x);
                    }
                }
            }
            KernelShape::Compact { rate, k, polynomial } => {
                for value in values {
                    let x = rate * value.sqrt();
                    let square = if x >= 1.0 { 0.0 } else { (1.0 - x) * (1.0 - x) };
                    let odd = if k & 1 == 1 { square } else { 1.0 };
                    *value =
                        square * odd * if k >= 2 { square * square } else { 1.0 } * horner(&polynomial, x);
                }
            }
            KernelShape::Table(ref table) => {
                table.map(values, self.support.map_or(f64::INFINITY, |radius| radius * radius))
            }
        }
    }
}

// Named types, not closures: a closure's call shim may stay out of line, and lose the vector instructions.
struct KernelMap<'a>(&'a Kernel, &'a mut [f64]);

struct Fill<'a> {
    kernel: &'a Kernel,
    axes: &'a [f64],
    height: usize,
    columns: &'a Points,
    matrix: &'a mut [f64],
}

impl pulp::WithSimd for KernelMap<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        self.0.map(self.1);
    }
}

impl pulp::WithSimd for Fill<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        // Short columns are mapped several at a time, to keep the vector loop long.
        let mut columns = self.columns.iter();
        for panel in self.matrix.chunks_mut(512usize.div_ceil(self.height) * self.height) {
            for (column, v) in panel.chunks_exact_mut(self.height).zip(&mut columns) {
                squared_chords(self.axes, v, column);
            }
            self.kernel.map(panel);
        }
    }
}

#[inline(always)]
fn squared_chords(axes: &[f64], point: &[f64], out: &mut [f64]) {
    let length = out.len();
    let x = &axes[..length];
    let y = &axes[length..2 * length];
    let z = &axes[2 * length..3 * length];
    let u = point[0];
    let v = point[1];
    let w = point[2];
    for (((out, x), y), z) in out.iter_mut().zip(x).zip(y).zip(z) {
        *out = (z - w).mul_add(z - w, (y - v).mul_add(y - v, (x - u) * (x - u)));
    }
    for (axis, u) in axes.chunks_exact(length).zip(point).skip(3) {
        for (out, x) in out.iter_mut().zip(axis) {
            *out = (x - u).mul_add(x - u, *out);
        }
    }
}

/// exp(−x) for x ≥ 0, without branches or calls so that it vectorises. Past 200 it gives zero, which keeps
/// products of kernel values clear of slow subnormal numbers.
#[inline(always)]
#[doc(hidden)]
pub fn decay(x: f64) -> f64 {
    /// Adding this leaves the nearest whole number, with the exponent's bias, in the lowest bits.
    const ROUND: f64 = 6_755_399_441_055_744.0 + 1023.0;
    const LN_2_LOW: f64 = 2.319_046_813_846_299_6e-17;
    /// (exp(r) − 1)/r within ½·ln 2 of zero, interpolated at Chebyshev's nodes.
    const RISE: [f64; 10] = [
        1.0000000000000013,
        0.5000000000000001,
        0.16666666666615648,
        0.041666666666624164,
        0.008333333367311603,
        0.0013888888917196719,
        0.0001984119064754424,
        2.4801521322368692e-05,
        2.7632640675430236e-06,
        2.7620075879983367e-07,
    ];
    let rounded = x.mul_add(-std::f64::consts::LOG2_E, ROUND);
    let halvings = ROUND - rounded;
    let r = halvings.mul_add(LN_2_LOW, halvings.mul_add(std::f64::consts::LN_2, -x));
    // By Estrin's scheme few of the steps wait for each other.
    let (c, r2, r4) = (&RISE, r * r, (r * r) * (r * r));
    let low = c[3].mul_add(r, c[2]).mul_add(r2, c[1].mul_add(r, c[0]));
    let middle = c[7].mul_add(r, c[6]).mul_add(r2, c[5].mul_add(r, c[4]));
    let rise = c[9].mul_add(r, c[8]).mul_add(r4, middle).mul_add(r4, low);
    let power = f64::from_bits(rounded.to_bits() << 52);
    if x > 200.0 { 0.0 } else { (power * r).mul_add(rise, power) }
}
