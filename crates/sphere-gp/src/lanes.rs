//! Several numbers that are worked on at once, written as one number is.
//!
//! Everything here is inlined into [`on_lanes`], since only there may the vector instructions be used. So code that
//! takes lanes is `#[inline(always)]` too, and has loops where it might have had closures.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

/// The vector instructions of this processor. They are at most 256 bits wide, so that lanes are at most eight.
pub(crate) fn instructions() -> Option<impl Simd> {
    cfg_select! {
        target_arch = "x86_64" => pulp::x86::V3::try_new(),
        target_arch = "aarch64" => pulp::aarch64::Neon::try_new(),
        _ => None::<pulp::Scalar>,
    }
}

/// The bound makes the closure a `FnOnce`, the only kind that is inlined.
pub(crate) fn enter<R>(simd: impl Simd, work: impl FnOnce() -> R) -> R {
    simd.vectorize(work)
}

/// Evaluates an expression with those instructions, or with none.
macro_rules! on_lanes {
    (|$simd:ident| $body:expr) => {
        match $crate::lanes::instructions() {
            Some($simd) => $crate::lanes::enter(
                $simd,
                #[inline(always)]
                || $body,
            ),
            None => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
}
pub(crate) use on_lanes;

/// Two vectors, so that the processor can work on one while it waits for the other.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd>(S, [S::f64s; 2]);

/// One instruction on each of the two vectors.
macro_rules! both {
    ($method:ident, $first:expr $(, $other:expr)*) => {
        Lanes($first.0, [$first.0.$method($first.1[0] $(, $other.1[0])*), $first.0.$method($first.1[1] $(, $other.1[1])*)])
    };
}

macro_rules! operators {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                both!($instruction, self, other)
            }
        }

        impl<S: Simd> $name<f64> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                both!($instruction, self, self.like(other))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> AddAssign for Lanes<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Simd> Lanes<S> {
    pub const COUNT: usize = 2 * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, [simd.splat_f64s(value); 2])
    }

    /// A number in every lane.
    #[inline(always)]
    pub fn like(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    /// The first of some numbers, followed by zeros if they are too few.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        match values.get(..Self::COUNT) {
            Some(values) => {
                let vectors = S::as_simd_f64s(values).0;
                Self(simd, [vectors[0], vectors[1]])
            }
            None => {
                let (low, high) = values.split_at(values.len().min(S::F64_LANES));
                Self(simd, [simd.partial_load_f64s(low), simd.partial_load_f64s(high)])
            }
        }
    }

    /// Replaces the first of some numbers, or all if they are too few.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        match values.get_mut(..Self::COUNT) {
            Some(values) => S::as_mut_simd_f64s(values).0.copy_from_slice(&self.1),
            None => values.copy_from_slice(&self.numbers()[..values.len()]),
        }
    }

    #[inline(always)]
    pub fn add_to(self, values: &mut [f64]) {
        (self + Self::load(self.0, values)).store(values);
    }

    #[inline(always)]
    pub fn numbers(&self) -> &[f64] {
        cast_slice(&self.1)
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.0.add_f64s(self.1[0], self.1[1]))
    }

    /// This plus a·b.
    #[inline(always)]
    pub fn plus(self, a: Self, b: Self) -> Self {
        both!(mul_add_e_f64s, a, b, self)
    }

    /// This less a·b.
    #[inline(always)]
    pub fn less(self, a: Self, b: Self) -> Self {
        both!(negate_mul_add_e_f64s, a, b, self)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        both!(abs_f64s, self)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        both!(sqrt_f64s, self)
    }

    /// This where `test` exceeds a limit, and zero elsewhere.
    #[inline(always)]
    pub fn where_over(mut self, test: Self, limit: f64) -> Self {
        let simd = self.0;
        for k in 0..2 {
            let is_over = simd.greater_than_f64s(test.1[k], simd.splat_f64s(limit));
            self.1[k] = simd.select_f64s(is_over, self.1[k], simd.splat_f64s(0.0));
        }
        self
    }

    /// The quartic with these coefficients, lowest first. By Estrin's scheme few of its steps wait for each other.
    #[inline(always)]
    pub fn quartic(self, [a, b, c, d, e]: &[f64; 5]) -> Self {
        let (low, high) = (self.like(*a).plus(self, self.like(*b)), self.like(*c).plus(self, self.like(*d)));
        low.plus(self * self, high.plus(self * self, self.like(*e)))
    }

    /// 2 to this power. Below −288 it gives zero, which keeps products of such values clear of slow subnormal numbers.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        /// Adding this leaves the nearest whole number, with the exponent's bias, in the lowest bits.
        const ROUND: f64 = 6_755_399_441_055_744.0 + 1023.0;
        /// (2^r − 1)/r from −½ to ½, interpolated at Chebyshev's nodes.
        const RISE: [[f64; 5]; 2] = [
            [
                0.6931471805599462,
                0.24022650695910075,
                0.05550410866465167,
                0.009618129107618665,
                0.0013333558200794592,
            ],
            [
                0.00015403530424776529,
                1.5252672924850737e-05,
                1.3215451633221434e-06,
                1.0205905413765595e-07,
                7.070977866508138e-09,
            ],
        ];
        let mut power = self + ROUND;
        let rest = self - (power - ROUND);
        for bits in cast_slice_mut::<_, u64>(&mut power.1) {
            *bits <<= 52;
        }
        let rise = rest.quartic(&RISE[0]).plus((rest * rest) * (rest * rest) * rest, rest.quartic(&RISE[1]));
        power.plus(power * rest, rise).where_over(self, -288.0)
    }
}

#[inline(always)]
pub(crate) fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let mut sum = Lanes::splat(simd, 0.0);
    for first in (0..a.len()).step_by(Lanes::<S>::COUNT) {
        sum = sum.plus(Lanes::load(simd, &a[first..]), Lanes::load(simd, &b[first..a.len()]));
    }
    sum.sum()
}

#[test]
fn powers_of_two_are_right_to_rounding_with_and_without_vector_instructions() {
    for power in (-2800..400).map(|step| 0.1003 * f64::from(step)) {
        let plain = Lanes::splat(pulp::Scalar::new(), power).exp2().numbers()[0];
        for found in [plain, on_lanes!(|simd| Lanes::splat(simd, power).exp2().numbers()[1])] {
            assert!((found / power.exp2() - 1.0).abs() < 2e-15, "{power}");
        }
    }
    assert_eq!(on_lanes!(|simd| Lanes::load(simd, &[-1e12]).exp2().numbers()[..2].to_vec()), [0.0, 1.0]);
}
