//! Several numbers that are worked on at once, written as one number is.
//!
//! Everything here is inlined into [`on_lanes`], since only there may the vector instructions be used. So code that
//! takes lanes is `#[inline(always)]` too, and has loops where it might have had closures.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

/// Vector instructions, with the vectors that make up at most eight lanes. Narrow ones come in twos, so that the
/// processor can work on one while it waits for the other.
pub(crate) trait Wide: Simd {
    const VECTORS: usize;
    type Vectors: Copy + AsRef<[Self::f64s]> + AsMut<[Self::f64s]>;

    fn repeated(vector: Self::f64s) -> Self::Vectors;
}

macro_rules! wide {
    ($simd:ty, $vectors:literal) => {
        impl Wide for $simd {
            const VECTORS: usize = $vectors;
            type Vectors = [Self::f64s; $vectors];

            #[inline(always)]
            fn repeated(vector: Self::f64s) -> Self::Vectors {
                [vector; $vectors]
            }
        }
    };
}

wide!(pulp::Scalar, 2);
#[cfg(target_arch = "aarch64")]
wide!(pulp::aarch64::Neon, 2);
#[cfg(target_arch = "x86_64")]
wide!(pulp::x86::V3, 2);
#[cfg(target_arch = "x86_64")]
wide!(pulp::x86::V4, 1);

/// The instructions for 512 bits, if this processor has them.
pub(crate) fn widest() -> Option<impl Wide> {
    cfg_select! {
        target_arch = "x86_64" => pulp::x86::V4::try_new(),
        _ => None::<pulp::Scalar>,
    }
}

/// Those that nearly every processor has.
pub(crate) fn usual() -> Option<impl Wide> {
    cfg_select! {
        target_arch = "x86_64" => pulp::x86::V3::try_new(),
        target_arch = "aarch64" => pulp::aarch64::Neon::try_new(),
        _ => None::<pulp::Scalar>,
    }
}

/// The bound makes the closure a `FnOnce`, the only kind that is inlined.
pub(crate) fn enter<R>(simd: impl Wide, work: impl FnOnce() -> R) -> R {
    simd.vectorize(work)
}

/// Evaluates an expression with the widest instructions that there are, or with none.
macro_rules! on_lanes {
    (|$simd:ident| $body:expr) => {
        if let Some($simd) = $crate::lanes::widest() {
            $crate::lanes::enter(
                $simd,
                #[inline(always)]
                || $body,
            )
        } else if let Some($simd) = $crate::lanes::usual() {
            $crate::lanes::enter(
                $simd,
                #[inline(always)]
                || $body,
            )
        } else {
            let $simd = pulp::Scalar::new();
            $body
        }
    };
}
pub(crate) use on_lanes;

/// Up to eight numbers.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Wide>(S, S::Vectors);

/// One instruction on each of the vectors.
macro_rules! each {
    ($method:ident, $first:expr $(, $other:expr)*) => {{
        let mut found = $first;
        for k in 0..S::VECTORS {
            found.1.as_mut()[k] = found.0.$method(found.1.as_ref()[k] $(, $other.1.as_ref()[k])*);
        }
        found
    }};
}

