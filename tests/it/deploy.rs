//! The files in `deploy/`, each before the tool that reads it.

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::support::*;

#[test]
fn every_shipped_node_config_is_valid() {
    let is_node = |text: String| text.lines().any(|line| line.starts_with("origin:") || line.starts_with("parents:"));
    let mut configs = [files("config", "yaml"), files("deploy", "yaml")].concat();
    configs.retain(|path| !path.starts_with("config/scenarios") && is_node(fs::read_to_string(path).unwrap()));
    assert_eq!(configs.len(), 10);
    for config in configs {
        output_of(rendition().arg("check").arg(config));
    }
}

#[test]
fn each_alert_fires() {
    let read = |name| fs::read_to_string(format!("deploy/prometheus/{name}")).unwrap();
    for alert in read("alerts.yml").split("- alert: ").skip(1).map(|rest| rest.lines().next().unwrap()) {
        assert!(read("alerts.test.yml").contains(&format!("alertname: {alert}\n")), "{alert} has no test");
    }
    output_of(Command::new("promtool").args(["test", "rules", "deploy/prometheus/alerts.test.yml"]));
}

#[test]
fn prometheus_scrapes_a_chain_and_has_data_for_every_panel_and_alert() {
    let origin = Origin::of(photo(200, 100, 1));
    let (chain, folder) = (Chain::cooperating(&origin.url(), ""), tempfile::tempdir().unwrap());
    let mut config = fs::read_to_string("deploy/prometheus/prometheus.yml").unwrap().replace("15s", "200ms");
    for (name, node) in ["edge", "regional", "shield"].into_iter().zip(chain.nodes()) {
        config = config.replace(&format!("{name}:9080"), &node.admin.to_string());
    }
    fs::write(folder.path().join("prometheus.yml"), config).unwrap();
    fs::copy("deploy/prometheus/alerts.yml", folder.path().join("alerts.yml")).unwrap();
    let address: SocketAddr = std::net::TcpListener::bind((chain.edge.address.ip(), 0)).unwrap().local_addr().unwrap();
    let flags =
        ["--config.file=prometheus.yml", "--storage.tsdb.path=data", &format!("--web.listen-address={address}")];
    let _prometheus = Running::start(Command::new("prometheus").current_dir(&folder).args(flags).stderr(Stdio::null()));

    let dashboard: Value = serde_json::from_slice(&fs::read("deploy/grafana/dashboard.json").unwrap()).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let panels =
        panels.map(|target| target["expr"].as_str().unwrap().replace("$__rate_interval", "1m").replace("$node", ".+"));
    let alerts = fs::read_to_string("deploy/prometheus/alerts.yml").unwrap();
    let without_threshold = |line: &str| Some(line.trim().strip_prefix("expr: ")?.rsplitn(3, ' ').last()?.to_owned());
    let queries: Vec<String> = panels.chain(alerts.lines().filter_map(without_threshold)).collect();
    assert!(queries.len() > 20);
    for query in queries {
        let target = format!("/api/v1/query?query={}", utf8_percent_encode(&query, NON_ALPHANUMERIC));
        eventually(&format!("{query} has data"), || {
            chain.edge.get(&format!("/{}.jpg?w=50", fastrand::u8(..)), &[]);
            let reply = Connection::to(address).and_then(|mut server| server.exchange("GET", &target, &[], b""));
            let reply =
                reply.ok().and_then(|reply| serde_json::from_slice::<Value>(&reply.body).ok()).unwrap_or_default();
            reply["data"]["result"].as_array().into_iter().flatten().any(|series| series["value"][1] != "NaN")
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn systemd_finds_no_fault_in_the_unit() {
    let folder = tempfile::tempdir().unwrap();
    let unit = fs::read_to_string("deploy/systemd/rendition.service").unwrap();
    let path = folder.path().join("rendition.service");
    fs::write(&path, unit.replace("/usr/bin/rendition", env!("CARGO_BIN_EXE_rendition"))).unwrap();
    let output = Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(path).output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !complaints.contains("rendition.service"), "{complaints}");
}

#[test]
fn the_manifests_the_compose_file_and_the_workflow_fit_their_schemas() {
    let manifests = ["deploy/kubernetes/edge.yaml", "deploy/kubernetes/shield.yaml"];
    let report = output_of(python_tool("kubernetes-validate").arg("--strict").args(manifests));
    assert_eq!(report.matches(" passed for ").count(), 7, "{report}");
    for (schema, file) in
        [("compose-spec", "deploy/compose/compose.yaml"), ("github-workflows", ".github/workflows/ci.yml")]
    {
        output_of(python_tool("check-jsonschema").args(["--builtin-schema", schema, file]));
    }
}
