//! The files that operators give a command: configs, scenarios, access logs and sitemaps.

use std::io::Cursor;

use crate::config::{YamlFile, text};
use crate::server::Settings;
use crate::sim::{AccessLog, Scenario};
use crate::{Target, files};

#[path = "../../src/cli/warm/sitemap.rs"]
mod sitemap;
#[path = "../../src/cli/warm/url.rs"]
mod url;

pub const TARGETS: &[Target] = &[
    Target { name: "configs", run: config, seeds: config_seeds },
    Target { name: "logs-and-sitemaps", run: log, seeds: log_seeds },
];

fn config(input: &[u8]) {
    let Ok(text) = text::of_bytes("fuzz", input.to_vec()) else { return };
    // Such a reference would have the fuzzer read any file on the machine.
    if text.contains("file:") {
        return;
    }
    let file = YamlFile::new("fuzz", &text);
    if let Ok(settings) = file.parse::<Settings>()
        && let Err(fault) = settings.images.check()
    {
        drop(file.error_at(&fault.path, fault.problem));
    }
    file.parse::<Scenario>().ok();
}

fn config_seeds() -> Vec<Vec<u8>> {
    let docs = String::from_utf8(files("docs", &["md"]).concat()).unwrap();
    let blocks = docs.split("```yaml\n").skip(1).filter_map(|rest| rest.split("```").next());
    blocks.map(Vec::from).chain(files("config", &["yaml"])).collect()
}

fn log(input: &[u8]) {
    if let Ok(text) = std::str::from_utf8(input) {
        sitemap::parse("fuzz", text).ok();
        url::parse(text).ok();
    }
    let Ok(mut log) = AccessLog::new(Cursor::new(input.to_vec())) else { return };
    log.has_requests();
    while let Ok(Some(line)) = log.next_line() {
        line.map(|request| request.moment()).ok();
    }
}

fn log_seeds() -> Vec<Vec<u8>> {
    let sample = files("config", &["log"]).concat();
    let lines = sample.split_inclusive(|&byte| byte == b'\n').take(5);
    let combined =
        "1.2.3.4 - - [06/Nov/2024:08:49:37 +0100] \"GET /a.jpg?w=9 HTTP/1.1\" 200 51\r\n";
    let others = [
        combined,
        "{\"time\":\"2024-11-06T08:49:37Z\",\"method\":\"GET\",\"url\":\"/a.jpg\",\"status\":200}\n",
        "<urlset><url><loc>https://a.test/b&amp;c</loc><image:loc><![CDATA[/d]]></image:loc></url></urlset>",
        "https://a.test:8443/b c?d#e",
    ];
    let wide = combined.encode_utf16().flat_map(u16::to_le_bytes).collect();
    lines.map(Vec::from).chain(others.map(Vec::from)).chain([wide]).collect()
}
