//! Claims what is due, and hands it to its bearer.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use ipdc_headend::Timestamp;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::{Bearer, Claimed, DeliveryId, Outcome, PushId, Terms, Urgency, results};
use crate::Error;
use crate::devices::registry;
use crate::service::Service;
use crate::store::Db;

/// The longest between two looks at the queue, and the pause after the store has failed.
const TICK: Duration = Duration::from_secs(1);

/// How many deliveries a bearer has under way, in all and to one recipient. The second keeps a
/// recipient that never answers from taking every place.
const fn places(bearer: Bearer) -> (usize, usize) {
    match bearer {
        Bearer::Udp | Bearer::Broadcast => (128, 128),
        // Few, so that an emergency does not queue behind them at the SMSC's pace.
        Bearer::Sms => (32, 32),
        Bearer::Terminal | Bearer::Callback => (512, 8),
        Bearer::FanOut => (16, 16),
        // An attempt takes the device's other mail along.
        Bearer::Device => (512, 1),
    }
}

/// Takes back what was being sent when the service last stopped. What may not be repeated may have left.
pub(crate) async fn recover(service: &Service) -> Result<(), Error> {
    let now = ipdc_net::now().wall();
    service.store.write(async move |db| {
        let query = sqlx::query_scalar("SELECT deliveries.id FROM deliveries JOIN pushes ON pushes.id = push WHERE stage <> 'done' AND stage = 'sending' AND (method = 'oneshot' OR recalled = 1)");
        for id in query.fetch_all(&mut *db).await? {
            results::finish(db, now, DeliveryId(id), State::Unknown, &Code::SERVICE_FAILURE.because("the gateway stopped during its last attempt"), None).await?;
        }
        Ok(sqlx::query("UPDATE deliveries SET stage = 'queued' WHERE stage <> 'done' AND stage = 'sending'").execute(db).await.map(drop)?)
    }).await
}

/// Each round is one write, which stores the outcomes that have come and claims what there is room for.
pub(crate) async fn run(service: Arc<Service>, bearer: Bearer) {
    let (mut under_way, mut busy, mut ended) =
        (JoinSet::new(), HashMap::<String, usize>::default(), Vec::<(Claimed, Outcome)>::new());
    loop {
        let room =
            if service.bearers.is_up(bearer) { places(bearer).0 - under_way.len() } else { 0 };
        let round = async {
            let wait = if ended.is_empty() {
                next_due(&service, bearer, room).await?.unwrap_or(TICK)
            } else {
                Duration::ZERO
            };
            if !wait.is_zero() {
                return Ok((wait.min(TICK), Vec::new()));
            }
            let (now, outcomes, busy) = (ipdc_net::now().wall(), ended.clone(), busy.clone());
            let claimed = service
                .store
                .write(async move |db| {
                    results::record_all(db, now, outcomes).await?;
                    claim(db, now, bearer, room, busy).await
                })
                .await?;
            Ok::<_, Error>((if claimed.is_empty() { TICK } else { Duration::ZERO }, claimed))
        };
        let (pause, claimed) = match round.await {
            Ok(round) => round,
            Err(error) => {
                tracing::warn!(%error, bearer = bearer.name(), "the outbox cannot be worked on");
                sleep(TICK).await;
                continue;
            }
        };
        for (claimed, outcome) in ended.drain(..) {
            match outcome {
                Outcome::HandOver(next) => service.bearers.wake(next),
                _ if claimed.notifies => service.bearers.wake(Bearer::Callback),
                _ => {}
            }
        }
        for each in claimed {
            *busy.entry(each.recipient.to_string()).or_default() += 1;
            under_way.spawn(attempt(service.clone(), each));
        }
        let first = tokio::select! {
            Some(first) = under_way.join_next() => Some(first),
            () = service.bearers.woken(bearer) => None,
            () = sleep(pause) => None,
        };
        let all = first.into_iter().chain(std::iter::from_fn(|| under_way.try_join_next()));
        ended.extend(all.map(|each| each.expect("a delivery's task does not panic")));
        ended.iter().for_each(|(claimed, _)| {
            _ = busy.entry(claimed.recipient.to_string()).and_modify(|count| *count -= 1)
        });
        busy.retain(|_, count| *count > 0);
    }
}

