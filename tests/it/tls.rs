//! Over TLS, answers are gathered into records and batches. Each must still arrive whole and soon.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_rustls::client::TlsStream;

use crate::support::*;

/// Lengths on both sides of a record's end and a batch's, and one that no socket holds.
const LENGTHS: [usize; 9] = [1, 4000, 16_200, 16_384, 16_385, 40_000, 131_072, 150_000, 5_000_000];

struct Site {
    node: Node,
    address: SocketAddr,
    roots: rustls::RootCertStore,
    runtime: Runtime,
}

impl Site {
    fn start(origin: &Origin, settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let issued = rcgen::generate_simple_self_signed(["site.test".to_owned()]).unwrap();
        std::fs::write(folder.path().join("cert.pem"), issued.cert.pem()).unwrap();
        std::fs::write(folder.path().join("key.pem"), issued.signing_key.serialize_pem()).unwrap();
        let tls = "tls: { listen: 0, certificate: cert.pem, key: key.pem }";
        let node = Node::start_in(folder, &format!("origin: {}\n{tls}\n{settings}", origin.url()));
        let mut roots = rustls::RootCertStore::empty();
        roots.add(issued.cert.der().clone()).unwrap();
        let address = node.await_log("serving")["tls"].as_str().unwrap().parse().unwrap();
        Self { node, address, roots, runtime: Runtime::new().unwrap() }
    }

    fn run<T>(&self, scene: impl Future<Output = T>) -> T {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, scene).await.unwrap() })
    }

    #[allow(deprecated, reason = "the node uses this provider too")]
    async fn connect(&self, protocol: &str) -> TlsStream<TcpStream> {
        let mut config = rustls::ClientConfig::builder_with_provider(
            rustls::crypto::ring::default_provider().into(),
        )
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(self.roots.clone())
        .with_no_client_auth();
        config.alpn_protocols = vec![protocol.into()];
        let stream = TcpStream::connect(self.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
        connector.connect("site.test".try_into().unwrap(), stream).await.unwrap()
    }

    /// The usual test client, whose bytes travel over TLS.
    fn http1(&self) -> Connection {
        let listener = self.run(TcpListener::bind("127.0.0.1:0")).unwrap();
        let client = Connection::to(listener.local_addr().unwrap()).unwrap();
        let mut plain = self.run(listener.accept()).unwrap().0;
        let mut secure = self.run(self.connect("http/1.1"));
        self.runtime.spawn(async move { copy_bidirectional(&mut plain, &mut secure).await });
        client
    }

    /// `window` is how much the node may send ahead, on a stream and on the connection.
    async fn http2(&self, window: u32) -> SendRequest<Full<Bytes>> {
        let (client, connection) = Builder::new(TokioExecutor::new())
            .initial_stream_window_size(window)
            .initial_connection_window_size(window)
            .handshake(TokioIo::new(self.connect("h2").await))
            .await
            .unwrap();
        tokio::spawn(connection);
        client
    }
}

async fn ask(
    client: &SendRequest<Full<Bytes>>,
    method: &str,
    target: &str,
    body: Vec<u8>,
) -> Bytes {
    let request = http::Request::builder().method(method).uri(format!("https://site.test{target}"));
    let response = client.clone().send_request(request.body(body.into()).unwrap()).await.unwrap();
    assert_eq!(response.status(), 200, "{target}");
    response.collect().await.unwrap().to_bytes()
}

fn body_of(length: usize) -> Vec<u8> {
    noise(length, length as u64)
}

/// `/N` has N bytes, and an upload comes back as it was sent.
fn origin_of_lengths() -> Origin {
    Origin::start(|request| match request.method() {
        "POST" => Reply::new(200, request.body.clone()),
        _ => Reply::lasting(body_of(request.target()[1..].parse().unwrap())),
    })
}

const MEMORY_AND_DISK: [&str; 2] =
    ["", "cache: { memory: 1MiB, disk: { path: disk, size: 1GiB } }"];

