//! Finding a publisher's key and revocations: over HTTPS, in a folder or in a trust bundle.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use canon::{Json, Kind, Quoted, Value};
use schemapin::{Revocations, WellKnown};
use service::client::{Client, Url};

use crate::{Domain, Error};

/// Where publishers' documents come from.
#[derive(Clone, Debug)]
pub struct Resolver(Source);

#[derive(Clone, Debug)]
enum Source {
    Https(Client),
    Files(Vec<PathBuf>),
}

/// What a publisher says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Publisher {
    /// The well-known document, with the keys of the revocation document revoked in it too.
    pub document: WellKnown,
    /// Why the revocation document that it names could not be had.
    pub incomplete: Option<Error>,
}

impl Resolver {
    /// Fetches `https://DOMAIN/.well-known/schemapin.json`, within 5 seconds and 1 MiB a request,
    /// and 3 redirects on the same host and port. `ca_file` adds private certificate authorities.
    ///
    /// # Errors
    /// That file holds no certificate.
    pub fn https(ca_file: Option<&Path>) -> Result<Self, Error> {
        Ok(Self(Source::Https(Client::new(Duration::from_secs(5), 1 << 20).ca_file(ca_file)?)))
    }

    /// Uses no network. Each path is a trust bundle, or a folder of `DOMAIN.json` and
    /// `DOMAIN.revocations.json`. The first with a key gives it, and all give their revocations.
    pub fn offline(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        Self(Source::Files(paths.into_iter().collect()))
    }

    /// Reads the publisher's documents afresh.
    ///
    /// # Errors
    /// There is no valid well-known document.
    pub async fn resolve(&self, domain: &Domain) -> Result<Publisher, Error> {
        match &self.0 {
            Source::Https(client) => online(client, domain).await,
            Source::Files(paths) => offline(paths, domain),
        }
    }
}

async fn online(client: &Client, domain: &Domain) -> Result<Publisher, Error> {
    let document = WellKnown::from_json(fetch(client, domain.well_known().clone()).await?)?;
    let Some(endpoint) = document.get("revocation_endpoint").filter(|v| v.kind() != Kind::Null)
    else {
        return Ok(Publisher { document, incomplete: None });
    };
    let listed = async {
        let url = endpoint.as_str().and_then(|url| Url::parse(url).ok());
        let url = url.filter(|url| url.scheme() == "https" && url.username().is_empty());
        let url = url.ok_or_else(|| invalid(endpoint.invalid("expected an HTTPS URL")))?;
        let list = Json::parse(fetch(client, url).await?).map_err(invalid)?;
        revocations(list.value(), domain).map_err(invalid)
    };
    Ok(match listed.await {
        Ok(listed) => Publisher { document: revoking(document, &listed), incomplete: None },
        Err(error) => Publisher { document, incomplete: Some(error) },
    })
}

async fn fetch(client: &Client, first: Url) -> Result<Vec<u8>, Error> {
    let failed = |cause: &dyn Display| Error::Discovery(format!("cannot fetch {first}: {cause}"));
    let mut url = first.clone();
    for _ in 0..=3 {
        let reply = client.get(&url).await.map_err(|error| failed(&error))?;
        match (reply.status, reply.location) {
            (200, _) => {
                let text = canon::TextReader::new(&reply.body[..]).into_bytes();
                return text.map_err(|error| failed(&error));
            }
            (300..400, Some(to)) => {
                let next = url.join(&to).ok().filter(|next| next.origin() == first.origin());
                let elsewhere =
                    format!("it redirects to {}, away from this HTTPS host", Quoted(&to));
                url = next.ok_or_else(|| failed(&elsewhere))?;
            }
            (status, _) => return Err(failed(&format_args!("status {status}"))),
        }
    }
    Err(failed(&"too many redirects"))
}

fn offline(paths: &[PathBuf], domain: &Domain) -> Result<Publisher, Error> {
    let (mut documents, mut revoked) = (Vec::new(), Revocations::new());
    let read = |path: &Path| {
        let text = service::read_text(path).map_err(|error| Error::Discovery(error.to_string()))?;
        Json::parse(text).map_err(|error| Error::Discovery(format!("{}: {error}", path.display())))
    };
    for path in paths {
        let (mut found, mut lists) = (Vec::new(), Vec::new());
        if path.is_dir() {
            for (suffix, into) in [("json", &mut found), ("revocations.json", &mut lists)] {
                let file = path.join(format!("{domain}.{suffix}"));
                if !matches!(file.try_exists(), Ok(false)) {
                    into.push(read(&file)?);
                }
            }
        } else {
            [found, lists] = bundled(read(path)?.value(), domain).map_err(invalid)?;
        }
        for document in found {
            let document = WellKnown::from_value(document.value())?;
            revoked.extend(document.revocations().iter());
            documents.push(document);
        }
        for list in lists {
            revoked.extend(revocations(list.value(), domain).map_err(invalid)?.iter());
        }
    }
    let missing = || Error::Discovery(format!("no folder or bundle has a document for {domain}"));
    let document = documents.into_iter().next().ok_or_else(missing)?;
    Ok(Publisher { document: revoking(document, &revoked), incomplete: None })
}

/// A bundle's well-known documents and revocation documents for one domain.
fn bundled(bundle: Value<'_>, domain: &Domain) -> Result<[Vec<Json>; 2], canon::Error> {
    bundle.field("schemapin_bundle_version")?;
    if let Some(expiry) = bundle.optional("expires_at")
        && expiry.timestamp()? < service::now()
    {
        return Err(expiry.invalid("the bundle has expired"));
    }
    let of_domain = |name, belongs: &dyn Fn(Domain) -> bool| {
        let list = bundle.optional(name).map(|list| list.require(Kind::Array)).transpose()?;
        let entries = list.into_iter().flat_map(Value::items);
        Ok::<_, canon::Error>(
            entries.filter(|e| named(*e).is_some_and(belongs)).map(Value::to_json).collect(),
        )
    };
    Ok([
        of_domain("documents", &|named| named == *domain)?,
        of_domain("revocations", &|named| named.host() == domain.host())?,
    ])
}

/// Reads a revocation document of version 1.2. A key is revoked whatever its reason and its date.
fn revocations(list: Value<'_>, domain: &Domain) -> Result<Revocations, canon::Error> {
    if named(list).is_none_or(|named| named.host() != domain.host()) {
        return Err(list.invalid(format!("expected the revocations of {domain}")));
    }
    let entries = list.field("revoked_keys")?.require(Kind::Array)?.items();
    let texts = entries.map(|entry| entry.field("fingerprint")?.string());
    // As in the well-known document, text that is no fingerprint names no key.
    Ok(texts
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .filter_map(|text| text.parse().ok())
        .collect())
}

fn named(document: Value<'_>) -> Option<Domain> {
    document.get("domain")?.as_str()?.parse().ok()
}

fn revoking(document: WellKnown, revoked: &Revocations) -> WellKnown {
    revoked.iter().fold(document, WellKnown::with_revoked)
}

fn invalid(cause: canon::Error) -> Error {
    schemapin::Error::DiscoveryInvalid(cause).into()
}
