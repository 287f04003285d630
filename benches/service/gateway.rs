//! PAP submissions, beside Kannel's gateway. Kannel listens on every interface, so use a namespace.

use std::net::{TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::load::{Process, Service};
use crate::support::three_figures;

const SUBMISSIONS: usize = 20_000;

const KANNEL: &str = "group = core\nadmin-port = 13000\nadmin-password = unused\nadmin-interface = 127.0.0.1\n\
    wapbox-port = 13002\nwdp-interface-name = 127.0.0.1\n\n\
    group = wapbox\nbearerbox-host = 127.0.0.1\n\n\
    group = ppg\nppg-url = /pap\nppg-port = 18080\nconcurrent-pushes = 1000\ntrusted-pi = true\nservice-name = ppg\n";

fn kannel() -> Service {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("kannel.conf"), KANNEL).unwrap();
    let start = |(program, address): (&str, &str)| {
        let mut command = Command::new(format!("/usr/sbin/{program}"));
        let process = Process(
            command
                .args(["-v", "4", "kannel.conf"])
                .current_dir(&folder)
                .stderr(Stdio::null())
                .spawn()
                .expect("Kannel is installed"),
        );
        let listens = |_| {
            std::thread::sleep(Duration::from_millis(500));
            TcpStream::connect(address).is_ok()
        };
        assert!((0..20).any(listens), "{program}");
        process
    };
    let processes = [("bearerbox", "127.0.0.1:13000"), ("wapbox", "127.0.0.1:18080")].map(start);
    Service::other(processes.into(), folder, "127.0.0.1:18080")
}

/// Each is a Service Indication for 127.0.0.1, where what arrives is counted.
fn submit(name: &str, gateway: &Service) {
    let (terminal, start) = (UdpSocket::bind("127.0.0.1:2948").unwrap(), Instant::now());
    terminal.set_read_timeout(Some(Duration::from_secs(3))).unwrap();
    let counter = std::thread::spawn(move || {
        std::iter::from_fn(|| terminal.recv(&mut [0; 2000]).ok())
            .fold((0, start), |(count, _), _| (count + 1, Instant::now()))
    });
    gateway.load(&format!("submissions to {name}"), SUBMISSIONS, |connection, n| {
        let body = format!(
            "\r\n--b\r\nContent-Type: application/xml\r\n\r\n<?xml version=\"1.0\"?>\n\
             <!DOCTYPE pap PUBLIC \"-//WAPFORUM//DTD PAP//EN\" \"http://www.wapforum.org/DTD/pap_1.0.dtd\">\n\
             <pap><push-message push-id=\"{n}@pi\"><address address-value=\"WAPPUSH=127.0.0.1/TYPE=IPv4@ppg.example\"></address>\
             <quality-of-service delivery-method=\"unconfirmed\"></quality-of-service></push-message></pap>\r\n\
             --b\r\nContent-Type: text/vnd.wap.si\r\n\r\n<?xml version=\"1.0\"?>\n\
             <!DOCTYPE si PUBLIC \"-//WAPFORUM//DTD SI 1.0//EN\" \"http://www.wapforum.org/DTD/si.dtd\">\n\
             <si><indication href=\"http://example.org/{n}\">Flood warning</indication></si>\r\n--b--\r\n"
        );
        let answer = connection.post("/pap", &body);
        assert!(answer.contains("\"1001\""), "{answer}");
    });
    let (count, last) = counter.join().unwrap();
    println!(
        "  {count} of {SUBMISSIONS} arrived, at {}/s",
        three_figures(f64::from(count) / (last - start).as_secs_f64())
    );
}

pub(crate) fn run() {
    submit("ipdc", &Service::start("[pap]\n[push]\nallow = ['127.0.0.1']"));
    submit("Kannel", &kannel());
}
