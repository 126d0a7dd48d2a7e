use std::fmt;
use std::str::FromStr;

use service::client::Url;

use crate::Error;

/// A publisher's host name in lower case, perhaps with a port. It is safe in a URL and in a file
/// name. An international name is given in its `xn--` form, so that look-alikes stand out.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Domain {
    text: String,
    well_known: Url,
}

impl Domain {
    /// The name without a port.
    pub fn host(&self) -> &str {
        self.well_known.host_str().unwrap_or_default()
    }

    /// The name as `Display` writes it.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub(crate) fn well_known(&self) -> &Url {
        &self.well_known
    }
}

impl FromStr for Domain {
    type Err = Error;

    fn from_str(given: &str) -> Result<Self, Error> {
        let lower = given.to_ascii_lowercase();
        let (host, port) = lower.split_once(':').unwrap_or((&lower, "443"));
        let is_label = |label: &str| {
            let allowed = label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            allowed && (1..=63).contains(&label.len()) && label.trim_matches('-') == label
        };
        let is_port =
            port.parse().is_ok_and(|number: u16| number > 0 && number.to_string() == port);
        let url = (host.len() <= 253 && host.split('.').all(is_label) && is_port)
            .then(|| Url::parse(&format!("https://{host}:{port}/.well-known/schemapin.json")));
        // A URL reads `0x7f.1` as an address, which is not what the user was shown.
        match url.and_then(Result::ok).filter(|url| url.host_str() == Some(host)) {
            Some(well_known) => Ok(Self { text: well_known.authority().to_owned(), well_known }),
            None => Err(Error::InvalidDomain(given.to_owned())),
        }
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}