macro_rules! operators {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Wide> $name for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!($instruction, self, other)
            }
        }

        impl<S: Wide> $name<f64> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                each!($instruction, self, self.like(other))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Wide> AddAssign for Lanes<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Wide> Lanes<S> {
    pub const COUNT: usize = S::VECTORS * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, S::repeated(simd.splat_f64s(value)))
    }

    /// A number in every lane.
    #[inline(always)]
    pub fn like(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    /// The first of some numbers, followed by zeros if they are too few.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        let mut found = Self::splat(simd, 0.0);
        match values.get(..Self::COUNT) {
            Some(values) => found.1.as_mut().copy_from_slice(S::as_simd_f64s(values).0),
            None => {
                for k in 0..S::VECTORS {
                    found.1.as_mut()[k] =
                        simd.partial_load_f64s(&values[values.len().min(k * S::F64_LANES)..]);
                }
            }
        }
        found
    }

    /// Replaces the first of some numbers, or all if they are too few.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        match values.get_mut(..Self::COUNT) {
            Some(values) => S::as_mut_simd_f64s(values).0.copy_from_slice(self.1.as_ref()),
            None => {
                for k in 0..S::VECTORS {
                    let first = values.len().min(k * S::F64_LANES);
                    self.0.partial_store_f64s(&mut values[first..], self.1.as_ref()[k]);
                }
            }
        }
    }

    #[inline(always)]
    pub fn add_to(self, values: &mut [f64]) {
        (self + Self::load(self.0, values)).store(values);
    }

    #[inline(always)]
    pub fn numbers(&self) -> &[f64] {
        cast_slice(self.1.as_ref())
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(match *self.1.as_ref() {
            [low, high] => self.0.add_f64s(low, high),
            _ => self.1.as_ref()[0],
        })
    }

    /// This plus a·b.
    #[inline(always)]
    pub fn plus(self, a: Self, b: Self) -> Self {
        each!(mul_add_e_f64s, a, b, self)
    }

    /// This less a·b.
    #[inline(always)]
    pub fn less(self, a: Self, b: Self) -> Self {
        each!(negate_mul_add_e_f64s, a, b, self)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(abs_f64s, self)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(sqrt_f64s, self)
    }

    /// This where `test` exceeds a limit, and zero elsewhere.
    #[inline(always)]
    pub fn where_over(mut self, test: Self, limit: f64) -> Self {
        let simd = self.0;
        for k in 0..S::VECTORS {
            let is_over = simd.greater_than_f64s(test.1.as_ref()[k], simd.splat_f64s(limit));
            self.1.as_mut()[k] = simd.select_f64s(is_over, self.1.as_ref()[k], simd.splat_f64s(0.0));
        }
        self
    }

    /// The quartic with these coefficients, lowest first.
    #[inline(always)]
    pub fn quartic(self, [a, b, c, d, e]: &[f64; 5]) -> Self {
        let inner = self.like(*c).plus(self, self.like(*d).plus(self, self.like(*e)));
        self.like(*a).plus(self, self.like(*b).plus(self, inner))
    }

    /// 2 to this power. Below −288 it gives zero, which keeps products of such values clear of slow subnormal numbers.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        /// Adding this leaves the nearest whole number, with the exponent's bias, in the lowest bits.
        const ROUND: f64 = 6_755_399_441_055_744.0 + 1023.0;
        /// The even and the odd terms of (2^r − 1)/r from −½ to ½, interpolated at Chebyshev's nodes.
        const RISE: [[f64; 5]; 2] = [
            [
                0.6931471805599462,
                0.05550410866465167,
                0.0013333558200794592,
                1.5252672924850737e-05,
                1.0205905413765595e-07,
            ],
            [
                0.24022650695910075,
                0.009618129107618665,
                0.00015403530424776529,
                1.3215451633221434e-06,
                7.070977866508138e-09,
            ],
        ];
        let mut power = self + ROUND;
        let rest = self - (power - ROUND);
        for bits in cast_slice_mut::<_, u64>(power.1.as_mut()) {
            *bits <<= 52;
        }
        let square = rest * rest;
        let rise = square.quartic(&RISE[0]).plus(rest, square.quartic(&RISE[1]));
        power.plus(power * rest, rise).where_over(self, -288.0)
    }
}

#[inline(always)]
pub(crate) fn dot<S: Wide>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let mut sum = Lanes::splat(simd, 0.0);
    for first in (0..a.len()).step_by(Lanes::<S>::COUNT) {
        sum = sum.plus(Lanes::load(simd, &a[first..]), Lanes::load(simd, &b[first..a.len()]));
    }
    sum.sum()
}

/// `out` += `factor`·`x`.
#[inline(always)]
pub(crate) fn add_scaled<S: Wide>(simd: S, out: &mut [f64], factor: f64, x: &[f64]) {
    let factor = Lanes::splat(simd, factor);
    for (out, x) in out.chunks_mut(Lanes::<S>::COUNT).zip(x.chunks(Lanes::<S>::COUNT)) {
        Lanes::load(simd, out).plus(factor, Lanes::load(simd, x)).store(out);
    }
}

#[test]
fn powers_of_two_are_right_to_rounding_with_and_without_vector_instructions() {
    for power in (-2800..400).map(|step| 0.1003 * f64::from(step)) {
        let plain = Lanes::splat(pulp::Scalar::new(), power).exp2().numbers()[0];
        let narrow = usual().map_or(plain, |simd| Lanes::splat(simd, power).exp2().numbers()[1]);
        for found in [plain, narrow, on_lanes!(|simd| Lanes::splat(simd, power).exp2().numbers()[1])] {
            assert!((found / power.exp2() - 1.0).abs() < 2e-15, "{power}");
        }
    }
    assert_eq!(on_lanes!(|simd| Lanes::load(simd, &[-1e12]).exp2().numbers()[..2].to_vec()), [0.0, 1.0]);
}
