//! The docs and the code say the same.

use std::fs;
use std::path::{Path, PathBuf};

use crate::imports::Sources;
use crate::support::*;

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_module_imports_only_from_the_rows_above_its_own() {
    let page = read("docs/architecture.md");
    let rows: Vec<&str> = page
        .lines()
        .filter_map(|line| {
            line.split('|')
                .nth(2)
                .filter(|_| line.split('|').nth(1).unwrap().trim().parse::<u8>().is_ok())
        })
        .collect();
    let row = |module: &str| rows.iter().position(|row| row.contains(&format!("`{module}`")));
    for path in files("src", "rs").iter().filter(|path| !path.ends_with("src/main.rs")) {
        let module = path.iter().nth(1).unwrap().to_str().unwrap();
        let (own, source) =
            (row(module).unwrap_or_else(|| panic!("{module} is in no row")), read(path));
        let source = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for import in
            source.split("crate::").skip(1).filter(|_| !path.to_str().unwrap().contains("tests"))
        {
            let end = if import.starts_with('{') {
                import.find(';')
            } else {
                import.find(|c: char| !c.is_alphanumeric() && c != '_')
            };
            for other in import[..end.unwrap()]
                .split(['{', '}', ',', ' ', ':'])
                .filter(|&other| other != module)
            {
                assert!(row(other).is_none_or(|theirs| theirs < own), "{path:?} imports {other}");
            }
        }
        let is_pure =
            ["tokio", "std::fs", "Instant::now", "SystemTime::now"].iter().all(|effect| {
                !source.lines().any(|line| !line.starts_with("//") && line.contains(effect))
            });
        assert!(
            own > 3 || is_pure || path.to_str().unwrap().contains("tests"),
            "{path:?} is not pure"
        );
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let paths = files("src", "rs");
    let circles =
        Sources::new(paths.iter().map(|path| (path.strip_prefix("src").unwrap(), read(path))))
            .circles();
    assert!(circles.is_empty(), "{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_however_it_is_spelled() {
    let circles = |parent: &str, a: &str, b: &str| {
        let files = [("m/mod.rs", parent), ("m/a.rs", a), ("m/b.rs", b)];
        Sources::new(files.map(|(path, code)| (Path::new(path), code.to_owned()))).circles().len()
    };
    assert_eq!(circles("pub use a::A;", "use super::{b::{B, C}};", "fn f(_: crate::m::A) {}"), 2);
    assert_eq!(circles("fn f() { a::g(); }", "use super::P;\nimpl P {}", ""), 2);
    assert_eq!(
        circles("pub use a::A;\nuse self::b::B;", "// See super::b::B.", "use super::A;"),
        0
    );
}

#[test]
fn the_reference_names_every_metric_and_no_other() {
    let (origin, page) = (Origin::of(Vec::new()), read("docs/metrics.md"));
    let scrape = Node::before(&origin).admin("GET", "/metrics", &[]).text();
    let mut real: Vec<&str> = scrape
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE rendition_")?.split(' ').next())
        .collect();
    let mut named: Vec<&str> = page
        .split("`rendition_")
        .skip(1)
        .map(|rest| rest.split(['`', '{']).next().unwrap())
        .collect();
    real.sort();
    named.sort();
    assert_eq!(named, real);
}

#[test]
fn the_docs_name_every_command_and_flag() {
    let docs: String = files("docs", "md").iter().map(read).collect();
    let help = |command: &[&str]| {
        String::from_utf8(rendition().args(command).arg("--help").output().unwrap().stdout).unwrap()
    };
    let overview = help(&[]);
    let commands = overview
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands: Vec<&str> = commands.filter(|&command| command != "help").collect();
    assert!(commands.contains(&"serve"));
    for command in commands {
        assert!(docs.contains(&format!("rendition {command}")), "{command}");
        for flag in help(&[command])
            .split([' ', '\n', '[', ']', '|', '<', ','])
            .filter(|word| word.starts_with("--") && *word != "--help")
        {
            assert!(docs.contains(flag.trim_end_matches(['.', ';'])), "{command} {flag}");
        }
    }
}

#[test]
fn every_node_config_in_the_docs_loads() {
    let pages: String =
        files("docs", "md").iter().chain([&PathBuf::from("README.md")]).map(read).collect();
    let blocks = pages.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let configs: Vec<&str> = blocks
        .filter(|block| {
            ["origin:", "parents:"]
                .iter()
                .any(|key| block.lines().any(|line| line.starts_with(key)))
                && !block.contains("catalogue:")
        })
        .collect();
    assert!(configs.len() >= 5);
    for config in configs {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, config).unwrap();
        let variables = config
            .split("${")
            .skip(1)
            .filter_map(|rest| rest.split('}').next())
            .filter(|name| !name.contains(':'));
        let output = rendition()
            .arg("check")
            .arg(file.path())
            .envs(variables.map(|name| (name, "abcdef")))
            .output()
            .unwrap();
        assert!(output.status.success(), "{config}\n{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn every_link_in_the_docs_leads_somewhere() {
    let anchor = |line: &str| {
        let title =
            line.strip_prefix('#')?.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        Some(title.replace(|c: char| !c.is_alphanumeric() && c != '-', ""))
    };
    for page in files("docs", "md").iter().chain([&PathBuf::from("README.md")]) {
        let text = read(page);
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let file =
                if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let has_part = || read(&file).lines().filter_map(anchor).any(|anchor| anchor == part);
            assert!(file.exists() && (part.is_empty() || has_part()), "{page:?} links to {link}");
        }
    }
}

/// These print JSON for people, and read none of it back.
const PRINTERS: [&str; 3] = ["src/admin/", "src/cli/", "src/telemetry/"];
/// These read what people or other programs wrote, as does any file of settings with a schema.
const READERS: [&str; 5] =
    ["src/cli/", "src/config/", "src/sim/", "src/upstream/s3/", "src/url/patterns.rs"];
/// The transcoder's types cross between a node and its workers. Those are one binary and store
/// nothing, so the types need no lasting form, and only this file turns them into bytes.
const WORKER_CHANNEL: &str = "src/transcode/worker/process/channel.rs";
const BINARY_FORMATS: [&str; 6] = ["postcard", "prost", "bincode", "ciborium", "rkyv", "rmp_serde"];

/// Returns the first word in a file's code that only `wire`, or another kind of file, may use.
fn misplaced_serialisation<'a>(path: &str, source: &'a str) -> Option<&'a str> {
    let is_among = |places: &[&str]| places.iter().any(|place| path.starts_with(place));
    let is_test = Path::new(path).iter().any(|part| part == "tests" || part == "tests.rs");
    let is_transcoder = path.starts_with("src/transcode/");
    let may_print = is_transcoder || is_among(&PRINTERS);
    let may_read = is_transcoder || is_among(&READERS) || source.contains("JsonSchema");
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap_or(source);
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let mut names =
        lines.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':'));
    let is_refused = |name: &&str| {
        let has = |starts: &[&str]| {
            name.split("::").any(|word| starts.iter().any(|start| word.starts_with(start)))
        };
        let is_json = name.starts_with("serde_json::") && !is_test;
        name.split("::").any(|word| BINARY_FORMATS.contains(&word))
            || !may_print && (has(&["Serialize"]) || is_json && has(&["to_"]))
            || !may_read && (has(&["Deserialize"]) || is_json && has(&["from_"]))
    };
    names.find(is_refused).filter(|_| !path.starts_with("src/wire/") && path != WORKER_CHANNEL)
}

