//! Which wake-up server serves each mobile network.

use ipdc_push::MobileNetwork;
use ipdc_wire::FormatError;
use url::Url;

use super::Store;
use crate::Error;

/// A wake-up server, and the secret that it wants.
#[derive(Debug)]
pub(crate) struct Operator {
    pub(crate) url: Url,
    pub(crate) secret: String,
}

pub(crate) fn check_secret(secret: &str) -> Result<(), FormatError> {
    if secret.len() >= 16 && secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(());
    }
    Err(FormatError::new("secret", "must be 16 or more ASCII characters, with no spaces"))
}

impl Store {
    /// Has the handsets of a network woken through the wake-up server at `url`, from now on.
    ///
    /// # Errors
    /// If the URL is not HTTP, the secret is too short, or the store fails.
    pub async fn set_operator(
        &self,
        network: &MobileNetwork,
        url: &Url,
        secret: &str,
    ) -> Result<(), Error> {
        if !matches!(url.scheme(), "http" | "https") {
            return Err(FormatError::bad_value("URL", url.as_str(), "http:// or https://").into());
        }
        check_secret(secret)?;
        let upsert = sqlx::query(
            "INSERT INTO operators VALUES ($1, $2, $3) \
             ON CONFLICT (network) DO UPDATE SET url = excluded.url, secret = excluded.secret",
        );
        upsert
            .bind(network.to_string())
            .bind(url.as_str())
            .bind(secret)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Ends that. Its handsets keep their connections open once they have made a new one.
    ///
    /// # Errors
    /// If the network has no wake-up server, or the store fails.
    pub async fn remove_operator(&self, network: &MobileNetwork) -> Result<(), Error> {
        let delete =
            sqlx::query("DELETE FROM operators WHERE network = $1").bind(network.to_string());
        match delete.execute(&self.pool).await?.rows_affected() {
            0 => Err(Error::NotFound(format!("{network} has no wake-up server"))),
            _ => Ok(()),
        }
    }

    /// The networks, and their wake-up servers.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn operators(&self) -> Result<Vec<(MobileNetwork, Url)>, Error> {
        let query = sqlx::query_as("SELECT network, url FROM operators ORDER BY network");
        let rows: Vec<(String, String)> = query.fetch_all(&self.pool).await?;
        Ok(rows
            .iter()
            .filter_map(|(network, url)| network.parse().ok().zip(url.parse().ok()))
            .collect())
    }

    pub(crate) async fn operator(
        &self,
        network: &MobileNetwork,
    ) -> Result<Option<Operator>, Error> {
        let query = sqlx::query_as("SELECT url, secret FROM operators WHERE network = $1");
        let row: Option<(String, String)> =
            query.bind(network.to_string()).fetch_optional(&self.pool).await?;
        Ok(row.and_then(|(url, secret)| Some(Operator { url: url.parse().ok()?, secret })))
    }
}
