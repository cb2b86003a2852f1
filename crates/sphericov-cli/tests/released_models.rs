//! Model files of earlier releases, which must keep giving the answers that they gave.
//!
//! `xtask/tools/model_fixtures.py` wrote each folder of `data/models` with the release's own command.

use std::path::{Path, PathBuf};
use std::process::Command;

use ciborium::Value;
use sphericov_io::Model;

/// How far a mean, a covariance or a mode may move, as a share of its own size or of a thousandth of its column's.
const ROUNDING: f64 = 1e-7;
/// How far predictions may move, in root mean square, as a share of their standard deviations.
const PREDICTIONS: f64 = 0.05;
const HEADER: usize = 28;

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/models").join(name)
}

/// The cells of each column of a table, its name first.
fn columns(table: &str) -> Vec<Vec<&str>> {
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split(',').collect()).collect();
    (0..rows.first().map_or(0, Vec::len)).map(|j| rows.iter().map(|row| row[j]).collect()).collect()
}

fn numbers(column: &[&str]) -> Option<Vec<f64>> {
    column[1..].iter().map(|cell| cell.parse().ok()).collect()
}

/// The name of the first released column that a table no longer has, or has with other numbers.
fn first_difference(found: &str, released: &str) -> Option<String> {
    let (found, released) = (columns(found), columns(released));
    let sds = released.iter().find(|column| column[0] == "sd").and_then(|column| numbers(column));
    let agrees = |found: &[&str], released: &[&str]| {
        let (Some(new), Some(old)) = (numbers(found), numbers(released)) else { return found == released };
        let moves = new.iter().zip(&old).map(|(new, old)| (new - old).abs());
        let floor = 1e-3 * old.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let is_close = match &sds {
            Some(sds) if ["prediction", "sd", "sd_observed", "lower", "upper"].contains(&released[0]) => {
                moves.zip(sds).map(|(by, sd)| (by / sd).powi(2)).sum::<f64>()
                    <= PREDICTIONS.powi(2) * old.len() as f64
            }
            _ => moves.zip(&old).all(|(by, old)| by <= ROUNDING * old.abs().max(floor)),
        };
        found[0] == released[0] && new.len() == old.len() && is_close
    };
    let differs = |&j: &usize| found.get(j).is_none_or(|found| !agrees(found, &released[j]));
    (0..released.len()).find(differs).map(|j| released[j][0].to_owned())
}

/// The first of a fixture's questions to which a model file gives another answer than was recorded.
fn first_change(name: &str, model: &Path) -> Option<String> {
    let answers = std::fs::read_to_string(folder(name).join("answers.txt")).unwrap();
    assert!(answers.matches("$ predict").count() >= 8);
    answers.split("$ ").skip(1).find_map(|entry| {
        let (question, released) = entry.split_once('\n').unwrap();
        let words = question.split(' ').map(|word| if word == "model" { model } else { Path::new(word) });
        let output =
            Command::new(env!("CARGO_BIN_EXE_sphericov")).current_dir(folder(name)).args(words).output();
        let output = output.unwrap();
        assert!(output.status.success(), "{name}: {question}: {}", String::from_utf8_lossy(&output.stderr));
        first_difference(&String::from_utf8(output.stdout).unwrap(), released)
            .map(|column| format!("{name}: {question}: {column}"))
    })
}

fn names() -> Vec<String> {
    let names = folder("").read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.collect();
    assert!(names.len() >= 5);
    names
}

#[test]
fn every_released_model_gives_the_answers_that_it_gave() {
    for name in names() {
        assert_eq!(first_change(&name, Path::new("model")), None);
    }
}

#[test]
fn every_released_model_is_whole_when_it_is_saved_again() {
    let scratch = tempfile::tempdir().unwrap();
    for name in names() {
        let released = std::fs::read(folder(&name).join("model")).unwrap();
        let model = Model::from_bytes(&released).unwrap();
        if released[12..16] == Model::FORMAT.to_le_bytes() {
            assert!(model.to_bytes().unwrap() == released, "{name}");
        } else {
            model.save(scratch.path().join(&name)).unwrap();
            assert_eq!(first_change(&name, &scratch.path().join(&name)), None);
        }
    }
}

#[test]
fn the_exhibits_of_released_models_reach_their_reports() {
    let page =
        |name: &str| sphericov_plot::report(&Model::open(folder(name).join("model")).unwrap()).unwrap();
    assert!(page("2-network").contains(r#"type="range""#) && page("2-floats").contains("isotropic kriging"));
}

/// Empties every entry with this key, and counts those that had something in them.
fn empty(tree: &mut Value, key: &str) -> usize {
    match tree {
        Value::Array(items) => items.iter_mut().map(|item| empty(item, key)).sum(),
        Value::Map(entries) => {
            let own = |(name, value): &mut (Value, Value)| {
                if name.as_text() == Some(key) {
                    usize::from(!std::mem::replace(value, Value::Null).is_null())
                } else {
                    empty(value, key)
                }
            };
            entries.iter_mut().map(own).sum()
        }
        _ => 0,
    }
}

#[test]
fn the_answers_depend_on_each_part_that_a_reader_could_lose() {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    for (name, key) in [
        ("1-patterns", "dynamics"),
        ("2-patterns", "transition"),
        ("2-network", "network"),
        ("2-network", "fine"),
        ("2-network", "amplitude"),
        ("2-floats", "memory"),
        ("2-rain", "trend"),
        ("3-currents", "memory"),
        ("3-network", "network"),
        ("3-leaders", "network"),
        ("3-showers", "barrier"),
        ("3-showers", "liveliness"),
        ("3-breezes", "daily"),
        ("3-breezes", "along"),
    ] {
        let released = std::fs::read(folder(name).join("model")).unwrap();
        let mut tree: Value = ciborium::from_reader(&released[HEADER..]).unwrap();
        assert!(empty(&mut tree, key) > 0, "{name} has no {key}");
        let mut body = Vec::new();
        ciborium::into_writer(&tree, &mut body).unwrap();
        let sizes = [&(body.len() as u64).to_le_bytes()[..], &crc32fast::hash(&body).to_le_bytes()].concat();
        std::fs::write(&scratch, [&released[..16], &sizes, &body].concat()).unwrap();
        assert!(first_change(name, scratch.path()).is_some(), "nothing that {name} is asked needs its {key}");
    }
}
