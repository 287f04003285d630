use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use super::*;

#[test]
fn a_smartcard_message_is_posted_unfiltered_or_else_discarded() {
    let desk = Desk::new();
    let events =
        desk.write("apdu", "\x00\x01card").round_trip("apdu --type 2 --id 1 --filter 1=8", "");
    assert_eq!(brief(&events), ["0 discarded 2/1"]);

    let card = TcpListener::bind("127.0.0.1:0").unwrap();
    let line = format!(
        "receive --input air.pcap --filter 1=7 --type 3 --scws http://{}",
        card.local_addr().unwrap()
    );
    let server = std::thread::spawn(move || {
        let mut stream = BufReader::new(card.accept().unwrap().0);
        let head: Vec<String> = stream
            .by_ref()
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect();
        let mut body = vec![
            0;
            head.iter()
                .find_map(|line| line.strip_prefix("content-length: "))
                .unwrap()
                .parse()
                .unwrap()
        ];
        stream.read_exact(&mut body).unwrap();
        stream.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
        (head, String::from_utf8(body).unwrap())
    });
    assert_eq!(desk.run(&line), "");
    let (head, body) = server.join().unwrap();
    assert_eq!(head[0], "POST /dvb-notification HTTP/1.1");
    assert!(head.contains(&"content-type: application/vnd.dvb.notif-container+xml".to_owned()));
    assert!(body.contains(r#"NotificationType="2""#) && body.contains("\r\n\r\n\x00\x01card\r\n"));
}
