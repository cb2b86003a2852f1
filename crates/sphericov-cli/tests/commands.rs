//! The command line, as scripts use it.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

struct Shell(tempfile::TempDir);

impl Shell {
    /// A folder with a small time series in data.csv.
    fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.ok("simulate -n 40 -r 8..16 --ar 0.7 --drift 30 --mean 288 --gradient 5 -o data.csv");
        shell.write("pairs.csv", "lat1,lon1,lat2,lon2\n10,20,-30,400\n-30,40,10,20\n");
        shell
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sphericov"));
        command
            .current_dir(self.0.path())
            .args(line.split(' '))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, line: &str, words: &str) {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)) && message.contains(words), "{line}: {message}");
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }
}

fn column(table: &str, name: &str) -> Vec<f64> {
    let index = table.lines().next().unwrap().split(',').position(|cell| cell == name).unwrap();
    table.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

const QUICK: &str = "--operator matern:nu=2.5,scale=25deg --penalty 0.1";

#[test]
fn the_commands_give_their_documented_columns() {
    let shell = Shell::new();
    shell.ok(&format!("fit data.csv {QUICK} --lags 1 -o m"));
    shell.write("at.csv", "time,lat,lon,sd\n41,60,0,old\n3,-60,0,old\n");
    shell.write("few.csv", "year,latitude,longitude,t,se,height\n1,2,3,4,5,6\n7,8,9,10,11,12\n");
    for (line, header, rows) in [
        ("simulate -n 2 -r 3", "replicate,lat,lon,value", 6),
        ("simulate -n 2 -r 3 --ar 0.5", "time,lat,lon,value", 6),
        ("convert few.csv --time year --error se --covariates height", "time,lat,lon,value,error,height", 2),
        ("eval m --at at.csv", "time,lat,lon,sd,mean,variance", 2),
        ("eval m --grid latlon:30", "lat,lon,mean,variance", 72),
        ("eval m --pairs pairs.csv --unprojected", "lat1,lon1,lat2,lon2,covariance", 2),
        ("modes m --count 2 --grid healpix:1", "lat,lon,mode1,mode2", 12),
        (
            "modes m --count 3 --domain sphere",
            "mode,eigenvalue,variance_explained,eigenvalue_lower,eigenvalue_upper,variance_explained_lower,\
             variance_explained_upper,distinct,above_noise,real",
            3,
        ),
        (
            "modes m --count 1 --patterns --grid healpix:1",
            "lat,lon,mode1,pattern1,pattern1_lower,pattern1_upper,mode1_eigenvalue,mode1_variance_explained,\
             mode1_eigenvalue_lower,mode1_eigenvalue_upper,mode1_variance_explained_lower,\
             mode1_variance_explained_upper,mode1_distinct,mode1_above_noise,mode1_real",
            12,
        ),
        ("average data.csv --model m --region=0,60,150,-150", "time,prediction,sd,lower,upper", 40),
        ("spectrum m --count 1", "frequency,period,total,mode1", 101),
        ("spectrum m --degrees 4", "degree,wavelength,power,variance", 5),
        ("modes m --count 1 --scores data.csv", "time,score1,se1", 40),
        (
            "predict m --given data.csv --at at.csv --draws 1",
            "time,lat,lon,prediction,sd,sd_observed,draw1,lower,upper",
            2,
        ),
        (
            "predict m --given data.csv --grid healpix:1 --field 7 --field 50",
            "time,lat,lon,prediction,sd,sd_observed,lower,upper",
            24,
        ),
        (
            "bootstrap m data.csv --resamples 3 --at at.csv",
            "time,lat,lon,sd,mean,mean_lower,mean_upper,variance,variance_lower,variance_upper",
            2,
        ),
        (
            "bootstrap m data.csv --resamples 3 --count 2",
            "mode,eigenvalue,eigenvalue_lower,eigenvalue_upper",
            2,
        ),
    ] {
        let table = shell.ok(line);
        assert_eq!((table.lines().next().unwrap(), table.lines().count() - 1), (header, rows), "{line}");
    }
    let found = column(&shell.ok("predict m --given data.csv --at at.csv"), "prediction");
    assert!((found[0] - 292.3).abs() < 1.5 && (found[1] - 283.7).abs() < 1.5, "{found:?}");
    let [ahead, behind] = ["1", "-1"]
        .map(|lag| column(&shell.ok(&format!("eval m --pairs pairs.csv --lag {lag}")), "covariance"));
    assert!((ahead[0] - behind[1]).abs() < 1e-12 && (ahead[0] - ahead[1]).abs() > 1e-6);
    let info: serde_json::Value = serde_json::from_str(&shell.ok("info m --json")).unwrap();
    assert!(
        info["fields"] == 40
            && info["lags"][1]["penalty"] == 0.1
            && info["mean"]["penalty_curve"][3].is_array()
    );
    let model = "centering covariates estimator fields lags mean negative_mass noise_variance period predictor \
        projection_error samples seasonal series skipped tolerance transform trend units value warnings";
    let summary = "iterations operator operator_scores penalty penalty_curve rank solver";
    let predictor = "components isotropic modes nu scale scores uses_lags";
    for (part, keys) in [
        (&info, model),
        (&info["mean"], summary),
        (&info["lags"][0], summary),
        (&info["predictor"], predictor),
    ] {
        keys.split(' ').for_each(|key| assert!(part.get(key).is_some(), "info has no {key}"));
    }
    let scores = shell.ok(&format!("validate data.csv {QUICK}"));
    assert!(
        scores.starts_with("held out   method              samples       RMSE  log score  coverage\nplaces ")
    );
    for (places, header) in [
        ("", "time,lat,lon,value,prediction,sd,sd_observed,lower,upper,filled,draw1,suspect,residual\n"),
        (" --grid healpix:1", "time,lat,lon,prediction,sd,sd_observed,draw1,lower,upper\n"),
    ] {
        shell.ok(&format!("fill data.csv --model m --draws 1 -o filled.csv{places}"));
        assert!(shell.read("filled.csv").starts_with(header.as_bytes()), "fill{places}");
    }
    for (map, file, start) in
        [("mode", "a.png", &b"\x89PNG"[..]), ("correlation --point -10,20 --lag -1", "a.svg", b"<svg")]
    {
        shell.ok(&format!("plot m --width 200 --map {map} -o {file}"));
        assert!(shell.read(file).starts_with(start));
    }
}

#[test]
fn standard_input_and_the_thread_count_change_nothing() {
    let shell = Shell::new();
    shell.ok("fit data.csv --threads 3 -o many");
    let mut child = shell.command("fit - --threads 1 -o one").stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&shell.read("data.csv")).unwrap();
    let said = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert!(
        said.contains("40 time steps") && said.contains("chosen") && said.contains("sphericov report one"),
        "{said}"
    );
    assert!(shell.read("many") == shell.read("one"));
    shell.fails("fit - --value a --value b --joint -o both", "a pipe can be read only once");
}

