//! Sets whose targets are gaps in the record that is fitted: stations, floats and cloudy grids.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;
use sphericov_workflow::{FitOptions, PredictOptions, Session, Sites};

use super::{SkillArgs, covariance_error, peer_row, row, scores};
use crate::process;
use crate::table::CheckedTable;

/// Each file of targets, with the task that it stands for.
const TASKS: [(&str, &str); 3] =
    [("targets.csv", ""), ("outages.csv", ", outages"), ("new-stations.csv", ", new stations")];

fn peer_rows(table: &CheckedTable, name: &str, found: &Value) {
    for (method, own) in found.as_object().into_iter().flatten() {
        peer_row(table, name, method, own);
    }
}

/// Fits as `fill` would, with the elevation as a covariate if there is one.
pub fn judge(args: &SkillArgs, table: &CheckedTable, folder: &Path, train: &Path) -> Result<()> {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let session = Session::default();
    let readers = [args.reader().covariate("elevation"), args.reader()];
    let data = readers
        .iter()
        .find_map(|reader| reader.read(&[train]).ok())
        .with_context(|| format!("{name} cannot be read"))?;
    let model = session.fit(&data, &session.settle(&data, &FitOptions::default()))?;
    if let Some(peers) = &args.peers {
        let folder_name = folder.display().to_string();
        let seasonal = model.covariance().mean().is_seasonal().then_some("--seasonal");
        if folder.join("outages.csv").exists() {
            let arguments: Vec<&str> = std::iter::once(&*folder_name).chain(seasonal).collect();
            peer_rows(
                table,
                &name,
                &process::peer(&args.python, &peers.with_file_name("station_peers.py"), &arguments)?,
            );
        } else if data.samples().is_cloudy() && data.samples().fields().len() > 1 {
            peer_rows(
                table,
                &name,
                &process::peer(&args.python, &peers.with_file_name("grid_peers.py"), &[&folder_name])?,
            );
        }
    }
    let reader = session.reader().like(model.description());
    for (file, task) in TASKS.into_iter().filter(|task| folder.join(task.0).exists()) {
        let query = reader.read_points(folder.join(file))?;
        let values = query.numbers("value", &reader)?;
        let sites = Sites::table(query, &reader);
        let output = session.predict(&model, Some(&data), &sites, &PredictOptions::default())?;
        let columns: Vec<&[f64]> = output.columns().map(|column| column.2).collect();
        let cells = scores((0..values.len()).map(|row| [values[row], columns[0][row], columns[2][row]]));
        let error = covariance_error(model.covariance(), &folder.join("covariances.csv"), 0)?
            .filter(|_| task.contains("new"));
        let error = error.map_or(String::new(), |error| format!("{error:.3}"));
        row(table, [&name, &format!("sphericov{task}")], &cells, &error);
    }
    Ok(())
}
