//! Kernel blocks, harmonics, both operator products and whole fits.

use criterion::{Criterion, Throughput};
use sph_operators::{Matern, Operator, Sobolev, Wendland};
use sphere_core::{Harmonics, Healpix, PixelOrder, Points, Transform};
use sphericov::internal::{Workload, exact_product, low_rank_product};
use sphericov::{Centering, Covariance, Samples, Solver};
use sphericov_sim::{Design, RandomField};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn samples(fields: usize, count: usize) -> Result<Samples> {
    Ok(Design::new(fields, count).noise(0.1).sample(&RandomField::five_sources(0)?, 0)?)
}

fn kernel_blocks(criterion: &mut Criterion) -> Result {
    let (points, mut block, mut group) =
        (Points::fibonacci(192), vec![0.0; 192 * 192], criterion.benchmark_group("kernel block"));
    group.throughput(Throughput::Elements(block.len() as u64));
    for operator in [&Matern::new(2.5, 0.4)? as &dyn Operator, &Sobolev::new(3.0)?, &Wendland::new(1, 0.5)?] {
        let kernel = operator.kernel()?;
        group.bench_function(operator.name(), |bench| {
            bench.iter(|| kernel.fill(&points, &points, &mut block))
        });
    }
    Ok(())
}

fn harmonics(criterion: &mut Criterion) -> Result {
    let (harmonics, points, mut group) =
        (Harmonics::new(64)?, Points::fibonacci(256), criterion.benchmark_group("harmonics"));
    group.bench_function("degree 64 at 256 points", |bench| bench.iter(|| harmonics.evaluate(&points)));
    let coefficients: Vec<f64> = (0..Harmonics::count(256)).map(|i| (i as f64).sin()).collect();
    for (name, transform) in [
        ("gauss", Transform::gauss(256)?),
        ("healpix", Transform::healpix(Healpix::new(128, PixelOrder::Ring)?, 256)?),
    ] {
        let map = transform.synthesize(&coefficients)?;
        group.bench_function(format!("{name} synthesis"), |bench| {
            bench.iter(|| transform.synthesize(&coefficients))
        });
        group.bench_function(format!("{name} analysis"), |bench| bench.iter(|| transform.analyze(&map, 0)));
    }
    Ok(())
}

fn products(criterion: &mut Criterion) -> Result {
    let (kernel, samples, mut group) =
        (Matern::new(2.5, 0.4)?.kernel()?, samples(128, 64)?, criterion.benchmark_group("product"));
    let mut measure = |name: &str, work: Workload| {
        group
            .throughput(Throughput::Elements(work.operations as u64))
            .bench_function(name, |bench| bench.iter(work.run));
    };
    exact_product(&kernel, &samples, |work| measure("exact", work))?;
    Ok(low_rank_product(&kernel, &samples, 360, |work| measure("low rank", work))?)
}

fn fits(criterion: &mut Criterion) -> Result {
    let (small, large, mut group) = (samples(64, 12)?, samples(128, 64)?, criterion.benchmark_group("fit"));
    let given = Covariance::params(Matern::new(2.5, 0.4)?).centering(Centering::None);
    for (name, params, samples) in [
        ("64x12 exact", given.clone().penalty(0.15).solver(Solver::Exact), &small),
        ("128x64 low rank", given.penalty(0.03), &large),
        ("128x64 with selection", Covariance::auto(), &large),
    ] {
        params.fit(samples)?;
        group.bench_function(name, |bench| bench.iter(|| params.fit(samples)));
    }
    Ok(())
}

fn main() -> Result {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    [kernel_blocks, harmonics, products, fits]
        .into_iter()
        .try_for_each(|benchmarks| benchmarks(&mut criterion))?;
    criterion.final_summary();
    Ok(())
}
