//! Which tools and instructions pass.

use std::collections::{HashMap, HashSet};

use canon::{Quoted, Value};

use super::{Guard, lock};
use crate::review::Item;
use crate::store::{FirstUse, Held};
use crate::{Error, Keys, Offer, Standing, Subject, Tool};

/// `Err` holds the name of the refusal.
pub(super) type Verdict = Result<(), &'static str>;

/// What stands between one tool and the client.
enum Needs {
    /// Each of these must have been approved.
    Approval(Vec<Item>),
    /// Its key must be pinned. The items are shown with the key.
    Key(Box<Offer>, Vec<Item>),
    /// Nothing helps: the name of the refusal, and its cause.
    Refused(&'static str, String),
}

impl Guard {
    pub(super) async fn is_first_use(&self, part: FirstUse) -> Result<bool, Error> {
        Ok(self.trust_on_first_use && self.trust.store.is_first_use(&self.name, part).await?)
    }

    /// Approves a first complete listing. A key is pinned only if it signed one of the tools.
    pub(super) async fn enrol(&self, tools: &[Tool]) -> Result<(), Error> {
        let (mut items, mut count) = (Vec::new(), 0);
        for needs in self.needs(tools).await? {
            match needs {
                Needs::Approval(needed) => items.extend(needed),
                Needs::Key(offer, needed) if offer.replaces.is_none() => {
                    items.extend(needed.into_iter().chain([key_item(&offer)]));
                }
                _ => continue,
            }
            count += 1;
        }
        if self.trust.store.enrol(&self.name, FirstUse::Tools, &items).await? {
            self.notice(format_args!(
                "first use of {}: trusting its {count} tools",
                Quoted(&self.name)
            ));
        }
        Ok(())
    }

    /// Judges each tool, and records for review what does not pass. `whole` says that the server
    /// has no other tools, so that records of others are stale.
    pub(super) async fn judge(&self, tools: &[Tool], whole: bool) -> Result<Vec<Verdict>, Error> {
        let all_needs = self.needs(tools).await?;
        let only = if let ([tool], false) = (tools, whole) { Some(tool.name()) } else { None };
        let stored = self.trust.store.digests(&self.name, only).await?;
        let is_approved = |item: &Item| stored.approved.get(&item.slot()) == Some(&item.digest());

        let (mut verdicts, mut held) = (Vec::new(), HashMap::new());
        for (tool, needs) in tools.iter().zip(all_needs) {
            let (verdict, items, refusal) = match needs {
                Needs::Approval(mut items) => {
                    items.retain(|item| !is_approved(item));
                    let reason = |item: &Item| match stored.approved.contains_key(&item.slot()) {
                        true => Err("tool_changed"),
                        false => Err("tool_not_approved"),
                    };
                    (items.first().map_or(Ok(()), reason), items, None)
                }
                Needs::Key(offer, mut items) => {
                    items.retain(|item| !is_approved(item));
                    items.push(key_item(&offer));
                    (Err(offer.reason()), items, None)
                }
                Needs::Refused(reason, cause) => {
                    let (name, definition) = (tool.name().to_owned(), "null".to_owned());
                    let item = Item { subject: Subject::Tool, name, definition, signed: false };
                    (Err(reason), vec![item], Some(format!("{reason}: {cause}")))
                }
            };
            if let Err(reason) = verdict {
                let (name, why) = (Quoted(tool.name()), refusal.as_deref().unwrap_or(reason));
                self.notice(format_args!(
                    "holding back the tool {name} ({why}); run: {}",
                    self.review_hint
                ));
            }
            held.extend(items.into_iter().map(|item| (item.slot(), (item, refusal.clone()))));
            verdicts.push(verdict);
        }
        let judged: HashSet<_> = tools.iter().map(Tool::name).collect();
        let stale = |(subject, name): &(Subject, String)| match subject {
            Subject::Instructions => false,
            Subject::Key => whole,
            _ => whole || judged.contains(name.as_str()),
        };
        self.record(&held, &stored.held, stale).await?;
        Ok(verdicts)
    }

    /// Whether the client may see these instructions. A server that first had none needs approval
    /// for any later ones.
    pub(super) async fn judge_instructions(&self, text: Option<Value<'_>>) -> Result<bool, Error> {
        let item = text.map(|text| Item::new(Subject::Instructions, "", text)).transpose()?;
        if self.is_first_use(FirstUse::Instructions).await? {
            self.trust.store.enrol(&self.name, FirstUse::Instructions, item.as_slice()).await?;
        }
        let stored = self.trust.store.digests(&self.name, Some("")).await?;
        let new = item.filter(|item| stored.approved.get(&item.slot()) != Some(&item.digest()));
        let held: HashMap<_, _> = new.into_iter().map(|item| (item.slot(), (item, None))).collect();
        self.record(&held, &stored.held, |slot| slot.0 == Subject::Instructions).await?;
        if !held.is_empty() {
            self.notice(format_args!(
                "holding back the server's instructions; run: {}",
                self.review_hint
            ));
        }
        Ok(held.is_empty())
    }