#[test]
fn mistakes_are_named_and_cost_no_file() {
    let shell = Shell::new();
    shell.ok(&format!("fit data.csv {QUICK} --no-predictor -o m"));
    shell.write("lone.csv", "replicate,lat,lon,value\na,1,2,3\nb,4,5,6\n");
    let before = (shell.read("m"), shell.read("data.csv"));
    for (line, words) in [
        ("fit lone.csv -o m", "no field has two samples"),
        ("fit lone.csv --lags 1 -o m", "--time"),
        ("fit absent.csv -o m", "absent.csv"),
        ("fit data.csv -o data.csv", "replace an input"),
        ("fit data.csv -o no/m", "folder does not exist"),
        ("fit data.csv --lags 45 -o m", "has no pairs"),
        ("fit data.csv --lags 5000 -o m", "at most 1000"),
        ("fit data.csv --deseasonalize -o m", "--steps-per-year"),
        ("fit data.csv --operator sobolev:p=0.9 -o m", "order"),
        ("fit data.csv --memory 200kB -o m", "memory"),
        ("eval m --pairs pairs.csv --lag 1", "--lags 1"),
        ("eval m --grid latlon:0.001", "limit"),
        ("eval m --grid latlon:30 -o out.fits", "healpix"),
        ("eval m --grid healpix:1024 --memory 50MB", "--memory"),
        ("predict m --given data.csv --grid healpix:1", "--no-predictor"),
        ("info data.csv", "not a sphericov model"),
    ] {
        shell.fails(line, words);
    }
    assert!((shell.read("m"), shell.read("data.csv")) == before);
}

