//! `ipdc extract` on captures of 100 MB and 1 GB, in which no object comes twice.

use std::fs::File;
use std::io::BufWriter;
use std::process::{Command, Stdio};

use ipdc_flute::{Sender, SenderConfig, Tsi};
use ipdc_net::{CaptureWriter, Datagram};

use super::*;

const OBJECT: usize = 100_000;

/// Its rate in MB/s and its peak memory in MiB.
fn extract(objects: u64) -> (f64, f64) {
    let (binary, folder) = (support::binary(), tempfile::tempdir().unwrap());
    let capture = folder.path().join("air.pcap");
    let mut writer = CaptureWriter::new(BufWriter::new(File::create(&capture).unwrap())).unwrap();
    let (mut sender, mut packet) =
        (Sender::new(SenderConfig::new(Tsi(1)), NOW).unwrap(), Vec::new());
    for n in 0..objects {
        let (now, toi) = (
            NOW + Duration::from_secs(n),
            sender.insert(ipdc_flute::File::new(format!("{n}"), noise(OBJECT, n))).unwrap(),
        );
        while sender.poll_transmit(now, &mut packet).is_some() {
            writer.write(now, Datagram::new(SOURCE, GROUP, &packet)).unwrap();
            packet.clear();
        }
        sender.remove(toi);
    }
    writer.finish().unwrap();

    let (out, start, mut peak) = (folder.path().join("out"), Instant::now(), 0);
    let mut child = Command::new(binary)
        .args(["--quiet", "extract", "--out"])
        .args([&out, &capture])
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    while child.try_wait().unwrap().is_none() {
        peak = support::memory_kib(child.id(), "VmHWM").unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(5));
    }
    let seconds = start.elapsed().as_secs_f64();
    assert!(
        (0..objects).all(|n| std::fs::read(out.join(n.to_string())).unwrap() == noise(OBJECT, n))
    );
    (capture.metadata().unwrap().len() as f64 / 1e6 / seconds, peak as f64 / 1024.0)
}

pub(super) fn run(suite: &mut Suite) {
    let ((_, small), (speed, large)) = (extract(1000), extract(10_000));
    let figure = format!("{}, in {large:.1} MiB", rate(speed, "MB"));
    suite.note("`ipdc extract` on a capture of 1 GB", figure, &format!("100 MB: {small:.1} MiB"));
}
