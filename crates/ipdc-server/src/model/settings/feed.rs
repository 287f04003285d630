//! `[[feed]]`: an authority's feed, and the rules that choose among its alerts.

use std::path::PathBuf;
use std::time::Duration;

use ipdc_notify::cap::{Geocode, Severity};
use ipdc_notify::geo::{Bounds, Point};
use ipdc_wire::{FormatError, units};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FeedTable {
    /// For the log, the metrics and the API, where the URL's secrets must not stand.
    pub(crate) name: String,
    pub(crate) url: Url,
    /// Where links and redirects may lead, besides the host and port of `url`.
    #[serde(default)]
    pub(crate) hosts: Vec<AllowedHost>,
    /// The only certificates to trust. Default: the system's.
    pub(crate) ca: Option<PathBuf>,
    #[serde(default = "seconds::<30>", deserialize_with = "units::duration")]
    pub(crate) interval: Duration,
    /// For one document, with all its redirects.
    #[serde(default = "seconds::<10>", deserialize_with = "units::duration")]
    pub(crate) timeout: Duration,
    /// Of one document, as it comes and once it is inflated.
    #[serde(default = "default_size", deserialize_with = "units::size")]
    pub(crate) max_size: usize,
    /// An alert without `expires` begins no warning once it has been in force for this long.
    #[serde(default = "seconds::<86_400>", deserialize_with = "units::duration")]
    pub(crate) max_age: Duration,
    /// With nothing new for this long, the feed counts as quiet.
    #[serde(default = "seconds::<604_800>", deserialize_with = "units::duration")]
    pub(crate) quiet_after: Duration,
    /// Whether an Exercise or a Test is published as a drill. Otherwise it is passed over.
    #[serde(default)]
    pub(crate) drills: bool,
    /// For an alert whose rule names none.
    pub(crate) channel: Option<String>,
    /// The first that an alert meets counts. With none, every alert is chosen.
    #[serde(default, rename = "rule")]
    pub(crate) rules: Vec<Rule>,
}

const fn seconds<const COUNT: u64>() -> Duration {
    Duration::from_secs(COUNT)
}

const fn default_size() -> usize {
    16 << 20
}

/// What it does not say, it does not ask for.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Rule {
    pub(crate) senders: Vec<String>,
    #[serde(deserialize_with = "severity")]
    pub(crate) min_severity: Option<Severity>,
    /// Each is an `event`, or the value of an `eventCode`.
    pub(crate) events: Vec<String>,
    #[serde(deserialize_with = "bounds")]
    pub(crate) bounds: Option<Bounds>,
    #[serde(deserialize_with = "geocodes")]
    pub(crate) geocodes: Vec<Geocode>,
    pub(crate) channel: Option<String>,
}

fn severity<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Severity>, D::Error> {
    let choices = Severity::ALL.map(|each| (each.name(), each));
    units::parse_choice("min_severity", &String::deserialize(input)?, &choices)
        .map(Some)
        .map_err(Error::custom)
}

/// The south-west corner, and then the north-east one.
fn bounds<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Bounds>, D::Error> {
    let [first, second] = <[String; 2]>::deserialize(input)?.map(|corner| corner.parse::<Point>());
    let (south_west, north_east) = (first.map_err(Error::custom)?, second.map_err(Error::custom)?);
    if south_west.latitude() > north_east.latitude() {
        return Err(Error::custom("the south-west corner goes first"));
    }
    // A box may lie across 180 degrees, but one that then takes in most of the globe has its sides swapped.
    if (0.0..180.0).contains(&(south_west.longitude() - north_east.longitude())) {
        return Err(Error::custom(
            "the west is not west of the east; the south-west corner goes first",
        ));
    }
    Ok(Some(Bounds::between(south_west, north_east)))
}

fn geocodes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Geocode>, D::Error> {
    Vec::<String>::deserialize(input)?
        .iter()
        .map(|text| text.parse().map_err(Error::custom))
        .collect()
}

/// A host, with its port unless that is the scheme's own.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct AllowedHost {
    host: String,
    port: Option<u16>,
}

impl TryFrom<String> for AllowedHost {
    type Error = FormatError;

    fn try_from(text: String) -> Result<Self, FormatError> {
        let read = || {
            // Each scheme drops its own default port, so one of the two has any that is given.
            let [plain, secure] =
                ["http", "https"].map(|scheme| Url::parse(&format!("{scheme}://{text}")).ok());
            let (plain, secure) = (plain?, secure?);
            Some(Self { host: plain.host_str()?.to_owned(), port: plain.port().or(secure.port()) })
        };
        let host = read().filter(|_| !text.contains(['/', '@', '*', '?', '#']));
        host.ok_or_else(|| {
            FormatError::bad_value("feed.hosts", &text, "a host, or a host and a port")
        })
    }
}

