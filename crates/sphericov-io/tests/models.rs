//! Model files: the fixtures that must always open, and damaged ones that must not.

mod common;

use ciborium::Value;
use common::*;
use proptest::prelude::*;
use sphericov::{Domain, Points};
use sphericov_io::*;

/// Between them, every kind of kernel, solver and time axis, and a predictor with lags.
const FIXTURES: [&str; 5] =
    ["format-1-series", "format-1-raw", "format-1-compact", "format-2-network", "format-2-scattered"];

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(fixture(&format!("{name}.model"))).unwrap()
}

/// One number from each part of a model.
fn outputs(model: &Model) -> std::result::Result<Vec<f64>, sphericov::Error> {
    let (fit, points) = (model.covariance(), Points::fibonacci(2));
    let mut found = vec![
        fit.mean().values_in_season(&points, Some(0.3))?[0],
        fit.at(&points[0], &points[1])?,
        fit.noise_variance(),
    ];
    found.extend([
        fit.unprojected(fit.max_lag() as i64)?.at(&points[0], &points[1])?,
        fit.modes(Domain::Sphere)?.eigenvalues().iter().sum(),
    ]);
    found.extend([
        model.description().sample_count() as f64,
        model.description().keys().label(5).len() as f64,
    ]);
    if let Some(predictor) = model.predictor() {
        let mut given = sphericov::Samples::series(2)?;
        given.push(0, [1.0, 0.2, 0.3], 2.0)?;
        given.set_season(0, 0.2)?;
        let forecast = predictor.given(&given.build()?)?.predict(1, Some(0.3), &points)?[0];
        found.extend([forecast.mean, forecast.sd_observed]);
    }
    Ok(found)
}

#[test]
fn every_format_opens_with_the_numbers_it_was_saved_with() {
    let expected = [1, 2]
        .map(|format| std::fs::read_to_string(fixture(&format!("format-{format}-expected.txt"))).unwrap())
        .concat();
    assert_eq!(expected.lines().count(), FIXTURES.len());
    for (name, expected) in FIXTURES.iter().zip(expected.lines()) {
        let (model, copy) = (Model::open(file(bytes(name))).unwrap(), file(""));
        let (found, expected): (_, Vec<f64>) =
            (outputs(&model).unwrap(), expected.split(' ').map(|x| x.parse().unwrap()).collect());
        let is_close = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < 1e-7;
        assert!(
            found.len() == expected.len() && found.iter().zip(&expected).all(is_close),
            "{name}: {found:?}"
        );
        model.save(&copy).unwrap();
        assert_eq!(outputs(&Model::open(&copy).unwrap()).unwrap(), found);
    }
}

#[test]
fn truncated_corrupt_foreign_and_newer_files_say_so() {
    let good = bytes(FIXTURES[0]);
    let changed = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    for (bytes, word) in [
        (good[..good.len() - 1].to_vec(), "truncated"),
        (good[..14].to_vec(), "truncated"),
        (changed(19, 0x7f), "truncated"),
        (changed(23, 0x7f), "corrupt"),
        (changed(500, !good[500]), "corrupt"),
        (changed(12, Model::FORMAT as u8 + 1), "newer"),
        (b"time,lat,lon,value\n".to_vec(), "not a sphericov model"),
    ] {
        assert_says(Model::open(file(bytes)), &[word]);
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kept");
    std::fs::write(&path, "old").unwrap();
    assert_says(
        write_atomically(&path, |out| {
            out.write_all(&[0; 100_000]).and(Err(std::io::ErrorKind::StorageFull.into()))
        }),
        &["kept"],
    );
    assert_eq!(
        (std::fs::read(&path).unwrap(), folder.path().read_dir().unwrap().count()),
        (b"old".to_vec(), 1)
    );
}

/// Follows the choices down the tree, then puts something wrong there.
fn damage(value: &mut Value, choices: &[prop::sample::Index], kind: usize) {
    match (value, choices) {
        (Value::Map(entries), [first, rest @ ..]) if !entries.is_empty() => {
            damage(&mut first.get_mut(entries).1, rest, kind)
        }
        (Value::Array(items), _) if kind == 0 && items.len() > 3 => items.truncate(items.len() - 3),
        (Value::Array(items), [first, rest @ ..]) if !items.is_empty() => {
            damage(first.get_mut(items), rest, kind)
        }
        (Value::Float(x), _) => *x = [0.0, -1.0, 1e300, f64::NAN][kind],
        (Value::Integer(x), _) => *x = [0, 1, 1 << 27, i64::MAX][kind].into(),
        (other, _) => *other = Value::Null,
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn files_that_lie_under_a_good_checksum_never_panic(name in prop::sample::select(&FIXTURES[..]), choices: [prop::sample::Index; 9], kind in 0..5usize) {
        let good = bytes(name);
        let mut body = good[28..].to_vec();
        if kind == 4 {
            // An array that declares 2^56 items.
            let at = choices[0].index(body.len());
            body.splice(at..at, [0x9b, 1, 0, 0, 0, 0, 0, 0, 0]);
        } else {
            let mut tree: Value = ciborium::from_reader(&body[..]).unwrap();
            damage(&mut tree, &choices, kind);
            body.clear();
            ciborium::into_writer(&tree, &mut body).unwrap();
        }
        match Model::open(file([&good[..16], &(body.len() as u64).to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat())) {
            Ok(model) => drop((outputs(&model), model.warnings())),
            Err(error) => prop_assert!(error.to_string().contains("corrupt")),
        }
    }
}
