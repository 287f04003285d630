//! The parts on a clock that moves only when it is told to, with no socket and no task of their own.

mod feeds;
mod follower;
mod lease;
mod outbox;
mod publishing;
mod retention;

use std::net::Ipv4Addr;
use std::time::Duration;

use ipdc_headend::cap::Alert;
use ipdc_headend::plan::Change;
use ipdc_headend::{Action, Draft, MediaType, MessageKey, Part, Timestamp};
use ipdc_wire::ParseContext;
use tempfile::TempDir;
use tokio::task::JoinSet;

use super::wiring::Parts;
use crate::delivery::broadcast::leader::RENEWAL_INTERVAL;
use crate::delivery::broadcast::lease::LeaseKeeper;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::settings::Settings;
use crate::model::views::MessageView;
use crate::publish::{Receipt, Submission};
use crate::store::{Db, Store};

const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);
const FLOOD: MessageKey = MessageKey::new(3, 1);
const DAY: Duration = seconds(86_400);

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn text(key: MessageKey, words: &str) -> Draft {
    Draft::act(key, Action::Launch).payload(Part::new(MediaType::of_text(words), words.to_owned()))
}

fn cap(name: &str, message_type: &str, references: &str) -> Change {
    let xml = format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{name}</identifier><sender>s</sender>\
         <sent>2026-09-21T14:00:00+00:00</sent><status>Actual</status><msgType>{message_type}</msgType>\
         <references>{references}</references><info><event>Flood</event></info></alert>"
    );
    Change::alert(Alert::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap(), xml)
}

/// A store's file, and the time.
struct Site {
    folder: TempDir,
    clock: Clock,
    is_shared: bool,
}

struct Node {
    parts: Parts,
    keeper: LeaseKeeper,
    _sender: JoinSet<()>,
}

impl Site {
    fn alone() -> Self {
        Self { folder: TempDir::new().unwrap(), clock: Clock::manual(START), is_shared: false }
    }

    fn cluster() -> Self {
        Self { is_shared: true, ..Self::alone() }
    }

    async fn node(&self, toml: &str) -> Node {
        let mut settings =
            Settings::parse(toml.as_bytes(), self.folder.path(), &mut ParseContext::default())
                .unwrap();
        settings.tables.server.public_url = Some("http://127.0.0.1".parse().unwrap());
        let store = Store::open_with(settings.database(), self.clock.clone()).await.unwrap();
        let store = if self.is_shared { store.shared() } else { store };
        let fitted = settings.headend.clone();
        let parts = Parts::new(settings, fitted, store, self.clock.clone()).await.unwrap();
        let keeper = LeaseKeeper::start(parts.node, parts.store.clone(), parts.broadcaster.clone())
            .await
            .unwrap();
        parts.messages.catch_up().await.unwrap();
        parts.messages.channels.record(&parts.store).await.unwrap();
        parts.broadcaster.take_news();

        let (mut sender, messages, broadcaster) =
            (JoinSet::new(), parts.messages.clone(), parts.broadcaster.clone());
        sender.spawn(async move {
            loop {
                messages.has_unsent.notified().await;
                broadcaster.take_news();
            }
        });
        Node { parts, keeper, _sender: sender }
    }

    /// Lets time pass a renewal at a time, with these nodes alive.
    async fn pass(&self, duration: Duration, nodes: &mut [&mut Node]) {
        let end = self.clock.steady() + duration;
        while self.clock.steady() < end {
            self.clock.advance(RENEWAL_INTERVAL);
            for node in nodes.iter_mut() {
                node.parts.broadcaster.take_news();
                node.keeper.tick().await;
            }
        }
    }
}

impl Node {
    async fn submit(&self, change: Change) -> Result<Receipt, Error> {
        self.parts.broadcaster.take_news();
        let author = Author { name: "desk".to_owned(), peer: Ipv4Addr::LOCALHOST.into() };
        self.parts.publisher.publish(Submission::new(author, change)).await
    }

    async fn publish(&self, draft: Draft) -> MessageView {
        self.submit(Change::message(draft)).await.unwrap().view
    }

    /// The action and version that it has cached.
    fn cached(&self, key: MessageKey) -> Option<(Action, u8)> {
        let cache = self.parts.messages.cache();
        cache
            .get(key)
            .map(|cached| (cached.edition.message.action, cached.edition.message.version.0))
    }

    fn messages_on_air(&self) -> usize {
        self.parts.clock.advance(seconds(1));
        self.parts.broadcaster.take_news();
        self.parts.broadcaster.load().messages
    }

    async fn execute(&self, sql: String) {
        let work = async move |db: &mut Db| {
            Ok(sqlx::raw_sql(sqlx::AssertSqlSafe(sql)).execute(db).await?)
        };
        self.parts.store.write(work).await.unwrap();
    }

    async fn count(&self, table_and_condition: &str) -> i64 {
        let query = sqlx::query_scalar(sqlx::AssertSqlSafe(format!(
            "SELECT COUNT(*) FROM {table_and_condition}"
        )));
        self.parts.store.read(async |db: &mut Db| Ok(query.fetch_one(db).await?)).await.unwrap()
    }
}
