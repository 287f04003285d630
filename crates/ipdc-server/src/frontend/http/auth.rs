//! Tokens and rates.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use foldhash::HashMap;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use ipdc_headend::NotificationType;

use super::{Answer, Peer, Problem};
use crate::model::http::header_text;
use crate::model::ids::Author;
use crate::model::lock;
use crate::model::settings::Tables;
use crate::store::Store;
use crate::store::tokens::{self, Scope};

/// How long a token is believed without asking the store, and so how long a revoked one lasts.
const TRUST: Duration = Duration::from_secs(1);

type Grant = Arc<tokens::Token>;
type Grants = HashMap<Vec<u8>, Grant>;

#[derive(Debug)]
pub(crate) struct Gate {
    store: Store,
    /// What a handset must give to register, if anything.
    registration_secret: Option<String>,
    /// All tokens by their hashes, and when the store was asked for them.
    known: Mutex<Option<(Instant, Grants)>>,
    asking: tokio::sync::Mutex<()>,
    by_token: DefaultKeyedRateLimiter<String>,
    by_address: DefaultKeyedRateLimiter<IpAddr>,
}

impl Gate {
    pub(crate) fn new(tables: &Tables, store: Store) -> Self {
        let settings = &tables.server;
        Self {
            store,
            registration_secret: tables.interaction.registration_secret.clone(),
            known: Mutex::default(),
            asking: Default::default(),
            by_token: RateLimiter::keyed(Quota::per_second(settings.token_rate)),
            by_address: RateLimiter::keyed(Quota::per_second(settings.address_rate)),
        }
    }

    /// Counts a request that no token vouches for.
    pub(crate) fn admit(&self, Peer(address): Peer) -> Answer<()> {
        self.by_address
            .check_key(&address)
            .map_err(|_| Problem::too_soon("address_rate", Duration::ZERO))
    }

    /// Refuses a handset that lacks the operator's secret, if there is one.
    pub(crate) fn admit_handset(&self, headers: &HeaderMap) -> Answer<()> {
        match &self.registration_secret {
            Some(secret) if !has_secret(headers, secret) => Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "registration needs the operator's secret as a bearer token",
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn prune(&self) {
        self.by_address.retain_recent();
        self.by_address.shrink_to_fit();
    }

    /// What is known of a token, and as of when.
    fn recall(&self, hash: &[u8]) -> Option<(Instant, Option<Grant>)> {
        lock(&self.known).as_ref().map(|(asked, all)| (*asked, all.get(hash).cloned()))
    }

    /// Requests that come together share one read, so wrong tokens cannot crowd out a right one.
    async fn look_up(&self, hash: &[u8]) -> Answer<Option<Grant>> {
        let (arrived, _turn) = (Instant::now(), self.asking.lock().await);
        if let Some((_, grant)) = self.recall(hash).filter(|(asked, _)| *asked >= arrived) {
            return Ok(grant);
        }
        let asked = Instant::now();
        let all: Grants =
            self.store.grants().await?.map(|(hash, grant)| (hash, Arc::new(grant))).collect();
        let grant = all.get(hash).cloned();
        *lock(&self.known) = Some((asked, all));
        Ok(grant)
    }
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// The password of Basic authentication, whoever the user.
pub(crate) fn basic_password(headers: &HeaderMap) -> Option<String> {
    let (scheme, digits) = header_text(headers, "authorization")?.split_once(' ')?;
    let pair = BASE64_STANDARD
        .decode(digits.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    Some(String::from_utf8(pair).ok()?.split_once(':')?.1.to_owned())
}

/// Hashes are compared, so that the time taken tells nothing of the secret.
pub(crate) fn has_secret(headers: &HeaderMap, secret: &str) -> bool {
    bearer(headers).map(tokens::hash) == Some(tokens::hash(secret))
}

/// A request's proven token.
#[derive(Debug, Clone)]
pub(crate) struct Caller {
    grant: Grant,
    peer: Peer,
}

impl Caller {
    pub(crate) async fn prove(gate: &Gate, peer: Peer, secret: Option<&str>) -> Answer<Self> {
        let hash = tokens::hash(secret.unwrap_or_default());
        let grant = match gate.recall(&hash) {
            Some((asked, Some(grant))) if asked.elapsed() < TRUST => grant,
            stale => {
                if stale.is_none_or(|(_, grant)| grant.is_none()) {
                    gate.admit(peer)?;
                }
                let unknown =
                    || Problem::new(StatusCode::UNAUTHORIZED, "a valid bearer token is needed");
                gate.look_up(&hash).await?.ok_or_else(unknown)?
            }
        };
        gate.by_token
            .check_key(&grant.name)
            .map_err(|_| Problem::too_soon("token_rate", Duration::ZERO))?;
        Ok(Self { grant, peer })
    }

    pub(crate) fn name(&self) -> &str {
        &self.grant.name
    }

    pub(crate) fn author(&self) -> Author {
        Author { name: self.name().to_owned(), peer: self.peer.0 }
    }

    pub(crate) fn require(&self, scope: Scope) -> Answer<()> {
        let lacking = || {
            Problem::new(
                StatusCode::FORBIDDEN,
                format!("the token {} lacks the scope {}", self.name(), scope.name()),
            )
        };
        if self.grant.scopes.contains(&scope) { Ok(()) } else { Err(lacking()) }
    }

    pub(crate) fn require_for(&self, notification_type: NotificationType) -> Answer<()> {
        self.require(if notification_type.is_emergency() {
            Scope::Emergency
        } else {
            Scope::Publish
        })
    }
}

impl<S: Sync> FromRequestParts<S> for Peer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        parts.extensions.get().copied().ok_or_else(|| {
            Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the request has no peer")
        })
    }
}

impl<S: AsRef<Gate> + Send + Sync> FromRequestParts<Arc<S>> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<S>) -> Answer<Self> {
        let peer = Peer::from_request_parts(parts, state).await?;
        Self::prove(S::as_ref(state), peer, bearer(&parts.headers)).await
    }
}
