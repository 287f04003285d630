//! Notifications over FLUTE (6.2.1).

use ipdc_flute::{Failure, FileEntry, Object, Policy, Selection, SessionId, Toi};
use ipdc_notify::signature::{Signature, Subject};
use ipdc_notify::{
    AggregateDescription, Container, Description, FdtExtension, GenericPart, MediaType,
    NotificationType, Part,
};

use crate::discovery::{Network, Role, Scope};
use crate::lifecycle::Rank;
use crate::parts::{Name, Origin};
use crate::pipeline::{Envelope, Pipeline};
use crate::{Discovery, EventKind};

/// How the name of a payload begins that an RTP trigger refers to (6.2.2.3).
const TRIGGERED_PAYLOAD: &str = "dvb-ipdc_Notification_payload_";

/// Decides from an FDT, while one datagram is handled, which files are worth a buffer.
pub(crate) struct Selector<'a> {
    pipeline: &'a mut Pipeline,
    role: Role,
}

impl<'a> Selector<'a> {
    #[inline]
    pub(crate) fn new(pipeline: &'a mut Pipeline, role: Role) -> Self {
        Self { pipeline, role }
    }

    fn select_message(&mut self, description: &Description) -> Selection {
        let wanted = self.pipeline.may_want(description, None);
        if let Some((key, version)) = description.key().zip(description.version).filter(|_| wanted)
        {
            self.pipeline.accompanied.insert(key, version);
        }
        selection(wanted, description.notification_type)
    }

    fn select_aggregate(&mut self, aggregate: &AggregateDescription) -> Selection {
        let pipeline = &mut *self.pipeline;
        let has_init =
            aggregate.init_containers.iter().any(|&each| pipeline.interest.subscribes(each, None));
        let (mut wanted, mut urgent) = (has_init, None);
        let common = aggregate
            .notification_type
            .map(|each| pipeline.interest.filter(each).narrow(&aggregate.filters))
            .unwrap_or_default();
        for listed in &aggregate.messages {
            // A list that leaves out the common elements is not the whole list.
            let mut listed = listed.clone();
            let left_out = common.iter().filter(|element| !listed.filters.names(element.id));
            listed.filters = listed.filters.iter().chain(left_out).copied().collect();
            if pipeline.may_want(&listed, None) {
                wanted = true;
                urgent = urgent.or(listed.notification_type.filter(|each| each.is_emergency()));
            }
        }
        if aggregate.messages.is_empty() {
            let mut unlisted = Description::default();
            unlisted.notification_type = aggregate.notification_type;
            let is_filtered = aggregate.notification_type.is_some_and(|each| {
                !matches!(each, NotificationType::SMARTCARD | NotificationType::ESG_UPDATE)
                    && !pipeline.lifecycle.holds_any(Some(each))
                    && !pipeline.interest.filter(each).may_pass(&aggregate.filters)
            });
            wanted |= !is_filtered && pipeline.may_want(&unlisted, None);
            if is_filtered {
                pipeline.note_unlisted_skip();
            }
        }
        selection(wanted, urgent.or(aggregate.notification_type))
    }

    fn select_plain(
        &mut self,
        name: Name,
        session: &SessionId,
        entry: &FileEntry<'_>,
        known: Option<&Description>,
    ) -> Selection {
        let notification_type = known.and_then(|known| known.notification_type);
        let origin = origin(*session, entry.toi, notification_type, self.pipeline);
        if self.pipeline.is_reserved_for_emergency(&name, origin) {
            return Selection::Skip;
        }
        let waiters = self.pipeline.waiters.of(&name);
        let awaited = waiters.and_then(|keys| {
            keys.iter().map(|key| key.notification_type).max_by_key(|each| each.is_emergency())
        });
        let is_shared = awaited.is_some() || name.1.starts_with(TRIGGERED_PAYLOAD);
        if !is_shared && known.is_some_and(|known| !self.pipeline.may_want(known, None)) {
            return Selection::Skip;
        }

        self.pipeline.parts.expire(self.pipeline.clock.now());
        self.pipeline.parts.announce(self.pipeline.clock.now(), name, origin);
        self.pipeline.trim(Rank::Over, None);
        selection(true, awaited.or(notification_type))
    }
}

/// A trusting receiver lets no file reserve its name by the type that it claims.
fn origin(
    session: SessionId,
    toi: Toi,
    claimed: Option<NotificationType>,
    pipeline: &Pipeline,
) -> Origin {
    Origin { session, toi, notification_type: claimed.filter(|_| !pipeline.is_trusting()) }
}

