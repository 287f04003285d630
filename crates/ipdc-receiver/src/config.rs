use std::net::SocketAddr;
use std::time::Duration;

use ipdc_notify::bootstrap::{self, ProviderId};
use ipdc_notify::cap::Locale;
use ipdc_notify::sdp::SessionDescription;
use ipdc_notify::signature::PublicKey;
use ipdc_notify::{FilterMode, FilterRule, MediaType, NotificationType};
use ipdc_wire::Limits;

/// What a [`Receiver`](crate::Receiver) listens to and lets through.
///
/// The default follows the IPv4 bootstrap session to the platform's default channel, and takes
/// every message there.
#[derive(Debug, Clone)]
#[must_use]
pub struct Config {
    pub(crate) sources: Sources,
    pub(crate) wishes: Wishes,
    pub(crate) locale: Locale,
    pub(crate) limits: Limits,
    pub(crate) reference_wait: Duration,
    pub(crate) trusted: Vec<PublicKey>,
    pub(crate) max_age: Duration,
}

/// Where messages are looked for.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sources {
    pub(crate) bootstrap: Vec<SocketAddr>,
    pub(crate) provider: Option<ProviderId>,
    pub(crate) services: Vec<String>,
    pub(crate) lists_services: bool,
    pub(crate) sessions: Vec<SessionDescription>,
}

/// Which of them the application wants.
#[derive(Debug, Clone, Default)]
pub(crate) struct Wishes {
    pub(crate) types: Vec<NotificationType>,
    pub(crate) media_types: Vec<MediaType>,
    pub(crate) filters: Vec<FilterRule>,
    pub(crate) filter_mode: FilterMode,
    pub(crate) smartcard: bool,
    pub(crate) early: bool,
    pub(crate) drills: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            sources: Sources { bootstrap: vec![bootstrap::IPV4], ..Sources::default() },
            wishes: Wishes::default(),
            locale: Locale::default(),
            limits: Limits::default(),
            reference_wait: Duration::from_secs(5),
            trusted: Vec::new(),
            max_age: Duration::from_secs(86_400),
        }
    }
}

impl Config {
    /// The default.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bootstrap sessions to join: [`bootstrap::IPV4`], [`bootstrap::IPV6`], both, or none.
    pub fn bootstrap(mut self, addresses: impl IntoIterator<Item = SocketAddr>) -> Self {
        self.sources.bootstrap = addresses.into_iter().collect();
        self
    }

    /// Also follows this ESG provider's default channel, and reads no other provider's ESG.
    pub fn provider(mut self, provider: ProviderId) -> Self {
        self.sources.provider = Some(provider);
        self
    }

    /// Also follows a service of the ESG, and the notification services related to it.
    pub fn service(mut self, id: impl Into<String>) -> Self {
        self.sources.services.push(id.into());
        self
    }

    /// Reads the ESG although no service is chosen, for [`Receiver::services`](crate::Receiver::services).
    pub fn list_services(mut self) -> Self {
        self.sources.lists_services = true;
        self
    }

    /// Also follows the notification streams and FLUTE sessions of a session description.
    pub fn session(mut self, description: SessionDescription) -> Self {
        self.sources.sessions.push(description);
        self
    }

    /// Subscribes to a notification type. With no subscription, every type is taken.
    pub fn subscribe(mut self, notification_type: NotificationType) -> Self {
        self.wishes.types.push(notification_type);
        self
    }

    /// Subscribes to the messages whose payload has this media type (7.4).
    pub fn subscribe_media_type(mut self, media_type: MediaType) -> Self {
        self.wishes.media_types.push(media_type);
        self
    }

    /// Adds a filter. One given by name lets everything pass until the type's init container has
    /// said what the name means: better an alert too many than one too few.
    pub fn filter(mut self, rule: FilterRule) -> Self {
        self.wishes.filters.push(rule);
        self
    }

    /// How filters combine.
    pub fn filter_mode(mut self, mode: FilterMode) -> Self {
        self.wishes.filter_mode = mode;
        self
    }

    /// Says that there is a Smart Card Web Server, for which smartcard messages come as
    /// [`EventKind::Smartcard`](crate::EventKind::Smartcard). Otherwise they are discarded (C.3).
    pub fn smartcard(mut self) -> Self {
        self.wishes.smartcard = true;
        self
    }

    /// Says where the handset is and what its user reads, until [`Receiver::set_locale`](crate::Receiver::set_locale).
    /// A CAP alert for another place then causes no event.
    pub fn locale(self, locale: Locale) -> Self {
        Self { locale, ..self }
    }

    /// Has a large CAP alert become active on its [brief](crate::cap::Alert::is_brief), where that tells that
    /// the handset is in its area. [`EventKind::Updated`](crate::EventKind::Updated) then brings the whole alert.
    pub fn early(mut self) -> Self {
        self.wishes.early = true;
        self
    }

    /// Also takes drills. The application must show each as one: see [`Message::is_drill`](crate::Message::is_drill).
    pub fn drills(mut self) -> Self {
        self.wishes.drills = true;
        self
    }

    /// Trusts a key, and the working keys that it certifies. With any, the receiver takes only what is
    /// signed and is no recording, and reports all else as [discarded](crate::EventKind::Discarded).
    ///
    /// Give it [`Now`](crate::Now) with a monotonic clock, and keep its [snapshot](crate::Receiver::snapshot).
    ///
    /// ```
    /// use ipdc_receiver::signature::PublicKey;
    ///
    /// let pem = "-----BEGIN PUBLIC KEY-----
    /// MCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=
    /// -----END PUBLIC KEY-----";
    /// let config = ipdc_receiver::Config::new().trust(PublicKey::from_pem(pem.as_bytes())?);
    /// # Ok::<(), ipdc_receiver::FormatError>(())
    /// ```
    #[cfg(feature = "signatures")]
    pub fn trust(mut self, key: PublicKey) -> Self {
        self.trusted.push(key);
        self
    }

    /// A trusting receiver refuses what its own clock says was void longer ago than this. Default: a day.
    ///
    /// That is all that tells a recording until a signed time is heard. A handset whose clock is further
    /// ahead than this at its start shows nothing.
    #[cfg(feature = "signatures")]
    pub fn max_age(self, max_age: Duration) -> Self {
        Self { max_age, ..self }
    }

    /// The limits on input and memory.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// How long a message waits for a part that no FDT announces. Default: 5 s.
    /// An emergency does not wait for such a part, and no longer than this for an announced payload.
    pub fn reference_wait(self, reference_wait: Duration) -> Self {
        Self { reference_wait, ..self }
    }
}
