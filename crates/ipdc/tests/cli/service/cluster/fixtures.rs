//! What stands around the nodes: PostgreSQL, links that can be cut, and a monitor of the air.

use std::collections::BTreeSet;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ipdc_flute::{Packet, Toi};
use ipdc_net::{Group, Interface, MulticastReceiver};

use super::*;

const NOBODY: u32 = 65_534;

/// A server of the test's own, which it can stop.
pub(super) struct Postgres {
    folder: tempfile::TempDir,
    pub(super) port: u16,
}

impl Postgres {
    pub(super) fn new() -> Self {
        let this = Self { folder: tempfile::tempdir().unwrap(), port: free_port() };
        if this.folder.path().metadata().unwrap().uid() == 0 {
            chown(&this.folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        this.run("initdb", &["--no-sync", "--auth=trust", "--username=ipdc", "--encoding=UTF8"]);
        this.start();
        this
    }

    /// As the folder's owner, since PostgreSQL does not run as root.
    fn command(&self, program: &str) -> Command {
        let versions =
            std::fs::read_dir("/usr/lib/postgresql").expect("Debian's postgresql is installed");
        let newest = versions.map(|entry| entry.unwrap().path()).max().unwrap();
        let (mut command, owner) = (
            Command::new(newest.join("bin").join(program)),
            self.folder.path().metadata().unwrap(),
        );
        command.current_dir(&self.folder).env("PGDATA", "data").uid(owner.uid()).gid(owner.gid());
        command
    }

    fn run(&self, program: &str, arguments: &[&str]) {
        stdout(self.command(program).args(arguments).output().unwrap());
    }

    pub(super) fn start(&self) {
        let options = format!("-p {} -h 127.0.0.1 -k ''", self.port);
        self.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &options]);
    }

    /// Without a checkpoint, as in a crash.
    pub(super) fn kill(&self) {
        self.run("pg_ctl", &["stop", "--wait", "--mode=immediate"]);
    }

    /// Copies all its files, as a snapshot of the disk would.
    pub(super) fn back_up(&self) {
        stdout(
            self.command("pg_basebackup")
                .args(["-h", "127.0.0.1", "-U", "ipdc", "-D", "backup", "-c", "fast", "-N"])
                .arg(format!("--port={}", self.port))
                .output()
                .unwrap(),
        );
    }

    /// Crashes, and comes back as it was at the backup.
    pub(super) fn restore(&self) {
        self.kill();
        let [data, backup] = ["data", "backup"].map(|name| self.folder.path().join(name));
        std::fs::remove_dir_all(&data).unwrap();
        std::fs::rename(backup, data).unwrap();
        self.start();
    }

    pub(super) fn new_database(&self) -> String {
        create_database(&format!("postgres://ipdc@127.0.0.1:{}", self.port))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.command("pg_ctl").args(["stop", "--wait", "--mode=immediate"]).output().ok();
    }
}

/// Passes each connection on to the next of some ports that takes it.
pub(super) struct Relay {
    pub(super) port: u16,
    is_cut: Arc<AtomicBool>,
    /// Counts the hangs. A connection carries nothing once there has been one since it was made.
    hangs: Arc<AtomicUsize>,
}

impl Relay {
    pub(super) fn to(targets: Vec<u16>) -> Self {
        let (listener, is_cut) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicBool::new(false)));
        let hangs = Arc::<AtomicUsize>::default();
        let port = listener.local_addr().unwrap().port();
        let this = Self { port, is_cut: is_cut.clone(), hangs: hangs.clone() };
        std::thread::spawn(move || {
            for (turn, near) in listener.incoming().flatten().enumerate() {
                let mut tries =
                    targets.iter().cycle().skip(turn % targets.len()).take(targets.len());
                let Some(far) =
                    tries.find_map(|&port| TcpStream::connect(("127.0.0.1", port)).ok())
                else {
                    continue;
                };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (from, to, is_cut) =
                        (from.try_clone().unwrap(), to.try_clone().unwrap(), is_cut.clone());
                    let (hangs, earlier) = (hangs.clone(), hangs.load(Ordering::Relaxed));
                    let is_hung = move || hangs.load(Ordering::Relaxed) != earlier;
                    std::thread::spawn(move || carry(from, to, &is_cut, is_hung));
                }
            }
        });
        this
    }

    /// The open connections fall silent for good and new ones work, as when a firewall loses its state.
    pub(super) fn hang(&self) {
        self.hangs.fetch_add(1, Ordering::Relaxed);
    }

    /// While it is cut nothing passes, and nothing tells either end so.
    pub(super) fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, is_cut: &AtomicBool, is_hung: impl Fn() -> bool) {
    use std::io::{Read, Write};
    let mut buffer = [0; 8192];
    to.set_nodelay(true).ok();
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        while is_cut.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(20));
        }
        if !is_hung() && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    if is_hung() {
        // Not even the close gets through.
        std::mem::forget(to);
    } else {
        to.shutdown(std::net::Shutdown::Both).ok();
    }
}

/// An unbroken run of packets from one sender.
#[derive(Debug, Clone)]
pub(super) struct Burst {
    pub(super) sender: SocketAddr,
    pub(super) first: Instant,
    pub(super) last: Instant,
    pub(super) packets: usize,
    /// Each TOI and each FDT Instance ID, as its group and its name.
    pub(super) names: BTreeSet<(SocketAddr, String)>,
}

/// Notes who sends on some groups.
pub(super) struct AirMonitor {
    bursts: Arc<Mutex<Vec<Burst>>>,
    _runtime: tokio::runtime::Runtime,
}

impl AirMonitor {
    pub(super) fn on(groups: &[&str]) -> Self {
        let (runtime, bursts) =
            (tokio::runtime::Runtime::new().unwrap(), Arc::<Mutex<Vec<Burst>>>::default());
        let (mut air, own) =
            (MulticastReceiver::new(Interface::loopback().unwrap()), bursts.clone());
        runtime.block_on(async {
            groups.iter().for_each(|group| air.join(Group::new(group.parse().unwrap())).unwrap())
        });
        let note = move |sender, datagram: ipdc_net::Datagram<'_>| {
            let (mut bursts, now, packet) =
                (own.lock().unwrap(), Instant::now(), Packet::parse(datagram.payload).unwrap());
            if bursts.last().is_none_or(|burst| burst.sender != sender) {
                bursts.push(Burst {
                    sender,
                    first: now,
                    last: now,
                    packets: 0,
                    names: BTreeSet::new(),
                });
            }
            let name = match packet.toi() {
                Some(Toi::FDT) => format!("{:?}", packet.fdt_instance()),
                toi => format!("{toi:?}"),
            };
            let burst = bursts.last_mut().unwrap();
            (burst.last, burst.packets) = (now, burst.packets + 1);
            burst.names.insert((datagram.destination, name));
        };
        runtime.spawn(async move { while air.receive_from(&note).await.is_ok() {} });
        Self { bursts, _runtime: runtime }
    }

    pub(super) fn bursts(&self) -> Vec<Burst> {
        self.bursts.lock().unwrap().clone()
    }

    pub(super) fn packets(&self) -> usize {
        self.bursts.lock().unwrap().iter().map(|burst| burst.packets).sum()
    }
}