fn selection(wanted: bool, notification_type: Option<NotificationType>) -> Selection {
    match notification_type {
        _ if !wanted => Selection::Skip,
        Some(NotificationType::EMERGENCY) => Selection::Urgent,
        _ => Selection::Receive,
    }
}

impl Policy for Selector<'_> {
    fn select(&mut self, session: &SessionId, entry: &FileEntry<'_>) -> Selection {
        let content_type = entry.content_type.as_deref().unwrap_or_default();
        if Network::is_signalling(self.role, content_type) {
            return if self.role.bootstrap { Selection::Urgent } else { Selection::Receive };
        }
        let Some(scope) = self.role.channel else {
            // The ESG may carry init containers, and may call them plain XML.
            return selection(
                MediaType::INIT.matches(content_type) || MediaType::XML.matches(content_type),
                None,
            );
        };
        if MediaType::BRIEF.matches(content_type) {
            return selection(
                self.pipeline.interest.wants_briefs(),
                Some(NotificationType::EMERGENCY),
            );
        }
        // A description that cannot be read is reported with its object.
        let extension =
            FdtExtension::parse(entry.extensions, &mut self.pipeline.context).unwrap_or_default();
        let is_plain = !MediaType::is_notification(content_type)
            || entry.location.starts_with(TRIGGERED_PAYLOAD);
        let name = || (scope, (*entry.location).into());
        match &extension {
            Some(FdtExtension::Aggregate(aggregate)) => self.select_aggregate(aggregate),
            Some(FdtExtension::Message(known)) if is_plain => {
                self.select_plain(name(), session, entry, Some(known))
            }
            Some(FdtExtension::Message(known)) => self.select_message(known),
            _ if MediaType::INIT.matches(content_type)
                || MediaType::GENERIC.matches(content_type) =>
            {
                Selection::Receive
            }
            // A container that is not described may be one that a `ContainerRef` names.
            _ => self.select_plain(name(), session, entry, None),
        }
    }

    #[inline]
    fn memory_allowance(&mut self, total: usize, needed: usize, urgent: bool) -> usize {
        if total > self.pipeline.flute_allowance() && needed > 0 {
            self.pipeline.widen_flute_allowance(needed, urgent);
        }
        self.pipeline.flute_allowance()
    }

    #[inline(always)]
    fn expects_forgeries(&self) -> bool {
        self.pipeline.is_trusting()
    }
}

/// Takes a whole file. Returns true if the sessions to follow may have changed.
pub(crate) fn receive(object: Object, network: &mut Network, pipeline: &mut Pipeline) -> bool {
    let Some(role) = network.role(&object.session()) else { return false };
    let content_type = object.content_type().unwrap_or_default();
    let is_described = object.extensions().contains("Description")
        && role.channel.is_some()
        && MediaType::XML.matches(content_type);
    if Network::is_signalling(role, content_type) && !is_described {
        if pipeline.is_trusting()
            && let Err(error) = verify_signalling(&object, pipeline)
        {
            pipeline.discard(&Description::default(), Some(object.location()), error);
            return false;
        }
        let had_guide = !network.services().is_empty();
        let had_providers = !network.providers().is_empty();
        let read = network.read(role, &object, pipeline.clock.now(), &mut pipeline.context);
        // Recordings must not push the true descriptor out for good.
        pipeline.wants_second_look |= pipeline.is_trusting() && network.take_has_lost();
        match read {
            Ok(Some(discovery)) => {
                pipeline.tell(EventKind::Discovered(discovery));
                // If this is a second sender's, the first one's has to be heard again.
                pipeline.wants_second_look |= match discovery {
                    Discovery::Services => had_guide,
                    Discovery::Providers => had_providers && MediaType::XML.matches(content_type),
                    _ => false,
                };
                if discovery == Discovery::Services {
                    pipeline.interest.set_declared(
                        network.services().iter().flat_map(|(_, each)| each.types.clone()),
                    );
                }
                return true;
            }
            Ok(None) => {}
            Err(error) => warn(pipeline, "TS 102 832 7.1", object.location(), &error),
        }
        return false;
    }
    let named_init = network
        .chosen_services()
        .flat_map(|each| &each.init_containers)
        .any(|uri| uri == object.location());
    match role.channel {
        Some(_) if MediaType::BRIEF.matches(content_type) => {
            pipeline.accept_brief(object.data().clone())
        }
        Some(scope) if !named_init => receive_in_channel(object, scope, pipeline),
        _ => match pipeline.open_init(object.data()) {
            Err(error) if named_init || MediaType::INIT.matches(content_type) => {
                warn(pipeline, "TS 102 832 7.3", object.location(), &error);
            }
            _ => {}
        },
    }
    false
}

