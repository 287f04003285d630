//! The two-person rule. A request is held as it came, and planned again when it is approved.

use std::net::Ipv4Addr;

use ipdc_headend::plan::{History, Step};
use ipdc_headend::{Edition, NotificationType, Timestamp};
use sha2::{Digest, Sha256};

use super::Publisher;
use crate::model::approval::{ApprovalState, ApprovalView, StoredRequest};
use crate::model::error::Error;
use crate::model::ids::{Author, random_name};
use crate::model::views::MessageView;
use crate::store::approvals::{self, HeldRequest};
use crate::store::{Db, audit};

/// The requests that may wait at once.
const MAX_WAITING: i64 = 200;

/// How a submission stands to the rule.
#[derive(Debug, Clone)]
pub(crate) enum Approval {
    /// The rule is off, or does not hold for its author.
    Exempt,
    /// If it [needs one](is_needed), this request is held for it.
    Subject(StoredRequest),
    /// The request with this ID has been approved by this token.
    Given(String, Author),
}

/// Whether a step puts more of an emergency before people. One that only ends it, now or sooner, never waits.
pub(super) fn is_needed(step: &Step, history: &impl History) -> bool {
    let (message, schedule) = (&step.edition.message, &step.edition.schedule);
    if !message.key.notification_type.is_emergency() {
        return false;
    }
    let before = history.message(message.key).and_then(|last| last.edition);
    // A cancel with timers leaves the launch standing, and may carry content.
    let only_shortens = before.is_some_and(|before| {
        let old = &before.message;
        before.schedule.is_launched
            && schedule.activated == before.schedule.activated
            && schedule.end <= before.schedule.end
            && (&old.payload, &old.media, &old.filters, &old.references, old.is_drill)
                == (
                    &message.payload,
                    &message.media,
                    &message.filters,
                    &message.references,
                    message.is_drill,
                )
    });
    (message.action.loads() || schedule.is_launched) && !only_shortens
}

/// Withdraws the requests that were to change a message which `edition` has ended.
pub(super) async fn withdraw_overtaken(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    edition: &Edition,
) -> Result<(), Error> {
    let message = &edition.message;
    if message.action.loads() || edition.schedule.is_launched {
        return Ok(());
    }
    for approval in approvals::waiting(db, Timestamp::MAX).await? {
        if (approval.message.key(), approval.message.version) == (message.key, message.version.0) {
            decide(db, now, approval, author, ApprovalState::Rejected).await?;
        }
    }
    Ok(())
}

/// Withdraws the request that a refused cancel is for, and returns what to say in the refusal's place.
/// Requests may share an ID until they are published, so a cancel that fits several withdraws none.
pub(super) async fn withdraw_cancelled(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    is_meant: impl Fn(&MessageView) -> bool,
) -> Result<Option<Error>, Error> {
    let mut meant = approvals::waiting(db, Timestamp::MAX).await?;
    meant.retain(|approval| is_meant(&approval.message));
    let cause = match meant.pop() {
        None => return Ok(None),
        Some(_) if !meant.is_empty() => {
            "several requests with this ID wait for approval; reject the one that is meant"
                .to_owned()
        }
        Some(approval) => {
            let id = decide(db, now, approval, author, ApprovalState::Rejected).await?.id;
            format!("it was still waiting for approval, and its request {id} is now withdrawn")
        }
    };
    Ok(Some(Error::Conflict(cause)))
}

/// The numbers under which the audit log enters a request. A new message has no ID before it is published.
fn numbers(message: &MessageView, has_id: bool) -> [u16; 3] {
    match has_id {
        true => [message.notification_type, message.id, message.version.into()],
        false => [NotificationType::EMERGENCY.0, 0, 0],
    }
}

/// The request with this ID, if it can still be decided.
pub(super) async fn find_waiting(
    db: &mut Db,
    now: Timestamp,
    id: &str,
) -> Result<ApprovalView, Error> {
    let approval = approvals::find(db, id).await?;
    check_waiting(&approval, now).map(|()| approval)
}

