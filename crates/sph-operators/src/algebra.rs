//! What follows from an operator's coefficients: its action, products and norms.

use sphere_core::{multiplicity, surface_area};

use crate::error::{check_dimension, check_order, check_same_sphere};
use crate::spectrum::funk_hecke;
use crate::{Error, Kernel, Operator, Result, Sobolev};

/// Beyond the highest degree that can be transformed, and about a millisecond's work for a Matérn operator.
const INSPECTED_DEGREES: usize = 4096;
/// The low degrees carry the L² norm, so a kernel that is wrong shows there.
const COMPARED_DEGREES: usize = 64;
/// The relative difference allowed between a kernel's spectrum and 1/D_ℓ².
const SPECTRUM_TOLERANCE: f64 = 1e-3;

/// Methods that every [`Operator`] has.
///
/// A function is a slice of its orthonormal harmonic coefficients, by increasing degree and with every degree
/// complete. On S² that is the order of [`sphere_core::Harmonics`].
///
/// ```
/// # use sph_operators::*;
/// assert_eq!(Sobolev::new(2.0)?.apply(&[1.0; 4])?, [1.0, 3.0, 3.0, 3.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait OperatorExt: Operator {
    /// The coefficients of Df.
    fn apply(&self, function: &[f64]) -> Result<Vec<f64>> {
        Ok(function.iter().zip(diagonal(self, function.len())?).map(|(f, d)| f * d).collect())
    }

    /// The coefficients of D⁻¹f.
    fn invert(&self, function: &[f64]) -> Result<Vec<f64>> {
        Ok(function.iter().zip(diagonal(self, function.len())?).map(|(f, d)| f / d).collect())
    }

    /// The L² norm of Df.
    fn norm(&self, function: &[f64]) -> Result<f64> {
        Ok(euclidean(&self.apply(function)?))
    }

    /// The operator D*D.
    fn adjoint_product(&self) -> Product<&Self, &Self> {
        Product(self, self)
    }

    /// This operator composed with another. The kernel of the result is the L² inner product of their kernels.
    fn compose<B: Operator>(&self, other: B) -> Result<Product<&Self, B>> {
        check_same_sphere(self.dimension(), other.dimension())?;
        Ok(Product(self, other))
    }

    /// The tensor product D ⊗ `other`, which acts on functions of two points.
    fn tensor<B: Operator>(&self, other: B) -> Tensor<&Self, B> {
        Tensor(self, other)
    }

    /// The Green kernel of D itself, whose spectrum is 1/D_ℓ. It exists for p > d.
    fn green_kernel(&self) -> Result<Kernel> {
        crate::operator::tabulate(self, 1)
    }

    /// Checks the conditions of admissibility, and names the first that fails.
    ///
    /// Every coefficient up to degree 4,095 is inspected, then the powers of two and of ten up to 2²⁴. Growth is
    /// measured from degree 2¹⁸ to 2²⁴. Tabulating a kernel also inspects each coefficient that it sums.
    fn check_admissible(&self) -> Result<()> {
        check_dimension(self.dimension())?;
        let stated = check_order(self.order())?;
        checked_coefficients(self, INSPECTED_DEGREES - 1)?;
        for degree in (12..=24).map(|k| 1 << k).chain((4..=7).map(|k| 10usize.pow(k))) {
            let value = self.coefficient(degree);
            if value == 0.0 || value.is_nan() {
                return Err(Error::Coefficient { degree, value });
            }
        }
        let measured = (self.coefficient(1 << 24) / self.coefficient(1 << 18)).abs().log2() / 6.0;
        if (measured - stated).abs() <= 0.25 { Ok(()) } else { Err(Error::Growth { stated, measured }) }
    }

    /// [`Operator::kernel`], after checking that the operator is admissible and that the kernel's spectrum is 1/D_ℓ²
    /// up to degree 63.
    fn checked_kernel(&self) -> Result<Kernel> {
        self.check_admissible()?;
        let kernel = self.kernel()?;
        let coefficients = checked_coefficients(self, COMPARED_DEGREES - 1)?;
        let value = |chord| kernel.at(chord);
        let spectrum = funk_hecke(&value, kernel.support(), self.dimension(), COMPARED_DEGREES - 1)?;
        // An error of ε·ψ(0) in the kernel moves its spectrum by at most that times the sphere's area.
        let floor = (kernel.error() + 1e-11) * kernel.at(0.0).abs() * surface_area(self.dimension());
        for (degree, (found, coefficient)) in spectrum.into_iter().zip(coefficients).enumerate() {
            let expected = coefficient.powi(-2);
            if found.is_nan() || (found - expected).abs() > SPECTRUM_TOLERANCE * expected + floor {
                return Err(Error::KernelMismatch { degree, found, expected });
            }
        }
        Ok(kernel)
    }
}

impl<T: Operator + ?Sized> OperatorExt for T {}

