//! The inner loops beside their peers, for `compare`.

use std::process::Command;
use std::time::Instant;

use anyhow::Result;
use faer::Mat;
use sphere_core::{Harmonics, Healpix, PixelOrder, Points, Transform};
use sphericov::internal::{Workload, exact_product, low_rank_product};
use sphericov::{Matern, Operator, Samples, Sobolev};

use crate::process;

/// The least time of several runs on this many threads.
fn least<T>(threads: usize, runs: usize, mut run: impl FnMut() -> T + Send) -> Result<f64> {
    let mut time = |_| {
        let start = Instant::now();
        std::hint::black_box(run());
        start.elapsed().as_secs_f64()
    };
    Ok(rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()?
        .install(|| (0..runs).map(&mut time).fold(f64::INFINITY, f64::min)))
}

pub fn products(samples: &Samples) -> Result<()> {
    let kernel = Matern::new(2.5, 0.4)?.kernel()?;
    exact_product(&kernel, samples, |exact| {
        low_rank_product(&kernel, samples, 360, |low_rank| {
            beside_faer([("exact", &exact, 1), ("low rank, 360", &low_rank, 12)])
        })
    })??
}

/// Prints the rates of some named products, each run a given number of times in a round.
///
/// They take turns with faer's in every round, so that a change in the machine's speed meets them all.
fn beside_faer(products: [(&str, &Workload, usize); 2]) -> Result<()> {
    let side = 1536;
    let matrix = Mat::from_fn(side, side, |i, j| ((i + 2 * j) as f64).sin());
    let mut out = Mat::zeros(side, side);
    let mut seconds = [[f64::INFINITY; 2]; 3];
    for turn in (0..2).cycle().take(40) {
        let large = least(turn + 1, 1, || {
            rkhs_solve::dense::add_product_parallel(out.as_mut(), 1.0, matrix.as_ref(), matrix.as_ref())
        })?;
        seconds[0][turn] = seconds[0][turn].min(large);
        for (seconds, (_, work, runs)) in seconds[1..].iter_mut().zip(products) {
            seconds[turn] = seconds[turn].min(least(turn + 1, runs, work.run)?);
        }
    }
    println!(
        "\n| Product | GFlop/s on one thread | Share of faer's | Gain from two threads |\n|---|---|---|---|"
    );
    let large = ("faer, 1536 square", 2.0 * (side as f64).powi(3));
    let rows = std::iter::once(large).chain(products.map(|(name, work, _)| (name, work.operations)));
    for ((name, operations), [one, two]) in rows.zip(seconds) {
        let share = (operations / one) / (large.1 / seconds[0][0]);
        println!("| {name} | {:.1} | {:.0}% | {:.2} |", operations / one / 1e9, 100.0 * share, one / two);
    }
    Ok(())
}

pub fn kernels_and_transforms(python: &str) -> Result<()> {
    let points = Points::fibonacci(192);
    let mut block = vec![0.0; 192 * 192];
    let mut fill =
        |kernel: sph_operators::Kernel| least(1, 500, || kernel.fill(&points, &points, &mut block));
    let closed = fill(Matern::new(2.5, 0.4)?.kernel()?)?;
    let table = fill(Sobolev::new(3.0)?.kernel()?)?;
    println!(
        "\nA Matérn value takes {:.2} ns, and a tabulated one {:.1} times that.",
        1e9 * closed / 192.0 / 192.0,
        table / closed
    );

    let Ok(peer) =
        process::json(Command::new(python).arg(process::root().join("xtask/tools/ducc_timing.py")))
    else {
        println!("\nThe transforms were not compared: {python} lacks ducc0.");
        return Ok(());
    };
    println!("\n| Transform at degree 256, one thread | Milliseconds | Times ducc0's |\n|---|---|---|");
    let coefficients: Vec<f64> = (0..Harmonics::count(256)).map(|i| (i as f64).sin()).collect();
    for (grid, transform) in [
        ("gauss", Transform::gauss(256)?),
        ("healpix", Transform::healpix(Healpix::new(128, PixelOrder::Ring)?, 256)?),
    ] {
        let map = transform.synthesize(&coefficients)?;
        for (way, seconds) in [
            ("synthesis", least(1, 30, || transform.synthesize(&coefficients))?),
            ("analysis", least(1, 30, || transform.analyze(&map, 0))?),
        ] {
            println!(
                "| {grid} {way} | {:.2} | {:.2} |",
                1e3 * seconds,
                seconds / peer[format!("{grid} {way}")].as_f64().unwrap_or(f64::NAN)
            );
        }
    }
    Ok(())
}