    /// Whether the user has approved a held tool or key since this was last asked.
    pub(super) async fn newly_approved(&self) -> Result<bool, Error> {
        if lock(&self.waiting).is_empty() {
            return Ok(false);
        }
        let stored = self.trust.store.digests(&self.name, None).await?;
        let mut waiting = lock(&self.waiting);
        let before = waiting.len();
        // A key that was approved once may be on offer again, and is then held too.
        waiting.retain(|slot, digest| {
            stored.approved.get(slot) != Some(digest) || stored.held.contains_key(slot)
        });
        Ok(waiting.len() < before)
    }

    /// Writes only what differs, so that a call which passes writes nothing.
    async fn record(
        &self,
        held: &HashMap<(Subject, String), Held>,
        stored: &HashMap<(Subject, String), (String, Option<String>)>,
        stale: impl Fn(&(Subject, String)) -> bool,
    ) -> Result<(), Error> {
        let differs = |(item, refusal): &&Held| {
            stored.get(&item.slot()) != Some(&(item.digest(), refusal.clone()))
        };
        let hold: Vec<_> = held.values().filter(differs).collect();
        let release: Vec<_> =
            stored.keys().filter(|slot| !held.contains_key(slot) && stale(slot)).collect();
        self.trust.store.hold(&self.name, &hold, &release).await?;

        let mut waiting = lock(&self.waiting);
        for slot in release {
            waiting.remove(slot);
        }
        let approvable =
            held.iter().filter(|(slot, held)| held.1.is_none() && slot.0 != Subject::Instructions);
        waiting.extend(approvable.map(|(slot, (item, _))| (slot.clone(), item.digest())));
        Ok(())
    }

    /// Looks for revocations once, if any tool is signed, and then verifies.
    async fn needs(&self, tools: &[Tool]) -> Result<Vec<Needs>, Error> {
        let beside = self.signatures.as_ref();
        let (mut keys, mut all) = (None, Vec::new());
        for tool in tools {
            let needs = match tool.signed(beside) {
                Ok(Some(signed)) => {
                    let keys = match &mut keys {
                        Some(keys) => keys,
                        none => none.insert(self.keys(tool.claimed_domain(beside)).await?),
                    };
                    let verify = |keys: &Keys| {
                        keys.check(|key, revoked| signed.verify(key, revoked).map(drop))
                    };
                    let standing = keys.as_ref().map_err(Clone::clone).and_then(verify);
                    standing.and_then(|standing| self.signed_needs(tool, standing))
                }
                Ok(None) if self.require_signatures => {
                    Ok(Needs::Refused("signature_required", "the tool is unsigned".into()))
                }
                Ok(None) => Item::new(Subject::Tool, tool.name(), tool.value())
                    .map(|item| Needs::Approval(vec![item])),
                Err(error) => Err(error),
            };
            all.push(
                needs.unwrap_or_else(|error| Needs::Refused(error.reason(), error.to_string())),
            );
        }
        Ok(all)
    }

    /// The outer error is the store's, which fails everything. The inner fails the signed tools.
    async fn keys(&self, claimed: Option<&str>) -> Result<Result<Keys, Error>, Error> {
        match self.trust.keys(&self.name, self.domain.as_ref(), claimed).await {
            Err(error @ Error::Service(_)) => Err(error),
            keys => {
                Ok(keys
                    .inspect(|keys| keys.notice().into_iter().for_each(|text| self.notice(text))))
            }
        }
    }

    fn signed_needs(&self, tool: &Tool, standing: Standing<()>) -> Result<Needs, Error> {
        let mut items = Vec::new();
        if self.review_signed || matches!(standing, Standing::NeedsConsent(_)) {
            let item = Item::new(Subject::Tool, tool.name(), tool.signed_form()?.value())?;
            items.push(Item { signed: true, ..item });
        }
        if let Some(meta) = tool.unsigned_meta()? {
            items.push(Item::new(Subject::Meta, tool.name(), meta.value())?);
        }
        Ok(match standing {
            Standing::Trusted(()) => Needs::Approval(items),
            Standing::NeedsConsent(offer) => Needs::Key(offer, items),
        })
    }
}

fn key_item(offer: &Offer) -> Item {
    let definition = offer.pin.describe().finish().into_string();
    Item { subject: Subject::Key, name: String::new(), definition, signed: false }
}

/// The model reads this, so it holds no text that the server chose.
pub(super) fn explain(reason: &str) -> &'static str {
    match reason {
        "tool_not_approved" => "it is new and has not been approved",
        "tool_changed" => "it has changed since it was approved",
        "unknown_tool" => "the server does not list it",
        "listing_failed" => "the server did not list its tools, so it cannot be checked",
        "signature_required" => "it is unsigned, and signatures are required",
        "signature_invalid" => "its signature does not verify",
        "key_not_pinned" => "its publisher's key has not been approved",
        "key_pin_mismatch" => "its publisher's key has changed",
        "key_revoked" => "its publisher's key is revoked",
        "key_not_found" | "invalid_domain" => {
            "it is signed, but names no publisher to get the key from"
        }
        "discovery_fetch_failed" | "discovery_invalid" => "its publisher's key cannot be checked",
        "store_unavailable" => "the pin store cannot be used",
        _ => "its definition cannot be checked",
    }
}
