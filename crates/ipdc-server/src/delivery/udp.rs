//! Connectionless WSP, as one datagram.

use ipdc_push::wsp;
use ipdc_wire::FormatError;
use tokio::net::UdpSocket;
use tokio::sync::OnceCell;

use super::direct;
use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::recipient::{BearerKind, Recipient};
use crate::outbox::{Bearer, Capacity};

const MAX_DATAGRAM: usize = 65_507;

#[derive(Debug, Default)]
pub(crate) struct UdpBearer {
    /// For IPv4, and for IPv6.
    sockets: [OnceCell<UdpSocket>; 2],
}

impl Bearer for UdpBearer {
    const KIND: BearerKind = BearerKind::Udp;
    const CAPACITY: Capacity = Capacity { total: 128, per_recipient: 128 };

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Udp(address) = claimed.recipient else { return Err(claimed.misrouted()) };
        let pdu = wsp::emit(claimed.reference(), &claimed.push.clone().compiled()?);
        if pdu.len() > MAX_DATAGRAM {
            return Err(FormatError::over_limit("push", "datagram bytes", MAX_DATAGRAM).into());
        }
        let send = async {
            let bind = || UdpSocket::bind(direct::any_address(address));
            self.sockets[usize::from(address.is_ipv6())]
                .get_or_try_init(bind)
                .await?
                .send_to(&pdu, address)
                .await
        };
        Ok(match send.await {
            Ok(_) => Outcome::Delivered(None),
            Err(error) => Outcome::Retry(error.to_string()),
        })
    }
}
