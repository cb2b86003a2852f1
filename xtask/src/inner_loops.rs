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
    let (side, kernel) = (1536, Matern::new(2.5, 0.4)?.kernel()?);
    let (matrix, mut out) =
        (Mat::from_fn(side, side, |i, j| ((i + 2 * j) as f64).sin()), Mat::zeros(side, side));
    let mut large = |threads| {
        least(threads, 5, || {
            rkhs_solve::dense::add_product_parallel(out.as_mut(), 1.0, matrix.as_ref(), matrix.as_ref())
        })
    };
    let (alone, both, operations) = (large(1)?, large(2)?, 2.0 * (side as f64).powi(3));
    println!(
        "\n| Product | GFlop/s on one thread | Share of faer's | Gain from two threads |\n|---|---|---|---|"
    );
    let row = |name: &str, own: f64, [one, two]: [f64; 2]| {
        println!(
            "| {name} | {:.1} | {:.0}% | {:.2} |",
            own / one / 1e9,
            100.0 * (own / one) / (operations / alone),
            one / two
        );
    };
    row("faer, 1536 square", operations, [alone, both]);
    let measure = |name: &str, runs: usize, work: Workload| {
        row(name, work.operations, [least(1, runs, work.run)?, least(2, runs, work.run)?]);
        anyhow::Ok(())
    };
    exact_product(&kernel, samples, |work| measure("exact", 5, work))??;
    low_rank_product(&kernel, samples, 360, |work| measure("low rank, 360", 40, work))?
}

pub fn kernels_and_transforms(python: &str) -> Result<()> {
    let (points, mut block) = (Points::fibonacci(192), vec![0.0; 192 * 192]);
    let mut fill =
        |kernel: sph_operators::Kernel| least(1, 500, || kernel.fill(&points, &points, &mut block));
    let (closed, table) = (fill(Matern::new(2.5, 0.4)?.kernel()?)?, fill(Sobolev::new(3.0)?.kernel()?)?);
    println!(
        "\nA Matérn value takes {:.2} ns, and a tabulated one {:.1} times that.",
        1e9 * closed / 192.0 / 192.0,
        table / closed
    );

    let Ok(peer) = process::json(Command::new(python).arg(process::root().join("tools/ducc_timing.py")))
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
