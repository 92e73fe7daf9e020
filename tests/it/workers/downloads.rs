//! JPEGs that are decoded while they arrive.

use std::thread;
use std::time::Duration;

use super::*;

const TARGET: &str = "/a.jpg?w=200";

/// The bytes that the origin sends before it waits. Decoding starts within them.
const FIRST_PART: usize = 200 << 10;

/// Sends a file's first part slowly, and the rest once the gate opens, less its last `cut` bytes.
fn slow_origin(file: &[u8], gate: &Gate, is_chunked: bool, cut: usize) -> Origin {
    let (file, gate) = (file.to_vec(), gate.clone());
    assert!(file.len() > FIRST_PART + cut + 10_000);
    Origin::start(move |request| {
        let (file, gate) = (file.clone(), gate.clone());
        if request.target() == "/small.jpg" {
            return Reply::lasting(photo(100, 100, 1));
        }
        Reply::raw(move |connection| {
            let framing = match is_chunked {
                true => "transfer-encoding: chunked".to_owned(),
                false => format!("content-length: {}", file.len()),
            };
            connection
                .write(format!("HTTP/1.1 200 OK\r\nconnection: close\r\n{framing}\r\n\r\n"))?;
            let mut write = |part: &[u8]| match is_chunked {
                true => connection.write_chunk(part),
                false => connection.write(part),
            };
            for part in file[..FIRST_PART].chunks(10_007) {
                write(part)?;
                thread::sleep(Duration::from_millis(5));
            }
            gate.wait();
            write(&file[FIRST_PART..file.len() - cut])?;
            if cut == 0 { write(&[]) } else { Ok(()) }
        })
    })
}

fn early_decodes(node: &Node) -> [f64; 2] {
    ["used", "wasted"].map(|it| node.metric(&format!("early_decodes_total{{outcome=\"{it}\"}}")))
}

/// Returns the baseline photo as a progressive one with restart markers.
fn progressive(baseline: &[u8]) -> Vec<u8> {
    let (pixels, mut file) = (image::load_from_memory(baseline).unwrap().into_rgb8(), Vec::new());
    let mut encoder = jpeg_encoder::Encoder::new(&mut file, 97);
    encoder.set_progressive(true);
    encoder.set_restart_interval(50);
    let (width, height) = (pixels.width() as u16, pixels.height() as u16);
    encoder.encode(&pixels, width, height, jpeg_encoder::ColorType::Rgb).unwrap();
    file
}

/// Asks for [`TARGET`], and does `meanwhile` once a worker has started to decode it.
fn interrupt(node: &Node, gate: &Gate, meanwhile: impl FnOnce(Pid)) -> Message {
    let before = workers(node);
    thread::scope(|scope| {
        let reply = scope.spawn(|| node.get(TARGET, &[CURL]));
        let started = || {
            let is_ready = |&pid: &Pid| !before.contains(&pid) && status(pid, "Threads") == "2";
            workers(node).into_iter().find(is_ready)
        };
        eventually("a worker starts for the download", || started().is_some());
        meanwhile(started().unwrap());
        gate.open();
        reply.join().unwrap()
    })
}

#[test]
fn the_result_is_the_same_file_as_without_it() {
    let (baseline, gate) = (photo(1200, 900, 1), Gate::default());
    gate.open();
    for (file, is_chunked) in [(&progressive(&baseline), true), (&baseline, false)] {
        let origin = slow_origin(file, &gate, is_chunked, 0);
        let [on, off] =
            ["", "images: { decode_early: false }"].map(|it| Node::before_with(&origin, it));
        let made = on.get(TARGET, &[CURL]);
        assert!(
            made.picture() == ("image/jpeg", 200, 150)
                && made.body == off.get(TARGET, &[CURL]).body
        );
        assert_eq!([early_decodes(&on), early_decodes(&off)], [[1.0, 0.0], [0.0, 0.0]]);
    }
}

#[test]
fn a_stalled_origin_holds_up_no_transcode_and_a_lost_worker_fails_no_request() {
    let gate = Gate::default();
    let origin = slow_origin(&photo(1200, 900, 1), &gate, false, 0);
    let node = Node::before_with(&origin, "limits: { transcode_threads: 1 }");
    let reply = interrupt(&node, &gate, |worker| {
        assert_eq!(node.get("/small.jpg?w=20", &[CURL]).picture(), ("image/jpeg", 20, 20));
        signal(worker, Signal::KILL);
    });
    assert_eq!(reply.picture(), ("image/jpeg", 200, 150));
    eventually("the decode is given up", || early_decodes(&node) == [0.0, 1.0]);
}

#[test]
fn nothing_is_made_of_a_body_that_is_cut_short_even_if_every_pixel_has_come() {
    let gate = Gate::default();
    let origin = slow_origin(&photo(1200, 900, 1), &gate, false, 1);
    let node = Node::before(&origin);
    assert_eq!(interrupt(&node, &gate, drop).status(), 502);
    eventually("the decode is given up", || early_decodes(&node) == [0.0, 1.0]);
    assert_eq!(node.metric("cache_versions"), 0.0);
}
