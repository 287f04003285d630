use std::net::SocketAddr;

use ipdc_client::aoi::Agent;
use ipdc_client::{AllowedHost, Builder, DeliveryMode, Subscription, Url};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Poll and push")]
pub(super) struct InteractionOptions {
    /// Poll this URL while no broadcast is heard, such as http://127.0.0.1:8080/ia/pdn
    #[arg(long, value_name = "URL", value_parser = crate::options::url, conflicts_with = "input")]
    poll: Vec<Url>,
    /// Register for pushes, and take them on this UDP address
    #[arg(long, value_name = "ADDRESS:PORT", conflicts_with = "input")]
    push: Option<SocketAddr>,
    /// Where to register [default: where the broadcast says]
    #[arg(long, value_name = "URL", value_parser = crate::options::url, requires = "push")]
    push_url: Option<Url>,
    /// What is to be pushed
    #[arg(long, value_enum, default_value = "mixed", ignore_case = true)]
    push_mode: Mode,
    /// Be pushed to by SMS on this number; --push then takes each message's user data from a modem
    #[arg(long, value_name = "+NUMBER", requires = "push")]
    msisdn: Option<String>,
    /// Stay connected by SimplePush, such as to ws://127.0.0.1:8080/simplepush
    #[arg(long, value_name = "URL", value_parser = crate::options::url, conflicts_with = "input")]
    simplepush: Option<Url>,
    /// Stay connected by OMA AOI, such as to ws://127.0.0.1:8080/aoi
    #[arg(long, value_name = "URL", value_parser = crate::options::url, conflicts_with = "input")]
    aoi: Option<Url>,
    /// Follow the URLs that the broadcast gives for this host [default: none]
    #[arg(long, value_name = "HOST[:PORT]", conflicts_with = "input")]
    allow_host: Vec<AllowedHost>,
    /// The secret to register with, where the operator asks for one
    #[arg(long, value_name = "SECRET", env = "IPDC_REGISTRATION_SECRET", hide_env_values = true)]
    registration_secret: Option<String>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Mode {
    Messages,
    Lists,
    Mixed,
}

impl InteractionOptions {
    pub(super) fn names_a_server(&self) -> bool {
        !self.poll.is_empty()
            || [&self.push_url, &self.simplepush, &self.aoi].iter().any(|url| url.is_some())
    }

    pub(super) fn apply_to(&self, mut builder: Builder) -> anyhow::Result<Builder> {
        if let Some(url) = &self.aoi {
            let agent = Agent::builder(url.clone(), "ipdc receive");
            let agent = self
                .registration_secret
                .iter()
                .fold(agent, |agent, secret| agent.registration_secret(secret));
            builder = builder.aoi(agent.start()?);
        }
        builder = self.simplepush.iter().cloned().fold(builder, Builder::simplepush);
        builder = self.poll.iter().cloned().fold(builder, Builder::poll);
        builder = self.allow_host.iter().cloned().fold(builder, Builder::allow_host);
        builder = self.registration_secret.iter().fold(builder, Builder::registration_secret);
        Ok(self.subscription().into_iter().fold(builder, Builder::subscribe))
    }

    fn subscription(&self) -> Option<Subscription> {
        let subscription = match &self.msisdn {
            Some(number) => Subscription::by_sms(number, self.push?),
            None => Subscription::by_udp(self.push?),
        };
        let mode = match self.push_mode {
            Mode::Messages => DeliveryMode::Messages,
            Mode::Lists => DeliveryMode::Lists,
            Mode::Mixed => DeliveryMode::Mixed,
        };
        Some(self.push_url.iter().cloned().fold(subscription.mode(mode), Subscription::url))
    }
}