/// The composition of two operators, from [`OperatorExt::compose`] or [`OperatorExt::adjoint_product`].
///
/// ```
/// # use sph_operators::*;
/// assert_eq!(Sobolev::new(2.0)?.adjoint_product().order(), 4.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Product<A, B>(A, B);

impl<A: Operator, B: Operator> Operator for Product<A, B> {
    fn name(&self) -> String {
        format!("({})({})", self.0.name(), self.1.name())
    }

    fn order(&self) -> f64 {
        self.0.order() + self.1.order()
    }

    fn coefficient(&self, degree: usize) -> f64 {
        self.0.coefficient(degree) * self.1.coefficient(degree)
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn coefficients(&self, max_degree: usize) -> Vec<f64> {
        self.0
            .coefficients(max_degree)
            .iter()
            .zip(self.1.coefficients(max_degree))
            .map(|(a, b)| a * b)
            .collect()
    }
}

/// The tensor product of two operators, from [`OperatorExt::tensor`].
///
/// A function of two points is a square matrix of coefficients stored by rows, a row for each harmonic of the
/// first point.
///
/// ```
/// # use sph_operators::*;
/// let operator = Sobolev::new(2.0)?;
/// let on_pairs = operator.tensor(&operator);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Tensor<A, B>(A, B);

impl<A: Operator, B: Operator> Tensor<A, B> {
    /// The coefficients of (A ⊗ B)g.
    ///
    /// # Errors
    /// If the coefficients are not a whole number of degrees on this sphere, or do not suit the operator.
    pub fn apply(&self, function: &[f64]) -> Result<Vec<f64>> {
        Ok(function.iter().zip(self.diagonal(function.len())?).map(|(g, d)| g * d).collect())
    }

    /// The coefficients of (A ⊗ B)⁻¹g.
    ///
    /// # Errors
    /// If the coefficients are not a whole number of degrees on this sphere, or do not suit the operator.
    pub fn invert(&self, function: &[f64]) -> Result<Vec<f64>> {
        Ok(function.iter().zip(self.diagonal(function.len())?).map(|(g, d)| g / d).collect())
    }

    /// The L² norm of (A ⊗ B)g.
    ///
    /// # Errors
    /// If the coefficients are not a whole number of degrees on this sphere, or do not suit the operator.
    pub fn norm(&self, function: &[f64]) -> Result<f64> {
        Ok(euclidean(&self.apply(function)?))
    }

    fn diagonal(&self, length: usize) -> Result<impl Iterator<Item = f64>> {
        let side = length.isqrt();
        if side * side != length {
            return Err(Error::Length { expected: "a square matrix", found: length });
        }
        let first = diagonal(&self.0, side)?;
        let second = diagonal(&self.1, side)?;
        Ok((0..length).map(move |i| first[i / side] * second[i % side]))
    }
}

/// The norm of a function on S² in the Sobolev space of the given order.
/// On other spheres, use [`OperatorExt::norm`] of a [`Sobolev`] operator.
///
/// # Errors
/// If the coefficients are not a whole number of degrees on this sphere, or do not suit the operator.
pub fn sobolev_norm(order: f64, function: &[f64]) -> Result<f64> {
    Sobolev::new(order)?.norm(function)
}

/// The norm of a function on S² × S² in the tensor Sobolev space of the given order.
///
/// # Errors
/// If the coefficients are not a whole number of degrees on this sphere, or do not suit the operator.
pub fn tensor_sobolev_norm(order: f64, function: &[f64]) -> Result<f64> {
    let operator = Sobolev::new(order)?;
    operator.tensor(operator).norm(function)
}

fn euclidean(values: &[f64]) -> f64 {
    values.iter().map(|x| x * x).sum::<f64>().sqrt()
}

fn checked_coefficients(operator: &(impl Operator + ?Sized), max_degree: usize) -> Result<Vec<f64>> {
    let coefficients = operator.coefficients(max_degree);
    if coefficients.len() != max_degree + 1 {
        return Err(Error::Length { expected: "one coefficient a degree", found: coefficients.len() });
    }
    match coefficients.iter().position(|d| !d.is_normal()) {
        Some(degree) => Err(Error::Coefficient { degree, value: coefficients[degree] }),
        None => Ok(coefficients),
    }
}

/// The operator's coefficient for each of the first `length` harmonics.
fn diagonal(operator: &(impl Operator + ?Sized), length: usize) -> Result<Vec<f64>> {
    let dimension = check_dimension(operator.dimension())?;
    let (mut counts, mut total) = (Vec::new(), 0);
    while total < length {
        counts.push(multiplicity(dimension, counts.len()).round() as usize);
        total += counts[counts.len() - 1];
    }
    if total != length {
        return Err(Error::Length { expected: "a whole number of degrees", found: length });
    }
    let coefficients = checked_coefficients(operator, counts.len().saturating_sub(1))?;
    Ok(coefficients.into_iter().zip(counts).flat_map(|(d, count)| std::iter::repeat_n(d, count)).collect())
}
