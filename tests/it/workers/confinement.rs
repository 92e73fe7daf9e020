//! What a worker has, and what it has not.

use std::collections::BTreeMap;

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use super::*;

fn confined(node: &Node) -> [bool; 2] {
    ["landlock", "seccomp"]
        .map(|by| node.metric(&format!("workers_confined{{by=\"{by}\"}}")) == 1.0)
}

/// Starts a node to which these system calls are denied, as a service manager may deny them.
fn node_without(calls: &[i64], origin: &Origin) -> Node {
    let rules: BTreeMap<_, _> = calls.iter().map(|&call| (call, Vec::new())).collect();
    let (denied, arch) =
        (SeccompAction::Errno(libc::EPERM as u32), std::env::consts::ARCH.try_into().unwrap());
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, denied, arch).unwrap();
    let filter = BpfProgram::try_from(filter).unwrap();
    // A filter binds only the thread that applies it, and what that starts.
    let start = || {
        seccompiler::apply_filter(&filter).unwrap();
        Node::before(origin)
    };
    std::thread::scope(|scope| scope.spawn(start).join().unwrap())
}

#[test]
fn a_worker_has_no_secret_no_file_and_no_socket_but_the_nodes() {
    let origin = Origin::of(photo(200, 100, 1));
    // Without the flag that closes it, this passes on to the node and from there to its children.
    let inherited = tempfile::tempfile().unwrap();
    rustix::io::fcntl_setfd(&inherited, rustix::io::FdFlags::empty()).unwrap();
    let settings = format!("origin: {}\ncluster: {{ secret: \"${{SECRET}}\" }}", origin.url());
    let node = Node::start_with(&[("SECRET", "chain-secret-1")], &settings);
    assert_eq!(node.get("/a.jpg?w=50", &[CURL]).picture(), ("image/jpeg", 50, 25));

    // Each of these is set only after a worker has tried to open a folder or a socket, and failed.
    let [landlock, seccomp] = confined(&node);
    assert!(seccomp && landlock != node.log().contains("without Landlock"), "{}", node.log());
    assert!(workers(&node).len() >= 4);
    for pid in workers(&node) {
        let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
        assert_eq!([read("environ"), read("cmdline")], ["", "rendition\0worker\0"]);
        let fields = ["Seccomp", "NoNewPrivs", "CapEff"].map(|field| status(pid, field));
        assert_eq!(fields, ["2", "1", "0000000000000000"]);
        let limits = read("limits");
        let addresses = limits.lines().find(|line| line.starts_with("Max address space")).unwrap();
        assert!(!addresses.contains("unlimited"), "{limits}");
        let mut sockets = Vec::new();
        for descriptor in fs::read_dir(format!("/proc/{pid}/fd")).unwrap() {
            let target = fs::read_link(descriptor.unwrap().path()).unwrap().display().to_string();
            if target.starts_with("socket:") {
                sockets.push(target);
            } else {
                assert!(target == "/dev/null" || target.starts_with("/memfd:"), "{target}");
            }
        }
        sockets.dedup();
        assert_eq!(sockets.len(), 1);
    }
}

#[test]
fn what_is_denied_to_the_node_is_reported_and_the_rest_still_holds() {
    let origin = Origin::of(photo(200, 100, 1));
    let older_unit =
        [libc::SYS_landlock_create_ruleset, libc::SYS_landlock_restrict_self, libc::SYS_seccomp];
    for (calls, expected, warning) in [
        (&older_unit[..], [false, true], "workers run without Landlock"),
        (&[libc::SYS_memfd_create], [false, false], "codecs run unconfined"),
    ] {
        let node = node_without(calls, &origin);
        node.await_log(warning);
        assert_eq!(confined(&node), expected);
        assert_eq!(node.get("/a.jpg?w=50", &[CURL]).picture(), ("image/jpeg", 50, 25));
    }
}

#[test]
fn workers_outlast_the_binarys_file_and_a_signal_to_the_group_but_not_the_node() {
    let origin = Origin::of(photo(200, 100, 1));
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (binary, program) = (folder.path().join("rendition"), rendition().get_program().to_owned());
    fs::hard_link(&program, &binary).or_else(|_| fs::copy(&program, &binary).map(drop)).unwrap();
    let mut node = Node::start_binary(binary.clone(), &format!("origin: {}", origin.url()));
    fs::remove_file(&binary).unwrap();
    fs::write(&binary, "another release").unwrap();

    let first = workers(&node);
    first.iter().for_each(|&pid| assert!(signal(pid, Signal::KILL)));
    eventually("they are replaced", || restarts(&node, "killed") == first.len());
    eventually("those are confined", || {
        let ready = workers(&node).into_iter().filter(|&pid| status(pid, "Threads") == "2");
        ready.count() == first.len()
    });
    let second = workers(&node);
    second.iter().for_each(|&pid| assert!(signal(pid, Signal::TERM) && signal(pid, Signal::INT)));
    assert_eq!(node.get("/a.jpg?w=50", &[CURL]).picture(), ("image/jpeg", 50, 25));
    assert_eq!(restarts(&node, "killed"), first.len());

    // One that is stopped cannot notice that its socket has closed.
    signal(second[0], Signal::STOP);
    node.stop(Signal::KILL);
    eventually("they are gone", || {
        second.iter().all(|&pid| matches!(status(pid, "State").chars().next(), None | Some('Z')))
    });
}
