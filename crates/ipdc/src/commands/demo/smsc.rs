//! A stand-in for the mobile network: an SMSC that hands each short message to a handset's "modem".

use std::net::SocketAddr;

use anyhow::Result;
use futures_util::{SinkExt, StreamExt};
use rusmpp::pdus::{BindTransceiverResp, SubmitSmResp};
use rusmpp::tokio_codec::CommandCodec;
use rusmpp::{Command, CommandStatus, Pdu};
use tokio::net::{TcpListener, UdpSocket};
use tokio_util::codec::Framed;

/// Serves one connection. `modems` has each subscriber's digits, and where its handset listens.
pub(super) async fn run(listener: TcpListener, modems: Vec<(&str, SocketAddr)>) -> Result<()> {
    let mut link = Framed::new(listener.accept().await?.0, CommandCodec::new());
    let radio = UdpSocket::bind("127.0.0.1:0").await?;
    while let Some(request) = link.next().await.transpose()? {
        let response: Pdu = match request.pdu() {
            Some(Pdu::BindTransceiver(_)) => BindTransceiverResp::default().into(),
            Some(Pdu::SubmitSm(message)) => {
                for (_, modem) in
                    modems.iter().filter(|(digits, _)| *digits == message.destination_addr.as_str())
                {
                    radio.send_to(message.short_message().as_ref(), modem).await?;
                }
                SubmitSmResp::default().into()
            }
            _ => Pdu::EnquireLinkResp,
        };
        link.send(Command::new(CommandStatus::EsmeRok, request.sequence_number(), response))
            .await?;
    }
    Ok(())
}
