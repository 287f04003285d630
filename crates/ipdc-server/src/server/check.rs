use std::time::Duration;

use ipdc_wire::FormatError;

use crate::delivery::smpp;
use crate::frontend::districts;
use crate::frontend::feeds::fetch::Fetcher;
use crate::frontend::http::certificate::Certificates;
use crate::model::error::Error;
use crate::model::settings::Settings;
use crate::model::settings::feed::FeedTable;

impl Settings {
    /// Checks all that can be checked without opening a socket or the store.
    ///
    /// # Errors
    /// If the service would not start with these settings.
    pub fn check(&self) -> Result<(), Error> {
        self.tables.console.check()?;
        districts::load(&self.tables.console)?;
        let mut headend = self.headend.clone();
        headend.signer = self.signer()?;
        ipdc_headend::cap::describe_filters(&mut headend);
        ipdc_headend::Headend::new(headend, ipdc_net::now().wall())?;
        self.tables.smsc.as_ref().map_or(Ok(()), smpp::check)?;
        self.tables.check_push(&self.headend)?;
        self.tables.always_on.check()?;
        FeedTable::check_all(&self.tables.feeds, &self.headend)?;
        self.tables
            .feeds
            .iter()
            .try_for_each(|feed| Fetcher::new(feed.clone().into()).map(drop))?;
        let server = &self.tables.server;
        if server.max_lag < Duration::from_secs(2) {
            return Err(FormatError::new("server.max_lag", "must be 2 s or more").into());
        }
        if server.approval_timeout < Duration::from_secs(60) {
            return Err(
                FormatError::new("server.approval_timeout", "must be 1 minute or more").into()
            );
        }
        if server.keep_audit.is_some_and(|keep| keep < Duration::from_secs(86_400)) {
            return Err(FormatError::new("server.keep_audit", "must be 1 day or more").into());
        }
        if server.public_url.is_none()
            && server.public_listen.unwrap_or(server.listen).ip().is_unspecified()
        {
            return Err(FormatError::new(
                "server.public_url",
                "is needed where the address to listen on is 0.0.0.0 or ::",
            )
            .into());
        }
        Certificates::load(server.tls.as_ref()).map(drop)
    }
}
