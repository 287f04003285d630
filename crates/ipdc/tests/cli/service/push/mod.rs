//! The outbox, its bearers and its front ends.

mod dvb;
mod pap;
pub(super) mod peers;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::sync::mpsc;
use std::time::Duration;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(60);
pub(super) const ALLOW: &str = "[push]\ndvb = true\nallow = ['127.0.0.1', '+1555']";

/// A terminal that takes connectionless pushes.
pub(super) struct Terminal(UdpSocket);

impl Terminal {
    pub(super) fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self(socket)
    }

    pub(super) fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    fn pdu(&self) -> Vec<u8> {
        self.try_pdu().unwrap()
    }

    fn try_pdu(&self) -> Option<Vec<u8>> {
        let mut buffer = vec![0; 65_536];
        let length = self.0.recv(&mut buffer).ok()?;
        Some(buffer[..length].to_vec())
    }

    /// The body of a `text/plain` push to the default application, which has no other header.
    #[track_caller]
    pub(super) fn text(&self) -> String {
        self.try_text().unwrap()
    }

    pub(super) fn try_text(&self) -> Option<String> {
        String::from_utf8(self.try_pdu()?[1..].strip_prefix(b"\x06\x03\x83\xAF\x82")?.to_vec()).ok()
    }
}

/// An HTTP server. `answer` gets each request's head, and gives all that follows `HTTP/1.1 `.
pub(super) struct Mock {
    pub(super) port: u16,
    requests: mpsc::Receiver<(String, Vec<u8>)>,
}

impl Mock {
    fn new(mut answer: impl FnMut(&str) -> String + Send + 'static) -> Self {
        let (listener, (tell, requests)) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
        let port = listener.local_addr().unwrap().port();
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let mut stream = BufReader::new(stream.unwrap());
                let head = (&mut stream)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty())
                    .collect::<Vec<_>>()
                    .join("\n");
                let mut body = vec![
                    0;
                    head.lines()
                        .find_map(|line| line.strip_prefix("Content-Length: "))
                        .map_or(0, |length| length.parse().unwrap())
                ];
                if stream.read_exact(&mut body).is_ok() {
                    write!(
                        stream.get_mut(),
                        "HTTP/1.1 {}",
                        answer(&head).replacen("\r\n", "\r\nConnection: close\r\n", 1)
                    )
                    .ok();
                    tell.send((head, body)).ok();
                }
            }
        });
        Self { port, requests }
    }

    pub(super) fn accepting() -> Self {
        Self::new(|_| "202 Accepted\r\n\r\n".into())
    }

    fn post(&self) -> (String, Vec<u8>) {
        std::iter::repeat_with(|| self.requests.recv_timeout(TIMEOUT).unwrap())
            .find(|(head, _)| head.starts_with("POST"))
            .unwrap()
    }

    pub(super) fn text(&self) -> String {
        String::from_utf8(self.post().1).unwrap()
    }

    fn notify(&self) -> String {
        format!("ppg-notify-requested-to='http://127.0.0.1:{}/results'", self.port)
    }
}

/// Address elements for clients such as `ann/TYPE=USER`.
pub(super) fn to(clients: &[&str]) -> String {
    clients
        .iter()
        .map(|client| format!("<address address-value='WAPPUSH={client}@ppg.example'/>"))
        .collect()
}

pub(super) fn multipart(control: &str, entity: &str) -> String {
    format!("--b\r\nContent-Type: application/xml\r\n\r\n{control}\r\n--b\r\n{entity}\r\n--b--\r\n")
}

impl Served {
    fn pap(&self, body: String) -> String {
        let request = self.request(Method::POST, "/pap").basic_auth("any", Some(&self.token));
        expect_text(
            202,
            request
                .header("Content-Type", "multipart/related; boundary=b")
                .header("X-Wap-Content-URI", "leak")
                .body(body),
        )
    }

    fn submit_entity(&self, attributes: &str, children: &str, entity: &str) -> String {
        values(
            &self.pap(multipart(
                &format!("<pap><push-message {attributes}>{children}</push-message></pap>"),
                entity,
            )),
            "code",
        )
        .join(" ")
    }

    /// Pushes its ID as text, and returns the code.
    pub(super) fn submit(&self, id: &str, attributes: &str, children: &str) -> String {
        self.submit_entity(
            &format!("push-id='{id}' {attributes}"),
            children,
            &format!("Content-Type: text/plain\r\n\r\n{id}"),
        )
    }

    fn ask(&self, element: &str, id: &str, children: &str) -> String {
        self.pap(format!("<pap><{element} push-id='{id}'>{children}</{element}></pap>"))
    }

    fn states(&self, id: &str) -> String {
        values(&self.ask("statusquery-message", id, ""), "message-state").join(" ")
    }

    /// The states, once none is pending.
    fn settled(&self, id: &str) -> String {
        let start = std::time::Instant::now();
        std::iter::repeat_with(|| self.states(id))
            .find(|states| !states.contains("pending") || start.elapsed() > TIMEOUT)
            .unwrap()
    }
}

pub(super) fn in_seconds(seconds: u64) -> String {
    format!("{:.0}", ipdc_net::now().wall() + Duration::from_secs(seconds))
}