#[test]
fn many_streams_of_one_connection_each_get_their_own_bytes_whatever_the_window() {
    for settings in MEMORY_AND_DISK {
        let origin = origin_of_lengths();
        let site = Site::start(&origin, settings);
        for window in [65_535, 1 << 30, 65_535] {
            site.run(async {
                let client = &site.http2(window).await;
                let reads = LENGTHS.repeat(3).into_iter().map(async |length| {
                    let body = ask(client, "GET", &format!("/{length}"), Vec::new()).await;
                    assert!(body == body_of(length), "{length} {settings}");
                });
                let upload = ask(client, "POST", "/echo", body_of(300_000));
                assert!(tokio::join!(join_all(reads), upload).1 == body_of(300_000));
            });
        }
        assert!(site.node.answered("hit") >= 2 * 3 * (LENGTHS.len() - 1), "{settings}");
    }
}

#[test]
fn a_hit_does_not_wait_for_a_miss_on_the_same_connection() {
    let gate = Gate::default();
    let held = gate.clone();
    let origin = Origin::start(move |request| {
        if request.target() == "/slow" {
            held.wait();
        }
        Reply::lasting(request.target())
    });
    let site = Site::start(&origin, "");
    site.run(async {
        let client = &site.http2(65_535).await;
        ask(client, "GET", "/quick", Vec::new()).await;
        let hit = async {
            assert_eq!(ask(client, "GET", "/quick", Vec::new()).await, "/quick");
            gate.open();
        };
        assert_eq!(tokio::join!(biased; ask(client, "GET", "/slow", Vec::new()), hit).0, "/slow");
    });
}

#[test]
fn http1_over_tls_takes_the_fast_path_and_keeps_its_order() {
    for settings in MEMORY_AND_DISK {
        let origin = origin_of_lengths();
        let site = Site::start(&origin, settings);
        let mut client = site.http1();
        let lengths = LENGTHS.repeat(3);
        for length in &lengths {
            client.send("GET", &format!("/{length}"), &[], b"").unwrap();
        }
        client.send("POST", "/echo", &[], b"last").unwrap();
        for length in lengths {
            assert!(client.read().unwrap().body == body_of(length), "{length} {settings}");
        }
        assert_eq!(client.read().unwrap().text(), "last");
        assert!(site.node.metric("fast_path_hits_total") >= 4.0, "{settings}");
    }
}

#[test]
fn each_piece_of_a_streamed_answer_is_sent_as_it_comes() {
    let gate = Gate::default();
    let held = gate.clone();
    let origin = Origin::start(move |_| {
        let held = held.clone();
        Reply::raw(move |visitor| {
            let fields = "content-type: text/event-stream\r\ntransfer-encoding: chunked";
            visitor.write(format!("HTTP/1.1 200 OK\r\n{fields}\r\n\r\n"))?;
            visitor.write_chunk("data: first\n\n")?;
            held.wait();
            visitor.write_chunk("")
        })
    });
    let site = Site::start(&origin, "");
    let mut client = site.http1();
    client.send("GET", "/one", &[], b"").unwrap();
    client.read_head().unwrap();
    assert_eq!(client.read_chunk().unwrap().unwrap(), b"data: first\n\n");
    site.run(async {
        let request = http::Request::get("https://site.test/two").body(Full::default()).unwrap();
        let mut response = site.http2(65_535).await.send_request(request).await.unwrap();
        assert_eq!(response.frame().await.unwrap().unwrap().data_ref().unwrap(), "data: first\n\n");
    });
    gate.open();
}

#[test]
fn an_idle_connection_is_closed_in_good_order() {
    let origin = origin_of_lengths();
    let site = Site::start(&origin, "limits: { client_timeout: 1s }");
    site.run(async {
        let (mut one, two) = (site.connect("http/1.1").await, site.http2(65_535).await);
        one.write_all(b"GET /1 HTTP/1.1\r\nhost: site.test\r\n\r\n").await.unwrap();
        ask(&two, "GET", "/1", Vec::new()).await;
        // rustls reports an end without `close_notify` as an error.
        let mut answer = String::new();
        one.read_to_string(&mut answer).await.unwrap();
        assert!(answer.ends_with("\r\n\r\n#"), "{answer}");
    });
    eventually("both are closed", || site.node.metric("connections") == 0.0);
}
