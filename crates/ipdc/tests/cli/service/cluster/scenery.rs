//! What stands around the nodes: PostgreSQL, links that can be cut, and an ear on the air.

use std::collections::BTreeSet;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::sync::atomic::{AtomicBool, Ordering};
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
}

impl Relay {
    pub(super) fn to(targets: Vec<u16>) -> Self {
        let (listener, is_cut) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicBool::new(false)));
        let this = Self { port: listener.local_addr().unwrap().port(), is_cut: is_cut.clone() };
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
                    std::thread::spawn(move || carry(from, to, &is_cut));
                }
            }
        });
        this
    }

    /// While it is cut nothing passes, and nothing tells either end so.
    pub(super) fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, is_cut: &AtomicBool) {
    use std::io::{Read, Write};
    let mut buffer = [0; 8192];
    to.set_nodelay(true).ok();
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        while is_cut.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(20));
        }
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    to.shutdown(std::net::Shutdown::Both).ok();
}

/// An unbroken run of packets from one sender.
#[derive(Debug, Clone)]
pub(super) struct Spell {
    pub(super) sender: SocketAddr,
    pub(super) first: Instant,
    pub(super) last: Instant,
    pub(super) packets: usize,
    /// Each TOI and each FDT Instance ID, as its group and its name.
    pub(super) names: BTreeSet<(SocketAddr, String)>,
}

/// Notes who sends on some groups.
pub(super) struct Ear {
    spells: Arc<Mutex<Vec<Spell>>>,
    _runtime: tokio::runtime::Runtime,
}

impl Ear {
    pub(super) fn on(groups: &[&str]) -> Self {
        let (runtime, spells) =
            (tokio::runtime::Runtime::new().unwrap(), Arc::<Mutex<Vec<Spell>>>::default());
        let (mut air, own) =
            (MulticastReceiver::new(Interface::loopback().unwrap()), spells.clone());
        runtime.block_on(async {
            groups.iter().for_each(|group| air.join(Group::new(group.parse().unwrap())).unwrap())
        });
        let note = move |sender, datagram: ipdc_net::Datagram<'_>| {
            let (mut spells, now, packet) =
                (own.lock().unwrap(), Instant::now(), Packet::parse(datagram.payload).unwrap());
            if spells.last().is_none_or(|spell| spell.sender != sender) {
                spells.push(Spell {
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
            let spell = spells.last_mut().unwrap();
            (spell.last, spell.packets) = (now, spell.packets + 1);
            spell.names.insert((datagram.destination, name));
        };
        runtime.spawn(async move { while air.receive_from(&note).await.is_ok() {} });
        Self { spells, _runtime: runtime }
    }

    pub(super) fn spells(&self) -> Vec<Spell> {
        self.spells.lock().unwrap().clone()
    }

    pub(super) fn packets(&self) -> usize {
        self.spells.lock().unwrap().iter().map(|spell| spell.packets).sum()
    }
}