/// A read, so that an idle bearer writes nothing.
async fn next_due(
    service: &Service,
    bearer: Bearer,
    room: usize,
) -> Result<Option<Duration>, Error> {
    if room == 0 {
        return Ok(None);
    }
    let query = sqlx::query_scalar(
        "SELECT COALESCE((SELECT MIN(due) FROM deliveries WHERE stage = 'queued' AND bearer = $1 AND priority = level), 0) \
         FROM (SELECT 0 AS level UNION ALL SELECT 1 UNION ALL SELECT 2 UNION ALL SELECT 3) levels",
    );
    let times: Vec<i64> = query.bind(bearer.name()).fetch_all(&service.store.pool).await?;
    Ok(times
        .into_iter()
        .filter(|&due| due != 0)
        .min()
        .map(|due| Timestamp::from_unix_millis(due).since(ipdc_net::now().wall())))
}

async fn claim(
    db: &mut Db,
    now: Timestamp,
    bearer: Bearer,
    room: usize,
    mut busy: HashMap<String, usize>,
) -> Result<Vec<Claimed>, Error> {
    type Row =
        (i64, i64, String, String, i64, i64, i64, Vec<u8>, String, String, i64, Option<String>);
    let (mut claimed, share) = (Vec::new(), places(bearer).1);
    // No recipient has a line end in it.
    let full: String = busy
        .iter()
        .filter(|&(_, &count)| count >= share)
        .map(|(recipient, _)| format!("\n{recipient}\n"))
        .collect();
    // Naming the priorities lets the index pass over what is not due in each.
    let query = sqlx::query_as(
        "SELECT deliveries.id, push, address, recipient, priority, expires, attempts, content, method, owner, received, notify \
         FROM deliveries JOIN pushes ON pushes.id = push \
         WHERE stage = 'queued' AND bearer = $1 AND priority IN (0, 1, 2, 3) AND due <= $2 AND expires > $2 \
         AND REPLACE($3, $4 || recipient || $4, '') = $3 ORDER BY priority, due LIMIT $5",
    );
    let query = query
        .bind(bearer.name())
        .bind(now.unix_millis())
        .bind(&full)
        .bind("\n")
        .bind(room.min(64) as i64);
    let rows: Vec<Row> = query.fetch_all(&mut *db).await?;
    for (
        id,
        push_id,
        address,
        recipient,
        urgency,
        expires,
        attempts,
        content,
        method,
        owner,
        received,
        notify,
    ) in rows
    {
        let count = busy.entry(recipient.clone()).or_default();
        if *count >= share {
            continue;
        }
        *count += 1;
        let (Ok(recipient), Ok(push)) = (recipient.parse(), Push::parse_http(&content.into()))
        else {
            results::finish(
                db,
                now,
                DeliveryId(id),
                State::Undeliverable,
                &Code::INTERNAL_ERROR.because("it cannot be read from the store"),
                None,
            )
            .await?;
            continue;
        };
        claimed.push(Claimed {
            id: DeliveryId(id),
            push_id: PushId(push_id),
            bearer,
            address,
            recipient,
            push,
            method: Method::from_name(&method).unwrap_or(Method::NotSpecified),
            owner,
            received: Timestamp::from_unix_millis(received),
            terms: Terms {
                urgency: Urgency::ALL[urgency.clamp(0, 3) as usize],
                not_before: now,
                expires: Timestamp::from_unix_millis(expires),
            },
            attempts: attempts as u32,
            notifies: notify.is_some(),
        });
    }
    let ids: Vec<_> = claimed.iter().map(|each| each.id).collect();
    results::update_all(db, "stage = 'sending'", "stage = 'queued'", &ids).await?;
    Ok(claimed)
}

async fn attempt(service: Arc<Service>, claimed: Claimed) -> (Claimed, Outcome) {
    let outcome = crate::bearer::deliver(&service, &claimed).await;
    let word = match &outcome {
        Outcome::Delivered(_) | Outcome::Awaiting(_) => "sent",
        Outcome::Retry(_) | Outcome::Later(_) | Outcome::HandOver(_) => "deferred",
        Outcome::Failed(..) => "failed",
    };
    service
        .metrics
        .deliveries
        .get_or_create(&[("bearer", claimed.bearer.name()), ("outcome", word)])
        .inc();
    tracing::debug!(delivery = claimed.id.0, ?outcome, "attempted");
    (claimed, outcome)
}

/// Expires and prunes.
pub(crate) async fn sweep(service: Arc<Service>) {
    let (keep, absence) =
        (service.settings.tables.push.keep, service.settings.tables.always_on.keep);
    loop {
        let now = ipdc_net::now().wall();
        match service
            .store
            .write(async move |db| {
                Ok(results::expire(db, now).await?
                    | results::prune(db, now - keep).await?
                    | registry::prune(db, now - absence).await?)
            })
            .await
        {
            Ok(true) => {}
            Ok(false) | Err(_) => sleep(TICK).await,
        }
    }
}