impl FeedTable {
    /// Whether a link or a redirect may lead to `url`. From a feed that has TLS, none leads to plain HTTP
    /// unless its port is named.
    pub(crate) fn allows(&self, url: &Url) -> bool {
        let is_as_safe = url.scheme() == "https" || self.url.scheme() == "http";
        let own = AllowedHost {
            host: self.url.host_str().unwrap_or_default().to_owned(),
            port: self.url.port(),
        };
        let has = |allowed: &AllowedHost, is_named: bool| {
            let has_port = match allowed.port {
                Some(port) => url.port_or_known_default() == Some(port) && (is_as_safe || is_named),
                None => url.port().is_none() && is_as_safe,
            };
            url.host_str() == Some(&allowed.host) && has_port
        };
        matches!(url.scheme(), "http" | "https")
            && (has(&own, false) || self.hosts.iter().any(|each| has(each, true)))
    }

    pub(crate) fn check_all(
        feeds: &[Self],
        headend: &ipdc_headend::Config,
    ) -> Result<(), FormatError> {
        for (position, feed) in feeds.iter().enumerate() {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
            let is_taken = feeds[..position].iter().any(|each| each.name == feed.name);
            if !(1..=64).contains(&feed.name.len()) || !feed.name.chars().all(is_plain) || is_taken
            {
                return Err(FormatError::bad_value(
                    "feed.name",
                    &feed.name,
                    "a name of its own, of letters, digits and -_.",
                ));
            }
            if !matches!(feed.url.scheme(), "http" | "https") {
                return Err(FormatError::bad_value("feed.url", feed.url.scheme(), "http or https"));
            }
            if feed.interval.min(feed.timeout) < Duration::from_millis(100) {
                return Err(FormatError::new(
                    "feed.interval and feed.timeout",
                    "must be 100 ms or more",
                ));
            }
            // CAP allows neither in a sender (3.2.1), so this is a list in one text.
            let mut senders = feed.rules.iter().flat_map(|rule| &rule.senders);
            if let Some(sender) = senders.find(|sender| sender.contains([',', ' '])) {
                return Err(FormatError::bad_value(
                    "feed.rule.senders",
                    sender,
                    "one sender; give each its own quotes",
                ));
            }
            let mut channels =
                feed.rules.iter().map(|rule| &rule.channel).chain([&feed.channel]).flatten();
            if let Some(name) = channels.find(|name| headend.channel(Some(name)).is_none()) {
                return Err(FormatError::bad_value(
                    "feed.channel",
                    name,
                    "a channel of this headend",
                ));
            }
        }
        Ok(())
    }
}

#[test]
fn links_lead_only_to_the_hosts_that_are_configured() {
    let feed: FeedTable =
        toml::from_str("name = 'a'\nurl = 'https://Alerts.example/feed'\nhosts = ['cdn.example', 'old.example:80']").unwrap();
    for (url, is_allowed) in [
        ("https://alerts.example/1.xml", true),
        ("https://CDN.example:443/1.xml", true),
        ("http://old.example/1.xml", true),
        ("http://alerts.example/1.xml", false),
        ("https://alerts.example:8443/", false),
        ("https://old.example/", false),
        ("https://alerts.example.other.example/", false),
        ("https://alerts.example@other.example/", false),
        ("https://192.0.2.1/", false),
        ("ftp://alerts.example/", false),
        ("file:///feed.xml", false),
    ] {
        assert_eq!(feed.allows(&url.parse().unwrap()), is_allowed, "{url}");
    }
    for host in ["https://a.example", "*.example", "a.example:x", ""] {
        assert!(AllowedHost::try_from(host.to_owned()).is_err(), "{host}");
    }
}

#[test]
fn a_rule_that_could_match_nothing_is_refused() {
    let check = |rule: &str| {
        let feed =
            toml::from_str(&format!("name = 'a'\nurl = 'https://a.example'\n[[rule]]\n{rule}"));
        let feed = feed.map_err(|error| error.to_string())?;
        FeedTable::check_all(&[feed], &Default::default()).map_err(|error| error.to_string())
    };
    assert_eq!(check("bounds = ['-20,177', '-15,-178']\ngeocodes = ['SAME=006037']"), Ok(()));
    for (rule, cause) in [
        ("bounds = ['45.8,10.5', '47.9,5.9']", "not west of"),
        ("geocodes = ['SAME=6037']", "six digits"),
        ("senders = ['a@x, b@x']", "one sender"),
    ] {
        assert!(check(rule).is_err_and(|error| error.contains(cause)), "{rule}");
    }
}
