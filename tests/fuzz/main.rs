//! The libFuzzer targets, in one binary that `make fuzz` builds and runs.
//!
//! `FUZZ_TARGET` names the target, and without it the binary lists them. `FUZZ_CORPUS` names a
//! folder to write that target's seeds to. Each file here has the targets for one kind of input.
//! The crate exports no library, so this binary takes in its modules, as built for their tests.

#![no_main]
#![allow(dead_code, unused_imports, unused_macros, reason = "it uses few of the modules' items")]

#[path = "../../src/admin/mod.rs"]
mod admin;
#[path = "../../src/cluster/mod.rs"]
mod cluster;
#[path = "../../src/config/mod.rs"]
mod config;
#[path = "../../src/device/mod.rs"]
mod device;
#[path = "../../src/model/mod.rs"]
mod model;
#[path = "../../src/placement/mod.rs"]
mod placement;
#[path = "../../src/planner/mod.rs"]
mod planner;
#[path = "../../src/proxy/mod.rs"]
mod proxy;
#[path = "../../src/semantics/mod.rs"]
mod semantics;
#[path = "../../src/server/mod.rs"]
mod server;
#[path = "../../src/sim/mod.rs"]
mod sim;
#[path = "../../src/solver/mod.rs"]
mod solver;
#[path = "../../src/store/mod.rs"]
mod store;
#[path = "../../src/telemetry/mod.rs"]
mod telemetry;
#[path = "../../src/transcode/mod.rs"]
mod transcode;
#[path = "../../src/upstream/mod.rs"]
mod upstream;
#[path = "../../src/url/mod.rs"]
mod url;
#[path = "../../src/wire/mod.rs"]
mod wire;

mod messages;
mod pictures;
mod requests;
mod texts;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{env, fs, panic, process};

/// A parser, and the valid inputs that its fuzzing starts from.
pub struct Target {
    name: &'static str,
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

static CHOSEN: OnceLock<&Target> = OnceLock::new();

libfuzzer_sys::fuzz_target!(init: start(), |input: &[u8]| (CHOSEN.wait().run)(input));

fn start() {
    let lists = [pictures::TARGETS, requests::TARGETS, messages::TARGETS, texts::TARGETS];
    let targets = || lists.into_iter().flatten();
    let Ok(name) = env::var("FUZZ_TARGET") else {
        targets().for_each(|target| println!("{}", target.name));
        process::exit(0);
    };
    let target = CHOSEN.get_or_init(|| {
        targets().find(|target| target.name == name).expect("FUZZ_TARGET names no target")
    });
    if let Ok(folder) = env::var("FUZZ_CORPUS") {
        for (number, seed) in (target.seeds)().iter().enumerate() {
            fs::write(Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
        }
    }
    // A worker catches a panic, which would hide one of ours. Another crate's is left to unwind, and
    // so counts only where nothing catches it.
    let abort = panic::take_hook();
    panic::set_hook(Box::new(move |panic| match panic.location() {
        Some(place) if place.file().contains("/registry/src/") => eprintln!("{panic}"),
        _ => abort(panic),
    }));
}

/// Returns the repository's files with one of these extensions, at any depth below `folder`.
fn files(folder: impl AsRef<Path>, extensions: &[&str]) -> Vec<Vec<u8>> {
    let read = |path: PathBuf| match path.extension() {
        _ if path.is_dir() => files(path, extensions),
        Some(own) if extensions.iter().any(|wanted| own == *wanted) => {
            vec![fs::read(path).unwrap()]
        }
        _ => Vec::new(),
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| read(entry.unwrap().path())).collect()
}
