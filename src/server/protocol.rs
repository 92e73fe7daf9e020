//! Takes a new connection on a public listener to the code for its protocol.

use std::net::IpAddr;

use futures_util::FutureExt;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;

use super::client_io::ClientIo;
use super::connection::Frontend;
use super::listener::ConnectionPermit;
use super::tls_io::TlsIo;
use super::{fast_path, http2};
use crate::proxy::Downstream;

pub async fn plain(
    frontend: Frontend,
    stream: TcpStream,
    address: IpAddr,
    permit: ConnectionPermit,
) {
    let io = ClientIo::new(stream, frontend.limits.client_timeout.0, permit);
    fast_path::serve(frontend, io, Downstream { address, tls: false, interim: None }).await;
}

pub async fn secure(
    frontend: Frontend,
    acceptor: TlsAcceptor,
    stream: TcpStream,
    address: IpAddr,
    permit: ConnectionPermit,
) {
    let patience = frontend.limits.client_timeout.0;
    // Each stage is boxed, so that a connection takes only the room of the one that it is in.
    let serving = match Box::pin(tokio::time::timeout(patience, acceptor.accept(stream))).await {
        Ok(Ok(stream)) => {
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            let io = ClientIo::new(TlsIo::new(stream), patience, permit);
            let client = Downstream { address, tls: true, interim: None };
            if is_http2 {
                http2::serve(frontend, io, client).boxed()
            } else {
                fast_path::serve(frontend, io, client).boxed()
            }
        }
        _ => return,
    };
    serving.await;
}