#[test]
fn the_demo_reports_its_error_and_writes_a_page() {
    let shell = Shell::new();
    let said = shell.ok("demo -o out");
    let error: f64 = said.split(": ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(error > 0.15 && error < 0.3, "{said}");
    assert!(shell.read("out/report.html").starts_with(b"<!doctype html>"));
}

#[test]
fn names_from_a_file_stay_text_in_the_report() {
    let shell = Shell::new();
    shell.write(
        "odd.csv",
        &String::from_utf8(shell.read("data.csv")).unwrap().replacen("value", "</script><b>&x (<i>)", 1),
    );
    shell.ok(&format!("fit odd.csv {QUICK} --no-predictor -o m"));
    shell.ok("report m -o page.html");
    let page = String::from_utf8(shell.read("page.html")).unwrap();
    assert!(
        page.contains("&lt;/script&gt;&lt;b&gt;&amp;x") && !page.contains("<b>") && !page.contains("<i>")
    );
}

#[test]
fn every_command_has_an_example_and_completions() {
    let shell = Shell::new();
    let (help, script) = (shell.ok("--help"), shell.ok("completions bash"));
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands: Vec<&str> = listed.filter(|name| *name != "help").collect();
    assert!(commands.len() >= 12);
    for name in commands {
        assert!(
            shell.ok(&format!("{name} --help")).contains(&format!("\n  sphericov {name} "))
                && script.contains(name),
            "{name}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_closed_pipe_a_full_disk_and_ctrl_c_end_cleanly() {
    let shell = Shell::new();
    shell.ok(&format!("fit data.csv {QUICK} --no-predictor -o m"));
    let mut child = shell.command("eval m --grid healpix:32").spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let closed = child.wait_with_output().unwrap();
    assert!(closed.status.success() && closed.stderr.is_empty());

    let full = shell
        .command("eval m --grid healpix:1")
        .stdout(std::fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert!(full.status.code() == Some(1) && String::from_utf8_lossy(&full.stderr).contains("No space"));

    // A background job ignores Ctrl-C, and so would its child. A signal that is caught here is not ignored there.
    let always = std::sync::Arc::new(true.into());
    signal_hook::flag::register_conditional_default(signal_hook::consts::SIGINT, always).unwrap();
    // The fit waits on standard input until the signal comes.
    let (before, mut child) =
        (shell.read("m"), shell.command("fit - -o m").stdin(Stdio::piped()).spawn().unwrap());
    let (_input, mut notes) = (child.stdin.take(), BufReader::new(child.stderr.take().unwrap()));
    notes.read_line(&mut String::new()).unwrap();
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert!(child.wait().unwrap().code() == Some(130) && shell.read("m") == before);
}

#[test]
#[cfg(unix)]
fn no_output_replaces_an_input_and_bad_names_fail_before_the_work() {
    let shell = Shell::new();
    shell.ok("fit data.csv -o m --operator matern:nu=2.5,scale=0.4");
    shell.write("at.csv", "time,lat,lon\n3,10,20\n");
    std::fs::hard_link(shell.0.path().join("at.csv"), shell.0.path().join("hard.csv")).unwrap();
    std::os::unix::fs::symlink("data.csv", shell.0.path().join("soft.csv")).unwrap();
    for line in [
        "eval m --at at.csv -o hard.csv",
        "eval m --pairs pairs.csv -o ./pairs.csv",
        "predict m --given data.csv --at at.csv -o at.csv",
        "fill data.csv -o soft.csv",
        "fill data.csv -o new.csv --report data.csv",
    ] {
        shell.fails(line, "would replace an input");
    }
    shell.fails("fill data.csv -o new.csv --report ./new.csv", "two outputs");
    shell.fails("fill absent.csv -o new.xlsx", "xlsx");
    shell.fails("fit data.csv -o filled.nc", "sphericov fill");
    shell.ok("eval m --grid latlon:30 -o maps.nc.gz");
    assert_eq!(shell.ok("eval m --like maps.nc.gz"), shell.ok("eval m --grid latlon:30"));
    let across = shell.ok("eval m --grid latlon:0.01 --region 0,0.02,179.98,-179.98");
    assert_eq!(column(&across, "mean").len(), 8);
}

#[test]
#[cfg(target_os = "linux")]
fn an_ignored_hang_up_stays_ignored() {
    let shell = Shell::new();
    let script = format!("trap '' HUP; exec {} fit - -o m --no-predictor", env!("CARGO_BIN_EXE_sphericov"));
    let mut child = Command::new("sh")
        .args(["-c", &script])
        .current_dir(shell.0.path())
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut messages = BufReader::new(child.stderr.take().unwrap());
    messages.read_line(&mut String::new()).unwrap();
    assert!(
        Command::new("sh").args(["-c", &format!("kill -HUP {}", child.id())]).status().unwrap().success()
    );
    child.stdin.take().unwrap().write_all(&shell.read("data.csv")).unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_filled_table_keeps_its_columns_in_their_order() {
    let shell = Shell::new();
    let row = |i: i32| {
        format!("{},{},00{},{},20\n", i / 4, f64::from(i % 4) + f64::from(i / 4).sin(), i % 4, 10 + i % 4)
    };
    let rows: String = (0..80).filter(|&i| i != 41).map(row).collect();
    shell.write("stations.csv", &format!("time,value,station,lat,lon\n{rows}"));
    shell.ok("fill stations.csv -o filled.csv");
    let filled = String::from_utf8(shell.read("filled.csv")).unwrap();
    assert!(filled.starts_with(
        "time,value,station,lat,lon,prediction,sd,sd_observed,lower,upper,filled,suspect,residual\n"
    ));
    let added: Vec<&str> = filled.lines().find(|line| line.ends_with(",1,0,")).unwrap().split(',').collect();
    assert_eq!([added[0], added[2], added[3]], ["10", "001", "11"]);
    assert!((added[1].parse::<f64>().unwrap() - 1.0 - 10f64.sin()).abs() < 0.05, "{added:?}");
}

#[test]
fn a_fill_takes_only_the_seasons_that_the_record_can_carry() {
    let shell = Shell::new();
    let harmonics = |months: &[i32], flags: &str| {
        let mut table = "time,lat,lon,value\n".to_owned();
        for (year, month) in (2001..2011).flat_map(|year| months.iter().map(move |&month| (year, month))) {
            for station in (0..8).filter(|station| (year + month + station) % 7 > 0) {
                let weather = f64::from(year * 12 + month).powi(2).sin()
                    + 0.3 * f64::from(station * year * month).sin();
                let value = 10.0 - 9.0 * (f64::from(month - 1) * std::f64::consts::FRAC_PI_6).cos() + weather;
                table +=
                    &format!("{year}-{month:02}-01,{},{},{value}\n", 40 + station, station * station % 5);
            }
        }
        shell.write("stations.csv", &table);
        shell.ok(&format!("fill stations.csv -o filled.csv --save-model m{flags}"));
        shell.ok(&format!("validate stations.csv{flags}"));
        sphericov_io::Model::from_bytes(&shell.read("m"))
            .unwrap()
            .covariance()
            .mean()
            .waves(Some(0.0))
            .unwrap()
            .len()
            / 2
    };
    let year: Vec<i32> = (1..=12).collect();
    assert_eq!([&year[..], &[1, 4, 7, 10], &[5, 6, 7, 8]].map(|months| harmonics(months, "")), [2, 1, 0]);
    assert_eq!([" --no-seasons", " --centering raw"].map(|flags| harmonics(&year, flags)), [0, 0]);
    shell.fails("fill stations.csv -o filled.csv --no-seasons --deseasonalize", "cannot be used with");
}

#[test]
fn the_papers_estimator_can_be_named_and_is_then_the_one_that_its_choices_give() {
    let shell = Shell::new();
    let fit = |flags: &str| {
        shell.ok(&format!("fit data.csv --no-predictor -o m{flags}"));
        let info: serde_json::Value = serde_json::from_str(&shell.ok("info m --json")).unwrap();
        let [mean, variance] =
            ["mean", "variance"].map(|name| column(&shell.ok("eval m --grid healpix:2"), name));
        (info, [mean.iter().map(|mean| mean - 288.0).collect(), variance])
    };
    let (info, named) = fit(" --estimator paper");
    assert!(info["estimator"] == "paper" && info["lags"][0]["operator_scores"][1].is_array());
    let given = |part: &serde_json::Value, prefix: &str| {
        format!(
            " --{prefix}operator {} --{prefix}penalty {}",
            part["operator"].as_str().unwrap(),
            part["penalty"]
        )
    };
    let exact =
        fit(&format!("{}{} --solver exact", given(&info["mean"], "mean-"), given(&info["lags"][0], ""))).1;
    for (named, exact) in named.iter().zip(&exact) {
        let distance: f64 = named.iter().zip(exact).map(|(a, b)| (a - b).powi(2)).sum();
        assert!(distance < 0.02f64.powi(2) * exact.iter().map(|x| x * x).sum::<f64>(), "{named:?} {exact:?}");
    }
    assert_eq!(fit(" --estimator automatic"), fit(""));
    shell.fails("fit data.csv --estimator automatic --penalty 0.1 -o m", "for the paper's estimator");
}