pub(crate) fn check_waiting(approval: &ApprovalView, now: Timestamp) -> Result<(), Error> {
    match (approval.state, &approval.decided_by) {
        (ApprovalState::Waiting, _) if now < approval.expires_at => Ok(()),
        (state, Some(name)) => {
            Err(Error::Conflict(format!("the request was {} by {name}", state.name())))
        }
        _ => Err(Error::Conflict("the request has expired".to_owned())),
    }
}

/// Notes that a request has been approved, and what has been published for it.
pub(super) async fn note_approved(
    db: &mut Db,
    now: Timestamp,
    (approval, approver): (ApprovalView, &Author),
    message: &MessageView,
) -> Result<(), Error> {
    let approval = ApprovalView { message: message.clone(), ..approval };
    decide(db, now, approval, approver, ApprovalState::Approved).await.map(drop)
}

async fn decide(
    db: &mut Db,
    now: Timestamp,
    mut approval: ApprovalView,
    decider: &Author,
    state: ApprovalState,
) -> Result<ApprovalView, Error> {
    approval.state = state;
    approval.decided_by = (state != ApprovalState::Expired).then(|| decider.name.clone());
    approvals::decide(db, &approval).await?;
    let (action, has_id) = match state {
        ApprovalState::Approved => ("approve", true),
        ApprovalState::Rejected => ("reject", false),
        _ => ("expire", false),
    };
    let message = &approval.message;
    audit::note_action(db, (now, decider, action), numbers(message, has_id), message.title())
        .await?;
    Ok(approval)
}

impl Publisher {
    /// Holds a request, and returns its answer. One that is waiting already is not held twice.
    pub(super) async fn hold(
        &self,
        db: &mut Db,
        now: Timestamp,
        held: HeldRequest,
        (mut message, has_id): (MessageView, bool),
    ) -> Result<MessageView, Error> {
        let head = format!("{} {} {}\n", held.author.name, held.basis, held.request.route);
        let digest =
            Sha256::new().chain_update(head).chain_update(&held.request.body).finalize().to_vec();
        if let Some(same) = approvals::find_same(db, now, &digest).await? {
            return Ok(same.message);
        }
        if let Some((key, _)) = &held.idempotency
            && let Some(first) = approvals::find_by_key(db, &held.author.name, key).await?
        {
            check_waiting(&first, now)?;
        }
        if approvals::count_waiting(db).await? >= MAX_WAITING {
            return Err(Error::Conflict(format!(
                "{MAX_WAITING} requests are waiting for approval already"
            )));
        }
        let id = random_name();
        message.on_air = false;
        message.off_air_reason = Some("it waits for approval by a second token".to_owned());
        message.approval = Some(id.clone());
        audit::note_action(
            db,
            (now, &held.author, "request"),
            numbers(&message, has_id),
            message.title(),
        )
        .await?;
        let approval = ApprovalView {
            id,
            state: ApprovalState::Waiting,
            author: held.author.name.clone(),
            requested_at: now,
            expires_at: now + self.settings.tables.server.approval_timeout,
            decided_by: None,
            message,
            plan: None,
            refusal: None,
        };
        approvals::add(db, &approval, held, digest).await?;
        Ok(approval.message)
    }

    pub(crate) async fn reject(&self, id: String, decider: Author) -> Result<ApprovalView, Error> {
        let now = self.clock.now();
        let work = async move |db: &mut Db| {
            let approval = find_waiting(db, now, &id).await?;
            decide(db, now, approval, &decider, ApprovalState::Rejected).await
        };
        self.store.write_first(work).await
    }

    /// Has the requests lapse that nobody has decided by `limit`, and counts the others.
    pub(crate) async fn expire_approvals(&self, limit: Timestamp) -> Result<(), Error> {
        let waiting = self.store.read(approvals::count_waiting).await?;
        self.metrics.approvals_waiting.set(waiting);
        if waiting == 0 {
            return Ok(());
        }
        let now = self.clock.now();
        let work = async move |db: &mut Db| {
            let nobody =
                Author { name: "(timeout)".to_owned(), peer: Ipv4Addr::UNSPECIFIED.into() };
            for approval in approvals::waiting(db, limit).await? {
                tracing::warn!(
                    token = approval.author,
                    id = approval.id,
                    "nobody has approved an emergency"
                );
                decide(db, now, approval, &nobody, ApprovalState::Expired).await?;
            }
            Ok(())
        };
        self.store.write(work).await
    }
}
