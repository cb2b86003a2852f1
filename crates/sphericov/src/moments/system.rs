//! The low-rank normal equations for one lag.

use rkhs_solve::{ConjugateGradient, Diagonal, Gram, MatrixFree, Observer, Solution, dense};

use super::design::PairDesign;
use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::Pairs;
use super::{by_field, by_place};
use crate::basis::features::Features;
use crate::basis::kernel::KERNEL_COST;

#[derive(Clone, Copy)]
pub(super) struct System<'a> {
    pub design: PairDesign<'a>,
    /// Whether products are summed by place, and not by field.
    pooled: bool,
    /// Whether those by field are formed in single precision.
    pub is_single: bool,
}

impl<'a> System<'a> {
    /// Pools the pairs by place if that is cheaper and its matrix is at most `room` numbers.
    pub fn new(
        pairs: &'a Pairs<'a>,
        features: &'a Features<'a>,
        cross: &'a HyperbolicCross,
        room: f64,
    ) -> Self {
        let [by_field, by_place] = costs(pairs, cross.area() as f64, cross.width as f64);
        let places = pairs.samples.places.len() as f64;
        let pooled = by_place < by_field
            && places * places <= room
            && features.table.is_some()
            && pairs.mask.is_none();
        Self { design: PairDesign { pairs, features, cross }, pooled, is_single: false }
    }

    /// The right-hand side for products of these values.
    pub fn loads(&self, values: &[f64]) -> Vec<f64> {
        self.residual(values, None)
    }

    /// The same less the product with a packed S, if one is given.
    pub fn residual(&self, values: &[f64], packed: Option<&[f64]>) -> Vec<f64> {
        if self.pooled {
            let mut residual = by_place::loads(&self.design, values);
            packed.inspect(|packed| dense::add_scaled(&mut residual, -1.0, &self.apply(packed)));
            residual
        } else if self.is_single {
            by_field::residual::<f32>(&self.design, values, packed)
        } else {
            by_field::residual::<f64>(&self.design, values, packed)
        }
    }

    /// The weighted sum over places of φᵀ S φ, for a symmetric S.
    pub fn mean_diagonal(&self, packed: &[f64], weights: &[f64]) -> f64 {
        match self.is_single {
            true => self.design.mean_diagonal::<f32>(packed, weights),
            false => self.design.mean_diagonal::<f64>(packed, weights),
        }
    }

    /// What the diagonal of the system is in expectation.
    pub fn diagonal(&self) -> Vec<f64> {
        self.design.cross.outer(&self.design.features.eigenvalues)
    }

    /// Solves with the ridge added, preconditioned by the expected diagonal.
    pub fn solve(
        &self,
        ridge: f64,
        loads: &[f64],
        start: Option<&[f64]>,
        tolerance: f64,
        observer: impl Observer,
    ) -> rkhs_solve::Result<Solution> {
        solve_with_ridge(|x| self.apply(x), self.diagonal(), ridge, loads, start, tolerance, observer)
    }
}

/// Solves (H + ridge·I)·x = loads by conjugate gradients, given the product with H and about its diagonal.
pub(super) fn solve_with_ridge(
    product: impl Fn(&[f64]) -> Vec<f64>,
    diagonal: Vec<f64>,
    ridge: f64,
    loads: &[f64],
    start: Option<&[f64]>,
    tolerance: f64,
    observer: impl Observer,
) -> rkhs_solve::Result<Solution> {
    let shifted = MatrixFree::new(loads.len(), |x| {
        let mut image = product(x);
        dense::add_scaled(&mut image, ridge, x);
        image
    });
    let preconditioner = Diagonal::new(diagonal.into_iter().map(|x| x + ridge).collect())?;
    ConjugateGradient::default().tolerance(tolerance).solve(&shifted, &preconditioner, loads, start, observer)
}

impl Gram for System<'_> {
    fn shape(&self) -> (usize, usize) {
        let size = self.design.cross.packed_length();
        (size, size)
    }

    fn apply(&self, packed: &[f64]) -> Vec<f64> {
        if self.pooled {
            by_place::apply(&self.design, packed)
        } else if self.is_single {
            by_field::apply::<f32>(&self.design, packed)
        } else {
            by_field::apply::<f64>(&self.design, packed)
        }
    }
}

/// The operations in one product by field and by place, for a hyperbolic cross of this area and width.
pub(super) fn costs(pairs: &Pairs, area: f64, width: f64) -> [f64; 2] {
    let halves = if pairs.is_symmetric() { 1.0 } else { 2.0 };
    let places = pairs.samples.places.len() as f64;
    // U = LᵀX and X·Vᵀ each cost 2·area a sample. V costs 4·r·width through the pairs, or 6·width² through Gram matrices.
    let field = |count: f64| count * (4.0 * area + width * (4.0 * count).min(6.0 * width));
    let by_field: f64 = pairs.blocks.iter().map(|block| field(block.later.len() as f64)).sum();
    // Making the weights is shared among the ten or more products that follow.
    let by_place =
        places * (4.0 * area + places * (6.0 * width + 0.2 * pairs.blocks.len() as f64 + 0.5 * KERNEL_COST));
    [halves * by_field, halves * by_place]
}

#[test]
fn a_residual_is_the_loads_less_the_product_in_either_precision() -> crate::Result<()> {
    use sph_operators::{Matern, Operator};
    let (kernel, places) = (Matern::new(2.5, 0.4)?.kernel()?, sphere_core::Points::fibonacci(900));
    // Small fields go through their pairs, and large ones through their Gram matrices.
    for (fields, lag) in [(60, 0), (60, 1), (3, 0), (3, 1)] {
        let mut samples = crate::Samples::series(2)?;
        for (step, place) in (0..fields).cycle().zip(places.iter()) {
            samples.push(step, place, (3.0 * place[0] + step as f64).sin())?;
        }
        let samples = samples.build()?;
        let mut landmarks =
            crate::basis::landmarks::Landmarks::new(&kernel, &samples.places, &samples.place_weights())?;
        landmarks.grow(72)?;
        let (features, pairs) = (Features::new(&landmarks, false)?, Pairs::new(&samples, lag)?);
        let cross = HyperbolicCross::new(&features.eigenvalues, false, lag == 0);
        let mut system = System::new(&pairs, &features, &cross, 0.0);
        let mut expected = system.loads(&samples.values);
        let packed = Vec::from_iter(expected.iter().map(|load| 100.0 * load));
        dense::add_scaled(&mut expected, -1.0, &system.apply(&packed));
        let mut miss = |is_single: bool| {
            system.is_single = is_single;
            let found = system.residual(&samples.values, Some(&packed));
            (dense::column(&found) - dense::column(&expected)).norm_l2() / dense::column(&expected).norm_l2()
        };
        assert!(miss(false) < 1e-12 && (1e-10..1e-4).contains(&miss(true)), "{fields} {lag}: {}", miss(true));
        let is_enough =
            |tolerance: f64| super::precision::is_single_enough(&features, kernel.at(0.0), tolerance);
        assert!(is_enough(1e-2) && !is_enough(1e-7));
    }
    Ok(())
}