fn verify_signalling(
    object: &Object,
    pipeline: &mut Pipeline,
) -> Result<(), ipdc_wire::FormatError> {
    let (_, signature) = Signature::split_comment(object.extensions().as_bytes())?;
    let (location, content_type) = (object.location(), object.content_type().unwrap_or_default());
    pipeline.verify(&signature, Subject::Signalling { location, content_type, data: object.data() })
}

fn warn(
    pipeline: &mut Pipeline,
    clause: &'static str,
    location: &str,
    error: &ipdc_wire::FormatError,
) {
    pipeline
        .context
        .depart(clause, format!("{} is ignored: {error}", ipdc_wire::text::excerpt(location)));
}

fn receive_in_channel(object: Object, scope: Scope, pipeline: &mut Pipeline) {
    let name: Name = (scope, object.location().into());
    let mut envelope =
        Envelope { location: Some(&name.1), scope: Some(scope), ..Envelope::default() };
    let extension = match FdtExtension::parse(object.extensions(), &mut pipeline.context) {
        Ok(extension) => extension,
        Err(error) => return pipeline.discard(&envelope.description, envelope.location, error),
    };
    match &extension {
        Some(FdtExtension::Message(description)) => envelope.description = description.clone(),
        Some(FdtExtension::Aggregate(aggregate)) => {
            envelope.description.notification_type = aggregate.notification_type;
            (envelope.listed, envelope.common_filters) =
                (&aggregate.messages, aggregate.filters.clone());
        }
        _ => {}
    }
    let content_type = MediaType::lenient(object.content_type().unwrap_or_default());
    let notification_type = envelope.description.notification_type;
    let origin = origin(object.session(), object.toi(), notification_type, pipeline);
    let data = object.data().clone();
    drop(object);

    let is_container = MediaType::is_notification(content_type.as_str())
        || content_type.matches("multipart/related")
            && (!envelope.listed.is_empty() || has_own_root(&content_type))
        || matches!(extension, Some(FdtExtension::Aggregate(_)));
    let container = match is_container
        .then(|| Container::parse(data.clone(), &content_type, &mut pipeline.context))
        .transpose()
    {
        Ok(container) => container,
        Err(error) => return pipeline.discard(&envelope.description, envelope.location, error),
    };
    let is_awaited = pipeline.waiters.of(&name).is_some() || name.1.starts_with(TRIGGERED_PAYLOAD);
    let is_part = is_awaited
        || envelope.description.key().is_none_or(|key| {
            pipeline
                .accompanied
                .get(key)
                .is_some_and(|each| Some(each) == envelope.description.version)
        });
    match container {
        Some(container)
            if container.describes_itself() || container.entries().is_empty() || !is_part =>
        {
            if is_awaited {
                pipeline.accept_part(name.clone(), origin, (content_type, data));
            } else {
                pipeline.parts.unannounce(&name);
                drop(data);
            }
            pipeline.unpack(container, &envelope);
        }
        _ if is_part => pipeline.accept_part(name, origin, (content_type, data)),
        _ => {
            // That its generic part is not announced may be a forger's doing.
            match pipeline.is_trusting() {
                true => {
                    pipeline.accept_part(name.clone(), origin, (content_type.clone(), data.clone()))
                }
                false => pipeline.parts.unannounce(&name),
            }
            let mut generic = GenericPart::default();
            generic.payload = Some(Part::new(content_type, data).with_uri(&*name.1));
            pipeline.accept(generic, &envelope);
        }
    }
}

/// Whether a `multipart/related` type says that its root is a generic part or an index (6.1.3).
fn has_own_root(content_type: &MediaType) -> bool {
    let root = content_type.parameter("type").unwrap_or_default();
    MediaType::GENERIC.matches(&root) || MediaType::AGGREGATE_ROOT.matches(&root)
}

/// Reports a file that FLUTE has refused.
pub(crate) fn report(failure: Failure, network: &Network, pipeline: &mut Pipeline) {
    if failure.location.is_empty() {
        return pipeline.context.depart("RFC 3926 3.4", failure.to_string());
    }
    let limit = failure.error.limit();
    if limit.is_some_and(|limit| limit.starts_with("memory")) {
        pipeline.await_more_room();
    }
    // One that was only damaged comes again with the next round.
    let is_final = limit.is_some() || failure.error.field() == "Content-Encoding";
    pipeline.discard(&Description::default(), Some(&failure.location), failure.error);
    if let Some(scope) =
        network.role(&failure.session).and_then(|role| role.channel).filter(|_| is_final)
    {
        pipeline.refuse_part(&(scope, failure.location.into()));
    }
}
