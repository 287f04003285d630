//! The broadcast as a transport stream.

use std::io;
use std::sync::Arc;

use ipdc_net::TransportStreamInput;

use crate::client::Core;

pub(crate) async fn run(core: Arc<Core>, mut input: TransportStreamInput) {
    let take = |bytes: &[u8]| {
        core.hear(|receiver, now| {
            let before = receiver.channel_datagrams();
            receiver.handle_transport_stream(now, bytes);
            receiver.channel_datagrams() > before
        });
        core.changed.notify_one();
    };
    loop {
        match input.receive(take).await {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) => core.report(Err(error.into())).await,
        }
    }
    let end = io::Error::new(io::ErrorKind::UnexpectedEof, "the transport stream has ended");
    core.report(Err(ipdc_net::Error::Io(end).into())).await;
}