#[test]
fn stored_and_sent_data_is_serialised_only_in_wire() {
    for path in files("src", "rs") {
        let (path, source) = (path.to_str().unwrap(), read(&path));
        assert_eq!(
            misplaced_serialisation(path, &source),
            None,
            "{path} serialises data; give it a type in `wire`"
        );
    }
}

#[test]
fn the_check_refuses_each_way_of_serialising_outside_wire() {
    for (path, source, word) in [
        (
            "src/model/version.rs",
            "#[derive(Clone, serde::Serialize)]\nenum Version {}",
            "serde::Serialize",
        ),
        ("src/placement/saved.rs", "#[derive(Deserialize)]\nstruct Saved;", "Deserialize"),
        (
            "src/placement/settings.rs",
            "#[derive(Deserialize, JsonSchema, Serialize)]\nstruct Limits;",
            "Serialize",
        ),
        (
            "src/admin/survey.rs",
            "#[derive(Serialize, Deserialize)]\nstruct Question;",
            "Deserialize",
        ),
        (
            "src/admin/survey.rs",
            "let answer = serde_json::from_slice(bytes);",
            "serde_json::from_slice",
        ),
        ("src/cluster/peer.rs", "send(serde_json::to_vec(&report));", "serde_json::to_vec"),
        ("src/sim/cluster.rs", "postcard::to_stdvec(message)", "postcard::to_stdvec"),
        ("src/transcode/job.rs", "postcard::to_stdvec(job)", "postcard::to_stdvec"),
        ("src/store/tests.rs", "use prost::Message;", "prost::Message"),
    ] {
        assert_eq!(misplaced_serialisation(path, source), Some(word), "{path}");
        assert_eq!(misplaced_serialisation("src/wire/stream.rs", source), None);
    }
}
